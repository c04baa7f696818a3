"""Which result is in the layers, and whether it is that of the present settings."""

from qtpy.QtCore import QObject, Signal

from ..work.messages import Messages
from ..work.model import Model, alarm
from ..work.provisional import FirstPicture, Provisional
from ..work.run import Frame, Run
from ..work.tuning import Tuning
from ..work.words import counted, plain
from .display import Display
from .inputs import Inputs

GRACE_MS = 500


class Stage(Model):
    frame_changed = Signal()  # what is in the layers
    result_changed = Signal()  # the same, or whether it is outdated

    def __init__(
        self,
        tuning: Tuning,
        inputs: Inputs,
        display: Display,
        first_picture: FirstPicture,
        messages: Messages,
        parent: QObject,
    ) -> None:
        super().__init__(parent)
        self._tuning, self._inputs, self._display = tuning, inputs, display
        self._first_picture, self._messages = first_picture, messages
        self._overdue = alarm(self, self.tag_layers, GRACE_MS)
        first_picture.made.connect(self._show_provisional)

    @property
    def shown(self) -> Frame | None:
        return self._display.frame

    @property
    def latest(self) -> Frame | None:
        cube = self._inputs.current
        return cube.run.frame() if cube and cube.run else None

    @property
    def result(self) -> Frame | None:
        shown = self.shown
        is_in_front = self._display.provisional or (shown and shown.run.is_passing)
        return self.latest if is_in_front else shown

    def is_outdated(self, frame: Frame) -> bool:
        if not (self._inputs.current and self._inputs.is_at_time_point):
            return True
        return not frame.matches(self._inputs.current.source, self._tuning.settings)

    def show(self, picture: Frame | Provisional | None) -> None:
        if isinstance(picture, Frame):
            self._first_picture.cancel()
        if (before := self._display.provisional) and self._messages.text == before.summary:
            self._messages.say("")
        self._display.show(picture)
        self.announce()

    def adopt(self, run: Run) -> None:
        """Make a run the input's result, and show it."""
        assert self._inputs.current
        self._inputs.current.run = run
        self.show(run.frame())

    def show_preview(self, run: Run) -> None:
        self.show(run.frame())
        rows, columns = (span.stop - span.start for span in run.window)
        self._messages.say(f"Preview of {rows} × {columns} pixels in {run.seconds:.2f} s.")

    def drop_provisional(self) -> None:
        """Nothing is on its way to replace it."""
        self._first_picture.cancel()
        if self._display.provisional:
            self.show(self.latest)

    def drop_passing(self) -> None:
        """Go back to the result from a preview, or from a live run that did not end."""
        if self.shown and self.shown.run.is_passing:
            self.show(self.latest)

    def announce(self) -> None:
        self.show_warnings()
        self.frame_changed.emit()
        self.tag_layers()

    def show_warnings(self) -> None:
        run = self.shown.run if self.shown else None
        texts = [plain(text) for text in run.warnings if text not in run.doubts] if run else []
        if run and run.doubts:
            texts.append(f"This result has {counted(len(run.doubts), 'doubt')}. See Review.")
        self._messages.set_warnings("result", list(dict.fromkeys(texts)))

    def tag_layers(self, soon: bool = False) -> None:
        """Only `soon` if a new picture is on its way, which repainting the names would delay."""
        if soon:
            if not self._overdue.isActive():
                self._overdue.start()
            self.result_changed.emit()
            return
        self._overdue.stop()
        frame, tag = self.shown, ""
        if provisional := self._display.provisional:
            tag = "provisional preview" if provisional.is_preview else "provisional"
        elif frame and frame.run.is_preview:
            tag = "outdated preview" if self.is_outdated(frame) else "preview"
        elif frame and self.is_outdated(frame):
            tag = "outdated"
        elif frame and not frame.is_last:
            tag = f"iteration {frame.index + 1}"
        elif frame and frame.run.status == "stopped":
            tag = "stopped"
        self._display.tag(tag)
        self.result_changed.emit()

    def _show_provisional(self, picture: Provisional) -> None:
        self.show(picture)
        self._messages.say(picture.summary)
