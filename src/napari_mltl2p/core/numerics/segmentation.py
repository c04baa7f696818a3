"""The best piecewise constant fit of a series, by optimal partitioning (Jackson et al., 2005)."""

import numpy as np

from .arrays import Array
from .compiled import kernel


def levels(values: Array, weights: Array, penalty: float) -> Array:
    """Minimises Σ weight × (value − level)² + penalty × (pieces + pieces whose level is not 0)."""
    found = np.empty(len(values))
    _partition(values.astype(float), weights.astype(float), float(penalty), found)
    return found


@kernel
def _partition(values: Array, weights: Array, penalty: float, found: Array) -> None:
    count = len(values)
    best, starts, last = np.zeros(count + 1), np.zeros(count + 1, np.intp), np.zeros(count + 1)
    for stop in range(1, count + 1):
        best[stop], weight, total = -np.inf, 1e-30, 0.0
        for start in range(stop - 1, -1, -1):
            weight += weights[start]
            total += weights[start] * values[start]
            explained = max(total * total / weight - penalty, 0)
            if best[start] + explained - penalty > best[stop]:
                best[stop], starts[stop] = best[start] + explained - penalty, start
                last[stop] = total / weight if explained else 0
    while count:
        for place in range(starts[count], count):
            found[place] = last[count]
        count = starts[count]
