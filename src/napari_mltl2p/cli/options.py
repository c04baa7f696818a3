"""Options that several commands share."""

import argparse
import dataclasses
import json
import re
from collections.abc import Callable
from itertools import cycle
from pathlib import Path
from typing import Any

from ..core.inputs.settings import PRESETS, Settings
from ..io import Cube, read_cube
from ..io.model.axes import AXES, parse_axes
from ..io.model.band_runs import parse_bands
from ..io.model.text import some_of
from ..io.sidecars.glt import is_table
from ..io.sidecars.references import with_references
from ..io.writing.conversion import TYPES
from ..scale.naming import cubes_in, files_read, identity
from ..settings_file import changed, load_settings
from .console import say


def add_reading(parser: argparse.ArgumentParser, for_a_run: bool = True) -> None:
    """How to open a cube; `open_cube` applies them."""
    group = parser.add_argument_group("reading")
    group.add_argument("--variable", metavar="NAME", help="which array, if a file holds several")
    group.add_argument(
        "--axes", metavar="ORDER", type=_axes, help="the stored order, such as bands,rows,columns"
    )
    group.add_argument(
        "--index",
        metavar="[AXIS=]N",
        type=_index,
        action="append",
        default=[],
        help="which time or depth, such as time=3, counted from 0",
    )
    for name in AXES:
        group.add_argument(
            f"--{name}", metavar="A:B", type=_span, help=f"only {name} A to B-1, counted from 0"
        )
    group.add_argument(
        "--nodata", metavar="VALUE", type=float, help="the no-data value, in place of the file's"
    )
    parser.set_defaults(
        dark=None, white=None, white_dark=None, reflectance=False, glt=[], no_glt=False
    )
    if for_a_run:
        either = group.add_mutually_exclusive_group()
        either.add_argument(
            "--glt",
            metavar="FILE",
            type=Path,
            action="append",
            help="a map-projected flight's look-up table; repeat it to give each input its own",
        )
        either.add_argument(
            "--no-glt", action="store_true", help="use none, though one lies beside the input"
        )
        group.add_argument("--dark", metavar="FILE", type=Path, help="a dark capture, to subtract")
        group.add_argument(
            "--white", metavar="FILE", type=Path, help="a capture of an even white target"
        )
        group.add_argument(
            "--white-dark", metavar="FILE", type=Path, help="the white's own dark, if it has one"
        )
        group.add_argument(
            "--reflectance",
            action="store_true",
            help="with --white, give reflectance, not the capture's units",
        )


def cubes(arguments: argparse.Namespace) -> list[Path]:
    """The inputs. A reference or a profile that lies in their folder is none of them."""
    others = {file for path in other_files(arguments) for file in files_read(path)}
    found = cubes_in(arguments.inputs, say)
    if tables := [path for path in found if is_table(path)]:  # as *.hdr brings them
        say(f"Left aside, as look-up tables: {some_of([path.name for path in tables])}")
    found = [path for path in found if path not in tables]
    if not (left := [p for p in found if p in arguments.inputs or identity(p) not in others]):
        raise ValueError(
            "There are only references, tables and profiles among the inputs. Name a cube."
        )
    return left


def opener(paths: list[Path], arguments: argparse.Namespace) -> Callable[[Path], Cube]:
    """`open_cube`, with each cube's own look-up table."""
    given = arguments.glt
    if len(given) > 1 and len(given) != len(paths):
        raise ValueError(
            f"There are {len(given)} look-up tables for {len(paths)} cubes. Give --glt once for "
            "each, in their order."
        )
    tables = dict(zip(paths, cycle(given)))
    return lambda path: open_cube(path, arguments, tables.get(path))


def other_files(arguments: argparse.Namespace) -> tuple[Path, ...]:
    """Those that are read besides the cubes."""
    given = (
        getattr(arguments, name, None)
        for name in ("dark", "white", "white_dark", "detector", "marks")
    )
    return (*filter(None, given), *arguments.glt)


def open_cube(path: Path, arguments: argparse.Namespace, glt: Path | None = None) -> Cube:
    """The cube as the reading options ask for it, still in its file."""
    variable, axes, index = arguments.variable, arguments.axes, chosen_index(arguments)
    table = glt or not arguments.no_glt
    cube = read_cube(path, variable=variable, axes=axes, index=index, lazy=True, glt=table)
    return adjusted(cube, arguments)


def chosen_index(arguments: argparse.Namespace) -> int | dict[str, int]:
    """What `--index` asks for, as `read_cube` takes it."""
    picked = dict(arguments.index)
    return picked[""] if picked.keys() == {""} else picked


def adjusted(cube: Cube, arguments: argparse.Namespace) -> Cube:
    """The cube with the crop, the no-data value and the references that were asked for."""
    if arguments.nodata is not None:
        cube = dataclasses.replace(cube, nodata=arguments.nodata)
    cube = cube.crop(arguments.rows, arguments.columns, arguments.bands)
    return with_references(
        cube,
        arguments.dark,
        arguments.white,
        reflectance=arguments.reflectance,
        white_dark=arguments.white_dark,
    )


def add_writing(parser: argparse.ArgumentParser, output: str) -> Any:
    """Where and how to save; returns the group, for more."""
    group = parser.add_argument_group("writing")
    group.add_argument("-o", "--output", metavar="OUT", required=True, help=output)
    group.add_argument(
        "--dtype",
        metavar="TYPE",
        choices=("source", *TYPES),
        help="float32 (the default), source, or a type such as uint16",
    )
    group.add_argument("--overwrite", action="store_true", help="replace files that exist")
    return group


def add_settings(parser: argparse.ArgumentParser) -> None:
    """Which settings; `chosen_settings` builds them."""
    group = parser.add_argument_group("settings")
    either = group.add_mutually_exclusive_group()
    either.add_argument("--preset", choices=PRESETS, help="auto by default")
    either.add_argument("--settings", metavar="FILE", help="a settings file, or an earlier result")
    add_changes(group, "strength=1.5")


def add_changes(group: Any, example: str) -> None:
    """The option that changes one parameter."""
    group.add_argument(
        "--set",
        metavar="NAME=VALUE",
        type=_assignment,
        action="append",
        default=[],
        help=f"change one value, such as {example}; may be repeated",
    )


def chosen_settings(arguments: argparse.Namespace) -> Settings:
    """The settings that the options ask for."""
    if arguments.settings:
        return changed(load_settings(arguments.settings), dict(arguments.set))
    return changed(Settings.preset(arguments.preset or "auto"), dict(arguments.set))


def memory_size(text: str) -> int:
    """Bytes from ``2GB``, ``1.5 GiB`` or ``500M``."""
    match = re.fullmatch(r"(\d+\.?\d*|\.\d+) *([kmgt])(i?)b?", text.strip().lower())
    if not match or not float(match[1]):
        raise argparse.ArgumentTypeError(f"{text!r} is no size; write it like 2GB or 500MB")
    return int(float(match[1]) * (1024 if match[3] else 1000) ** ("kmgt".index(match[2]) + 1))


def band_runs(text: str) -> tuple[slice, ...]:
    try:
        return parse_bands(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _axes(text: str) -> str:
    try:
        return parse_axes(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _index(text: str) -> tuple[str, int]:
    if not (match := re.fullmatch(r"(?:(.+)=)?(\d+)", text)):
        raise argparse.ArgumentTypeError(f"{text!r} is no index; write it like time=3, or 3")
    return match[1] or "", int(match[2])


def _span(text: str) -> slice:
    if not (match := re.fullmatch(r"(\d+)?:(-?\d+)?", text)):
        raise argparse.ArgumentTypeError(f"{text!r} is no range; write it like 10:200")
    return slice(*(int(end) if end else None for end in match.groups()))


def _assignment(text: str) -> tuple[str, Any]:
    name, _, value = text.partition("=")
    try:
        return name.strip(), json.loads(re.sub("none|auto", "null", value.lower()))
    except (ValueError, RecursionError):
        try:
            return name.strip(), float(value)  # JSON has no ".5"
        except ValueError:
            raise argparse.ArgumentTypeError(
                f"{text!r} is not NAME=VALUE with a number, true, false or auto"
            ) from None
