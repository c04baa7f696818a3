"""Instruments drawn at random, as values for the parameters of `Noise`."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

Values = dict[str, Any]


class Dice:
    """Draws to three digits, so that a record and the window show all that there is."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.rng = rng
        self.sigma = self.between(0.01, 0.04)
        self.angle = self.pick(0, 0, 90)  # one read-out direction for all of its faults

    def between(self, low: float, high: float) -> float:
        return float(f"{self.rng.uniform(low, high):.3g}")

    def sigmas(self, low: float, high: float) -> float:
        """A size relative to the noise, which decides how well a fault shows."""
        return self.between(low * self.sigma, high * self.sigma)

    def pick(self, *options: Any) -> Any:
        return options[self.rng.integers(len(options))]

    def bands(self) -> Values:
        """The whole spectrum, or one side of the place where two detectors meet."""
        return self.pick({}, {self.pick("bands_from", "bands_to"): self.between(0.3, 0.7)})

    def lines(self) -> Values:
        """A few of them."""
        return {"share": self.between(0.03, 0.08), "width": self.pick(1, 1, 2, 3), **self.bands()}

    def pattern(self, low: float, high: float) -> Values:
        """Offsets of so many σ, or gains that do as much to a grey pixel."""
        gain = self.pick(False, True)
        size = self.sigmas(low * (1 + gain / 2), high * (1 + gain / 2))
        return {"size": size, "gain": gain, "smoothness": self.pick(None, self.between(10, 40))}


def _dropout(dice: Dice) -> Values:
    value = dice.pick(0, dice.between(0, 1))
    return dice.lines() | {"through_bands": True, "length": dice.between(0.3, 0.75), "value": value}


def _noisy(dice: Dice) -> Values:
    length = dice.pick(1, 1, dice.between(0.3, 0.75))
    return dice.lines() | {"level": None, "sigma": dice.sigmas(4, 10), "length": length}


def _slipped(dice: Dice) -> Values:
    return dice.lines() | {"level": None, "slip": dice.pick(*range(-8, -1), *range(2, 9))}


def _segments(dice: Dice) -> Values:
    return dice.lines() | dice.pattern(4, 8) | {"length": dice.between(0.3, 0.75)}


def _fading(dice: Dice) -> Values:
    return dice.lines() | dice.pattern(4, 7) | {"fade": dice.between(0.2, 0.7)}


def _seams(dice: Dice) -> Values:
    return dice.bands() | dice.pattern(1, 2.5) | {"blocks": dice.pick(2, 3, 4, 4, 8)}


def _interference(dice: Dice) -> Values:
    tone = {"period": dice.between(2.2, 10), "advance": dice.between(-0.5, 0.5)}
    phase = dice.pick({}, {"anew_in_bands": True}, {"anew_in_frames": True})
    return dice.bands() | tone | phase | {"size": dice.sigmas(1, 3)}


def _dirt(dice: Dice) -> Values:
    shadows = {"share": dice.between(0.02, 0.05), "softness": dice.between(0.5, 2)}
    return shadows | {"size": dice.between(0.15, 0.3)}


def _jitter(dice: Dice) -> Values:
    return {"size": dice.between(0.08, 0.25), "absorption": dice.between(1, 3)}


def _blots(dice: Dice) -> Values:
    extent = {"lines": dice.between(1, 2.5), "bands": dice.between(2, 5)}
    return extent | {"share": dice.between(0.01, 0.05)}


# By name: the group of parameters that makes the fault, and a draw of its form.
_FAULTS: dict[str, tuple[str, Callable[[Dice], Values]]] = {
    "stuck": ("bad_lines", lambda dice: dice.lines() | {"level": dice.between(0, 1.2)}),
    "dropout": ("dead_lines", _dropout),
    "noisy": ("bad_lines", _noisy),
    "slipped": ("bad_lines", _slipped),
    "segments": ("shared_stripes", _segments),
    "fading": ("shared_stripes", _fading),
    "seams": ("seams", _seams),
    "interference": ("interference", _interference),
    "nonlinear": ("flat_field", lambda dice: {"bend": dice.sigmas(0.5, 1.5)}),
    "dirt": ("slit_dust", _dirt),
    "jitter": ("jitter", _jitter),
    "blots": ("blots", _blots),
}
FAULTS = tuple(_FAULTS)


def instrument(rng: np.random.Generator, faults: Iterable[str] | None) -> Values:
    """Values by path. The faults come last, so that they change nothing else of a seed's draw."""
    dice = Dice(rng)
    stripes = {"share": dice.between(0.02, 0.2), "intensity": dice.sigmas(2, 4), "spread": 0.8}
    groups = dice.pick({"stripes": stripes}, {"stripes": stripes}, {})
    # Keyed by group, since a group holds one fault.
    drawn = {_FAULTS[name][0]: name for name in rng.permutation(FAULTS)[: dice.pick(1, 2)]}
    for name in drawn.values() if faults is None else faults:
        if name not in _FAULTS:
            raise ValueError(f"There is no fault {name!r}; choose from {', '.join(FAULTS)}.")
        group, draw = _FAULTS[name]
        if group in groups:
            raise ValueError(f"{name!r} and an earlier fault both need {group}; give one of them.")
        groups[group] = draw(dice)
    return {"sigma": dice.sigma} | {
        f"{group}.{name}": value
        for group, values in groups.items()
        for name, value in (values | {"angle": dice.angle}).items()
    }
