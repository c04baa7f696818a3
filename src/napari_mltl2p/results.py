"""From a run's output to a `Cube` to save, whose record tells how it came about."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol

from .core.inputs.correction import Correction
from .core.inputs.detector import DetectorProfile
from .core.inputs.marks import Marks
from .core.inputs.rulings import Ruling
from .core.inputs.settings import Settings
from .core.numerics.arrays import Sliceable
from .core.pipeline.outputs import OUTPUTS, Flag, output_names
from .io import Cube
from .io.model.band_runs import bands_text

# What a record and a file's name call each output: L, S, residual, flags and so on.
PART_NAMES = {name: o.label if len(o.label) == 1 else name for name, o in OUTPUTS.items()}
MOST_LISTED = 60  # corrections, and verdicts: an attribute of an HDF5 file holds 64 kB
UNITS = re.compile(r"(?i)data units|reflectance")  # the header's fields that say what a value is


class Run(Protocol):
    """A `Result`, a `Step` or a `Tiled`."""

    @property
    def findings(self) -> tuple[str, ...]: ...
    @property
    def doubts(self) -> tuple[str, ...]: ...
    @property
    def corrections(self) -> tuple[Correction, ...]: ...
    @property
    def used_settings(self) -> Settings | None: ...
    @property
    def angles(self) -> tuple[float, ...]: ...


def result_cube(
    cube: Cube,
    values: Sliceable,
    settings: Settings,
    run: Run | None = None,
    output: str = "clean",
    *,
    marks: Marks | None = None,
    detector: DetectorProfile | None = None,
) -> Cube:
    """One output of a run, with the input's metadata and a record of the run, for `write_cube`.

    Parameters
    ----------
    cube : Cube
        The input.
    values : array of the cube's shape
    settings : Settings
        As they were given.
    run : Result, Step or Tiled, optional
        Its findings, doubts and corrections are recorded, and the values that it really used.
    output : str
        Which one `values` is, such as "clean", "stripes", "uncertainty" or "flags".
    marks, detector : Marks and DetectorProfile, optional
        What the run was given. They are named in the record, with the verdicts among the marks.
    """
    declared = OUTPUTS[output_names(output)[0]]
    made = cube.with_data(values, settings, PART_NAMES[output], marks=marks, detector=detector)
    record = made.record or {}
    record |= {"glt": cube.glt_source or "given"} if cube.glt is not None else {}
    record |= {"quality_mask": cube.defects_source or "given"} if cube.defects is not None else {}
    record |= _story(run, settings) if run else {}
    record |= _listed("verdicts", [*map(_verdict, marks.rulings)]) if marks else {}
    if declared.kind == "value":
        return replace(made, record=record)
    is_gap = isinstance(declared.outside, float)  # no value can stand for no-data there but NaN
    made = replace(made, offset=None, nodata=math.nan if is_gap else made.nodata, record=record)
    if declared.kind == "difference":
        return made
    header = {name: text for name, text in made.header.items() if not UNITS.search(name)}
    made = replace(made, scale=None, header=header)
    if declared.kind == "ratio":
        return made
    meanings = " ".join(str(flag.name).lower() for flag in Flag)
    record |= {"flag_masks": [*map(int, Flag)], "flag_meanings": meanings}
    header |= {"flag masks": " ".join(str(int(flag)) for flag in Flag), "flag meanings": meanings}
    return replace(made, nodata=None, record=record, header=header, source_dtype=declared.dtype)


def _story(run: Run, settings: Settings) -> dict[str, object]:
    asked, filled = settings.values(), (run.used_settings or settings).values()
    used: dict[str, object] = {name: v for name, v in filled.items() if v != asked[name]}
    used |= {"rank": filled["rank"], "angle": next(iter(run.angles), filled["angle"])}
    used |= {"further_angles": list(run.angles[1:])} if run.angles[1:] else {}
    story = {"used": used, "findings": list(run.findings), "doubts": list(run.doubts)}
    return story | _listed("corrections", [*map(_correction, run.corrections)])


def _listed(name: str, entries: Sequence[object]) -> dict[str, object]:
    further = {f"further_{name}": len(entries) - MOST_LISTED} if len(entries) > MOST_LISTED else {}
    return {name: entries[:MOST_LISTED], **further}


def _correction(one: Correction) -> dict[str, object]:
    figures = {"size": one.size, "evidence": one.evidence}
    return {"kind": one.kind, "applied": bool(one.applied), "summary": one.summary} | {
        name: float(f"{value:.3g}") if math.isfinite(value) else None
        for name, value in figures.items()
    }


def _verdict(ruling: Ruling) -> dict[str, object]:
    subject = ruling.subject
    place = {"pixels": [*map(list, subject.ends)], "bands": bands_text(subject.bands)}
    return {
        "verdict": "accepted" if ruling.accepted else "rejected",
        "kind": subject.kind,
        "family": subject.family,
        **(place if subject.ends else {}),
    }
