"""Lists what the run on show has decided, and takes the user's verdicts."""

from collections.abc import Callable

from qtpy.QtCore import QObject, Signal

from .jobs import Worker
from .marking import Marking
from .messages import Messages
from .model import Model
from .review import Item, items, locate
from .run import Frame


class Reviewer(Model):
    """While a run is under way, the list of the one before stays."""

    changed = Signal()
    located = Signal(object)  # the Place of the selected item, or None
    ruled = Signal()

    def __init__(
        self,
        shown: Callable[[], Frame | None],
        marking: Marking,
        messages: Messages,
        parent: QObject,
    ) -> None:
        super().__init__(parent)
        self.items: list[Item] = []
        self.selected: Item | None = None
        self._shown, self._marking, self._messages = shown, marking, messages
        self._listed: tuple[Frame, tuple[str, ...]] | None = None
        self._lister, self._finder = Worker(messages, self), Worker(messages, self)

    def follow(self) -> None:
        frame = self._shown()
        if frame is None:
            self.clear()
        elif frame.run.status not in ("running", "pausing"):
            doubts = frame.run.doubts if frame.is_last else ()
            if not (
                self._listed and (self._listed[0].step, self._listed[1]) == (frame.step, doubts)
            ):
                self._listed = frame, doubts
                self._finder.cancel()
                self._lister.start(
                    "review", lambda _: [items(frame, doubts)], self._list, self._messages.complain
                )

    def clear(self) -> None:
        if self._listed:
            self._lister.cancel()
            self._listed = None
            self._list([])

    def select(self, item: Item | None) -> None:
        """Look for its place."""
        self.selected = item
        self._finder.cancel()
        if item and self._listed:
            frame = self._listed[0]
            self._finder.start(
                "locate",
                lambda _: [locate(item, frame)],
                self.located.emit,
                self._messages.complain,
            )
        else:
            self.located.emit(None)
        self.changed.emit()

    def overrule(self, item: Item) -> None:
        """Reject what was applied, accept what was left alone, or take a verdict back."""
        if (marks := self._marking.marks) is not None and item.subject:
            marks = item.overruled(marks)
            done = "Taken back" if item.verdict(marks) is None else item.state(marks)
            self._marking.replace(marks, f"{done}. Undo reverses that.")
            self.ruled.emit()

    def undo(self) -> None:
        self._marking.undo()
        self.ruled.emit()

    def _list(self, listed: list[Item]) -> None:
        before, self.items = self.selected, listed
        self.selected = next((item for item in listed if before and item.is_like(before)), None)
        if before and not self.selected:
            self.located.emit(None)
        self.changed.emit()
