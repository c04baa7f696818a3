"""Time and peak memory of one call, and the machine that they were measured on."""

import os
import platform
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import psutil


class Measured(NamedTuple):
    value: Any
    seconds: float
    peak: int  # resident bytes of the whole process


def measure(call: Callable[[], Any], process: psutil.Process | None = None) -> Measured:
    watched, done, peak = process or psutil.Process(), threading.Event(), 0

    def watch() -> None:
        nonlocal peak
        while not done.wait(0.01):
            try:
                peak = max(peak, watched.memory_info().rss)
            except psutil.NoSuchProcess:
                return

    watcher = threading.Thread(target=watch)
    watcher.start()
    start = time.perf_counter()
    try:
        value = call()
    finally:
        seconds = time.perf_counter() - start
        done.set()
        watcher.join()
    return Measured(value, seconds, peak)


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    return f"{names[0] if names else platform.processor()}, {os.cpu_count()} cores"


@contextmanager
def machine_report() -> Iterator[None]:
    """Name the hardware, and afterwards say how much a virtual machine was made to wait for it."""
    print(hardware())
    before = psutil.cpu_times()
    yield
    after = psutil.cpu_times()
    if hasattr(after, "steal"):
        stolen = after.steal - before.steal
        worked = after.user + after.system - before.user - before.system
        print(f"The host withheld {stolen / (stolen + worked):.1%} of the CPU time asked for")
