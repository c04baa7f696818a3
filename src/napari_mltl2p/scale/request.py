"""What a batch is to do with every cube."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from ..arguments import profile_under
from ..core.inputs.detector import DetectorProfile
from ..core.inputs.marks import Mark, Marks
from ..core.inputs.settings import Settings
from ..core.pipeline.outputs import OUTPUTS
from ..io import Cube, read_cube
from ..io.model.cube import NO_DEFECTS
from ..io.model.errors import warn
from ..io.sidecars.references import whole_shape
from ..io.writing.saving import SOURCE, part_path
from ..results import PART_NAMES
from .job import Job, Output
from .naming import Identity, identity, result_name


def open_lazily(path: Path) -> Cube:
    return read_cube(path, lazy=True)


def on_whole_columns(marks: Marks) -> tuple[Mark, ...]:
    """Those that are of the detector, and so hold for every capture of it."""
    return tuple(part for part in marks.parts if part.box[0] is None)


def _file_of(cube: Cube) -> Identity | None:
    return identity(cube.provenance.path) if cube.provenance else None


@dataclass(frozen=True, kw_only=True)
class Request:
    """What to do with every cube. The fields are the options of `mltl2p restore`."""

    output: str
    settings: Settings
    format: str | None = None
    dtype: str | None = None
    parts: tuple[str, ...] = ()  # to save beside L: of `OUTPUTS`, by name or as in `PART_NAMES`
    overwrite: bool = False
    skip_existing: bool = False
    memory: int | None = None
    scheduler: str | None = None
    report: Path | None = None
    corrections: Path | None = None
    open_cube: Callable[[Path], Cube] = open_lazily
    marks: Marks | None = None
    marked: Cube | None = None  # that the marks are of. Others then get those on whole columns.
    skip_bands: tuple[int | slice, ...] = ()  # counted in the file, before any crop
    skip_bad_bands: bool = False  # those that the file calls bad
    ignore_quality_mask: bool = False
    detector: DetectorProfile | None = None
    protected: tuple[Path, ...] = ()  # the files of the marks, the profile and the references

    def job(self, cube: Cube, outputs: dict[str, Output], overwrite: bool) -> Job:
        """With the marks and the profile lined up."""
        cube = replace(cube, **NO_DEFECTS) if self.ignore_quality_mask else cube
        shape = cube.data.shape
        whole = whole_shape(cube) if self.marks or self.detector or self.skip_bands else shape
        marks = self._marks_of(cube, whole)
        marks = marks.with_skipped([*marks.skipped, *self._skipped(cube, whole[2])])
        marks.require_fit(tuple(shape))
        profile = self.detector and profile_under(cube, self.detector, whole)
        return Job(
            cube, self.settings, outputs, overwrite, self.memory, marks=marks, detector=profile
        )

    def outputs(self, source: Path, target: Path) -> dict[str, Output]:
        """Where and how each is saved, if L goes to `target`."""
        target = target.absolute()
        clean = Output(target, SOURCE if self.format == SOURCE else None, self.dtype)
        if clean.format:  # the others are no products, so they take the usual format
            target = target.with_name(result_name(target, Path(result_name(source, None)).suffix))
        return {"clean": clean} | {
            name: Output(part_path(target, part), None, _dtype_of(name, self.dtype))
            for name, part in PART_NAMES.items()
            if name != "clean" and {name, part} & {*self.parts}
        }

    def _marks_of(self, cube: Cube, whole: tuple[int, ...]) -> Marks:
        shape, origin = cube.data.shape, cube.origin
        if not self.marks:
            return Marks(shape, origin)
        if self.marked is None or _file_of(cube) == _file_of(self.marked):
            return self.marks.lined_up(shape, origin, whole)
        carried = on_whole_columns(self.marks)
        is_on_map = cube.glt is not None or self.marked.glt is not None
        if carried and (is_on_map or whole_shape(self.marked)[1:] != whole[1:]):
            why = (
                "a map's columns are not the detector's"
                if is_on_map
                else "it has other columns or bands"
            )
            warn(f"The marks of {self.marked.source} are not used, as {why}.")
            carried = ()
        return Marks(shape, origin, carried).lined_up(shape, origin)

    def _skipped(self, cube: Cube, in_file: int) -> Iterator[int]:
        first = cube.origin[2] - (cube.provenance.origin[2] if cube.provenance else 0)
        stop = first + cube.data.shape[2]
        named = Marks((1, 1, max(in_file, stop))).with_skipped(self.skip_bands)
        yield from named.crop(bands=slice(first, stop)).skipped
        if self.skip_bad_bands and cube.good_bands is None:
            warn("The file names no bad bands, so none was skipped for that.")
        elif self.skip_bad_bands:
            yield from (band for band, is_good in enumerate(cube.good_bands) if not is_good)


def _dtype_of(output: str, asked: str | None) -> str | None:
    """One that has NaN for its gaps would be lost in whole numbers."""
    declared = OUTPUTS[output]
    return declared.dtype or (None if isinstance(declared.outside, float) else asked)
