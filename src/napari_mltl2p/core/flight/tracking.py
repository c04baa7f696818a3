"""Follow the detector's lines over the map, by matching fingerprints to their mean on each line.

A pixel lies `along` and `across` a straight track. Its place on the detector is `across` plus a
wander, which changes quickly along the track, as roll does, and slowly across it.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import spsolve

from ..numerics.arrays import Array, spans
from ..numerics.compiled import kernel

SLICE = 2.0  # pixels along the track, from one knot of the wander to the next
SPAN = 40.0  # the same across it
BIN = 0.25  # pixels, of the template
BLUR = 0.3  # pixels
REACH = 6  # bins, by which a slice may miss its prediction
FAR = 60  # the same, once the lines are lost
LOST = 0.4  # of the usual score
SWERVE = 0.5  # pixels, by which it usually does at most
MARGIN = 60.0  # pixels that the lines may wander beyond the straight track's
CHUNK = 2**17  # pixels


@dataclass(frozen=True)
class Track:
    """Pixels in the order of `along`. Both coordinates start from 0."""

    along: Array
    across: Array
    prints: Array

    @classmethod
    def of(
        cls, rows: Array, columns: Array, heading: float, prints: Array
    ) -> tuple["Track", Array]:
        """Also returns the pixels' order."""
        along, across = turned(rows, columns, heading)
        order = np.argsort(along)
        return cls(along[order] - along.min(), across[order] - across.min(), prints[order]), order

    @cached_property
    def grid(self) -> tuple[int, int]:
        return int(self.along[-1] / SLICE) + 2, max(round(self.across.max() / SPAN), 1) + 1

    @cached_property
    def knots(self) -> sparse.csr_array:
        """(pixels, knots): bilinear interpolation."""
        slices, count = self.grid
        down, right = self.along / SLICE, self.across * ((count - 1.001) / (self.across.max() or 1))
        (row, lower), (column, beyond) = (np.divmod(a.astype("f4"), 1) for a in (down, right))
        first = row.astype(np.int32) * count + column.astype(np.int32)
        weights = [a * b for a in (1 - lower, lower) for b in (1 - beyond, beyond)]
        numbers = first[:, None] + np.array([0, 1, count, count + 1], np.int32)
        starts = np.arange(0, numbers.size + 1, 4, dtype=np.int32)
        return sparse.csr_array(
            (np.stack(weights, 1).ravel(), numbers.ravel(), starts), (len(first), slices * count)
        )

    def places(self, wander: Array) -> Array:
        return np.asarray(self.across + self.knots @ wander.ravel().astype(np.float32))


def turned(rows: Array, columns: Array, heading: float) -> tuple[Array, Array]:
    """Along and across a track that runs at this angle anticlockwise from the columns."""
    sine, cosine = np.sin(heading), np.cos(heading)
    return rows * cosine + columns * sine, columns * cosine - rows * sine


def bins_of(places: Array, size: float = BIN) -> Array:
    return np.rint((places - places.min()) / size).astype(np.int32)


def sums_by(labels: Array, values: Array, count: int) -> Array:
    ones, starts = np.ones(len(labels), np.float32), np.arange(len(labels) + 1, dtype=np.int32)
    return np.asarray(sparse.csc_array((ones, labels, starts), (count, len(labels))) @ values)


def template(bins: Array, prints: Array, count: int) -> Array:
    """The mean fingerprint at each place."""
    sums, counts = (
        ndimage.gaussian_filter1d(a, BLUR / BIN, axis=0, mode="constant")
        for a in (sums_by(bins, prints, count), np.bincount(bins, minlength=count).astype("f4"))
    )
    return np.asarray(sums / (counts[:, None] + 1))


def shared(along: Array, places: Array, prints: Array) -> Array:
    """The covariance of the fingerprints that the two halves of the lines have in common.

    Its trace counts the factors that the lines account for. Fitting a path cannot raise it much.
    """
    bins, first = bins_of(places), along < np.median(along)
    count, halves = int(bins.max()) + 1, (first, ~first)
    one, other = (template(bins[half], prints[half], count) for half in halves)
    weights = np.minimum(*(np.bincount(bins[half], minlength=count) for half in halves))
    return np.asarray((one.T * weights) @ other / max(weights.sum(), len(bins) / 4))


def matched(prints: Array, table: Array, rows: Array) -> Array:
    """Each fingerprint's product with its row of a table."""
    parts = spans(len(rows), CHUNK)
    return np.concatenate([np.einsum("ij,ij->i", prints[at], table[rows[at]]) for at in parts])


class _Pattern:
    """The fingerprints of the slices so far, added up at their places."""

    def __init__(self, track: Track) -> None:
        size = int((track.across.max() + 2 * MARGIN) / BIN)
        self._sums = np.zeros((size, track.prints.shape[1]), np.float32)
        self._counts = np.zeros(size, np.float32)

    def _bins(self, places: Array) -> Array:
        return np.rint((places + MARGIN) / BIN).astype(np.intp)

    def add(self, places: Array, prints: Array) -> None:
        _add(self._sums, self._counts, self._bins(places), prints)

    def scores(self, places: Array, prints: Array, reach: int) -> Array:
        """(pixels, shifts): how like the pattern each is, up to `reach` bins to either side."""
        near = _near(self._sums, self._counts, self._bins(places), prints, reach + 3)
        products, counts = near @ _blur(reach)
        return np.asarray(products / (counts + 3))


@kernel
def _add(sums: Array, counts: Array, bins: Array, prints: Array) -> None:
    for pixel in range(len(bins)):
        at = min(max(bins[pixel], 0), len(counts) - 1)
        counts[at] += 1
        for k in range(prints.shape[1]):
            sums[at, k] += prints[pixel, k]


@kernel
def _near(sums: Array, counts: Array, bins: Array, prints: Array, reach: int) -> Array:
    """(2, pixels, shifts): each one's products with the sums around its bin, and their counts."""
    found = np.empty((2, len(bins), 2 * reach + 1), np.float32)
    for pixel in range(len(bins)):
        for shift in range(2 * reach + 1):
            at, total = min(max(bins[pixel] + shift - reach, 0), len(counts) - 1), np.float32(0)
            for k in range(prints.shape[1]):
                total += sums[at, k] * prints[pixel, k]
            found[0, pixel, shift], found[1, pixel, shift] = total, counts[at]
    return found


@cache
def _blur(reach: int) -> Array:
    apart = np.subtract.outer(np.arange(-reach - 3, reach + 4), np.arange(-reach, reach + 1))
    return np.exp(-0.5 * (apart * BIN / BLUR) ** 2).astype(np.float32)


def followed(track: Track, may_jump: bool = False) -> Array:
    """A first wander. From the middle outwards, each slice is laid on the mean of those before.

    With `may_jump`, lines that were lost under a cloud or on dark water are sought further off.
    """
    slices, count = track.grid
    ends = np.searchsorted(track.along, (np.arange(slices + 1) - 0.5) * SLICE)
    pattern, knots = _Pattern(track), np.linspace(0, track.across.max() or 1, count)
    prior = -0.5 * (np.arange(-REACH, REACH + 1) * BIN / SWERVE) ** 2
    wander, middle = np.zeros(track.grid), int(np.median(track.along) / SLICE)
    usual = 0.0  # a pixel's score
    for step in (1, -1):
        ahead = min(middle + 3, slices - 1)
        speed = (wander[middle] - wander[ahead]) / max(ahead - middle, 1)
        for at in range(middle, slices) if step == 1 else range(middle - 1, -1, -1):
            part = slice(ends[at], ends[at + 1])
            across, prints = track.across[part], track.prints[part]
            hats = np.maximum(1 - np.abs(across[:, None] - knots) / knots[1], 0)
            across = across + (hats @ speed) * step * (track.along[part] / SLICE - at)
            wander[at] = wander[at - step] + speed
            scores = hats.T @ pattern.scores(across + hats @ wander[at], prints, REACH)
            if may_jump and scores.max(axis=1).sum() < LOST * usual * len(prints):
                far = pattern.scores(across + hats @ wander[at], prints, FAR).mean(axis=0)
                if far.max() > LOST * usual + 2 * far.std():
                    wander[at] += (np.argmax(far) - FAR) * BIN
                    scores = hats.T @ pattern.scores(across + hats @ wander[at], prints, REACH)
            score = scores.max(axis=1).sum() / max(len(prints), 1)
            usual += 0.2 * (score - usual) * (score > LOST * usual)
            miss = _peaks(scores + scores.mean(axis=0) + prior) * BIN
            wander[at] += miss
            speed = 0.65 * speed + 0.3 * speed.mean() + 0.25 * (miss + miss.mean())
            pattern.add(across + hats @ wander[at], prints)
    return wander


def _peaks(scores: Array) -> Array:
    """Of each row, between its bins, and counted from its middle."""
    best = np.argmax(scores[:, 1:-1], axis=1)
    left, top, right = (scores[np.arange(len(scores)), best + k] for k in range(3))
    between = 0.5 * (right - left) / np.maximum(2 * top - left - right, 1e-9)
    return np.asarray(best + 1 - REACH + np.clip(between, -1, 1))


def refined(track: Track, wander: Array, rounds: int) -> Array:
    """Gauss–Newton steps, as in Lucas and Kanade (1981). The wander is taken to be as smooth as it
    has come out so far, so that a straight flight with faint lines becomes straight."""
    slices, count = track.grid

    def differences(size: int, order: int) -> sparse.csr_array:
        found = sparse.eye_array(size, format="csr")
        for _ in range(order):
            found = found[1:] - found[:-1]
        return found

    bends = sparse.kron(differences(slices, 2), differences(count, 0), "csr")
    twists = sparse.kron(differences(slices, 1), differences(count, 1), "csr")
    wander = wander.ravel()
    for _ in range(rounds):
        places = track.places(wander)
        bins = bins_of(places)
        means = template(bins, track.prints, int(bins.max()) + 2)
        slopes = np.gradient(means, BIN, axis=0)
        steepness = np.sum(slopes**2, axis=1)[bins]
        pull = matched(track.prints, slopes, bins) - np.sum(means * slopes, axis=1)[bins]
        pull -= steepness * (places - places.min() - bins * BIN)
        stiffness = sum(
            (a.T @ a) / (np.mean(np.square(a @ wander)) + 1e-7) for a in (bends, twists)
        )
        system = sparse.diags_array(track.knots.T @ steepness + 1e-3, dtype=float) + stiffness
        wander = wander + spsolve(system.tocsc(), track.knots.T @ pull - stiffness @ wander)
    return wander.reshape(slices, count)
