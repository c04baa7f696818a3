"""The memory that this process can get. Every part of the package may ask."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

# The mount point, the files of the limit and of the use, and the page cache's name in memory.stat.
CGROUP_V1 = "sys/fs/cgroup/memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_cache"
CGROUP_V2 = "sys/fs/cgroup", "memory.max", "memory.current", "file"


def available_memory() -> int:
    """Bytes that this process can still get: the machine's, or its container's if that is less."""
    return min([int(psutil.virtual_memory().available), *cgroup_headroom()])


def cgroup_headroom(root: Path = Path("/")) -> Iterator[int]:
    """Bytes left under each memory limit of this process's control groups and their parents."""
    try:
        memberships = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:  # not Linux
        return
    for _, controllers, name in (line.split(":", 2) for line in memberships):
        if controllers and "memory" not in controllers.split(","):
            continue
        mount, limit, used, cache = CGROUP_V1 if controllers else CGROUP_V2
        # A container may see its own group as the root, under the host's name for it.
        for group in (own := Path(name.lstrip("/")), *own.parents):
            folder = root / mount / group
            with suppress(OSError, ValueError, KeyError):  # no such group, or no limit on it
                left = int((folder / limit).read_text()) - int((folder / used).read_text())
                counts = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
                yield max(left + int(counts[cache]), 0)  # the page cache gives way
