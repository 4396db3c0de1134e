"""The options and the tables that the commands on finished maps share."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from pathlib import Path

from .options import Keywords, numbers
from .summaries import one_line

MAP_HELP = "a raster of classes, from sscag or from another program"
_WIDEST_CELL = 40


def add_map_reading(parser: ArgumentParser) -> None:
    """Add the options that say how to read a map."""
    add = parser.add_argument_group("reading a map").add_argument
    add("--legend", type=Path, metavar="CSV", help="names for its values: name, map_value, color")
    add("--nodata", type=numbers, action="extend", metavar="LIST", help="values that are no class")
    add("--variable", metavar="NAME", help="the array to use, in a file that holds several")
    add_running(parser)


def map_reading(args: Namespace) -> Keywords:
    """Give the keywords of the options that `add_map_reading` added."""
    return {name: getattr(args, name) for name in ("legend", "nodata", "variable", "max_memory")}


def add_running(parser: ArgumentParser) -> None:
    """Add the bound on memory, and the option to print no summary."""
    add = parser.add_argument_group("running").add_argument
    add("--max-memory", metavar="SIZE", help="a bound on the whole process, such as 1G")
    add("-q", "--quiet", action="store_true", help="print only warnings, errors and --json")


def add_training(parser: ArgumentParser) -> None:
    """Add the options that name training data, for a map whose file does not record any."""
    add = parser.add_argument_group(
        "training data", "A map from 'sscag teach' knows its own, and needs neither option."
    ).add_argument
    add("--training", type=Path, action="append", metavar="FILE", help="answers that taught MAP")
    add("--training-field", metavar="NAME", help="their field with the class, if it is not clear")


def training(args: Namespace) -> Keywords:
    """Give the keywords of the options that `add_training` added."""
    return {"training": one_or_several(args.training), "training_field": args.training_field}


def one_or_several(paths: list[Path] | None) -> Path | list[Path] | None:
    """Take a lone path out of its list, so that a raster is read by window."""
    return paths[0] if paths and len(paths) == 1 else paths


def columns(rows: Sequence[Sequence[str]]) -> str:
    """Lay out a table as text, with its first column to the left and the others to the right."""
    cells = [[_shortened(one_line(cell)) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in cells
    )


def numbered_matrix(rows: Sequence[Sequence[str]]) -> str:
    """Lay out a square table that ends in totals. Long column titles are replaced by numbers."""
    text = columns(rows)
    if text.index("\n") <= 100:
        return text
    titles, *body, totals = rows
    header = [titles[0], *(f"({i})" for i in range(1, len(body) + 1)), titles[-1]]
    body = [[f"({i}) {name}", *cells] for i, (name, *cells) in enumerate(body, 1)]
    return columns([header, *body, totals])


def _shortened(text: str) -> str:
    return text if len(text) <= _WIDEST_CELL else f"{text[: _WIDEST_CELL - 3]}..."
