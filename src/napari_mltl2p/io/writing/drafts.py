"""Hidden files that belong to one process: drafts of what it saves, and its turn in a folder."""

import hashlib
import os
import random
import secrets
import shutil
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import psutil

# Short, and without the target's name, since Windows allows a path 260 characters.
PREFIX, DRAFT, FLAG = ".mltl2p-", ".part", ".lock"
LONGEST_TURN = 30  # seconds. An older flag was left by a process that died on another machine.


def is_draft(path: Path) -> bool:
    """Whether a file is, or lies in, an unfinished save."""
    return any(part.startswith(PREFIX) and part.endswith(DRAFT) for part in path.parts)


@contextmanager
def drafting(target: Path, suffix: str = DRAFT) -> Iterator[Path]:
    """A hidden name beside the target. Whatever has it when the block ends is removed."""
    prefix = f"{PREFIX}{_host()}-"
    for left in target.parent.glob(f"{prefix}*"):
        with suppress(ValueError, OSError):  # what a killed save on this host left behind
            if not psutil.pid_exists(int(left.name.removeprefix(prefix).split("-")[0], 16)):
                remove(left)
    draft = target.with_name(f"{prefix}{os.getpid():x}-{secrets.token_hex(3)}{suffix}")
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
        remove(draft)


@contextmanager
def turn_beside(target: Path) -> Iterator[None]:
    """Wait until no other thread, process or machine is in such a block for this folder.

    Each puts up a flag, and goes on only if it then sees no other. Unlike the system's locks, that
    works on any shared disk, and leaves no file behind.
    """
    while True:
        with drafting(target, FLAG) as own:
            own.touch()
            now = own.stat().st_mtime  # by the disk's clock
            others = (flag for flag in target.parent.glob(f"{PREFIX}*{FLAG}") if flag != own)
            if not any(_is_newer(flag, now - LONGEST_TURN) for flag in others):
                yield
                return
        time.sleep(random.SystemRandom().uniform(0, 0.05))


def remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def _is_newer(path: Path, moment: float) -> bool:
    with suppress(FileNotFoundError):
        return path.stat().st_mtime > moment
    return False


@cache
def _host() -> str:
    """A mark of the machine, or container, within which a process's number means something."""
    namespace = Path("/proc/self/ns/pid")
    name = f"{socket.gethostname()} {namespace.readlink() if namespace.exists() else ''}"
    return hashlib.sha256(name.encode()).hexdigest()[:6]
