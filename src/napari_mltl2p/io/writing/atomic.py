"""Writing that leaves the earlier file whole until the new one is complete."""

import errno
import hashlib
import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from ..model.text import size_text
from .drafts import drafting, remove, turn_beside

ASIDE = "mltl2p-earlier."
LONGEST_NAME = 255  # bytes, on all usual disks


def same_file(one: Path, other: Path) -> bool:
    """Whether two names are one file, through a link or on a disk that ignores case."""
    with suppress(OSError):
        return one == other or one.samefile(other)
    return False


def require_writable(path: Path, overwrite: bool, folder: bool = False) -> None:
    """Refuse a target that is taken, or that has no folder to go in."""
    require_short(path)
    if path.is_dir() and not folder:
        raise IsADirectoryError(f"{path} is a folder. Give the name of a file.")
    if path.is_file() and folder:
        raise NotADirectoryError(f"{path} is a file, and the result is a folder. Rename one.")
    if path.exists() and not overwrite:
        raise FileExistsError(
            f"{path} exists. Choose another name, or ask to overwrite it "
            "(--overwrite, or overwrite=True)."
        )
    _require_folder(path)
    if not os.access(path.parent, os.W_OK) or _is_read_only(path):
        raise PermissionError(f"{path} may not be written. Choose another place.")


def require_short(path: Path) -> None:
    """Refuse a name that no disk takes."""
    if (size := len(os.fsencode(path.name))) > LONGEST_NAME:
        raise ValueError(
            f"The name {path.name} has {size} bytes, and a disk allows {LONGEST_NAME}. "
            "Choose a shorter one."
        )


def _require_folder(path: Path) -> None:
    if not path.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {path.parent}. Create it, or choose another.")


def _is_read_only(path: Path) -> bool:
    """Access is also denied for the moment that another writer has the file aside."""
    with suppress(FileNotFoundError):
        before = path.stat()
        return not os.access(path, os.W_OK) and os.path.samestat(before, path.stat())
    return False


def require_room(path: Path, size: int) -> None:
    """Refuse at once what the disk cannot hold."""
    _require_folder(path)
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
    between, `earlier_pair` finds the earlier files. Two writers take turns.
    """
    for path in paths:
        require_short(path)
    targets = [path.resolve() for path in paths]
    if earlier_pair(targets[0]):
        with turn_beside(targets[0]):
            _roll_back(targets)
    for target in targets:
        require_writable(target, overwrite, folder)
    with ExitStack() as stack:
        drafts = [stack.enter_context(drafting(target)) for target in targets]
        yield drafts
        for draft in drafts:
            _flush(draft)
        with turn_beside(targets[0]):
            _roll_back(targets)
            for draft, target in zip(drafts, targets, strict=True):
                require_writable(target, overwrite, folder)  # it may have appeared in the meantime
                with suppress(OSError):  # there is none, or the disk has no modes
                    shutil.copymode(target, draft)
            if len(targets) == 1 and not folder:
                drafts[0].replace(targets[0])
            else:
                _swap(drafts, targets)


def aside(path: Path) -> Path:
    """Where a file waits while it is being replaced."""
    name = os.fsencode(path.name)
    fits = len(ASIDE) + len(name) <= LONGEST_NAME
    return path.with_name(ASIDE + (path.name if fits else hashlib.sha256(name).hexdigest()))


def earlier_pair(header: Path) -> bool:
    """Whether a save was killed while this header was set aside."""
    return aside(header).exists() and not header.exists()


def _swap(drafts: list[Path], targets: list[Path]) -> None:
    new = [target for target in targets if not target.exists()]
    try:
        for target in filter(Path.exists, targets):
            target.replace(aside(target))
        for draft, target in reversed([*zip(drafts, targets, strict=True)]):
            draft.replace(target)
    finally:
        for target in new if drafts[0].exists() else ():
            remove(target)
        _roll_back(targets)


def _roll_back(targets: list[Path]) -> None:
    """Undo a swap that stopped halfway, and clear up after one that did not."""
    if earlier_pair(targets[0]):
        for path in reversed(targets):
            if aside(path).exists():
                aside(path).replace(path)
    for path in targets:
        remove(aside(path))


def _flush(draft: Path) -> None:
    for path in filter(Path.is_file, [draft, *draft.rglob("*")]):
        with path.open("r+b") as file:
            os.fsync(file.fileno())
