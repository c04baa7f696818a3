"""What a mission or a camera puts in its files: one module a product, over the general readers."""

import dataclasses
from pathlib import Path
from types import ModuleType

from ..formats import detection
from ..formats.candidate import Candidate
from ..formats.file_names import natural_order
from . import (
    ahsi,
    aviris,
    crism,
    emit,
    enmap,
    hisui,
    hyperion,
    landsat,
    neon,
    pace,
    prisma,
    specim,
    tanager,
)

# Products in one container. `refine` knows its own, and returns nothing for another's.
IN_A_FILE = (prisma, emit, pace, tanager, neon, aviris, ahsi, hisui, specim, crism)
# Products whose files share the start of their names. `NAME` fits those that open it, `entries`
# picks one for each cube, and `find` reads it.
IN_FILES = (enmap, hyperion, landsat)


@dataclasses.dataclass(frozen=True)
class Scene:
    """The files of one such product."""

    mission: ModuleType
    files: list[Path]

    @property
    def entries(self) -> list[Path]:
        """A file that opens each of its cubes."""
        return self.mission.entries(self.files)

    def find(self, entry: Path) -> list[Candidate]:
        """The cube that one of `entries` opens."""
        cube = self.mission.find(entry, self.files)
        return [dataclasses.replace(cube, files=(*dict.fromkeys([*cube.files, *self.files]),))]


def scenes_in(folder: Path) -> list[Scene]:
    """The products whose files lie in a folder."""
    files, scenes = natural_order(folder), []
    for mission in IN_FILES:
        for start in sorted({match[1] for f in files if (match := mission.NAME.match(f.name))}):
            scenes.append(Scene(mission, [file for file in files if file.name.startswith(start)]))
    return [scene for scene in scenes if scene.entries]


def scene_of(file: Path) -> Scene | None:
    """The product that a file opens, if it is one of several."""
    if not (any(mission.NAME.match(file.name) for mission in IN_FILES) and file.is_file()):
        return None
    return next((scene for scene in scenes_in(file.parent) if file in scene.files), None)


def entries_of(file: Path) -> list[Path]:
    """The one name of each cube that a file opens."""
    entries = scene.entries if (scene := scene_of(file)) else [file]
    return [file] if file in entries else entries


def in_folder(folder: Path) -> list[Candidate]:
    """The cubes of the products that a folder holds or is."""
    found = [cube for s in scenes_in(folder) for entry in s.entries for cube in s.find(entry)]
    return found or specim.find(folder)


def in_file(path: Path) -> list[Candidate]:
    """The cubes that a file opens, with all that is known of its product."""
    if scene := scene_of(path):
        return [cube for entry in entries_of(path) for cube in scene.find(entry)]
    found = detection.find(path)
    return next(filter(None, (mission.refine(path, found) for mission in IN_A_FILE)), found)
