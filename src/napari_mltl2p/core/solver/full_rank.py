"""The HOSVD and the hard threshold for small tensors at full rank, one tensor at a time.

A tensor stays in the cache from its gathering to its way back. Its matrices are too small for BLAS,
which spends most of its time on copying them. They lie in flat rows of a work array, with room
behind them for the whole vectors and tiles that reach past their ends.
"""

import numpy as np

from ..numerics.arrays import Array
from ..numerics.compiled import kernel
from ..numerics.kernels.eigen import eigen
from ..numerics.kernels.lanes import ONE_REGISTER, WIDTH, aligned, item, load, spread, store
from .extraction import Groups

TILE = 8 if ONE_REGISTER else 4  # rows of a product whose sums stay in the registers
LEADING = 8  # bands that X₁ and X₂ are taken from; later eigenimages only add noise to them


class FullRankBatch:
    """R(cube) for one `Groups`."""

    def __init__(self, cube: Array, groups: Groups) -> None:
        box, (m1, m2, bands) = cube[groups.box], groups.shape
        padded = aligned(*box.shape[:2], -(-bands // WIDTH) * WIDTH)
        padded[..., :bands] = box
        self._shape, self._box = groups.shape, box.shape
        self._spectra = padded.reshape(-1, padded.shape[2])
        self._pixels = groups.pixels()
        room = (m1 * m2 + TILE) * (bands + TILE) + (max(groups.shape) + WIDTH) ** 2
        self._work = aligned(3, room // WIDTH * WIDTH)

    def factors(self) -> tuple[Array, ...]:
        """X₁, X₂ and X₃."""
        grams = [np.empty((len(self._pixels), size, size), np.float32) for size in self._shape]
        _grams(self._spectra, self._pixels, self._work, *grams)
        return tuple(eigen(gram, exact=False)[1] for gram in grams)

    def thresholded(self, factors: tuple[Array, ...], levels: Array) -> tuple[Array, float]:
        """Rᵀ(Y) in the box, and Σ min(g², level²) over the cores g of R(cube)."""
        total = aligned(*self._spectra.shape)
        value = _threshold(self._spectra, self._pixels, self._work, factors, levels, total)
        return total[:, : self._shape[2]].reshape(self._box), value


@kernel
def _product(
    a: Array, down: int, along: int, b: Array, out: Array, shape: tuple[int, int, int], upper: bool
) -> None:
    """out = A·B of the shape (rows, inner, columns), where A[i, k] is a[i·down + k·along].

    With `upper`, tiles below the diagonal are left out.
    """
    rows, inner, columns = shape
    for i in range(0, rows, TILE):
        # From the right, so that what a row's last vector spills into the next is overwritten.
        for j in range((columns - 1) // WIDTH * WIDTH, (i - WIDTH) if upper else -1, -WIDTH):
            s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = spread(np.float32(0))
            for k in range(inner):
                at, row = i * down + k * along, load(b, (k * columns + j,))
                s0 = s0 + spread(item(a, (at,))) * row
                s1 = s1 + spread(item(a, (at + down,))) * row
                s2 = s2 + spread(item(a, (at + 2 * down,))) * row
                s3 = s3 + spread(item(a, (at + 3 * down,))) * row
                if TILE > 4:
                    s4 = s4 + spread(item(a, (at + 4 * down,))) * row
                    s5 = s5 + spread(item(a, (at + 5 * down,))) * row
                    s6 = s6 + spread(item(a, (at + 6 * down,))) * row
                    s7 = s7 + spread(item(a, (at + 7 * down,))) * row
            at = i * columns + j
            store(out, (at,), s0)
            store(out, (at + columns,), s1)
            store(out, (at + 2 * columns,), s2)
            store(out, (at + 3 * columns,), s3)
            if TILE > 4:
                store(out, (at + 4 * columns,), s4)
                store(out, (at + 5 * columns,), s5)
                store(out, (at + 6 * columns,), s6)
                store(out, (at + 7 * columns,), s7)


@kernel
def _gather(spectra: Array, pixels: Array, bands: int, out: Array) -> None:
    """In the order (m₁, m₂, bands)."""
    m1, m2 = pixels.shape
    for a in range(m1):
        for b in range(m2):
            for band in range(0, bands, WIDTH):
                store(out, ((a * m2 + b) * bands + band,), load(spectra, (pixels[a, b], band)))


@kernel
def _gram(values: Array, count: int, work: Array, gram: Array) -> None:
    """The upper triangle, of (count, size) values."""
    size = len(gram)
    _product(values, 1, size, values, work, (size, count, size), True)
    for i in range(size):
        for j in range(i, size):
            gram[i, j] = item(work, (i * size + j,))


@kernel
def _grams(spectra: Array, pixels: Array, work: Array, g1: Array, g2: Array, g3: Array) -> None:
    (count, m1, m2), bands = pixels.shape, g3.shape[1]
    tensor, turned, spare, leading = work[0], work[1], work[2], min(bands, LEADING)
    for n in range(count):
        _gather(spectra, pixels[n], bands, tensor)
        _gram(tensor, m1 * m2, spare, g3[n])
        for a in range(m1):
            for band in range(leading):
                for b in range(m2):
                    place = np.uintp((a * leading + band) * m2 + b)
                    turned[place] = item(tensor, ((a * m2 + b) * bands + band,))
        _gram(turned, m1 * leading, spare, g2[n])
        for b in range(m2):
            for band in range(leading):
                for a in range(m1):
                    place = np.uintp((b * leading + band) * m1 + a)
                    turned[place] = item(tensor, ((a * m2 + b) * bands + band,))
        _gram(turned, m2 * leading, spare, g1[n])


@kernel
def _flat(matrix: Array, transposed: bool, out: Array) -> Array:
    size = len(matrix)
    for i in range(size):
        for j in range(size):
            out[np.uintp(i * size + j)] = matrix[j, i] if transposed else matrix[i, j]
    return out


@kernel
def _threshold(
    spectra: Array,
    pixels: Array,
    work: Array,
    factors: tuple[Array, ...],
    levels: Array,
    total: Array,
) -> float:
    x1, x2, x3 = factors
    (count, m1, m2), bands = pixels.shape, x3.shape[1]
    tensor, core, x, plane, value = work[0], work[1], work[2], m1 * m2, 0.0
    for n in range(count):
        _gather(spectra, pixels[n], bands, tensor)
        # The first two products move their mode to the end, which leaves (bands, m₁, m₂).
        _product(tensor, 1, m2 * bands, _flat(x1[n], False, x), core, (m2 * bands, m1, m1), False)
        _product(core, 1, bands * m1, _flat(x2[n], False, x), tensor, (bands * m1, m2, m2), False)
        _product(_flat(x3[n], False, x), 1, bands, tensor, core, (bands, bands, plane), False)
        limit, own = levels[n] * levels[n], np.float32(0)
        for i in range(bands * plane):
            square = core[i] * core[i]
            own += limit if square > limit else square
            core[i] = core[i] if square > limit else np.float32(0)
        value += float(own)
        _product(core, m2, 1, _flat(x2[n], True, x), tensor, (bands * m1, m2, m2), False)
        _flat(x1[n], False, x)
        for band in range(bands):
            _product(x, m1, 1, tensor[band * plane :], core[band * plane :], (m1, m1, m2), False)
        _product(core, 1, plane, _flat(x3[n], True, x), tensor, (plane, bands, bands), False)
        for a in range(m1):
            for b in range(m2):
                for band in range(0, bands, WIDTH):
                    place = pixels[n, a, b], band
                    entry = load(tensor, ((a * m2 + b) * bands + band,))
                    store(total, place, load(total, place) + entry)
    return value
