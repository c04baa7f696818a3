"""The marks on the input: making, undoing and loading them."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
from qtpy.QtCore import QObject, Signal

from ...core.inputs.marks import ALL, BAD, KEEP, UNMARKED, Marks
from ...core.numerics.arrays import Array
from ...marks_file import load_marks
from .jobs import explain
from .knowledge import describe_marks
from .messages import Messages
from .model import Model
from .source import Source

STROKES = {BAD: Marks.with_bad, KEEP: Marks.with_kept, UNMARKED: Marks.without}
DONE = {BAD: "Marked {} as bad", KEEP: "Marked {} as scene, to keep", UNMARKED: "Unmarked {}"}


class Marking(Model):
    """The marks themselves stay with each `Source`. A change that is refused gets a message."""

    changed = Signal()  # the marks of the same cube

    def __init__(self, messages: Messages, parent: QObject) -> None:
        super().__init__(parent)
        self.source: Source | None = None
        self.verdict, self.in_all_bands = BAD, False  # of the marks to come
        self._messages = messages

    @property
    def marks(self) -> Marks | None:
        return self.source.knowledge.marks if self.source else None

    @property
    def can_undo(self) -> bool:
        return bool(self.source and self.source.earlier_marks)

    @property
    def bad_bands(self) -> set[int]:
        """Those that the input's file calls bad."""
        good = self.source.cube.good_bands if self.source else None
        return set() if good is None else set(np.flatnonzero(~good).tolist())

    def mark(self, pixels: Array, bands: Iterable[int], name: str = "a region") -> None:
        """Give the `verdict` on a mask of (rows, columns), in these bands or `in_all_bands`."""
        if (marks := self.marks) is None or not pixels.any():
            return
        # A whole line is kept as such, and so fits a longer capture too.
        pixels = pixels[:1] if (pixels == pixels[:1]).all() else pixels
        pixels = pixels[:, :1] if (pixels == pixels[:, :1]).all() else pixels
        bands = sorted(set(bands))
        for band in [ALL] if self.in_all_bands else bands:
            marks = STROKES[self.verdict](marks, pixels[..., None], (ALL, ALL, band))
        where = f"band{'s' * (len(bands) > 1)} {', '.join(map(str, bands))}"
        said = (
            f"{DONE[self.verdict].format(name)}, in {'all bands' if self.in_all_bands else where}."
        )
        if not self.in_all_bands and set(bands) <= set(marks.skipped):
            said += " That has no effect while the band is left out."
        self.replace(marks, said)

    def skip(self, bands: Iterable[int] | Iterable[slice]) -> None:
        """Leave out these bands, and no others."""
        if (marks := self.marks) is None:
            return
        try:
            marks = replace(marks.with_skipped(tuple(bands)), name="")  # no longer a file's
        except ValueError as error:
            self._messages.complain(str(error))
            return
        if len(marks.skipped) == marks.shape[2]:
            self._messages.complain("That would leave out every band. Keep one at least.")
        else:
            said = describe_marks(Marks(marks.shape, skipped=marks.skipped))
            self.replace(marks, f"{said or 'No band is left out'}.")

    def switch_bands(self, bands: set[int], left_out: bool) -> None:
        """Leave out these bands too, or take them in again."""
        if (marks := self.marks) is not None:
            self.skip(bands.union(marks.skipped) if left_out else set(marks.skipped) - bands)

    def clear(self) -> None:
        if marks := self.marks:
            self.replace(Marks(marks.shape, marks.origin), "Cleared. Undo brings the marks back.")

    def load(self, path: str | Path) -> None:
        """In place of the present ones. Those of a larger crop of the same file line up."""
        if (source := self.source) is None:
            return
        try:
            marks = load_marks(path).lined_up(source.shape, source.cube.origin, source.uncropped)
        except (ValueError, OSError) as error:
            self._messages.complain(explain(error))
        else:
            self.replace(marks, f"Loaded {describe_marks(marks) or 'no marks'} from {path}.")

    def replace(self, marks: Marks, said: str = "") -> None:
        """Any change goes through here, and can be undone."""
        assert self.source
        if marks != self.source.knowledge.marks:
            self.source.earlier_marks.append(self.source.knowledge.marks)
            self._put(marks)
        self._messages.say(said)

    def undo(self) -> None:
        if self.source and self.can_undo:
            self._put(self.source.earlier_marks.pop())
            self._messages.say("The last change to the marks is undone.")

    def _put(self, marks: Marks) -> None:
        assert self.source
        self.source.adopt(replace(self.source.knowledge, marks=marks))
        self.changed.emit()
