"""The end of a run, in the least memory: nothing is kept for a further one."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..diagnostics.doubts import doubts
from ..inputs.correction import Correction
from ..inputs.settings import Settings
from ..numerics.arrays import Array
from ..numerics.parallel import Threads
from .computing import compute
from .outputs import OUTPUTS
from .step import Step


@dataclass(frozen=True)
class Result:
    """L and S in the input's shape and units, the settings that made them, and what was found.

    The outputs after `corrections` are None unless they were asked for. The rest is as in `Step`.
    """

    clean: Array
    stripes: Array
    settings: Settings
    findings: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()  # each was also given as a RestorationWarning
    corrections: tuple[Correction, ...] = ()
    residual: Array | None = None
    change: Array | None = None
    uncertainty: Array | None = None
    flags: Array | None = None
    noise: Array | None = None
    used_settings: Settings | None = None
    angles: tuple[float, ...] = ()


def finished(solve: Callable[[], Step], outputs: tuple[str, ...]) -> Result:
    """The last step is made here, so that nothing else holds on to it."""
    last, further = solve(), [name for name in outputs if name not in ("clean", "stripes")]
    outcome, findings, corrections = last._outcome, last.findings, last.corrections
    solution = last._solution_for(further, Threads())
    strips, kept = solution.strips(), solution if further else None
    del last, solution
    clean, stripes = outcome.arrays(strips, ("clean", "stripes"))
    placing, parts = outcome.placing, partial(outcome.parts_of, clean, stripes)
    doubted = doubts(outcome.estimates, outcome.settings, placing.window, parts)
    del parts
    clean = placing.array(clean, OUTPUTS["clean"].outside)
    stripes = placing.array(stripes, OUTPUTS["stripes"].outside)
    more = {
        name: np.asarray(outcome.placed(name, partial(compute, name, outcome, doubted, kept)))
        for name in further
        if kept
    }
    return Result(
        clean,
        stripes,
        outcome.settings,
        findings,
        doubted,
        corrections,
        noise=outcome.noise,
        used_settings=outcome.used_settings,
        angles=outcome.angles,
        **more,
    )
