"""The exhibits on how sure a result is: error bars, flags, and the fate of a faint feature."""

from collections.abc import Iterator, Mapping

import numpy as np

from ..core.inputs.marks import Marks
from ..core.inputs.settings import Settings
from ..core.numerics.arrays import Array, Sliceable, Window
from ..core.pipeline.outputs import MEANINGS, OUTPUTS, Flag
from ..core.pipeline.restorer import Restorer
from ..io import Cube
from ..lab.cubes import as_float, central, finite_mean
from ..lab.features import Survival, survival
from .drawing import Exhibit, Picture, Plot
from .maps import contrast
from .sampling import spectral_axis

MOST_PIXELS = 64**2  # in which a feature is planted for every report
SHOWN_ELSEWHERE = "clean", "stripes"
FEATURE = "Would a feature survive?"


def of_outputs(
    cube: Cube, outputs: Mapping[str, Sliceable], window: Window, extent: str
) -> Iterator[Exhibit]:
    """The outputs are in the cube's stored units."""
    for name, output in OUTPUTS.items():
        if name in outputs and name not in SHOWN_ELSEWHERE:
            values = np.asarray(outputs[name][*window, :])
            if output.kind == "bits":
                image, note = _of_flags(values)
            else:
                values = as_float(
                    values, name, (cube.nodata or None) if name == "residual" else None
                )
                if output.kind == "difference" and cube.scale is not None:
                    values *= cube.scale
                image = np.sqrt(finite_mean(values**2, 2))
                note = "Shown is each pixel's root mean square over the bands"
            top = contrast(image)[1]
            note = f"{output.help} {note}, from 0 (black) to {top:.2g}.{extent}"
            yield Exhibit(output.label, note, (Picture.of("", image, (0, top)),))


def _of_flags(flags: Array) -> tuple[Array, str]:
    shares = {flag: np.mean(flags & flag.value != 0) for flag in Flag}
    found = [f"{100 * share:.2g} %: {MEANINGS[flag]}." for flag, share in shares.items() if share]
    image = np.where((flags == Flag.NO_DATA).all(axis=2), np.nan, np.mean(flags != 0, axis=2))
    return image, " ".join([*(found or ["None is set."]), "Shown is each pixel's flagged share"])


def of_feature(cube: Cube, clean: Cube, found: Survival | None) -> Iterator[Exhibit]:
    """Unless one was tried, the usual feature is planted now, if L's settings are on record."""
    record, note = clean.record or {}, ""
    if found is None and "settings" in record:
        part = cube.crop(*central(cube.data.shape, MOST_PIXELS))
        try:
            found = _usual(part, record)
        except ValueError as error:
            yield Exhibit(FEATURE, f"None could be planted. {error}")
        note = (
            " It is an absorption, five bands wide, in the middle band. The central {} × {} pixels "
            "were restored by themselves for this, with no profile, and no marks but skipped bands."
        ).format(*part.data.shape[:2])
    if found:
        (x, unit), scale = spectral_axis(cube), 1 if cube.scale is None else cube.scale
        caption = f"What the feature adds to a spectrum, by {unit}"
        plot = Plot.of(caption, x, found.planted * scale, found.recovered * scale)
        yield Exhibit(FEATURE, found.summary + note, plots=(plot,))


def _usual(cube: Cube, record: Mapping[str, Mapping[str, list[int]]]) -> Survival:
    marks = Marks(cube.data.shape).with_skipped(record.get("marks", {}).get("skipped_bands", []))
    if cube.defects is not None:
        marks = marks.with_bad(np.asarray(cube.defects[:, :, :]))
    restorer = Restorer(cube.data, cube.nodata, marks=marks, glt=cube.glt)
    return survival(restorer, settings=Settings().changed(record["settings"]))
