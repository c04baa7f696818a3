"""Block matching: the nonlocal extraction operator."""

from itertools import product

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..inputs.settings import NonlocalScale
from ..numerics.arrays import Array, spans
from ..numerics.parallel import Mapper
from .extraction import BATCH_VALUES, LARGEST_SMALL, Groups, leading_vectors, starts

GUIDE_CHANNELS = 8  # later principal components add noise to the distances, and little else
SHARING = 64  # references in a batch of small tensors, at least: they search the same patches


def matched_groups(cube: Array, holes: Array, scale: NonlocalScale, run: Mapper) -> list[Groups]:
    """Group each reference patch with its nearest patches in Euclidean distance.

    The search window shifts at the border, so that it always holds enough patches. Patches
    with pixels in `holes` carry no data of their own and are chosen last.
    """
    height, width, bands = cube.shape
    patch = min(scale.patch, height, width)
    reach = [min(2 * scale.search + 1, size - patch + 1) for size in (height, width)]
    matches = min(scale.matches, reach[0] * reach[1])
    tops, lefts = (starts(size, patch, min(scale.step, patch)) for size in (height, width))
    guide = _guide(cube)
    within = np.indices((patch, patch)).reshape(2, -1)

    def match(batch: tuple[slice, slice]) -> Groups:
        grid = np.meshgrid(tops[batch[0]], lefts[batch[1]], indexing="ij")
        references = np.stack(grid).reshape(2, -1)
        last = np.array([[height], [width]]) - patch + 1 - np.array(reach)[:, None]
        origins = np.clip(references - scale.search, 0, last)
        low, high = origins.min(axis=1), origins.max(axis=1) + reach + patch - 1
        box = (slice(low[0], high[0]), slice(low[1], high[1]))
        distances = _distances(guide[box], holes[box], patch, references - low[:, None])
        windows = sliding_window_view(distances, tuple(reach), axis=(1, 2))
        near = windows[np.arange(len(windows)), *(origins - low[:, None])].reshape(len(windows), -1)
        best = np.sort(np.argpartition(near, matches - 1)[:, :matches])
        found = origins[:, :, None] + np.divmod(best, reach[1])
        return Groups.from_positions(within, found, slice(0, bands))

    batch = max(BATCH_VALUES // (patch * patch * matches * min(scale.rank3 or bands, bands)), 1)
    if scale.rank3 is None and max(patch * patch, matches, bands) <= LARGEST_SMALL:
        batch = max(batch, SHARING)
    side = max(int(batch**0.5), 1)  # square batches share the most pixels
    return list(run(match, product(spans(len(tops), side), spans(len(lefts), batch // side))))


def _guide(cube: Array) -> Array:
    """The cube's leading principal components, in which distances are nearly the same."""
    spectra = cube.reshape(-1, cube.shape[2])
    sample = spectra[:: max(len(spectra) // 20_000, 1) | 1]
    sample = sample - sample.mean(axis=0)
    return cube @ leading_vectors(sample.T @ sample, GUIDE_CHANNELS)


def _distances(guide: Array, holes: Array, patch: int, references: Array) -> Array:
    """From each reference to every patch of `guide`, up to a constant for each reference."""
    centred = guide - guide.mean(axis=(0, 1))  # keeps float32 exact enough on bright scenes
    windows = sliding_window_view(centred, (patch, patch, guide.shape[2]))[:, :, 0]
    patches = windows.reshape(*windows.shape[:2], -1)
    norms = np.einsum("ijk,ijk->ij", patches, patches)
    if holes.any():
        gaps = sliding_window_view(holes, (patch, patch)).any(axis=(2, 3))
        norms += 4 * norms.max() * gaps
    products = -2 * patches[*references] @ patches.reshape(-1, patches.shape[2]).T
    distances = products.reshape(-1, *norms.shape)
    distances += norms
    distances[np.arange(len(distances)), *references] = -np.inf  # so that every pixel is covered
    return distances
