"""The settings: two plain controls first, and every parameter folded below."""

from functools import partial
from typing import Any

import numpy as np
from qtpy.QtWidgets import QFileDialog, QWidget

from ..settings_file import load_settings, save_settings
from .forms import Form
from .jobs import explain
from .parts import Note, button, column, row, save_with_dialog, scrolling, set_checked
from .workspace import Workspace

PLAIN = ("strength", "sensitivity", "denoise")


def findings(estimates: Any) -> str:
    """What was estimated, in a few words."""
    noise = estimates.noise[estimates.noise > 0]
    level = "no noise"
    if noise.size:
        low, middle, high = (_digits(value) for value in np.percentile(noise, (0, 50, 100)))
        level = f"noise σ {middle}" + f" ({low} to {high} by band)" * (low != high)
    if not estimates.survey.extensions.offsets:  # then only the solver looks for stripes
        return f"Found {level}."
    angle = abs(estimates.angle)
    direction = {0: "along columns", 90: "along rows"}.get(angle, f"at {estimates.angle:.1f}°")
    return (
        f"Found {level}, rank {estimates.rank}, stripes {direction}: "
        f"{estimates.striped_share:.1%} of the lines striped, {estimates.dead_share:.1%} dead."
    )


def _digits(value: float) -> str:
    return np.format_float_positional(value, 2, fractional=False, trim="-")


class SettingsTab(QWidget):
    def __init__(self, workspace: Workspace) -> None:
        super().__init__()
        self._workspace = workspace
        self.form = form = Form(workspace.settings, "auto", self)
        form.edited.connect(self._edit)
        tip = "Measure noise, rank and stripes, and fill in the settings that are on auto."
        self.estimate = button("Estimate", tip, workspace.estimator.fill)
        tip = "Restore a rectangle again whenever you change a setting or draw another."
        self.preview = button("Preview a region", tip, self._switch_preview, checkable=True)
        self.findings = Note()
        plain = form.rows(PLAIN, sliders=True)
        self.sections = form.sections()
        self.load = button("Load settings…", "From a settings file or a saved result.", self._load)
        self.save = button("Save settings…", "For later, or for `mltl2p restore`.", self._save)
        self.area = scrolling(
            plain,
            row(self.estimate, self.preview),
            self.findings,
            *self.sections.values(),
            row(self.load, self.save),
        )
        column(self.area, parent=self)
        for signal in (
            workspace.settings_changed,
            workspace.estimator.changed,
            workspace.preview.changed,
        ):
            signal.connect(self._follow)
        workspace.runner.changed.connect(self._follow_run)
        self._follow()

    def _follow(self) -> None:
        workspace = self._workspace
        estimates = workspace.estimator.estimates
        self.form.hints = estimates.fill(workspace.settings).values() if estimates else {}
        self.form.show(workspace.settings)
        self.form.controls["strength"].setEnabled(workspace.settings.denoise)
        self.findings.say(findings(estimates) if estimates else "")
        set_checked(self.preview, workspace.preview.enabled)

    def _follow_run(self) -> None:
        self.estimate.setEnabled(not self._workspace.runner.is_working)

    def _edit(self, path: str, value: Any) -> None:
        self._workspace.change({path: value})
        self._follow()  # a refused value springs back

    def _switch_preview(self) -> None:
        self._workspace.preview.enable(self.preview.isChecked())

    def _load(self) -> None:
        kinds = "Settings (*.json);;Saved results (*)"
        if path := QFileDialog.getOpenFileName(self, "Load settings", "", kinds)[0]:
            try:
                self._workspace.set_settings(load_settings(path))
                self._workspace.say(f"Loaded the settings of {path}.")
            except (ValueError, OSError) as error:
                self._workspace.complain(explain(error))

    def _save(self) -> None:
        write = partial(save_settings, settings=self._workspace.settings, overwrite=True)
        save_with_dialog(self, "settings.json", write, self._workspace.say)
