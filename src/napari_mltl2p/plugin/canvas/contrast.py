"""Contrast that is shared by before and after, signed for differences, and the user's to keep."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from napari.layers import Image
from napari.utils.events import Event
from qtpy.QtCore import QObject, Signal

from ...core.numerics.arrays import Array, Sliceable
from ...lab.cubes import central
from ..work.model import Model
from ..work.source import Source
from .cube_layer import CubeLayer
from .layers import cube_of

Limits = tuple[float, float]
SAMPLED_SIDE = 256
# The least contrast range of a difference, as a share of the input's. One that is kept for other
# bands must suit them too, should this band have no stripes.
NARROW, WIDE = 0.005, 0.1
ROUND = np.array([1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 7.5, 10])  # limits that a colour bar can label


def band_limits(source: Source, band: int | slice) -> Limits:
    """Limits that suit one band of the input."""
    spaced = (slice(None, None, -(-size // SAMPLED_SIDE)) for size in source.shape[:2])
    values = _valid(source, source.cube.data, (*spaced, band))
    low, high = np.percentile(values, (0.5, 99.5)).tolist() if values.size else (0.0, 1.0)
    return (low, high) if high > low else (low, low + max(1.0, abs(low)))


def signed_limits(source: Source, view: Sliceable, band: int | slice, least: float) -> Limits:
    """Symmetric limits for one band of a difference: at `least` that share of the input's range."""
    low, high = band_limits(source, band)
    sizes = np.abs(_valid(source, view, (*central(view.shape, SAMPLED_SIDE**2), band)))
    size = float(np.percentile(sizes, 99.5)) if sizes.size else 0.0
    wanted = max(size, least * (high - low))
    limits = ROUND * 10 ** np.floor(np.log10(wanted))
    limit = float(limits[np.abs(limits - wanted).argmin()])
    return -limit, limit


def _valid(source: Source, view: Sliceable, key: tuple[slice | int, ...]) -> Array:
    values = source.read(view, key)
    return values[np.isfinite(values)]


def _set_limits(layer: Image, limits: Limits) -> None:
    if list(layer.contrast_limits) != list(limits):  # napari would repaint for the same ones too
        layer.contrast_limits = limits


class Contrast(Model):
    """Looks after the input, the layers that are like it, and the differences."""

    changed = Signal()  # whether it follows the band

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.follows_band = True
        self._input: CubeLayer | None = None
        self._alike: list[Image] = []
        self._differences: list[Image] = []
        self._band: int | slice = 0
        self._is_adjusting = False

    def set_layers(
        self, input: CubeLayer | None, alike: Sequence[Image], differences: Sequence[Image]
    ) -> None:
        for layer in (*self._alike, *self._differences):
            layer.events.contrast_limits.disconnect(self._notice)
        self._input, self._differences = input, list(differences)
        self._alike = [input.layer, *alike] if input else []
        for layer in (*self._alike, *self._differences):
            layer.events.contrast_limits.connect(self._notice)

    def follow_band(self, follow: bool) -> None:
        self.follows_band = follow
        self.fit()
        self.changed.emit()

    def set_band(self, band: int) -> None:
        self._band = slice(None) if self._input and self._input.layer.rgb else band
        self.fit()

    def fit(self) -> None:
        """Fit every layer to the band on show, unless the contrast is the user's."""
        if self._input and self.follows_band:
            self._share(band_limits(self._input.source, self._band))
            self.fit_differences()

    def fit_differences(self, anyway: Sequence[Image] = ()) -> None:
        """Layers that were empty so far need a contrast `anyway`."""
        least = NARROW if self.follows_band else WIDE
        with self.adjusting():
            for layer in self._differences:
                if self._input and (layer in anyway or (self.follows_band and layer.visible)):
                    view = cube_of(layer).data
                    _set_limits(layer, signed_limits(self._input.source, view, self._band, least))

    @contextmanager
    def adjusting(self) -> Iterator[None]:
        """Changes made in this block are not the user's."""
        before, self._is_adjusting = self._is_adjusting, True
        try:
            yield
        finally:
            self._is_adjusting = before

    def _share(self, limits: Limits) -> None:
        with self.adjusting():
            for layer in self._alike:
                _set_limits(layer, limits)

    def _notice(self, event: Event) -> None:
        if not self._is_adjusting:
            if event.source in self._alike:
                self._share(event.source.contrast_limits)
            if self.follows_band:
                self.follow_band(False)
