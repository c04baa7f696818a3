"""A box for one band of a cube, by its wavelength or its number."""

import re

import numpy as np
from qtpy.QtGui import QValidator
from qtpy.QtWidgets import QSpinBox

from ...core.numerics.arrays import Array
from ...io import Cube

TYPED = re.compile(r"(band)?\s*([0-9]{1,9}(?:\.[0-9]*)?)\s*(nm|[µμu]m)?", re.IGNORECASE)
HOW = "Type a wavelength, such as 2200 nm, for the nearest band, or a number, such as band 12."


def typed_band(text: str, count: int, nanometres: Array | None) -> int | None:
    """The band that a text names, if any. A bare number is a wavelength wherever it can be one."""
    if not (match := TYPED.fullmatch(text.strip())):
        return None
    is_band, number, unit = match[1], float(match[2]), (match[3] or "").lower()
    if nanometres is not None and not is_band:
        wanted = number * (1000 if unit not in ("", "nm") else 1)
        margin = max(np.ptp(nanometres) / count, 0.5)
        if nanometres.min() - margin <= wanted <= nanometres.max() + margin:
            return int(np.abs(nanometres - wanted).argmin())
    return int(number) if not unit and number.is_integer() and number < count else None


class BandBox(QSpinBox):
    """Its value is a band, counted from 0. It shows the wavelength, if the cube has any."""

    def __init__(self, tip: str) -> None:
        self._nanometres: Array | None = None
        super().__init__()
        self._tip = tip
        self.setKeyboardTracking(False)

    def offer(self, cube: Cube, band: int, wavelengths: bool = True) -> None:
        """Show a band of this cube, without reporting a choice."""
        self._nanometres = cube.nanometres if wavelengths else None
        self.blockSignals(True)
        self.setRange(0, cube.data.shape[2] - 1)
        self.setValue(band)
        self.setPrefix("")  # which makes Qt write the text, and size the box, anew
        self.blockSignals(False)
        how = "Counted from 0." if self._nanometres is None else f"Now band {band}. {HOW}"
        self.setToolTip(f"<p>{self._tip} {how}</p>")

    def textFromValue(self, band: int) -> str:
        if self._nanometres is None or band >= len(self._nanometres):
            return str(band)
        return f"{self._nanometres[band]:.5g} nm"

    def valueFromText(self, text: str | None) -> int:
        band = self._band(text)
        return self.value() if band is None else band

    def validate(self, text: str | None, cursor: int) -> tuple[QValidator.State, str, int]:
        states = QValidator.State
        state = states.Intermediate if self._band(text) is None else states.Acceptable
        return state, text or "", cursor

    def _band(self, text: str | None) -> int | None:
        if text == self.textFromValue(self.value()):  # two bands may have one wavelength
            return self.value()
        return typed_band(text or "", self.maximum() + 1, self._nanometres)
