"""From each pixel's place across the swath to the element that saw it, and to its cell."""

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import connected_components

from ..numerics.arrays import Array
from .tracking import bins_of, matched, sums_by, template

PITCHES = 0.65, 1.6  # pixels from one element to the next; copies of pixels allow more
PERIODIC = 12.0  # times the usual power
FINE = 1 / 16  # pixels
EVEN = 12.0  # elements, over which their pitch is taken to be the same
SIDES = 3.0  # pixels
MOST_COPIES = 25  # more equal neighbours are a flat area
BLURRED = 0.08  # elements, by which a place may be wrong


def copies(pixels: Array, signatures: Array, width: int) -> Array:
    """A number for each pixel, which it shares with its neighbours of the very same spectrum."""
    links = []
    for step in (1, width):
        other = np.minimum(np.searchsorted(pixels, pixels + step), len(pixels) - 1)
        same = (pixels[other] == pixels + step) & (signatures[other] == signatures)
        links.append((np.flatnonzero(same), other[same]))
    one, other = np.concatenate(links, axis=1)
    graph = sparse.coo_array((np.ones(len(one), bool), (one, other)), (len(pixels),) * 2)
    count, groups = connected_components(graph, directed=False)
    flat = np.bincount(groups)[groups] > MOST_COPIES
    return np.unique(np.where(flat, count + np.arange(len(pixels)), groups), return_inverse=True)[1]


def in_elements(places: Array, prints: Array, energy: Array, sizes: Array) -> Array:
    """The places, with a whole number at the middle of each element.

    A value in the middle is the most like its line, the least smoothed by interpolation, and the
    most often copied. So all three come back with the pitch. If they do not, lines are taken
    to be one pixel wide.
    """
    coarse, bins = bins_of(places), bins_of(places, FINE)
    likeness = matched(prints, template(coarse, prints, int(coarse.max()) + 1), coarse)
    waves = np.array([_wave(bins, sign) for sign in (likeness, energy, sizes)])
    counts = np.bincount(bins)  # lines that step with the pixels leave no values between them
    waves = np.vstack([waves, counts - ndimage.gaussian_filter1d(counts.astype(float), 1 / FINE)])
    size = 16 * waves.shape[1]
    frequencies, spectra = np.fft.rfftfreq(size, FINE), np.fft.rfft(waves, size)
    widest = PITCHES[1] * np.sqrt(sizes.mean())
    possible = (frequencies > 1 / widest) & (frequencies < 1 / PITCHES[0])
    power = np.where(possible, np.sum(np.abs(spectra) ** 2, axis=0), 0)
    best = int(np.argmax(power))
    if power[best] < PERIODIC * np.median(power[possible]):
        return places
    pitch, wave = 1 / frequencies[best], np.abs(spectra[:, best]) @ waves
    phase = np.arange(len(wave)) * FINE / pitch
    for _ in range(3):  # a wide field of view stretches the elements at its sides
        local = ndimage.gaussian_filter1d(
            wave * np.exp(-2j * np.pi * phase), EVEN * pitch / FINE, mode="constant"
        )
        phase += np.unwrap(np.angle(local)) / (2 * np.pi)
    return np.interp((places - places.min()) / FINE, np.arange(len(phase)), phase)


def _wave(bins: Array, sign: Array) -> Array:
    """Its sum in each bin, beyond its level nearby. The swath's very sides would drown the rest."""
    sign = np.searchsorted(np.sort(sign[:: len(sign) // 4096 + 1]), sign).astype(float)  # ranks
    sums, counts = np.bincount(bins, sign), np.bincount(bins).astype(float)
    near, weight = (ndimage.gaussian_filter1d(a, 1 / FINE) for a in (sums, counts))
    wave = (sums - counts * near / np.maximum(weight, 1e-9)) / (sign.std() or 1)
    wave[: int(SIDES / FINE)] = wave[-int(SIDES / FINE) :] = 0
    return np.asarray(wave)


def assigned(places: Array, prints: Array, is_copied: bool) -> tuple[Array, Array | None]:
    """Each value's element; and if the map was interpolated, how far beside that it was taken."""
    places = places - np.rint(places.min()) + 1
    nearest = np.rint(places).astype(np.int32)
    beside = (places - nearest).astype(np.float32)
    other, count = nearest + np.where(beside < 0, -1, 1), int(nearest.max()) + 2
    central = np.abs(beside) < 0.25
    means = sums_by(nearest, prints * central[:, None], count)
    means /= np.bincount(nearest, central, count)[:, None] + 1
    squares = np.sum(means**2, axis=1)
    own, others = (matched(prints, means, rows) for rows in (nearest, other))
    between = np.sum(means[1:] * means[:-1], axis=1)[np.minimum(nearest, other)]
    # How far a value lies towards the next element's mean, times their squared distance:
    towards = others - own - between + squares[nearest]
    distance = squares[nearest] + squares[other] - 2 * between
    inner, outer = (
        towards[ring].sum() / max(distance[ring].sum(), 1e-9)
        for ring in (np.abs(beside) < 0.1, np.abs(np.abs(beside) - 0.28) < 0.08)
    )
    if outer - inner > 0.12 and not is_copied:  # half of what bilinear interpolation gives
        return nearest, beside
    odds = towards - distance / 2 - (0.5 - np.abs(beside)) / (BLURRED / 2)
    return np.where(odds > 0, other, nearest), None
