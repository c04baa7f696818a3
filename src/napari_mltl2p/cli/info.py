"""Show the shape, type, wavelengths and map position of cubes."""

import argparse
from pathlib import Path

from ..io import Cube
from ..io.model.axes import Certainty, axes_text
from ..io.model.errors import explain
from ..io.model.summary import summary
from ..io.reading import find_cubes, open_candidate, rivals
from ..io.sidecars.record import story
from ..scale.naming import cubes_in
from . import options
from .console import say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("inputs", metavar="IN", nargs="+", type=Path, help="files or folders")
    options.add_reading(parser, for_a_run=False)


def run(arguments: argparse.Namespace) -> int:
    failed = False
    for path in cubes_in(arguments.inputs, say):
        try:
            for facts in _facts(path, arguments):
                print(path, *(f"  {label:12} {fact}" for label, fact in facts.items()), sep="\n")
        except (ValueError, OSError, MemoryError) as error:
            say(f"error: {explain(error)}")
            failed = True
    return int(failed)


def _summary(cube: Cube) -> dict[str, str]:
    told = {label: f"\n{'':15}".join(lines) for label, lines in story(cube.record).items()}
    return summary(cube) | told


def _facts(path: Path, arguments: argparse.Namespace) -> list[dict[str, str]]:
    """Where `restore` would ask for a choice, show every option instead."""
    if arguments.variable:
        return [_summary(options.open_cube(path, arguments))]
    found = find_cubes(path)
    shown = []
    for candidate in rivals(found):
        facts = {"Variable": f"{candidate.name} (--variable picks one)"} if len(found) > 1 else {}
        first = dict.fromkeys(candidate.indices, 0)
        index = options.chosen_index(arguments) if arguments.index else first
        cube = open_candidate(path, candidate, arguments.axes, index)
        facts |= _summary(options.adjusted(cube, arguments))
        if sizes := candidate.indices:
            along = ", ".join(f"{size} along {name}" for name, size in sizes.items())
            facts["Cubes"] = f"{along} (--index picks one)"
        if candidate.certainty is not Certainty.KNOWN and not arguments.axes:
            facts["Stored as"] = f"{axes_text(candidate.axes)} (a guess; --axes sets it)"
        shown.append(facts)
    if others := found[len(shown) :]:
        shown[-1]["Also holds"] = ", ".join(map(str, others))
    return shown
