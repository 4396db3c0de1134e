"""`sscag change`: what became what, between two maps."""

from __future__ import annotations

import shlex
from argparse import ArgumentParser, Namespace
from pathlib import Path

import sscag

from . import map_options
from .summaries import INDENT, Record, table

PURPOSE = "compare two named maps, and write a from-to table and a map of change"
USAGE = "BEFORE AFTER [-o MAP] [--table FILE]"
EXAMPLES = [
    "sscag change before.tif after.tif -o change.tif --table change.csv",
    "sscag change 1996.tif 2000.tif --legend classes.csv --table change.html",
]

_MOST_MATRIX_CLASSES = 20


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("before", type=Path, metavar="BEFORE", help=map_options.MAP_HELP)
    add("after", type=Path, metavar="AFTER", help="a later one, on any grid; it is laid on BEFORE")
    add(
        "-o", "--output", type=Path, metavar="MAP", help="the map of change: .tif, .img, .gpkg, ..."
    )
    add(
        "--table",
        type=Path,
        action="append",
        default=[],
        metavar="FILE",
        help="the from-to table as .csv or .json, a page as .html, or a figure as .png or .pdf. It "
        "may be repeated",
    )
    add("--title", metavar="TEXT", help="the heading of the page or the figure")
    add("--overwrite", action="store_true", help="replace existing outputs, but never an input")
    map_options.add_map_reading(parser)


def run(args: Namespace) -> Record:
    from .._assessment.change_result import plan_change_files

    inputs = [args.before, args.after]
    map_files, tables = plan_change_files(args.output, args.table, args.overwrite, inputs)
    change = sscag.change(args.before, args.after, **map_options.map_reading(args))
    change.save(args.output, table=args.table, title=args.title, overwrite=args.overwrite)
    written, words = tables, []
    if map_files:
        written = [*map_files.files, *filter(Path.exists, map_files.sidecars), *tables]
        words = ["sscag", "sample", str(args.output), "-o", "points.gpkg"]
    is_raster = map_files and args.output.suffix.lower() not in (".gpkg", ".geojson")
    return {
        **change.to_dict(),
        "written": written,
        "next": shlex.join(words) if is_raster else None,
    }


def summary(record: Record) -> str:
    from .._assessment.report_tables import from_to_table

    share = f"{record['changed_share']:.1%} of the {sum(map(sum, record['matrix'])):,} pixels"
    rows = [
        ("Changed", f"{share} that have a class in both maps, by {record['compared_by']}"),
        ("", "This includes the errors of both maps, and so is usually more than the real change."),
        *(("" if i else "Wrote", path) for i, path in enumerate(record["written"])),
    ]
    if record["next"]:
        rows.append(("Next", "To estimate the real area, label a sample and then assess it:"))
    parts = [table(iter(rows)) + (f"\n{' ' * INDENT}{record['next']}" if record["next"] else "")]
    if len(record["names"]) <= _MOST_MATRIX_CLASSES:
        parts.insert(0, map_options.numbered_matrix(from_to_table(record)))
    return "\n\n".join(parts)
