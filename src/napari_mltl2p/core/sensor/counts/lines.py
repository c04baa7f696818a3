"""Whether the rows or columns of a cube of counts differ by more than Poisson's law allows."""

from collections.abc import Iterator

import numpy as np

from ...geometry.fibres import Fibres, LabelSums, Sums
from ...numerics.arrays import Array, Window, running_median
from ...numerics.parallel import Mapper
from ...numerics.preprocessing import anscombe
from ...verification.trial import SURE
from ..model import SensorModel
from ..subspace.rare_spectra import CLIP

ENOUGH_TO_MEND = 5  # counts in the mean value, from which the usual fault models do no harm
PARTS = 4  # of a line. A fault shows in all of them, and an inclusion or an edge in one or two
REACH = 3  # lines on either side


def standing_lines(sensor: SensorModel, run: Mapper) -> Iterator[Fibres]:
    """The directions with a line that stands out, or with a pattern over many lines."""
    source = sensor.measurements.source
    directions = [Fibres(sensor.shape[:2], angle) for angle in (0.0, 90.0)]

    def strip(window: Window) -> list[tuple[Array, list[Array]]]:
        values, missing, _ = sensor.read(window)
        adders = (Sums(fibres.segments(*window, PARTS)) for fibres in directions)
        return [(add.present, [add(np.where(missing, 0, values)), add(~missing)]) for add in adders]

    totals = [LabelSums(fibres.count * PARTS) for fibres in directions]
    for parts in run(strip, source.strips()):
        for total, part in zip(totals, parts, strict=True):
            total.add(*part)
    for fibres, total in zip(directions, totals, strict=True):
        sums, known = (a.reshape(fibres.count, PARTS, -1) for a in total.sums)
        counts = np.rint(sums * sensor.noise.sigma + known * sensor.measurements.centre)
        in_all = counts.sum(axis=2, keepdims=True), known @ sensor.measurements.centre[:, None]
        if _stand_out(_scores(counts, known)) or _stand_out(_scores(*in_all)):
            yield fibres


def _scores(counts: Array, exposure: Array) -> Array:
    """(lines, parts, bands): by how many σ each part exceeds those beside it."""
    rates = counts / np.maximum(exposure, 1e-9)
    beside, seen = (
        running_median(a.reshape(len(a), -1), REACH).reshape(a.shape) for a in (rates, exposure)
    )
    return (anscombe(counts) - anscombe(beside * exposure)) * (seen > 0)


def _stand_out(scores: Array) -> bool:
    ordered = np.sort(scores, axis=1)
    lone = np.maximum(ordered[:, 0], -ordered[:, -1]).max() > SURE / np.sqrt(PARTS)
    # Far parts of a line agree only if they have the same element.
    bounded = np.clip(scores, -CLIP, CLIP)
    bounded -= bounded.mean(axis=0)  # the median of few counts is below their mean
    agreement = bounded[:, : PARTS // 2] * bounded[:, PARTS // 2 :]
    return bool(lone or agreement.sum() > SURE * np.linalg.norm(agreement))
