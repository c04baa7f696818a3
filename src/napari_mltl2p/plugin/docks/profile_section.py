"""Choosing a detector profile, and saving one from a run."""

from qtpy.QtWidgets import QFileDialog, QWidget

from ..workspace import Workspace
from .controls import Note, ask_save_path, button, column, row

NONE = "None. A profile holds a camera's stripes, so that a run fits only what has changed."


class ProfileControls(QWidget):
    def __init__(self, workspace: Workspace) -> None:
        super().__init__()
        self._workspace, profiles = workspace, workspace.profiles
        self.chosen = Note()
        tip = "Start from a profile that was saved here, or made by `mltl2p calibrate`."
        self.choose = button("Choose…", tip, self._choose)
        self.none = button("None", "Restore without a profile.", lambda: profiles.choose(None))
        tip = "Save what the finished run has found of the detector, for this camera's other cubes."
        self.save = button("Save from run…", tip, self._save)
        column(self.chosen, row(self.choose, self.none, self.save), parent=self)
        for signal in (profiles.changed, profiles.worker.changed, workspace.result_changed):
            signal.connect(self._follow)
        self._follow()

    def _follow(self) -> None:
        workspace, profile = self._workspace, self._workspace.profiles.chosen
        self.chosen.say(f"{profile.name}: {profile.summary()}." if profile else NONE)
        self.none.setEnabled(profile is not None)
        frame = None if workspace.profiles.worker.task else workspace.result
        self.save.setEnabled(bool(frame and frame.is_final))

    def _choose(self) -> None:
        kinds = "Detector profiles (*.h5 *.hdf5);;All files (*)"
        if path := QFileDialog.getOpenFileName(self, "Choose a detector profile", "", kinds)[0]:
            self._workspace.profiles.open(path)

    def _save(self) -> None:
        if (frame := self._workspace.result) and (path := ask_save_path(self, "camera.h5")):
            self._workspace.profiles.save(frame, path)
