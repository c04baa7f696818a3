"""The final spectral subspace, from the destriped cube with its fibre means back in."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from ..arrays import Array, Window, blocks, gram
from ..parallel import Mapper
from .inpainting import is_hole
from .noise import FEWEST_BANDS, HIGHEST_RANK, Subspace, signal_rank, subspace
from .outliers import Screen

Reader = Callable[[Window], tuple[Array, Array]]  # whitened values, and where they are missing
RUN = 16  # bands over which an eigenvector is smoothed


class SignalSpace(NamedTuple):
    mean: Array
    directions: Subspace  # all of them, strongest first
    rank: int


def signal_space(read: Reader, screen: Screen, shape: tuple[int, ...], run: Mapper) -> SignalSpace:
    """Sums of 2×2 pixels have the same noise but more signal, which shows weak components."""
    moments = np.zeros((2, shape[2] + 1, shape[2] + 1))
    for part in run(partial(_moments, read, screen), blocks(shape)):
        moments += part
    pixels, quads = np.maximum(moments[:, -1, -1], 1)
    single, summed = map(_covariance, moments)
    blend = (single * pixels + 4 * summed * quads) / (pixels + 4 * quads)
    samples = (pixels + 4 * quads) ** 2 / (pixels + 24 * quads)  # as many as give the same error
    directions, rank = subspace(blend, samples)
    rank = max(rank, signal_rank(np.linalg.eigvalsh(single), pixels))
    if shape[2] < FEWEST_BANDS:
        rank = shape[2]  # dropping so few would save little noise, and risk signal
    return SignalSpace(moments[0, -1, :-1] / pixels, _denoised(directions, samples), rank)


def _moments(read: Reader, screen: Screen, window: Window) -> Array:
    """Products of the bands and a constant, for single pixels and for 2×2 sums."""
    values, missing = read(window)
    screened = screen(values, missing)
    present = ~is_hole(missing)
    imputed = (missing | screened.impulses)[present].sum(axis=0, dtype=np.int32) / max(
        present.sum(), 1
    )
    rows, columns = (size // 2 * 2 for size in present.shape)
    corners = [np.s_[i:rows:2, j:columns:2] for i in (0, 1) for j in (0, 1)]
    quads = np.sum([screened.filled[corner] for corner in corners], axis=0) / 2
    whole = np.all([present[corner] for corner in corners], axis=0)
    moments = []
    for spectra in (screened.filled[present], quads[whole]):
        extended = np.ones((len(spectra), spectra.shape[1] + 1))
        extended[:, :-1] = spectra
        # Imputed values lack the noise that measured ones have.
        moments.append(gram(extended) + np.diag(np.append(imputed, 0) * len(spectra)))
    return np.array(moments)


def _covariance(moments: Array) -> Array:
    count, sums = max(moments[-1, -1], 1), moments[-1, :-1]
    return (moments[:-1, :-1] - np.outer(sums, sums) / count) / count


def _denoised(whole: Subspace, samples: float) -> Subspace:
    """Weak eigenvectors are noisy, by a known amount, and true spectra are mostly smooth.

    Each is shrunk by a Wiener filter on the cosine transforms of short runs of bands, which
    leaves alone whatever stands above that noise, sharp features included.
    """
    bands = len(whole.basis)
    if bands < 2 * RUN:
        return whole
    count = min(bands, HIGHEST_RANK)
    vectors, signal = whole.basis[:, :count].astype(np.float64), whole.variances[:count]
    error = (signal + 1) / (samples * signal**2)
    cosines = fft.dct(sliding_window_view(vectors, RUN, axis=0), norm="ortho")
    power = ndimage.uniform_filter(np.square(cosines), (5, 1, 3))
    kept = fft.idct(cosines * np.maximum(1 - error[:, None] / (power + 1e-30), 0), norm="ortho")
    total, covered = np.zeros_like(vectors), np.zeros((bands, 1))
    for place in range(RUN):
        total[place : place + len(kept)] += kept[..., place]
        covered[place : place + len(kept)] += 1
    basis = np.linalg.qr(np.hstack([total / covered, whole.basis[:, count:]]))[0]
    return whole._replace(basis=basis.astype(np.float32))
