"""Workspaces in files: a ZIP of one JSON index, and of settings, marks and profiles.

Those three are in their own formats, and so are migrated as their files are. Nothing is pickled.
"""

import json
import os
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field, replace
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Generic, Literal, TypeVar

import numpy as np
from pydantic import FiniteFloat, TypeAdapter

from .core.inputs.detector import DetectorProfile
from .core.inputs.marks import Marks
from .core.inputs.settings import Settings
from .detector_file import load_detector, save_detector
from .io import Cube
from .io.model.cube import fitted
from .io.model.errors import FileError
from .io.model.text import size_text
from .io.sidecars import stored
from .io.sidecars.record import release
from .io.writing.atomic import replacing
from .marks_file import load_marks, save_marks
from .recipe import Recipe
from .settings_file import load_settings, settings_text

FORMAT, VERSION = "mltl2p-workspace", 1
SUFFIX, INDEX = ".mltl2p", "workspace.json"
LARGEST_INDEX, LARGEST_CUBE = 2 * 10**7, 2 * 10**9  # bytes; the cube is one that has no file
ARRAYS = ("data", "glt", "defects")
Part = TypeVar("Part")
Other = TypeVar("Other")


@dataclass(frozen=True)
class Choices:
    """All that decides a run, besides its cube."""

    settings: Settings
    marks: Marks
    profile: DetectorProfile | None = None  # as in its file, not lined up


@dataclass(frozen=True)
class Held(Generic[Part]):
    """A cube: the way to it and what tells it from others, or else the cube itself."""

    name: str
    recipe: Recipe | None = None
    fingerprint: str = ""
    cube: Part | None = None


@dataclass(frozen=True)
class Past(Generic[Part]):
    """A row of the history."""

    number: int
    choices: Part
    status: Literal["done", "stopped", "failed"]
    seconds: float
    retuned: bool = False
    figures: dict[str, float] = field(default_factory=dict)

    def converted(self, convert: Callable[[Part], Other]) -> "Past[Other]":
        rest = self.status, self.seconds, self.retuned, self.figures
        return Past(self.number, convert(self.choices), *rest)


@dataclass(frozen=True)
class View:
    band: int = 0
    side_by_side: bool = False
    rgb_bands: tuple[int, int, int] | None = None  # if colours are on show
    map: tuple[str, tuple[int, ...]] | None = None
    contrast: tuple[FiniteFloat, FiniteFloat] | None = None  # if it is the user's
    close_up: tuple[FiniteFloat, FiniteFloat, FiniteFloat] | None = None  # zoom, and the centre


@dataclass(frozen=True)
class Saved:
    input: Held[Cube]
    reference: Held[Cube] | None
    choices: Choices
    history: tuple[Past[Choices], ...] = ()
    has_result: bool = False
    view: View = View()


@dataclass(frozen=True)
class _Members:
    """Choices, by the names of their members in the archive."""

    settings: str
    marks: str
    marks_name: str
    profile: str | None
    profile_name: str


@dataclass(frozen=True)
class _Index:
    folder: Path  # that it was saved in
    input: Held[str]
    reference: Held[str] | None
    choices: _Members
    history: tuple[Past[_Members], ...]
    has_result: bool
    view: View


def save_workspace(path: Path, saved: Saved) -> None:
    """If this fails or is killed, an earlier file stays whole. Only a workspace is replaced."""
    if path.is_file() and path.stat().st_size and not _is_workspace(path):
        raise FileExistsError(f"{path} is no workspace, and stays. Choose another name.")
    with (
        replacing(path, overwrite=True) as draft,
        zipfile.ZipFile(draft, "w") as archive,
        TemporaryDirectory() as scratch,
    ):
        writer = _Writer(archive, Path(scratch))
        index = _Index(
            path.absolute().parent,
            writer.held(saved.input, "input"),
            writer.held(saved.reference, "reference") if saved.reference else None,
            writer.choices(saved.choices),
            tuple(past.converted(writer.choices) for past in saved.history),
            saved.has_result,
            saved.view,
        )
        fields = {"format": FORMAT, "version": VERSION, "made_by": release()} | asdict(index)
        archive.writestr(INDEX, json.dumps(fields, indent=1, default=os.fspath))


def load_workspace(path: Path) -> Saved:
    """Files that have moved along with it are found again. None of them is opened yet."""
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}. Give a saved workspace.")
    with _as_damage(path), zipfile.ZipFile(path) as archive, TemporaryDirectory() as scratch:
        fields = _fields(archive)
        if fields["version"] > VERSION:  # type: ignore[operator]
            raise _TooNew(
                f"{path} has version {fields['version']}, and this release reads up to {VERSION}. "
                "Upgrade napari-mltl2p."
            )
        index = TypeAdapter(_Index).validate_python(fields)
        reader = _Reader(archive, Path(scratch), lambda file: _found(file, index.folder, path))
        return Saved(
            reader.held(index.input),
            reader.held(index.reference) if index.reference else None,
            reader.choices(index.choices),
            tuple(past.converted(reader.choices) for past in index.history),
            index.has_result,
            index.view,
        )


class _TooNew(FileError):
    pass


@contextmanager
def _as_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except (_TooNew, PermissionError, MemoryError):
        raise
    except Exception as error:
        if isinstance(error, FileError) and "Upgrade" in str(error):
            raise FileError(f"{path} is from a newer release. Upgrade napari-mltl2p.") from error
        raise FileError(
            f"{path} is no workspace, or is damaged or cut short. Give a file from Save workspace."
        ) from error


def _fields(archive: zipfile.ZipFile) -> dict[str, object]:
    # Nothing is compressed, so no member can be larger than the file.
    is_plain = all(info.compress_type == zipfile.ZIP_STORED for info in archive.infolist())
    if not is_plain or archive.getinfo(INDEX).file_size > LARGEST_INDEX:
        raise ValueError("It was not written as a workspace is.")
    fields: dict[str, object] = json.loads(archive.read(INDEX))
    if fields["format"] != FORMAT:
        raise ValueError("It is of another format.")
    return fields


def _is_workspace(path: Path) -> bool:
    with suppress(FileError), _as_damage(path), zipfile.ZipFile(path) as archive:
        return bool(_fields(archive))
    return False


def _found(file: Path, saved_in: Path, workspace: Path) -> Path:
    """Where it lay relative to the workspace, or where it was, or beside the workspace."""
    places = [file, workspace.absolute().with_name(file.name)]
    with suppress(ValueError):  # on another drive
        places.insert(0, workspace.absolute().parent / os.path.relpath(file, saved_in))
    return Path(os.path.normpath(next(filter(os.path.exists, places), file)))


class _Writer:
    def __init__(self, archive: zipfile.ZipFile, scratch: Path) -> None:
        self._archive, self._scratch = archive, scratch
        self._members: dict[object, str] = {}  # so that what several runs share is there once

    def choices(self, choices: Choices) -> _Members:
        settings, marks, profile = choices.settings, choices.marks, choices.profile
        return _Members(
            self._add(settings, ".json", lambda file: file.write_text(settings_text(settings))),
            self._add(marks, ".marks.json", lambda file: save_marks(file, marks)),
            marks.name,
            self._add(profile.digest, ".h5", lambda file: save_detector(file, profile))
            if profile
            else None,
            profile.name if profile else "",
        )

    def held(self, held: Held[Cube], member: str) -> Held[str]:
        if (cube := held.cube) is None:
            return Held(held.name, held.recipe, held.fingerprint)
        if np.prod(cube.data.shape) * cube.data.dtype.itemsize > LARGEST_CUBE:
            raise ValueError(
                f"'{held.name}' has no file, and is over {size_text(LARGEST_CUBE)}. Save it as a "
                "cube, and load that."
            )
        self._archive.writestr(f"{member}.json", stored.to_json(cube.metadata, cube.data.shape))
        for name in ARRAYS:
            if (values := getattr(cube, name)) is not None:
                with self._archive.open(f"{member}.{name}.npy", "w", force_zip64=True) as file:
                    np.save(file, np.asarray(values), allow_pickle=False)
        return Held(held.name, cube=member)

    def _add(self, key: object, suffix: str, write: Callable[[Path], object]) -> str:
        if key not in self._members:
            member = self._members[key] = f"{len(self._members)}{suffix}"
            write(self._scratch / member)
            self._archive.write(self._scratch / member, member)
        return self._members[key]


class _Reader:
    def __init__(
        self, archive: zipfile.ZipFile, scratch: Path, find: Callable[[Path], Path]
    ) -> None:
        def loader(load: Callable[[Path], Part]) -> Callable[[str], Part]:
            return cache(lambda member: load(Path(archive.extract(member, scratch))))

        self._archive, self._find = archive, find
        self._settings, self._marks = loader(load_settings), loader(load_marks)
        self._profile = loader(load_detector)

    def choices(self, members: _Members) -> Choices:
        profile = self._profile(members.profile) if members.profile else None
        return Choices(
            self._settings(members.settings),
            replace(self._marks(members.marks), name=members.marks_name),
            profile and replace(profile, name=members.profile_name),
        )

    def held(self, held: Held[str]) -> Held[Cube]:
        if held.recipe:
            return Held(held.name, held.recipe.moved(self._find), held.fingerprint)
        archive, arrays = self._archive, {}
        for name in ARRAYS:
            if (member := f"{held.cube}.{name}.npy") in archive.namelist():
                with archive.open(member) as file:
                    arrays[name] = np.load(file, allow_pickle=False)
        metadata = stored.from_json(archive.read(f"{held.cube}.json").decode())
        return Held(held.name, cube=Cube(**fitted(metadata, arrays["data"].shape) | arrays))
