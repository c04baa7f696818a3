"""Messages and progress, on standard error."""

import shutil
import sys
import time

LOG_INTERVAL = 5.0


def say(message: str) -> None:
    """Print a line, over any progress that is showing."""
    print(f"\r\x1b[K{message}" if sys.stderr.isatty() else message, file=sys.stderr, flush=True)


class Progress:
    """One line that is rewritten on a terminal; in a log, a line a stage and now and then."""

    def __init__(self, subject: str, quiet: bool) -> None:
        self.subject, self.quiet = subject, quiet
        self._stage, self._shown = "", 0.0

    def __call__(self, stage: str, done: int, total: int) -> None:
        if self.quiet:
            return
        line = f"{self.subject}: {stage} {done}/{total}"
        if sys.stderr.isatty():
            line = line[1 - shutil.get_terminal_size().columns :]
            print(f"\r\x1b[K{line}", end="", file=sys.stderr, flush=True)
        elif stage != self._stage or time.monotonic() - self._shown > LOG_INTERVAL:
            self._stage, self._shown = stage, time.monotonic()
            say(line)
