"""Where the stripes are, by line and band: as estimated before a run, and from S after it."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import sparse

from ...core.geometry.flight import OUTSIDE, CurvedLines, Lines
from ...core.inputs.marks import BAD, KEEP, UNMARKED, Marks
from ...core.numerics.arrays import Array, Sliceable, Window, length
from ...core.pipeline.placing import lines_of
from ...core.sensor.estimates import Estimates
from ...io.writing.tables import write_csv
from .jobs import Checkpoint
from .source import Source, row_blocks

STANDARD_ERRORS = 4  # of a line's mean, from which S stands clear of the noise
STRIPED_PART = 1 / 3  # of a line, over which it must do so; impulses alone cover less


def line_name(lines: Lines) -> str:
    """What a user would call one of the lines that the stripes follow."""
    curved = {0.0: "detector line", 90.0: "scan line"}
    names = curved if isinstance(lines, CurvedLines) else {0.0: "column", 90.0: "row"}
    return names.get(abs(lines.angle), "line")


def marked_lines(marks: Marks, lines: Lines, checkpoint: Checkpoint) -> Array:
    """(lines, bands): the verdict on most of each, so that a painted patch marks no element."""
    rows, columns, bands = marks.shape
    if not marks.parts:
        return np.full((lines.count, bands), UNMARKED)
    if line_name(lines) == "column":
        bad, kept = marks.counts
    else:
        bad, kept = counts = np.zeros((2, lines.count, bands), np.int64)
        for block in row_blocks(slice(0, rows), columns * bands):
            checkpoint()
            window = block, slice(0, columns)
            verdicts, labels = marks.verdicts(window), lines.labels(*window)
            at = np.nonzero(verdicts * (labels != OUTSIDE)[..., None])
            np.add.at(counts, ((verdicts[at] == KEEP).astype(int), labels[at[:2]], at[2]), 1)
    labels = lines.labels()
    half = np.bincount(labels[labels != OUTSIDE], minlength=lines.count)[:, None] / 2
    return np.select([kept > half, bad > half], [KEEP, BAD], UNMARKED)


@dataclass(frozen=True, eq=False)
class StripeMap:
    """Arrays of (lines, bands), for the lines from `first` on."""

    estimates: Estimates
    size: Array  # the mean |S|, in the input's units
    striped: Array
    first: int = 0

    @staticmethod
    def estimated(estimates: Estimates) -> "StripeMap":
        return StripeMap(estimates, np.abs(estimates.stripe_strength), estimates.striped)

    @staticmethod
    def measured(
        source: Source,
        estimates: Estimates,
        stripes: Sliceable,
        window: Window,
        checkpoint: Checkpoint,
    ) -> "StripeMap":
        """From the S of a window of the cube."""
        labels = lines_of(estimates).labels(*window)
        first = int(labels[labels != OUTSIDE].min())
        labels = labels - first
        lengths = np.bincount(labels[labels >= 0])
        least = STANDARD_ERRORS * estimates.noise / np.sqrt(np.maximum(lengths, 1))[:, None]
        total, clear, count = np.zeros((3, *least.shape))
        bands = source.shape[2]
        for block in row_blocks(slice(0, len(labels)), length(window[1]) * bands):
            checkpoint()
            lines = labels[block].ravel()
            pixels = np.flatnonzero(lines >= 0)
            members = (np.ones(pixels.size, np.float32), (lines[pixels], pixels))
            along = sparse.csr_array(members, shape=(len(lengths), lines.size))
            values = np.abs(source.read(stripes, block)).reshape(-1, bands)
            total += along @ np.nan_to_num(values)
            clear += along @ (values > least[lines.clip(0)])
            count += along @ np.isfinite(values)
        size = total / np.maximum(count, 1)
        return StripeMap(estimates, size, clear > STRIPED_PART * count, first)

    @property
    def dead(self) -> Array:
        return self.estimates.dead[self.first : self.first + len(self.size)]

    @property
    def strength(self) -> Array:
        """The size in units of each band's noise."""
        noise = self.estimates.noise
        return np.nan_to_num(self.size / np.where(noise > 0, noise, np.inf))

    @property
    def worst_band(self) -> int:
        """The band whose stripes stand out most from its scene."""
        spread = self.estimates.spread
        sizes = np.linalg.norm(self.size, axis=0)
        return int(np.argmax(sizes / np.where(spread > 0, spread, np.inf)))

    def summary(self) -> str:
        angle, name = self.estimates.angle, line_name(lines_of(self.estimates))
        direction = f"at {angle:.1f}° from the columns" if name == "line" else f"along {name}s"
        striped, dead = np.mean(self.striped & ~self.dead), np.mean(self.dead)
        return f"stripes {direction}: {striped:.1%} of the lines striped, {dead:.1%} dead"

    def export(self, path: str | Path, wavelengths: Array | None) -> None:
        """List the striped and the dead detector elements, counted from 0 within the layer."""
        header = [line_name(lines_of(self.estimates)), "band", "wavelength", "kind", "strength"]
        dead = self.dead
        rows = (
            [
                self.first + line,
                band,
                None if wavelengths is None else wavelengths[band],
                "dead" if dead[line, band] else "striped",
                float(f"{self.size[line, band]:.6g}"),
            ]
            for band, line in np.argwhere((self.striped | dead).T)
        )
        write_csv(path, header, rows)
