"""A doubt is a sentence that knows its place."""

from ..inputs.rulings import Subject
from ..numerics.arrays import Window
from .audit.suspects import Suspect


class Doubt(str):
    window: Window | None = None  # its first place, on the input's grid
    suspects: tuple[Suspect, ...] = ()  # all its places, in the frame in which the run worked
    subjects: tuple[Subject, ...] = ()  # the corrections that it speaks of, the named one first

    @property
    def bands(self) -> tuple[int, ...]:
        """Of its first place."""
        return self.suspects[0].bands if self.suspects else ()

    @classmethod
    def at(cls, text: str, suspects: list[Suspect], window: Window) -> "Doubt":
        doubt = cls(text)
        doubt.suspects, doubt.window = tuple(suspects), window
        return doubt

    @classmethod
    def about(cls, text: str, subjects: list[Subject]) -> "Doubt":
        doubt = cls(text)
        doubt.subjects = tuple(subjects)
        return doubt
