"""A square of the result as a few images, and the arithmetic that the checks share."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...numerics.arrays import Array, Window
from .suspects import Kind, Suspect

RUN = 24  # pixels; a scene is often straight for fewer
SHORT_RUN = 2 * RUN // 3
WHOLE_LINE = 2 * RUN  # the shortest line of which it tells that it is alike from end to end
MOST_LINES = 8  # that one check reports of one panel
AFFECTED = 1 / 3  # of a suspect's size in its worst band


@dataclass(frozen=True)
class Panel:
    """Eigenimages, as (images, rows, columns) in σ. The checks look for lines that run down them.

    The rows are checked in the `turned` panel.
    """

    window: Window  # in the cube
    bands: Array  # the cube's numbers of those that are audited
    basis: Array  # (bands, images), orthonormal
    clean: Array  # L
    destriped: Array  # D − S. Denoising moves faint edges, so their shape is judged here
    stripes: Array  # S
    usable: Array  # (rows, columns)
    angle: float = 0.0

    def turned(self) -> "Panel":
        clean, destriped, stripes = (
            np.ascontiguousarray(images.swapaxes(1, 2))
            for images in (self.clean, self.destriped, self.stripes)
        )
        usable = np.ascontiguousarray(self.usable.T)
        return replace(
            self, clean=clean, destriped=destriped, stripes=stripes, usable=usable, angle=90.0
        )

    @property
    def height(self) -> int:
        return len(self.usable)

    def difference(self, images: Array, down: int, across: int) -> Array:
        """From each pixel to the one so far down and across; 0 if either is not usable."""
        rows, columns = self.usable.shape
        first = ..., slice(rows - down), slice(max(-across, 0), columns - max(across, 0))
        second = ..., slice(down, rows), slice(max(across, 0), columns - max(-across, 0))
        change = images[second] - images[first]
        if not self.is_full:
            change *= self.usable[first] & self.usable[second]
        return change

    @cached_property
    def fullness(self) -> float:
        return float(self.usable.mean())

    @property
    def is_full(self) -> bool:
        return self.fullness == 1

    def covariance(self, changes: Array, others: Array | None = None) -> Array:
        """Of the images with themselves or with others, over the usable pixels."""
        one = changes.reshape(len(changes), -1)
        other = one if others is None else others.reshape(one.shape)
        return (one @ other.T).astype(np.float64) / (one.shape[1] * self.fullness)

    def whitener(self, changes: Array, noise: float) -> Array:
        """The matrix under which a length is a Mahalanobis distance from such changes, so that
        a spectrum stands out if the scene does not change in that way."""
        values, vectors = np.linalg.eigh(self.covariance(changes))
        return (vectors / np.sqrt(np.maximum(values, 0) + noise)).T.astype(np.float32)

    def suspect(
        self, kind: Kind, score: float, rows: slice, columns: slice, spectra: Array
    ) -> Suspect:
        """At a place in these images. `spectra`, (images, any number), tell its bands."""
        local = (rows, columns) if self.angle == 0 else (columns, rows)
        sizes = np.linalg.norm(self.basis @ spectra.reshape(len(spectra), -1), axis=1)
        bands = affected(self.bands, sizes)
        return Suspect(kind, in_cube(local, self.window), bands, float(score), self.angle)

    def everywhere(self, kind: Kind, score: float, spectra: Array) -> Suspect:
        rows, columns = (slice(0, size) for size in self.usable.shape)
        return self.suspect(kind, score, rows, columns, spectra)

    def on_lines(
        self, kind: Kind, scores: Array, runs: "Runs", spectra: Callable[[slice, int], Array]
    ) -> Iterator[Suspect]:
        """One for each of the worst lines whose score, (runs, lines), reaches 1.

        With one score fewer than there are columns, they are of the borders between columns.
        """
        worst, width = scores.max(axis=0), 1 + self.usable.shape[1] - scores.shape[1]
        for line in np.argsort(-worst)[:MOST_LINES].tolist():
            if worst[line] >= 1:
                rows = runs.covering(scores[:, line] >= 1)
                columns = slice(line, line + width)
                yield self.suspect(kind, worst[line], rows, columns, spectra(rows, line))


@dataclass(frozen=True)
class Runs:
    """Stretches of rows, over which values are averaged."""

    starts: Array
    length: int
    height: int

    @classmethod
    def sliding(cls, height: int, length: int) -> "Runs":
        count = 1 - 3 * (length - height) // length  # a third of their length apart
        return cls(np.linspace(0, height - length, count).round().astype(int), length, height)

    @classmethod
    def parts(cls, height: int, count: int) -> "Runs":
        length = height // count
        return cls(np.linspace(0, height - length, count).round().astype(int), length, height)

    def __call__(self, values: Array) -> Array:
        """(…, rows, columns) becomes (…, runs, columns)."""
        return self._weights @ values

    def __getitem__(self, run: int) -> slice:
        return slice(int(self.starts[run]), int(self.starts[run]) + self.length)

    @cached_property
    def _weights(self) -> Array:
        offsets = np.arange(self.height) - self.starts[:, None]
        return ((offsets >= 0) & (offsets < self.length)) / np.float32(self.length)

    def covering(self, chosen: Array) -> slice:
        return slice(int(self.starts[chosen][0]), int(self.starts[chosen][-1]) + self.length)


def dot(one: Array, other: Array) -> Array:
    """Of spectra, which lie along the first axis."""
    return np.einsum("k...,k...->...", one, other)


def mix(matrix: Array, images: Array) -> Array:
    return (matrix @ images.reshape(len(images), -1)).reshape(-1, *images.shape[1:])


def beside(values: Array, reach: int) -> tuple[Array, Array]:
    """The columns so far to the left and to the right, mirrored at the ends."""
    columns, last = np.arange(values.shape[-1]), values.shape[-1] - 1
    left, right = np.abs(columns - reach), last - np.abs(last - columns - reach)
    return values.take(left, axis=-1), values.take(right, axis=-1)


def in_pairs(scores: Array) -> Array:
    """A line has two sides, so no border scores more than the mean of the two worst."""
    return np.minimum(scores, np.sort(scores.max(axis=0))[-2:].mean())


def affected(bands: Array, sizes: Array) -> tuple[int, ...]:
    return tuple(bands[sizes >= AFFECTED * sizes.max()].tolist())


def in_cube(local: Window, panel: Window) -> Window:
    rows, columns = (
        slice(outer.start + span.start, outer.start + span.stop)
        for span, outer in zip(local, panel, strict=True)
    )
    return rows, columns
