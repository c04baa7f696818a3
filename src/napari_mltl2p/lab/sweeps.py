"""Restore one cube under a grid of settings; the paper's studies are ready-made."""

import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.inputs.settings import Settings
from ..core.numerics.arrays import Sliceable, Window
from ..core.pipeline.restorer import Restorer
from .blind import ERROR, blind_score, removed
from .cubes import central
from .metrics import mpsnr

SCALES = {"G": "global_scale", "L": "local_scale", "NL": "nonlocal_scale"}
STRENGTHS = 0.5, 0.7, 0.85, 1, 1.2, 1.4, 2
MOST_PIXELS = 128**2  # on which a strength is suggested
WHOLE = (slice(None), slice(None))


@dataclass(frozen=True)
class Axis:
    """One direction of a sweep: each tick's label, and the settings that it changes, by path."""

    name: str
    ticks: Mapping[str, Mapping[str, Any]]

    @staticmethod
    def over(path: str, values: Iterable[Any], name: str | None = None) -> "Axis":
        """An axis on which one parameter takes the given values."""
        return Axis(name or path, {_tick(value): {path: value} for value in values})


def _tick(value: Any) -> str:
    if isinstance(value, bool):
        return "on" if value else "off"
    return "auto" if value is None else f"{value:g}"


@dataclass(frozen=True)
class Study:
    """Settings to start from, and one or two axes. Every combination is checked at once."""

    settings: Settings
    axes: tuple[Axis, ...]

    def __post_init__(self) -> None:
        if len(self.axes) not in (1, 2) or 0 in self.shape:
            raise ValueError("A sweep needs one or two parameters, with at least one value each.")
        paths = [{path for tick in axis.ticks.values() for path in tick} for axis in self.axes]
        if len(paths) == 2 and (both := paths[0] & paths[1]):
            raise ValueError(f"Both axes change {min(both)}; choose two different parameters.")
        for index in np.ndindex(self.shape):
            self.at(index)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis.ticks) for axis in self.axes)

    def labels(self, index: tuple[int, ...]) -> tuple[str, ...]:
        """The ticks of one point of the grid."""
        return tuple(list(axis.ticks)[i] for axis, i in zip(self.axes, index, strict=True))

    def at(self, index: tuple[int, ...]) -> Settings:
        """The settings of one point of the grid."""
        settings = self.settings
        for axis, label in zip(self.axes, self.labels(index), strict=True):
            settings = settings.changed(axis.ticks[label])
        return settings


@dataclass(frozen=True)
class Trial:
    """One point of a sweep. If its settings were refused, `error` says why."""

    index: tuple[int, ...]
    labels: tuple[str, ...]
    settings: Settings
    figures: dict[str, float]
    seconds: float
    error: str = ""


def sweep(
    data: Any,
    study: Study | str,
    *,
    truth: Any = None,
    region: tuple[slice, slice] | None = None,
    nodata: float | None = None,
    checkpoint: Callable[[], None] = lambda: None,
) -> Iterator[Trial]:
    """Yield a `Trial` for each point of a study, with `blind_score` and, given a truth, MPSNR.

    ``Estimated error`` is that of `Step.estimated_error`, and ``Removed`` the root mean square of
    D − L. Both are in units of each band's noise.

    Parameters
    ----------
    data : array of (rows, columns, bands), or a Restorer that holds one
    study : Study or str
        The grid, or the name of one of `STUDIES`, which then starts from the `paper` preset.
    truth : array of the same shape, optional
    region : (rows, columns) slices, optional
        Restore and score only this window, with the whole cube's estimates.
    checkpoint : callable
        Called often; raise from it to cancel.
    """
    study = _ready_made(study) if isinstance(study, str) else study
    restorer = data if isinstance(data, Restorer) else Restorer(data, nodata=nodata)
    if truth is not None and truth.shape != restorer.data.shape:
        raise ValueError(
            f"The truth has shape {truth.shape} and the cube {restorer.data.shape}; "
            "give cubes of the same pixels and bands."
        )
    window, nodata = region or WHOLE, restorer.nodata if nodata is None else nodata
    for index in np.ndindex(study.shape):
        settings, figures, error = study.at(index), {}, ""
        start = time.perf_counter()
        try:
            last = deque(restorer.steps(settings, region=region, checkpoint=checkpoint), 1).pop()
        except ValueError as refusal:
            error = str(refusal)
        seconds = time.perf_counter() - start
        if not error:
            if truth is not None:
                figures["MPSNR"] = mpsnr(last.clean, truth[window], nodata=nodata)
            figures[ERROR] = last.estimated_error(checkpoint)
            cubes = (restorer.data[window], last.clean, last.stripes)
            figures |= blind_score(*cubes, fibres=last.lines, nodata=nodata)
            figures["Removed"] = removed(*cubes[:2], last.noise, nodata=nodata)
        yield Trial(index, study.labels(index), settings, figures, seconds, error)


def best(trials: Iterable[Trial], figure: str = ERROR) -> Trial | None:
    """The one with the highest MPSNR, or the lowest of any other figure; None if none has it."""
    sign = -1 if figure == "MPSNR" else 1
    known = (trial for trial in trials if np.isfinite(trial.figures.get(figure, np.nan)))
    return min(known, key=lambda trial: sign * trial.figures[figure], default=None)


def suggest_strength(
    data: Sliceable | Restorer,
    settings: Settings | None = None,
    *,
    region: Window | None = None,
    nodata: float | None = None,
    checkpoint: Callable[[], None] = lambda: None,
) -> float:
    """The strength with the least estimated error, on the middle of a region or of the cube."""
    restorer = data if isinstance(data, Restorer) else Restorer(data, nodata=nodata)
    window = central(restorer.data.shape, MOST_PIXELS, region)
    study = strength_study((settings or Settings()).changed({"denoise": True, "keep_noise": 0}))
    trials = list(sweep(restorer, study, region=window, checkpoint=checkpoint))
    if (found := best(trials)) is None:
        raise ValueError(trials[0].error or "The middle holds no data; choose a region that does.")
    return found.settings.strength


def strength_study(settings: Settings) -> Study:
    return Study(settings, (Axis.over("strength", STRENGTHS),))


def stripe_study(settings: Settings) -> Study:
    """γ × p in phase 2."""
    gamma = Axis.over("phase2.gamma", (0.5, 1, 1.76, 2.2, 3.5, 6), "γ")
    return Study(settings, (gamma, Axis.over("phase2.p", (0.1, 0.2, 0.5, 0.8), "p")))


def rank_study(settings: Settings) -> Study:
    """w × an offset to the spectral rank of every scale, in phase 2."""
    values = settings.values()
    paths = [path for scale in SCALES.values() if values[path := f"phase2.{scale}.rank3"]]
    if not paths:
        raise ValueError("Phase 2 has no spectral rank to vary; start from the paper preset.")
    offsets = {f"{n:+d}": {p: max(values[p] + n, 1) for p in paths} for n in range(-2, 3)}
    w = Axis.over("phase2.w", (1e-4, 1e-3, 1e-2, 1e-1), "w")
    return Study(settings, (w, Axis("Spectral rank offset", offsets)))


def ablation_study(settings: Settings) -> Study:
    """Which scales are in the model. As in the paper, those without NL have one phase."""

    def only(kept: list[str]) -> dict[str, Any]:
        changes: dict[str, Any] = {} if "NL" in kept else {"phase2.iterations": 0}
        for short, scale in SCALES.items():
            changes[f"phase1.{scale}.enabled"] = short in kept and short != "NL"
            changes[f"phase2.{scale}.enabled"] = short in kept
        return changes

    models = ("G", "L", "G+L", "G+NL", "L+NL", "G+L+NL")
    return Study(settings, (Axis("Scales", {name: only(name.split("+")) for name in models}),))


STUDIES = {"gamma-p": stripe_study, "w-rank": rank_study, "ablation": ablation_study}


def _ready_made(name: str) -> Study:
    if name not in STUDIES:
        raise ValueError(f"There is no study {name!r}; choose from {', '.join(STUDIES)}.")
    return STUDIES[name](Settings.preset("paper"))
