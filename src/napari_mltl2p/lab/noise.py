"""Every parameter of the simulated noise, declared once, and the paper's four cases."""

from dataclasses import dataclass
from typing import Any

from ..core.parameters import Group, parameter


def _share(default: float | None, label: str, help: str) -> Any:
    return parameter(default, label, help, within=(0, 1))


@dataclass(frozen=True, kw_only=True)
class Lines(Group):
    """Where lines fall. Places along the spectrum are shares, so any number of bands will do."""

    share: float = _share(0.0, "Share of lines", "Share of the lines hit in an affected band.")
    width: int = parameter(1, "Width", "Neighbouring lines hit together.", within=(1, 64))
    angle: float = parameter(
        0.0,
        "Angle",
        "Degrees anticlockwise from vertical: 0 is columns, 90 is rows.",
        symbol="θ",
        within=(-90, 90),
    )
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
    stripes: Stripes = Stripes()
    dead_lines: DeadLines = DeadLines()

    @staticmethod
    def preset(name: str) -> "Noise":
        """Return the paper's `case1`, `case2`, `case3` or `case4`."""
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
}
