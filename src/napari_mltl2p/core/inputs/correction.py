"""One decision of a run, as the user gets to see it."""

from collections.abc import Callable
from dataclasses import dataclass, field

from ..numerics.arrays import Array
from .rulings import Subject


@dataclass(frozen=True)
class Correction:
    """A correction that was applied, or that was considered and left alone.

    Pass it to `restore` under `reject` or `accept` to overrule that.

    Attributes
    ----------
    kind : str
        "stripes", "shared stripes", "periodic stripes", "partial stripes", "streaks", "seams",
        "dirt", "interference", "nonlinearity", "dead lines", "broken lines", "noisy lines" or
        "spikes".
    summary : str
        What it is and where, in a sentence.
    size : float
        Its root mean square over its mask, in units of the noise σ.
    evidence : float
        How clearly the cube shows it, in standard errors.
    applied : bool
        Whether it is in S. If not, it is still in L.
    mask : array of bool
        The values that it bears on. It broadcasts to the cube, and is built when it is asked for.
    """

    kind: str
    summary: str
    size: float
    evidence: float
    applied: bool
    subject: Subject = field(repr=False)
    shape: tuple[int, ...] = field(repr=False)  # of the cube
    _mask: Callable[[], Array] = field(repr=False, compare=False)

    @property
    def mask(self) -> Array:
        return self._mask()
