"""One profile from several captures."""

from collections import deque
from collections.abc import Callable, Sequence

import numpy as np

from ..arrays import Sliceable
from ..detector import DetectorProfile
from ..restorer import Restorer
from ..settings import Settings
from .from_run import profile_of
from .sampling import sample_lines

Capture = tuple[Sliceable, float | None]  # values, and their no-data value
Report = Callable[[str, int, int], object]
SAMPLED_VALUES = 2**25


def learn(captures: Sequence[Capture], report: Report) -> DetectorProfile:
    shape = captures[0][0].shape
    most = SAMPLED_VALUES // (shape[1] * shape[2] * len(captures))
    samples = []
    for done, (data, nodata) in enumerate(captures):
        report("reading", done, len(captures))
        samples.append(sample_lines(data, nodata, 1, most))
    changes = {"angle": 0, "families.rows": False, "families.slanted": False}
    settings = Settings().changed(changes | {"phase2.iterations": 0})
    restorer = Restorer(np.concatenate(samples))
    step = deque(restorer.steps(settings), maxlen=1).pop()
    return profile_of(step, restorer.estimate(settings), None)
