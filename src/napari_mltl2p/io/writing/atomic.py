"""Writing that leaves the earlier file whole until the new one is complete."""

import errno
import glob
import hashlib
import os
import secrets
import shutil
import socket
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path

import psutil

from ..model.text import size_text

ASIDE, DRAFT, PARTIAL = "mltl2p-earlier.", ".mltl2p-", ".partial"


def same_file(one: Path, other: Path) -> bool:
    """Whether two names are one file, through a link or on a disk that ignores case."""
    with suppress(OSError):
        return one == other or one.samefile(other)
    return False


def require_writable(path: Path, overwrite: bool, folder: bool = False) -> None:
    """Refuse a target that is taken, or that has no folder to go in."""
    if path.is_dir() and not folder:
        raise IsADirectoryError(f"{path} is a folder. Give the name of a file.")
    if path.is_file() and folder:
        raise NotADirectoryError(f"{path} is a file, and the result is a folder. Rename one.")
    if path.exists() and not overwrite:
        raise FileExistsError(
            f"{path} exists. Choose another name, or ask to overwrite it "
            "(--overwrite, or overwrite=True)."
        )
    if not path.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {path.parent}. Create it, or choose another.")
    if not os.access(path.parent, os.W_OK) or (path.exists() and not os.access(path, os.W_OK)):
        raise PermissionError(f"{path} may not be written. Choose another place.")


def require_room(path: Path, size: int) -> None:
    """Refuse at once what the disk cannot hold."""
    if not path.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {path.parent}. Create it, or choose another.")
    free = shutil.disk_usage(path.parent)
    if free.total and size > free.free:
        raise OSError(
            errno.ENOSPC,
            f"{path} needs {size_text(size)}, and its disk has {size_text(free.free)} free. "
            "Make room, or choose another place.",
        )


@contextmanager
def replacing(path: str | os.PathLike[str], *, overwrite: bool = False) -> Iterator[Path]:
    """Yield a temporary path, which becomes `path` if the block ends well."""
    with replacing_all([Path(path)], overwrite=overwrite) as (draft,):
        yield draft


@contextmanager
def replacing_all(
    paths: Sequence[Path], *, overwrite: bool, folder: bool = False
) -> Iterator[list[Path]]:
    """As `replacing`, for a folder, or for files that are only right together.

    No system renames several files at once. The first, such as a header, steps aside first and
    its successor comes last, so no reader ever pairs it with the wrong data. After a kill in
    between, `earlier_pair` finds the earlier files.
    """
    targets = [path.resolve() for path in paths]
    is_one_rename = len(targets) == 1 and not folder
    if not is_one_rename:
        _roll_back(targets)
    for target in targets:
        require_writable(target, overwrite, folder)
    with ExitStack() as stack:
        drafts = [stack.enter_context(drafting(target)) for target in targets]
        yield drafts
        for draft, target in zip(drafts, targets, strict=True):
            _finish(draft, target, overwrite)
        if is_one_rename:
            drafts[0].replace(targets[0])
            return
        new = [target for target in targets if not target.exists()]
        try:
            for target in filter(Path.exists, targets):
                target.replace(aside(target))
            for draft, target in reversed([*zip(drafts, targets, strict=True)]):
                draft.replace(target)
        finally:
            for target in new if drafts[0].exists() else ():
                _remove(target)
            _roll_back(targets)


def aside(path: Path) -> Path:
    """Where a file waits while it is being replaced."""
    return path.with_name(ASIDE + path.name)


def earlier_pair(header: Path) -> bool:
    """Whether a save was killed while this header was set aside."""
    return aside(header).exists() and not header.exists()


def is_draft(path: Path) -> bool:
    """Whether a file is, or lies in, an unfinished save."""
    return any(DRAFT in part and part.endswith(PARTIAL) for part in path.parts)


def _roll_back(targets: list[Path]) -> None:
    """Undo a swap that stopped halfway, and clear up after one that did not."""
    if earlier_pair(targets[0]):
        for path in reversed(targets):
            if aside(path).exists():
                aside(path).replace(path)
    for path in targets:
        _remove(aside(path))


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


@cache
def _host() -> str:
    """A mark of the machine, or container, within which a process's number means something."""
    namespace = Path("/proc/self/ns/pid")
    name = f"{socket.gethostname()} {namespace.readlink() if namespace.exists() else ''}"
    return hashlib.sha256(name.encode()).hexdigest()[:8]


@contextmanager
def drafting(target: Path) -> Iterator[Path]:
    """A hidden name beside the target. Whatever has it when the block ends is removed."""
    prefix = f".{target.name[:50]}{DRAFT}{_host()}-"
    for left in target.parent.glob(f"{glob.escape(prefix)}*{PARTIAL}"):
        with suppress(ValueError, OSError):  # what a killed save on this host left behind
            if not psutil.pid_exists(int(left.name.removeprefix(prefix).split("-")[0])):
                _remove(left)
    draft = target.with_name(f"{prefix}{os.getpid()}-{secrets.token_hex(4)}{PARTIAL}")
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
        _remove(draft)


def _finish(draft: Path, target: Path, overwrite: bool) -> None:
    for path in filter(Path.is_file, [draft, *draft.rglob("*")]):
        with path.open("r+b") as file:
            os.fsync(file.fileno())
    require_writable(target, overwrite, draft.is_dir())  # it may have appeared in the meantime
    if target.exists():
        with suppress(OSError):  # not every file system has modes
            shutil.copymode(target, draft)
