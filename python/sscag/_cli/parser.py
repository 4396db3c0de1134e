"""Parses the command line, and lists the subcommands.

Each subcommand is a module that follows the protocol `Command`. So that `--help` is quick, neither
this file nor those modules may import numpy or another heavy library at the top.
"""

from __future__ import annotations

import argparse
import os
import re
from collections.abc import Sequence
from typing import NoReturn, Protocol

from .. import __version__
from . import (
    assess,
    change,
    cluster,
    demo_command,
    explore,
    identify,
    info,
    name,
    plot_command,
    predict,
    qgis_plugin,
    sample,
    score,
    suggest,
    teach,
    unmix,
)
from .summaries import Record


class Command(Protocol):
    """What the module of a subcommand must define."""

    PURPOSE: str
    USAGE: str
    EXAMPLES: list[str]

    def add_arguments(self, parser: argparse.ArgumentParser) -> None: ...

    def run(self, args: argparse.Namespace) -> Record:
        """Do the work, and return what `--json` prints."""

    def summary(self, record: Record) -> str:
        """Word the record for people."""


COMMANDS: dict[str, Command] = {
    "cluster": cluster,
    "teach": teach,
    "identify": identify,
    "unmix": unmix,
    "predict": predict,
    "suggest": suggest,
    "name": name,
    "explore": explore,
    "score": score,
    "sample": sample,
    "assess": assess,
    "change": change,
    "plot": plot_command,
    "qgis-plugin": qgis_plugin,
    "info": info,
    "demo": demo_command,
}
_NUMBER_LISTS = ("--nodata", "--mask-values", "--mask-bits", "--area")
_NUMBERS = re.compile(
    r"(?:[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|inf(?:inity)?|nan)(?:,|$))+", re.I
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"sscag: error: {message}. See '{self.prog} --help'.\n")


def parse(argv: Sequence[str]) -> argparse.Namespace:
    parser = _build()
    args, others = parser.parse_known_args(_with_numbers_joined(argv))
    if others:
        hint = "" if others[0].startswith("-") else " (put commas between an option's values)"
        parser.error(f"unrecognized arguments: {' '.join(others)}{hint}")
    if args.command is None:
        parser.exit(2, parser.format_help())
    args.words = list(argv)
    return args


def _with_numbers_joined(argv: Sequence[str]) -> list[str]:
    """Join `--nodata 0 -3.4e38` into one word.

    Otherwise argparse would take the second number for an option, or for a scene.
    """
    words: list[str] = []
    for word in argv:
        flag, equals, _ = words[-1].partition("=") if words else ("", "", "")
        is_file = equals and os.path.exists(word)
        if flag in _NUMBER_LISTS and _NUMBERS.fullmatch(word) and not is_file:
            words[-1] += ("," if equals else "=") + word.rstrip(",")
        else:
            words.append(word)
    return words


def _build() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="sscag",
        description="Land-cover and material maps from hyperspectral images, with no labels.",
        epilog=_examples([command.EXAMPLES[0] for command in COMMANDS.values()])
        + "\n\nEach command has its own --help.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"sscag {__version__}")
    commands = parser.add_subparsers(dest="command", title="commands", metavar="COMMAND")
    for word, command in COMMANDS.items():
        added = commands.add_parser(
            word,
            prog=f"sscag {word}",
            usage=" ".join(f"sscag {word} {command.USAGE} [options]".split()),
            help=command.PURPOSE,
            description=f"{command.PURPOSE[0].upper()}{command.PURPOSE[1:]}.",
            epilog=_examples(command.EXAMPLES),
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,  # A later option could make a script's abbreviation ambiguous.
        )
        added.add_argument("--json", action="store_true", help="print the summary as JSON")
        command.add_arguments(added)
    return parser


def _examples(lines: list[str]) -> str:
    return "examples:\n  " + "\n  ".join(lines)
