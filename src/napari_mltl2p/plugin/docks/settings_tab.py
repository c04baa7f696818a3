"""The settings: a preset and three plain controls first, and every parameter folded below."""

from collections.abc import Callable
from functools import partial

from qtpy.QtWidgets import QCheckBox, QFileDialog, QInputDialog, QWidget

from ...core.inputs.settings import PRESETS
from ...settings_file import load_settings, save_settings
from ..work.history import nearest_preset
from ..work.jobs import explain
from ..workspace import Workspace
from .controls import (
    Choice,
    button,
    column,
    labelled,
    row,
    save_with_dialog,
    scrolling,
    set_checked,
)
from .forms import Form, Section
from .profile_section import ProfileControls
from .run_controls import IterationControls

PLAIN = ("strength", "sensitivity", "denoise")
PRESET_TIP = (
    "<b>auto</b> estimates its settings from the cube. <b>paper</b> has the published values for "
    "stripes, and <b>paper-dead-lines</b> those for dead lines. Any others are your own."
)
LIVE_TIP = (
    "<p>After the first run, the picture follows each change. Of a large cube only the view is "
    "restored, until you press Run.</p>"
)


class SettingsTab(QWidget):
    def __init__(
        self, workspace: Workspace, iterations: IterationControls, suggest: Callable[[], object]
    ) -> None:
        super().__init__()
        self._workspace = workspace
        self.preset = Choice(PRESET_TIP)
        self.preset.chosen.connect(workspace.set_settings)
        self.keep = button("Keep…", "Keep these settings as a preset.", self._keep_or_forget)
        self.form = form = Form(workspace.settings, "auto", self, shows_unset=True)
        form.edited.connect(self._edit)
        tip = "Try several denoising strengths, and take the one with the least estimated error."
        self.suggest = button("Suggest", tip, suggest)
        self.live = QCheckBox("Update the picture as I adjust")
        self.live.setToolTip(LIVE_TIP)
        self.live.toggled.connect(workspace.live.switch)
        tip = "Write the values in use into the settings that are on auto, to tune on from them."
        self.estimate = button("Estimate", tip, workspace.estimate)
        tip = "Restore only a rectangle, whenever you change a setting or draw another."
        self.preview = button("Preview a region", tip, self._switch_preview, checkable=True)
        plain = form.rows(PLAIN, sliders=True)
        self.sections = form.sections()
        self.profile = Section("Detector profile", partial(ProfileControls, workspace))
        self.load = button("Load settings…", "From a settings file or a saved result.", self._load)
        self.save = button("Save settings…", "For later, or for `mltl2p restore`.", self._save)
        more = QWidget(self)
        sections = (*self.sections.values(), self.profile)
        column(row(self.estimate, self.preview), *sections, row(self.load, self.save), parent=more)
        iterations.setParent(self)
        for folded in (more, iterations):
            folded.hide()
        self.more = Section("All settings", lambda: more)
        self.iterations = Section("Step through the iterations", lambda: iterations)
        chooser = row(self.preset, self.keep)
        chooser.setStretch(0, 1)
        self.area = scrolling(
            labelled({"Preset": chooser}),
            plain,
            row(self.live, self.suggest),
            self.more,
            self.iterations,
        )
        column(self.area, parent=self)
        for signal in (
            workspace.settings_changed,
            workspace.estimator.changed,
            workspace.preview_switched,
            workspace.presets.changed,
            workspace.live.switched,
        ):
            signal.connect(self._follow)
        workspace.runner.changed.connect(self._follow_run)
        self._follow()

    @property
    def _own_preset(self) -> str | None:
        workspace = self._workspace
        own = (name for name, kept in workspace.presets.own.items() if kept == workspace.settings)
        return next(own, None)

    def _follow(self) -> None:
        workspace, settings = self._workspace, self._workspace.settings
        estimates = workspace.estimator.estimates
        self.form.hints = estimates.fill(settings).values() if estimates else {}
        self.form.show(settings)
        self.form.controls["strength"].setEnabled(settings.denoise)
        set_checked(self.preview, workspace.is_previewing)
        set_checked(self.live, workspace.live.is_on)
        name, changes = nearest_preset(settings)
        changed = [(f"{name}, changed", settings)] if changes and not self._own_preset else []
        self.preset.offer([*PRESETS.items(), *workspace.presets.own.items(), *changed], settings)
        self.keep.setText("Forget" if self._own_preset else "Keep…")
        self.keep.setEnabled(bool(changes or self._own_preset))
        self.more.emphasise(bool(changes.keys() - set(PLAIN)))
        self._follow_run()

    def _follow_run(self) -> None:
        for action in (self.estimate, self.suggest):
            action.setEnabled(not self._workspace.runner.is_working)

    def _edit(self, path: str, value: object) -> None:
        self._workspace.change({path: value})
        self._follow()  # a refused value springs back

    def _switch_preview(self) -> None:
        self._workspace.set_preview(self.preview.isChecked())

    def _keep_or_forget(self) -> None:
        presets = self._workspace.presets
        if own := self._own_preset:
            presets.forget(own)
            return
        asked = "Its name. One of yours with the same name is replaced."
        name, is_named = QInputDialog.getText(self, "Keep as a preset", asked)
        if is_named:
            presets.keep(name, self._workspace.settings)

    def _load(self) -> None:
        kinds = "Settings (*.json);;Saved results (*)"
        if path := QFileDialog.getOpenFileName(self, "Load settings", "", kinds)[0]:
            try:
                self._workspace.set_settings(load_settings(path))
                self._workspace.messages.say(f"Loaded the settings of {path}.")
            except (ValueError, OSError) as error:
                self._workspace.messages.complain(explain(error))

    def _save(self) -> None:
        write = partial(save_settings, settings=self._workspace.settings, overwrite=True)
        save_with_dialog(self, "settings.json", write, self._workspace.messages)
