"""Every parameter of the simulated noise, declared once, the paper's cases and two cameras."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.inputs.parameters import Group, parameter
from .instruments import instrument

Seed = int | np.random.Generator | None
RANDOM = "random"  # the preset that is no case, as it depends on the seed


def generator(rng: Seed) -> np.random.Generator:
    if isinstance(rng, int) and rng < 0:
        raise ValueError(f"The seed is {rng}; give a whole number from 0 up.")
    return np.random.default_rng(rng)


def _share(default: float | None, label: str, help: str) -> Any:
    return parameter(default, label, help, within=(0, 1))


def _width() -> int:
    return parameter(1, "Width", "Neighbouring lines hit together.", within=(1, 64))


def _angle() -> float:
    help = "Degrees anticlockwise from vertical: 0 is columns, 90 is rows."
    return parameter(0.0, "Angle", help, symbol="θ", within=(-90, 90))


def _length() -> float:
    return parameter(1.0, "Length", "Share of a line that is covered.", within=(0.01, 1))


def _bands_from() -> float:
    return _share(0.0, "Bands from", "Start of the affected bands: 0 is the first.")


def _bands_to() -> float:
    return _share(1.0, "Bands to", "End of the affected bands: 1 is the last.")


class InBands(Group):
    """A fault in a run of bands, whose ends are shares, so that any number of bands will do."""

    # Each subclass declares them, so that they follow its size in the window.
    bands_from: float
    bands_to: float

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.bands_from > self.bands_to:
            raise ValueError(
                f"bands_from is {self.bands_from:g}; set it to at most bands_to, {self.bands_to:g}."
            )


@dataclass(frozen=True, kw_only=True)
class Lines(InBands):
    """Where lines fall."""

    share: float = _share(0.0, "Share of lines", "Share of the lines hit in an affected band.")
    width: int = _width()
    length: float = _length()
    angle: float = _angle()
    bands_from: float = _bands_from()
    bands_to: float = _bands_to()
    second_run: float | None = _share(
        None, "Second run", "Start of a second run of bands, as long as the first. Unset: none."
    )
    band_share: float = _share(1.0, "Share of bands", "Share of those bands, drawn at random.")
    through_bands: bool = parameter(
        False, "Same in all bands", "Hit the same lines in every affected band."
    )


@dataclass(frozen=True, kw_only=True)
class Stripes(Lines):
    """Lines that are too bright or too dark."""

    intensity: float = parameter(
        0.2, "Intensity", "Size of a stripe, whose sign is random.", within=(0, 10)
    )
    spread: float = _share(0.0, "Spread", "Sizes vary at random by this share of the intensity.")
    gain: bool = parameter(False, "Gain", "Multiply a line by 1 ± intensity, in place of adding.")


@dataclass(frozen=True, kw_only=True)
class DeadLines(Lines):
    """Lines that are stuck at one value."""

    value: float = _share(0.0, "Value", "What a dead line reads: 0 is dark, 1 is saturated.")


@dataclass(frozen=True, kw_only=True)
class BadLines(Lines):
    """Lines that are stuck, noisy or out of place, and keep their read-out noise."""

    level: float | None = parameter(
        0.5, "Stuck at", "What a line reads, with noise. Unset: the scene.", within=(-10, 10)
    )
    sigma: float = parameter(
        0.0, "Extra noise", "Its standard deviation on these lines.", symbol="σ", within=(0, 10)
    )
    slip: int = parameter(
        0, "Slip", "Pixels by which a line that is not stuck moves along itself.",
        within=(-1000, 1000),
    )  # fmt: skip


@dataclass(frozen=True, kw_only=True)
class Pattern(InBands):
    """A random offset or gain for each line, as a detector has."""

    size: float = parameter(0.0, "Size", "Their standard deviation; 0 adds none.", within=(0, 10))
    gain: bool = parameter(True, "Gain", "Multiply the light on a line, in place of adding to it.")
    darker: bool = parameter(False, "Only darker", "Every line that is hit loses light.")
    share: float = _share(1.0, "Share of lines", "Share of the lines that are hit.")
    width: int = _width()
    angle: float = _angle()
    period: int | None = parameter(
        None, "Period", "The lines repeat after so many. Unset: never.", within=(2, 1024)
    )
    smoothness: float | None = parameter(
        None,
        "Smoothness",
        "Bands over which a line's value changes: 0 is each band anew. Unset: all bands alike.",
        within=(0, 1000),
    )
    blocks: int | None = parameter(
        None, "Blocks", "So many equal blocks take the place of lines. Unset: none.",
        within=(2, 1024),
    )  # fmt: skip
    softness: float = parameter(
        0.0, "Softness", "Blur over so many lines, which keeps the depth.", within=(0, 64)
    )
    length: float = _length()
    fade: float = _share(0.0, "Fade", "The size drifts along a line by this share of itself.")
    bend: float = parameter(
        0.0, "Bend", "Root mean square of a further error, quadratic in the light.", within=(0, 10)
    )
    bands_from: float = _bands_from()
    bands_to: float = _bands_to()


@dataclass(frozen=True, kw_only=True)
class Tone(InBands):
    """A sine wave that the electronics pick up while they read a frame, across the lines."""

    size: float = parameter(0.0, "Size", "The amplitude; 0 adds none.", within=(0, 10))
    period: float = parameter(5.0, "Period", "Lines from crest to crest.", within=(2, 1024))
    advance: float = parameter(
        0.1, "Advance", "Cycles that the phase gains from frame to frame.", within=(-0.5, 0.5)
    )
    anew_in_bands: bool = parameter(False, "Anew in each band", "Each has a random phase.")
    anew_in_frames: bool = parameter(False, "Anew in each frame", "Each has a random phase.")
    angle: float = _angle()
    bands_from: float = _bands_from()
    bands_to: float = _bands_to()


@dataclass(frozen=True, kw_only=True)
class Jitter(InBands):
    """A random shift in wavelength for each line."""

    size: float = parameter(
        0.0, "Size", "Standard deviation of the shifts, in bands; 0 adds none.", within=(0, 10)
    )
    absorption: float = parameter(
        0.0, "Absorption", "Optical depth of gas lines that were divided out of the cube.",
        within=(0, 5),
    )  # fmt: skip
    angle: float = _angle()
    bands_from: float = _bands_from()
    bands_to: float = _bands_to()


@dataclass(frozen=True, kw_only=True)
class Blots(InBands):
    """Clusters of detector elements, each of which has a gain and an offset far from true."""

    share: float = _share(0.0, "Share of elements", "Share that are bad, in the affected bands.")
    lines: float = parameter(2.0, "Lines", "Rough radius of a blot, in lines.", within=(0, 64))
    bands: float = parameter(3.0, "Bands", "Rough radius of a blot, in bands.", within=(0, 64))
    angle: float = _angle()
    bands_from: float = _bands_from()
    bands_to: float = _bands_to()


@dataclass(frozen=True, kw_only=True)
class Noise(Group):
    """What `simulate` adds. Sizes are on the 0–1 scale of the clean cube; the default is nothing.

    Examples
    --------
    >>> Noise(sigma=0.02).changed({"stripes.share": 0.1}).stripes.share
    0.1
    """

    sigma: float = parameter(
        0.0, "Gaussian noise", "Standard deviation in each band.", symbol="σ", within=(0, 10)
    )
    sigma_to: float | None = parameter(
        None, "Highest σ", "Draw each band's σ between the two. Unset: one σ.", within=(0, 10)
    )
    photons: float | None = parameter(
        None, "Poisson peak", "Photons counted at full scale. Unset: no Poisson noise.",
        within=(1, 1e9),
    )  # fmt: skip
    impulses: float = _share(0.0, "Impulses", "Share of the values set to 0 or 1.")
    band_blur: float = parameter(
        0.0, "Noise across bands", "Spread the Gaussian noise over so many bands.", within=(0, 10)
    )
    pixel_blur: float = parameter(
        0.0, "Noise across pixels", "Spread the Gaussian noise over so many pixels.", within=(0, 10)
    )
    cosmic_rays: float = _share(
        0.0, "Cosmic rays", "Share of the pixels with a spike in 1–4 bands."
    )
    blind_columns: float = _share(0.0, "Blind columns", "Share that get no light, only noise.")
    saturation: float | None = parameter(
        None, "Saturation", "Values are clipped at this level. Unset: never.", within=(0, 10)
    )
    patched_bands: int | None = parameter(
        None, "Patched bands", "One band in so many is its neighbours' mean. Unset: none.",
        within=(2, 1000),
    )  # fmt: skip
    stripes: Stripes = Stripes()
    dead_lines: DeadLines = DeadLines()
    slit_dust: Pattern = Pattern(darker=True, share=0.1)
    flat_field: Pattern = Pattern(smoothness=0)
    flicker: Pattern = Pattern(angle=90)
    banding: Pattern = Pattern(gain=False, angle=90, period=10, smoothness=0)
    shared_stripes: Pattern = Pattern(gain=False, share=0.05)
    seams: Pattern = Pattern(gain=False, blocks=4)
    bad_lines: BadLines = BadLines(through_bands=True)
    blots: Blots = Blots()
    interference: Tone = Tone()
    jitter: Jitter = Jitter()

    @property
    def patterns(self) -> tuple[Pattern, ...]:
        return (
            self.slit_dust, self.flat_field, self.flicker, self.banding, self.shared_stripes,
            self.seams,
        )  # fmt: skip

    @staticmethod
    def preset(name: str, rng: Seed = 0) -> "Noise":
        """Return the paper's `case1` to `case4`, `pushbroom`, `scanner`, or `random` for `rng`."""
        if name == RANDOM:
            return Noise.random(rng)
        if name not in CASES:
            names = ", ".join([*CASES, RANDOM])
            raise ValueError(f"There is no noise case {name!r}; choose from {names}.")
        return CASES[name]

    @staticmethod
    def random(rng: Seed = 0, faults: Iterable[str] | None = None) -> "Noise":
        """Draw an instrument: a noise level, often stripes, and one or two faults of random form.

        `faults` names them, from `FAULTS`. A seed has the same noise and stripes with any.
        """
        return Noise().changed(instrument(generator(rng), faults))


CASES = {
    "case1": Noise(
        sigma=0.1,
        stripes=Stripes(share=0.1, bands_from=44 / 128, bands_to=60 / 128, second_run=104 / 128),
    ),
    "case2": Noise(sigma=0.1, stripes=Stripes(share=0.1)),
    "case3": Noise(sigma=0.1, dead_lines=DeadLines(share=0.05)),
    "case4": Noise(
        sigma=0.1,
        sigma_to=0.2,
        stripes=Stripes(share=0.1, bands_to=0.5, band_share=0.5),
        dead_lines=DeadLines(share=0.05, bands_from=0.5, band_share=0.25),
    ),
    "pushbroom": Noise(
        sigma=0.01,
        photons=2000,
        cosmic_rays=0.002,
        blind_columns=0.01,
        dead_lines=DeadLines(share=0.01, band_share=0.1),
    ).changed({"slit_dust.size": 0.12, "flat_field.size": 0.02}),
    "scanner": Noise(sigma=0.02, band_blur=0.7, pixel_blur=0.5, patched_bands=40).changed(
        {"banding.size": 0.02, "flicker.size": 0.02}
    ),
}
