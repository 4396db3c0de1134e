"""`sscag assess`: a map's accuracy and areas, with confidence intervals."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from pathlib import Path

import sscag

from . import map_options, options
from .summaries import Record, table

PURPOSE = "estimate a map's accuracy and areas from reference points, and write a report"
USAGE = "MAP REFERENCE... [-o REPORT]"
EXAMPLES = [
    "sscag assess map.tif points.gpkg -o report.html",
    "sscag assess map.tif survey.shp --field label --assume-random -o table.csv -o figure.pdf",
    "sscag assess second_map.tif points.gpkg --strata first_map.tif",
]

_MOST_MATRIX_CLASSES = 20


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("map", type=Path, metavar="MAP", help=map_options.MAP_HELP)
    add(
        "reference",
        type=Path,
        nargs="+",
        metavar="REFERENCE",
        help="the points of 'sscag sample' with their classes, or any other form of answers",
    )
    add(
        "-o",
        "--output",
        type=Path,
        action="append",
        default=[],
        metavar="REPORT",
        help=".html, .csv or .json, or the map's figure as .png, .pdf or .svg. It may be repeated",
    )
    add("--title", metavar="TEXT", help="the heading of the report")
    add("--overwrite", action="store_true", help="replace existing reports, but never an input")
    add("--assume-random", action="store_true", help="the points are random, though not sscag's")
    add("--strata", type=Path, metavar="FILE", help="the map that was sampled, if it is not MAP")
    options.add_fields(parser)
    map_options.add_training(parser)
    map_options.add_map_reading(parser)


def run(args: Namespace) -> Record:
    from .._assessment.report_files import check_report_names

    paths = [path.expanduser() for path in args.output]
    check_report_names(paths, args.overwrite, [args.map, *args.reference])
    report = sscag.assess(
        args.map,
        map_options.one_or_several(args.reference),
        assume_random=args.assume_random,
        strata=args.strata,
        **options.fields(args),
        **map_options.training(args),
        **map_options.map_reading(args),
    )
    report.save(paths, title=args.title, overwrite=args.overwrite)
    return {**report.to_dict(), "written": paths}


def summary(record: Record) -> str:
    from .._assessment import report_tables as tables

    accuracy = tables.percent_text(record["oa"], record["oa_se"])
    caveat = "" if record["intervals_hold"] else ", which do not hold here: see the warnings"
    rows = [
        ("Accuracy", f"{accuracy}% overall"),
        ("", f"± gives 95% confidence intervals{caveat}"),
        ("Points", f"{record['n_points']:,}, compared by {record['compared_by']}"),
    ]
    if left_out := tables.left_out_text(record):
        rows.append(("", f"not used: {left_out}"))
    rows += [("" if i else "Wrote", path) for i, path in enumerate(record["written"])]
    by_class = f"{map_options.columns(tables.class_table(record))}\n{tables.rare_note(record)}"
    parts = [table(iter(rows)), by_class.rstrip()]
    if len(record["names"]) <= _MOST_MATRIX_CLASSES:
        parts.append(map_options.numbered_matrix(tables.confusion_table(record)))
    return "\n\n".join(parts)
