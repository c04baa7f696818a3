"""The `mltl2p` command. Only opening the window imports napari or Qt."""

import argparse
import difflib
import io
import logging
import signal
import sys
import warnings
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

from ..core.numerics import compiled
from ..io.model.errors import explain
from . import calibrate, info, restore, score, settings, simulate, window
from .console import say

__all__ = ["main"]

COMMANDS = {
    "restore": restore,
    "calibrate": calibrate,
    "simulate": simulate,
    "score": score,
    "info": info,
    "settings": settings,
}
INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command; the result is 0, or 1 if anything failed, or 130 after Ctrl-C."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # not every console can show "×" or "µm"
        sys.stdout.reconfigure(errors="replace")
    words = list(sys.argv[1:] if argv is None else argv)
    name = words.pop(0) if words and words[0] in COMMANDS else ""
    command = COMMANDS.get(name, window)
    parser = argparse.ArgumentParser(f"mltl2p {name}".strip(), description=command.__doc__)
    command.add_arguments(parser)
    if not name:
        _describe_commands(parser)
        close = difflib.get_close_matches(words[0], COMMANDS, 1, 0.75) if words else []
        if close and words[0].isalpha() and not Path(words[0]).exists():
            parser.error(f"there is no command or file {words[0]!r}. Did you mean {close[0]!r}?")
    arguments = parser.parse_intermixed_args(words)
    if name and argv is None:  # as a program, tidy up after `kill` as after Ctrl-C
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        compiled.listeners.append(say)
        # Dask logs a traceback when it loses its scheduler, which we say in a line.
        logging.getLogger("distributed.client").addFilter(lambda record: not record.exc_info)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
            return command.run(arguments)
    except (ValueError, OSError, MemoryError) as error:
        say(f"error: {explain(error)}")
        return 1
    except KeyboardInterrupt:
        say("Stopped. Finished files are kept, and none is half written.")
        return INTERRUPTED


def _describe_commands(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--version", action="version", version=version("napari-mltl2p"))
    parser.usage = "mltl2p [FILE]\n       mltl2p COMMAND ... (see mltl2p COMMAND --help)"
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    lines = (f"  {name:10}{command.__doc__}" for name, command in COMMANDS.items())
    parser.epilog = "\n".join(["commands, which need no display:", *lines])
