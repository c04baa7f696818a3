"""Writing that leaves the earlier file whole until the new one is complete."""

import glob
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

ASIDE = "mltl2p-earlier."


def require_writable(path: Path, overwrite: bool) -> None:
    """Refuse a target that is taken, or that has no folder to go in."""
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Give the name of a file.")
    if path.exists() and not overwrite:
        raise FileExistsError(
            f"{path} exists. Choose another name, or ask to overwrite it "
            "(--overwrite, or overwrite=True)."
        )
    if not path.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {path.parent}. Create it, or choose another.")
    if not os.access(path.parent, os.W_OK) or (path.exists() and not os.access(path, os.W_OK)):
        raise PermissionError(f"{path} may not be written. Choose another place.")


@contextmanager
def replacing(path: str | os.PathLike[str], *, overwrite: bool = False) -> Iterator[Path]:
    """Yield a temporary path, which becomes `path` if the block ends well."""
    target = Path(path).resolve()
    require_writable(target, overwrite)
    with _draft(target) as draft:
        yield draft
        _finish(draft, target, overwrite)
        draft.replace(target)


@contextmanager
def replacing_pair(header: Path, data: Path, *, overwrite: bool) -> Iterator[tuple[Path, Path]]:
    """As `replacing`, for a header and a data file that are only right together.

    No system renames two files at once. The earlier header steps aside first and the new one
    comes last, so no reader ever pairs a header with the wrong data. After a kill in between,
    `earlier_pair` finds the earlier files.
    """
    header, data = header.resolve(), data.resolve()
    _roll_back(header, data)
    require_writable(header, overwrite)
    require_writable(data, overwrite)
    with _draft(header) as new_header, _draft(data) as new_data:
        yield new_header, new_data
        _finish(new_header, header, overwrite)
        _finish(new_data, data, overwrite)
        try:
            for path in (header, data):
                if path.exists():
                    path.replace(aside(path))
            new_data.replace(data)
            new_header.replace(header)
        finally:
            _roll_back(header, data)


def aside(path: Path) -> Path:
    """Where a file waits while it is being replaced."""
    return path.with_name(ASIDE + path.name)


def earlier_pair(header: Path) -> bool:
    """Whether a save was killed while this header was set aside."""
    return aside(header).exists() and not header.exists()


def _roll_back(header: Path, data: Path) -> None:
    """Undo a swap that stopped halfway, and clear up after one that did not."""
    if earlier_pair(header):
        for path in (data, header):
            if aside(path).exists():
                aside(path).replace(path)
    aside(header).unlink(missing_ok=True)
    aside(data).unlink(missing_ok=True)


@contextmanager
def _draft(target: Path) -> Iterator[Path]:
    prefix = f".{target.name[:50]}.mltl2p-"
    for left in target.parent.glob(f"{glob.escape(prefix)}*.partial"):
        with suppress(ValueError, OSError):  # what a killed save left behind
            if not psutil.pid_exists(int(left.name.removeprefix(prefix).split("-")[0])):
                left.unlink()
    draft = target.with_name(f"{prefix}{os.getpid()}-{secrets.token_hex(4)}.partial")
    try:
        yield draft
    except OSError as error:
        if error.errno is None:
            raise
        cause = os.strerror(error.errno)
        raise type(error)(
            error.errno, f"{target} was not written: {cause}. Any earlier file is unchanged."
        ) from error
    finally:
        draft.unlink(missing_ok=True)


def _finish(draft: Path, target: Path, overwrite: bool) -> None:
    with draft.open("r+b") as file:
        os.fsync(file.fileno())
    require_writable(target, overwrite)  # it may have appeared in the meantime
    if target.exists():
        with suppress(OSError):  # not every file system has modes
            shutil.copymode(target, draft)
