"""Contrast that is shared by before and after, signed for differences, and the user's to keep."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from napari.layers import Image

from .meter import centre
from .source import Source

SAMPLED_SIDE = 256


def band_limits(source: Source, band: int) -> tuple[float, float]:
    """Limits that suit one band of the input."""
    spaced = (slice(None, None, -(-size // SAMPLED_SIDE)) for size in source.shape[:2])
    values = _valid(source, source.cube.data, (*spaced, band))
    low, high = np.percentile(values, (0.5, 99.5)).tolist() if values.size else (0.0, 1.0)
    return (low, high) if high > low else (low, low + max(1.0, abs(low)))


def signed_limits(source: Source, view: Any, band: int, least: float) -> tuple[float, float]:
    """Symmetric limits for one band of a difference: at `least` that share of the input's range."""
    low, high = band_limits(source, band)
    sizes = np.abs(_valid(source, view, (*centre(source.shape, SAMPLED_SIDE**2), band)))
    size = float(np.percentile(sizes, 99.5)) if sizes.size else 0.0
    limit = max(size, least * (high - low))
    return -limit, limit


def _valid(source: Source, view: Any, key: Any) -> np.ndarray:
    values = source.read(view, key)
    return values[np.isfinite(values)]


class Link:
    """Gives a set of layers one contrast, and notices when the user changes any."""

    def __init__(self, on_user_change: Any) -> None:
        self.layers: list[Image] = []
        self._on_user_change = on_user_change
        self._ours = False

    def watch(self, layer: Image) -> None:
        layer.events.contrast_limits.connect(self._changed)

    @contextmanager
    def adjusting(self) -> Iterator[None]:
        """Changes made in this block are not the user's."""
        before, self._ours = self._ours, True
        try:
            yield
        finally:
            self._ours = before

    def share(self, limits: Any) -> None:
        with self.adjusting():
            for layer in self.layers:
                if list(layer.contrast_limits) != list(limits):
                    layer.contrast_limits = limits

    def _changed(self, event: Any) -> None:
        if not self._ours:
            if event.source in self.layers:
                self.share(event.source.contrast_limits)
            self._on_user_change()
