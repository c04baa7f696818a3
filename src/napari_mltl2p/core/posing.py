"""From a window of the cube and the estimates to the solver's `Problem`."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse

from .arrays import Array, Window, length, mixed, relative, row_blocks, widened
from .estimation.estimates import Estimates
from .estimation.inpainting import fill_from_neighbours, is_hole
from .estimation.outliers import REACH
from .estimation.source import BLANK_WIDTH
from .fibres import Sums
from .parallel import Mapper
from .settings import Settings
from .solver.problem import Problem
from .solver.stripe_term import compressed

REPLACED = 1  # L is the solver's prediction, and S all the rest
KEPT = 2  # a rare spectrum: L is the measurement, destriped


class Posed(NamedTuple):
    problem: Problem
    marks: sparse.csr_array  # (pixels, bands) of REPLACED and KEPT


def pose(estimates: Estimates, settings: Settings, window: Window, run: Mapper) -> Posed:
    height, width, bands = estimates.survey.scan.source.shape
    shape = (length(window[0]), length(window[1]))
    extensions, sigma = settings.extensions, np.float32(estimates.sigma)
    basis = estimates.screen.subspace.basis if extensions.subspace else None
    observed = np.empty((*shape, bands), np.float32)
    start = np.empty((*shape, bands if basis is None else estimates.rank), np.float32)
    holes = np.empty(shape, bool)
    labels = estimates.fibres.labels(*window)
    labels = labels - labels.min()
    halo = BLANK_WIDTH if settings.fill_lines else REACH

    def block(rows: slice) -> tuple[sparse.csr_array, Array, Array]:
        outer = widened(rows, halo, height), widened(window[1], halo, width)
        inner = relative(rows, outer[0]), relative(window[1], outer[1])
        here = relative(rows, window[0])
        values, missing = estimates.destriped(outer)
        nodata = np.isnan(values)
        marks = (missing & ~nodata).astype(np.int8)
        if settings.fill_lines and nodata.any():
            areas = ndimage.grey_opening(nodata, (BLANK_WIDTH, BLANK_WIDTH, 1), mode="nearest")
            marks[nodata & ~areas] = REPLACED
        if extensions.need_statistics():
            filled, coefficients, impulses, rare, _ = estimates.screen(values, missing)
            missing |= impulses
            marks += impulses + np.int8(KEPT) * rare
            if basis is not None and rare.any():  # or the stripe term would take them
                np.copyto(values, mixed(coefficients, basis.T), where=rare)
            start[here] = (filled if basis is None else coefficients)[inner] * sigma
        else:
            filled = values.copy()
            fill_from_neighbours(filled, missing)
            start[here] = filled[inner] * sigma
        missing = missing[inner]
        np.multiply(values[inner], sigma, out=observed[here])
        np.copyto(observed[here], np.nan, where=missing)
        holes[here] = is_hole(missing)
        sums = Sums(labels[here])
        return compressed(marks[inner]), sums.present, sums(~missing)

    marks, lengths = [], np.zeros((labels.max() + 1, bands))
    for part, present, counts in run(block, row_blocks(observed.shape, window[0].start)):
        marks.append(part)
        lengths[present] += counts
    fill_from_neighbours(start, holes[..., None])
    problem = Problem(
        observed, start, basis, labels, lengths, holes, float(sigma), extensions.whiten
    )
    return Posed(problem, sparse.vstack(marks, "csr"))
