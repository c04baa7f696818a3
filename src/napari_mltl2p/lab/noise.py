"""Every parameter of the simulated noise, declared once, the paper's cases and two cameras."""

from dataclasses import dataclass
from typing import Any

from ..core.inputs.parameters import Group, parameter


def _share(default: float | None, label: str, help: str) -> Any:
    return parameter(default, label, help, within=(0, 1))


def _width() -> int:
    return parameter(1, "Width", "Neighbouring lines hit together.", within=(1, 64))


def _angle() -> float:
    help = "Degrees anticlockwise from vertical: 0 is columns, 90 is rows."
    return parameter(0.0, "Angle", help, symbol="θ", within=(-90, 90))


@dataclass(frozen=True, kw_only=True)
class Lines(Group):
    """Where lines fall. Places along the spectrum are shares, so any number of bands will do."""

    share: float = _share(0.0, "Share of lines", "Share of the lines hit in an affected band.")
    width: int = _width()
    angle: float = _angle()
    bands_from: float = _share(0.0, "Bands from", "Start of the affected bands: 0 is the first.")
    bands_to: float = _share(1.0, "Bands to", "End of the affected bands: 1 is the last.")
    second_run: float | None = _share(
        None, "Second run", "Start of a second run of bands, as long as the first. Unset: none."
    )
    band_share: float = _share(1.0, "Share of bands", "Share of those bands, drawn at random.")
    through_bands: bool = parameter(
        False, "Same in all bands", "Hit the same lines in every affected band."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.bands_from > self.bands_to:
            raise ValueError(
                f"bands_from is {self.bands_from:g}; set it to at most bands_to, {self.bands_to:g}."
            )


@dataclass(frozen=True, kw_only=True)
class Stripes(Lines):
    """Lines that are too bright or too dark."""

    intensity: float = parameter(
        0.2, "Intensity", "Size of a stripe, whose sign is random.", within=(0, 10)
    )
    spread: float = _share(0.0, "Spread", "Sizes vary at random by this share of the intensity.")
    gain: bool = parameter(False, "Gain", "Multiply a line by 1 ± intensity, in place of adding.")
    length: float = parameter(
        1.0, "Length", "Share of its line that a stripe covers.", within=(0.01, 1)
    )


@dataclass(frozen=True, kw_only=True)
class DeadLines(Lines):
    """Lines that are stuck at one value."""

    value: float = _share(0.0, "Value", "What a dead line reads: 0 is dark, 1 is saturated.")


@dataclass(frozen=True, kw_only=True)
class Pattern(Group):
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

    @property
    def patterns(self) -> tuple[Pattern, ...]:
        return self.slit_dust, self.flat_field, self.flicker, self.banding

    @staticmethod
    def preset(name: str) -> "Noise":
        """Return the paper's `case1` to `case4`, or `pushbroom` or `scanner`."""
        if name not in CASES:
            raise ValueError(f"There is no noise case {name!r}; choose from {', '.join(CASES)}.")
        return CASES[name]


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
