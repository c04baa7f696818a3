"""Other names for files whose own are not UTF-8, which is all that rasterio can pass to GDAL."""

import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

PREFIX = "mltl2p-alias-"
STRAY_BYTE = "[\udc80-\udcff]"  # as Python holds one in a name


@contextmanager
def in_unicode(path: Path) -> Iterator[Path]:
    """The path itself, or a link to it among links to its sidecars."""
    if not re.search(STRAY_BYTE, str(path)):
        yield path
        return
    stem = path.stem
    with tempfile.TemporaryDirectory(prefix=PREFIX) as name:
        folder = Path(name)
        if not re.search(STRAY_BYTE, path.name):
            (folder / "in").symlink_to(path.parent)
            yield folder / "in" / path.name
            return
        for file in (file for file in path.parent.iterdir() if file.name.startswith(stem)):
            if not re.search(STRAY_BYTE, end := file.name.removeprefix(stem)):
                (folder / f"raster{end}").symlink_to(file)
        yield folder / f"raster{path.suffix}"
        for made in (file for file in folder.iterdir() if not file.is_symlink()):
            shutil.move(made, path.with_name(stem + made.name.removeprefix("raster")))


def real_name(name: str) -> Path:
    """The file that a name from GDAL stands for, while its alias lasts."""
    path = Path(name)
    if path.parent.name.startswith(PREFIX):
        return path.readlink()
    return (
        path.parent.readlink() / path.name if path.parent.parent.name.startswith(PREFIX) else path
    )
