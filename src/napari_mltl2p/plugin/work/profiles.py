"""The detector profile that runs start from, and saving one from a run."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

from qtpy.QtCore import QObject, Signal

from ...arguments import profile_under
from ...calibration import profile_of_run
from ...core.inputs.detector import DetectorProfile
from ...detector_file import load_detector, require_savable_profile, save_detector
from .jobs import Checkpoint, Worker, explain
from .messages import Messages
from .model import Model
from .run import Frame
from .source import Source


class Profiles(Model):
    """A profile is the camera's, and so stays chosen from one cube to the next."""

    changed = Signal()

    def __init__(self, messages: Messages, parent: QObject) -> None:
        super().__init__(parent)
        self.chosen: DetectorProfile | None = None  # as in its file, not lined up
        self.worker = Worker(messages, self)
        self._messages = messages
        self._source: Source | None = None
        self._seen: dict[str, DetectorProfile] = {}  # by digest, which a part shares

    def open(self, path: str | Path) -> None:
        """Choose the profile in a file. If that holds none, the choice stays as it is."""
        try:
            self.choose(load_detector(path))
        except (ValueError, OSError) as error:
            self._messages.complain(explain(error))

    def choose(self, profile: DetectorProfile | None) -> None:
        self.chosen = self.remember(profile)
        self._messages.say("")
        self.follow(self._source)
        self.changed.emit()

    def remember(self, profile: DetectorProfile | None) -> DetectorProfile | None:
        self._seen |= {profile.digest: profile} if profile else {}
        return profile

    def whole(self, part: DetectorProfile | None) -> DetectorProfile | None:
        """The profile that a cube was once given this part of."""
        return part and self._seen[part.digest]

    def follow(self, source: Source | None) -> None:
        """Give the input its part of the profile, or say why it gets none."""
        self._source, detector, refusals = source, None, []
        if source and self.chosen:
            try:
                detector = profile_under(source.cube, self.chosen, source.uncropped)
            except ValueError as error:
                refusals = [f"{error} This cube is restored without it."]
        if source:
            source.adopt(replace(source.knowledge, detector=detector))
        self._messages.set_warnings("profile", refusals)

    def save(self, frame: Frame, path: Path) -> None:
        """Write what a finished run has found of the detector. The file may be replaced."""

        def report(profile: DetectorProfile) -> None:
            self._messages.say(
                f"Saved the profile of {frame.title} as {path}: {profile.summary()}."
            )

        self._messages.say(f"Working out the profile of {frame.title}…")
        self.worker.start(
            "save profile", partial(_save, frame, path), report, self._messages.complain
        )


def _save(frame: Frame, path: Path, checkpoint: Checkpoint) -> Iterator[DetectorProfile]:
    require_savable_profile(path, overwrite=True)
    profile = profile_of_run(frame.source.cube, frame.step, frame.estimates)
    checkpoint()
    save_detector(path, profile, overwrite=True)
    yield profile
