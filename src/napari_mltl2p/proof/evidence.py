"""What a report shows of one restoration: small enough to keep for every cube of a batch."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from ..core.geometry.fibres import Fibres, Sums
from ..core.geometry.flight import CurvedLines, Lines
from ..core.numerics.arrays import Array, Sliceable, Window
from ..io import Cube
from ..io.model.summary import summary
from ..io.sidecars.record import given_facts
from ..lab.blind import blind_score
from ..lab.cubes import central, finite_mean
from ..lab.features import Survival
from .assurance import of_feature, of_outputs
from .drawing import Exhibit, Picture, Plot
from .maps import Components, contrast
from .sampling import measured, spectral_axis

MOST_PIXELS, MOST_VALUES = 384**2, 2**22  # in a band's picture, and in all bands together


@dataclass(frozen=True)
class Evidence:
    facts: dict[str, str]
    figures: dict[str, str]
    exhibits: list[Exhibit]
    given: dict[str, str]  # the marks, the profile and the references


@np.errstate(over="ignore")  # a value that is marked as bad may be of any size
def gather(
    cube: Cube,
    clean: Cube,
    stripes: Cube,
    fibres: Lines | None = None,
    *,
    most_values: int | None = None,
    survival: Survival | None = None,
    outputs: Mapping[str, Sliceable] | None = None,
) -> Evidence:
    """From the input, L and S. Of a large cube, only the centre is read.

    Profiles follow `fibres` if those are slanted or curved, and otherwise the axis that S runs
    along. Further `outputs` are in the stored units.
    """
    cubes, shape = (cube, clean, stripes), cube.data.shape
    window = central(shape, min(max((most_values or MOST_VALUES) // shape[2], 1), MOST_PIXELS))
    before, after, removed = (measured(part.crop(*window)) for part in cubes)
    removed[np.isnan(before)] = np.nan
    extent, corner = _extent(before, cube), [span.start for span in window]

    skipped = (clean.record or {}).get("marks", {}).get("skipped_bands", [])
    treated = np.setdiff1d(np.arange(shape[2]), skipped)  # the figures are of these bands alone

    # In each band's own spread, so that bright bands do not decide alone.
    spread = np.sqrt(finite_mean((before - finite_mean(before, (0, 1))) ** 2, (0, 1)))
    means = [finite_mean(removed, axis) / np.where(spread > 0, spread, np.nan) for axis in (0, 1)]
    along = int(np.nan_to_num(finite_mean(means[1] ** 2) - finite_mean(means[0] ** 2)) > 0)
    if fibres is None or (isinstance(fibres, Fibres) and not fibres.slanted):
        fibres = Fibres(shape[:2], 90.0 * along)
    line, labels = _name(fibres), fibres.labels(*window)
    numbers, sizes = _means(removed / np.where(spread > 0, spread, np.nan), fibres, window)
    sizes = np.abs(sizes)
    strength = np.nan_to_num(finite_mean((removed / np.where(spread > 0, spread, 1)) ** 2, (0, 1)))
    ranked = [int(band) for band in treated[np.argsort(strength[treated])] if spread[band] > 0] or [
        0
    ]

    judged = [values[..., treated] for values in (before, after, removed)]
    scores = blind_score(*judged, fibres=labels)
    figures = {
        f"Stripes left along the {line}s": _number(scores["Stripes left"], "{:.1f} %"),
        "Residual structure": _number(scores["Residual structure"], "{:.2f}"),
    }
    top = contrast(sizes)[1]
    detector = Exhibit(
        "The detector",
        f"The mean of S along each {line}, from 0 (black) to {top:.2g} times the band's spread. "
        f"Across: {line}s {numbers[0]} to {numbers[-1]}. Down: the bands.{extent}",
        (Picture.of("", sizes.T, (0, top)),),
    )
    exhibits = [
        _band("The worst band", cubes, ranked[-1], fibres),
        _band("A typical band", cubes, ranked[len(ranked) // 2], fibres),
        _component(judged[0], judged[1], extent),
        Exhibit("Spectra", extent, plots=tuple(_spectra(cube, before, after, corner))),
        *of_outputs(cube, outputs or {}, window, extent),
        *of_feature(cube, clean, survival),
        detector,
    ]
    earlier = given_facts(cube.record)  # if the input is itself a result
    facts = {label: fact for label, fact in summary(cube).items() if label not in earlier}
    return Evidence(facts, figures, exhibits, given_facts(clean.record))


def _band(title: str, cubes: tuple[Cube, Cube, Cube], band: int, fibres: Lines) -> Exhibit:
    cube, window = cubes[0], central(cubes[0].data.shape, MOST_PIXELS)
    before, after, removed = (measured(part.crop(*window), [band])[..., 0] for part in cubes)
    removed[np.isnan(before)] = np.nan
    limits, reach = contrast(before), contrast(np.abs(removed))[1]
    pictures = (
        Picture.of("Input", before, limits),
        Picture.of("L", after, limits),
        Picture.of(f"S, within ±{reach:.2g}", removed, (-reach, reach)),
    )
    numbers, profiles = _means(np.dstack([before, after]), fibres, window)
    plot = Plot.of(f"The mean of each {_name(fibres)}", numbers, *profiles.T)
    title += f": {band}"
    if cube.wavelengths is not None:
        title += f", at {cube.wavelengths[band]:.5g} {cube.wavelength_units or ''}"
    note = "The input and L have one contrast, from {:.3g} to {:.3g}.".format(*limits)
    return Exhibit(title, note + _extent(before, cube), pictures, (plot,))


def _name(fibres: Lines) -> str:
    if isinstance(fibres, CurvedLines):
        return "detector line"
    return f"{fibres.angle:.0f}° line" if fibres.slanted else ("column", "row")[fibres.axis]


def _means(values: Array, fibres: Lines, window: Window) -> tuple[Array, Array]:
    """The numbers of a window's fibres, and each one's mean in every band."""
    sums, known = Sums(fibres.labels(*window)), np.isfinite(values)
    with np.errstate(invalid="ignore"):
        means = sums(np.where(known, values, 0)) / sums(known)
    inside = sums.present >= min(sums.present[-1], 0)  # outside a flight is no line
    return sums.present[inside], means[inside]


def _component(before: Array, after: Array, extent: str) -> Exhibit:
    try:
        components = Components.fit(before)
    except ValueError as error:
        return Exhibit("No late component", str(error))
    images = [components.image(values, components.late) for values in (before, after)]
    limits = contrast(images[0])
    return Exhibit(
        f"A late component: MNF {components.late}",
        f"The last that stands clear of the noise, with the input's weights for both.{extent}",
        (Picture.of("Input", images[0], limits), Picture.of("L", images[1], limits)),
    )


def _spectra(cube: Cube, before: Array, after: Array, corner: list[int]) -> Iterator[Plot]:
    x, unit = spectral_axis(cube)
    means = (finite_mean(values, (0, 1)) for values in (before, after))
    yield Plot.of(f"The mean spectrum, by {unit}", x, *means)
    counts = np.isfinite(before).sum(axis=2)
    fullest = np.argwhere(counts == counts.max())
    row, column = fullest[np.abs(fullest - np.array(counts.shape) // 2).sum(axis=1).argmin()]
    caption = f"Row {corner[0] + row}, column {corner[1] + column}, by {unit}"
    yield Plot.of(caption, x, before[row, column], after[row, column])


def _extent(part: Array, cube: Cube) -> str:
    is_part = part.shape[:2] != tuple(cube.data.shape[:2])
    return " From the central {} × {} pixels.".format(*part.shape[:2]) * is_part


def _number(value: float, pattern: str) -> str:
    return "–" if np.isnan(value) else pattern.format(value)
