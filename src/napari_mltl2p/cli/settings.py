"""Write a settings file to edit, from a preset or an earlier result."""

import argparse

from ..settings_file import save_settings, settings_text
from . import options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", metavar="OUT", help="the file; without it, print")
    parser.add_argument("--overwrite", action="store_true", help="replace a file that exists")
    options.add_settings(parser)


def run(arguments: argparse.Namespace) -> int:
    settings = options.chosen_settings(arguments)
    if arguments.output:
        save_settings(arguments.output, settings, overwrite=arguments.overwrite)
    else:
        print(settings_text(settings), end="")
    return 0
