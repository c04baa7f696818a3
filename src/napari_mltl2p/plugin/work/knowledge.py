"""What the user knows of a cube, and its values cannot show."""

from dataclasses import dataclass, field, replace

from ...core.inputs.detector import ARRAYS, DetectorProfile
from ...core.inputs.marks import BAD, KEEP, UNMARKED, Marks
from ...core.numerics.arrays import Window
from .words import counted

KINDS = {BAD: "bad mark", KEEP: "keep mark", UNMARKED: "erasure"}


@dataclass(frozen=True)
class Knowledge:
    """Marks, and a detector profile that is lined up with the cube. Equal ones give one result."""

    marks: Marks
    detector: DetectorProfile | None = field(default=None, compare=False)
    _digest: str = field(init=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "_digest", self.detector.digest if self.detector else "")

    @property
    def summary(self) -> str:
        """Such as "2 bad marks, 5 bands left out, the profile camera.h5"; empty for nothing."""
        profile = f"the profile {self.detector.name}".strip() if self.detector else ""
        return ", ".join(filter(None, (describe_marks(self.marks), profile)))

    def thinned(self, taken: Window) -> "Knowledge":
        """For a cube that is made of these evenly spaced rows and columns."""
        verdicts = self.marks.verdicts(taken)
        of_families = tuple(one for one in self.marks.rulings if not one.subject.ends)
        marks = Marks(verdicts.shape, skipped=self.marks.skipped, rulings=of_families)
        marks = marks.with_bad(verdicts == BAD).with_kept(verdicts == KEEP)
        if detector := self.detector:
            parts = {name: getattr(detector, name)[taken[detector.axis]] for name in ARRAYS}
            detector = replace(detector, **parts, origin=(0, 0), whole=())
        return Knowledge(marks, detector)


def describe_marks(marks: Marks) -> str:
    verdicts = [part.verdict for part in marks.parts]
    words = [counted(verdicts.count(v), name) for v, name in KINDS.items() if v in verdicts]
    left_out = [f"{counted(len(marks.skipped), 'band')} left out"] if marks.skipped else []
    ruled = [f"{counted(len(marks.rulings), 'correction')} overruled"] if marks.rulings else []
    return ", ".join(words + left_out + ruled)
