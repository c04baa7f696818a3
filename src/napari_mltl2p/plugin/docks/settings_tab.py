"""The settings: two plain controls first, and every parameter folded below."""

from functools import partial

import numpy as np
from qtpy.QtWidgets import QFileDialog, QWidget

from ...settings_file import load_settings, save_settings
from ..work.jobs import explain
from ..workspace import Workspace
from .controls import Note, button, column, row, save_with_dialog, scrolling, set_checked
from .forms import Form, Section
from .profile_section import ProfileControls

PLAIN = ("strength", "sensitivity", "denoise")


def findings(workspace: Workspace) -> list[str]:
    """What is known of the input, in lines of plain text: from S, once there is a result."""
    frame, estimator = workspace.shown, workspace.estimator
    if (estimates := estimator.estimates) is None:
        return []
    noise = estimates.noise[estimates.noise > 0]
    level = "no noise"
    if noise.size:
        low, middle, high = (_digits(value) for value in np.percentile(noise, (0, 50, 100)))
        level = f"noise σ {middle}" + f" ({low} to {high} by band)" * (low != high)
    used = frame.run.settings if frame else workspace.settings
    rank = f", rank {estimates.rank}" * used.extensions.subspace
    stripes = frame.run.stripe_map if frame else estimator.stripe_map
    where = "" if not frame else "in the preview, " if frame.run.is_preview else "in S, "
    figures = f"Found {level}{rank}" + (f"; {where}{stripes.summary()}." if stripes else ".")
    return [figures, *(frame.run.findings if frame else ())]


def _digits(value: float) -> str:
    return np.format_float_positional(value, 2, fractional=False, trim="-")


class SettingsTab(QWidget):
    def __init__(self, workspace: Workspace) -> None:
        super().__init__()
        self._workspace = workspace
        self.form = form = Form(workspace.settings, "auto", self)
        form.edited.connect(self._edit)
        tip = "Measure noise, rank and stripes, and fill in the settings that are on auto."
        self.estimate = button("Estimate", tip, workspace.estimate)
        tip = "Restore a rectangle again whenever you change a setting or draw another."
        self.preview = button("Preview a region", tip, self._switch_preview, checkable=True)
        self.findings = Note()
        plain = form.rows(PLAIN, sliders=True)
        self.sections = form.sections()
        self.profile = Section("Detector profile", partial(ProfileControls, workspace))
        self.load = button("Load settings…", "From a settings file or a saved result.", self._load)
        self.save = button("Save settings…", "For later, or for `mltl2p restore`.", self._save)
        self.area = scrolling(
            plain,
            row(self.estimate, self.preview),
            self.profile,
            self.findings,
            *self.sections.values(),
            row(self.load, self.save),
        )
        column(self.area, parent=self)
        for signal in (
            workspace.settings_changed,
            workspace.estimator.changed,
            workspace.preview_switched,
        ):
            signal.connect(self._follow)
        workspace.result_changed.connect(self._follow_run)
        self._follow()

    def _follow(self) -> None:
        workspace = self._workspace
        estimates = workspace.estimator.estimates
        self.form.hints = estimates.fill(workspace.settings).values() if estimates else {}
        self.form.show(workspace.settings)
        self.form.controls["strength"].setEnabled(workspace.settings.denoise)
        set_checked(self.preview, workspace.is_previewing)
        self._follow_run()

    def _follow_run(self) -> None:
        self.estimate.setEnabled(not self._workspace.runner.is_working)
        self.findings.say("\n".join(findings(self._workspace)))

    def _edit(self, path: str, value: object) -> None:
        self._workspace.change({path: value})
        self._follow()  # a refused value springs back

    def _switch_preview(self) -> None:
        self._workspace.set_preview(self.preview.isChecked())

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
