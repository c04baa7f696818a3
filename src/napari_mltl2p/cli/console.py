"""Messages and progress, on standard error."""

import sys
import time

from tqdm import tqdm

LOG_INTERVAL = 5.0
BAR = "{desc} {bar} {n_fmt}/{total_fmt} [{elapsed}, {remaining} left]"


def say(message: str) -> None:
    """Print a line, above any bars that are showing."""
    tqdm.write(message, file=sys.stderr)


class Progress:
    """On a terminal, a bar for the cubes and one for the stage; in a log, a line now and then."""

    def __init__(self, cubes: int) -> None:
        self._total, self._done = cubes, 0
        self._is_log = not sys.stderr.isatty()
        self._cubes = _bar("cubes", cubes) if cubes > 1 and not self._is_log else None
        self._stage: tqdm | None = None
        self._label, self._logged = "", 0.0

    def show(self, name: str, stage: str, done: int, total: int) -> None:
        label = f"{name}: {stage}"
        is_new, self._label = label != self._label, label
        if self._is_log:
            if is_new or time.monotonic() - self._logged > LOG_INTERVAL:
                self._logged = time.monotonic()
                count = f"[{self._done + 1}/{self._total}] " * (self._total > 1)
                say(f"{count}{label} {done}/{total}")
        elif is_new or self._stage is None or done < self._stage.n:  # a stage may have passes
            self._end_stage()
            self._stage = _bar(label, total, done)
        else:
            self._stage.update(done - self._stage.n)

    def count_one(self) -> None:
        """A cube is done with."""
        self._done += 1
        self._end_stage()
        if self._cubes is not None:
            self._cubes.update()

    def close(self) -> None:
        self._end_stage()
        if self._cubes is not None:
            self._cubes.close()

    def _end_stage(self) -> None:
        if self._stage is not None:
            self._stage.close()
        self._stage = None


def _bar(label: str, total: int, done: int = 0) -> tqdm:
    return tqdm(
        desc=label, total=total, initial=done, leave=False, dynamic_ncols=True, bar_format=BAR
    )
