"""Runs a batch from file to file, beside whatever the window is doing."""

import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

from qtpy.QtCore import QObject, Signal

from ...calibration import calibrate, spread_over
from ...core.inputs.detector import DetectorProfile
from ...detector_file import require_savable_profile, save_detector
from ...io import Cube
from ...scale.batch import Batch, Entry
from .jobs import Checkpoint, Worker
from .messages import Messages
from .model import Model
from .progress import WORTH_TELLING, Progress, duration


class Batcher(Model):
    """Holds one batch, which can be cancelled and carried on."""

    changed = Signal()
    finished = Signal()
    calibrated = Signal(object)  # the profile's file

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.batch: Batch | None = None
        self.messages = Messages(self)
        self.worker = Worker(self.messages, self)
        self.worker.changed.connect(self.changed)
        self._start = 0.0, 0  # when it was last started, and the cubes that were then restored
        self._latest = 0.0  # when the last cube was settled
        self._stage: tuple[Entry | None, str, int, float] = None, "", 0, 0.0  # and since when
        self._learning = Progress("", 0, 1)

    @property
    def can_carry_on(self) -> bool:
        return self.worker.quiet and not all(entry.is_settled for entry in self.entries)

    @property
    def entries(self) -> list[Entry]:
        return self.batch.entries if self.batch else []

    def start(self, make: Callable[[], Batch]) -> None:
        """`make` looks at the files, and so is called in the worker."""
        self.batch = None
        self._launch(make)

    def carry_on(self) -> None:
        if batch := self.batch:
            self._launch(lambda: batch)

    def calibrate(
        self, sources: Sequence[Path], open_cube: Callable[[Path], Cube], path: Path
    ) -> None:
        """Learn a profile from these cubes together. An earlier profile at `path` is replaced."""

        def work(checkpoint: Checkpoint) -> Iterator[DetectorProfile]:
            def advance(stage: str, done: int, total: int) -> None:
                checkpoint()
                self._learning = Progress(f"{stage.capitalize()} {done + 1}/{total}", done, total)

            require_savable_profile(path, overwrite=True)
            profile = calibrate([*map(open_cube, spread_over(sources))], progress=advance)
            checkpoint()
            save_detector(path, profile, overwrite=True)
            yield profile

        def report(profile: DetectorProfile) -> None:
            self.messages.say(f"Saved {path.name}, and chose it: {profile.summary()}.")
            self.calibrated.emit(path)

        self._learning = Progress("Opening", 0, 1)
        self.messages.say("")
        self.worker.start("calibrate", work, report, self.messages.complain)

    def cancel(self) -> None:
        self.worker.cancel()
        self.messages.say("Cancelled. Finished files are kept, and none is half written.")

    def clear(self) -> None:
        self.batch = None
        self.messages.clear()
        self.changed.emit()

    def progress(self) -> Progress:
        """The time left is from the cubes so far; during the first, from its present stage."""
        if self.worker.task == "calibrate":
            return self._learning
        entries, now = self.entries, time.monotonic()
        done = sum(entry.is_settled for entry in entries)
        text = f"{done} of {len(entries)}" if entries else "Ready"
        (start, earlier), (entry, _, first, since) = self._start, self._stage
        if self.worker.task and (restored := self._restored - earlier) > 0:
            left = (self._latest - start) / restored * (len(entries) - done) - (now - self._latest)
            text += f", about {duration(left)} left" * (left > 0)
        elif self.worker.task and entry and entry.state == "running":
            _, at, total = entry.progress
            left = (now - since) / (at - first) * (total - at) if at > first else 0
            text += f", about {duration(left)} left of this stage" * (left >= WORTH_TELLING)
        return Progress(text, done, max(len(entries), 1))

    @property
    def _restored(self) -> int:
        return sum(entry.state == "restored" for entry in self.entries)

    def _launch(self, make: Callable[[], Batch]) -> None:
        self._start = time.monotonic(), self._restored
        self.messages.say("")
        self.worker.start("batch", partial(self._work, make), self._adopt, self._end)

    def _work(self, make: Callable[[], Batch], checkpoint: Checkpoint) -> Iterator[Batch]:
        yield (batch := make())
        batch.run(self._time, checkpoint)

    def _time(self, entry: Entry) -> None:
        """In the worker."""
        stage, done, _ = entry.progress
        if entry.is_settled:
            self._latest = time.monotonic()
        elif (entry, stage) != self._stage[:2] or done <= self._stage[2]:
            self._stage = entry, stage, done, time.monotonic()

    def _adopt(self, batch: Batch) -> None:
        self.batch = batch
        self.changed.emit()

    def _end(self, failure: str) -> None:
        if failure or not self.batch:
            self.messages.complain(failure)
            return
        warned = sum(bool(entry.warnings) for entry in self.entries)
        said = f"{self.batch.tally()}." + f" {warned} with warnings." * bool(warned)
        if page := self.batch.request.report:
            said += f" The report is {page.name}."
        self.messages.say(said, any(entry.error for entry in self.entries))
        self.finished.emit()
