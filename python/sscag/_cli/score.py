"""`sscag score`: the agreement of a map with ground truth."""

from __future__ import annotations

from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from pathlib import Path

import sscag

from . import map_options, options
from .summaries import Record, one_line, score_rows, table

PURPOSE = "compare a map with ground truth"
USAGE = "MAP TRUTH"
EXAMPLES = [
    "sscag score map.tif gt.mat",
    "sscag score map.tif checks.gpkg --field label --json",
]


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("map", type=Path, metavar="MAP", help=map_options.MAP_HELP)
    add(
        "truth",
        type=Path,
        metavar="TRUTH",
        help="a raster in which 0 is unlabelled, or points or polygons with a class",
    )
    add(
        "--match",
        action=BooleanOptionalAction,
        help="match the map's values to the truth's classes one to one (default: only clusters)",
    )
    add("--variable", metavar="NAME", help="the array to use in MAP")
    add("--truth-variable", metavar="NAME", help="the array to use in TRUTH")
    options.add_fields(parser)
    map_options.add_running(parser)


def run(args: Namespace) -> Record:
    from dataclasses import asdict

    names = ("match", "variable", "truth_variable", "max_memory")
    keywords = {name: getattr(args, name) for name in names} | options.fields(args)
    return asdict(sscag.score(args.truth, args.map, **keywords))


def summary(record: Record) -> str:
    is_matched = record["compared_by"] == "matching"
    cluster_of = {str(value): str(cluster) for cluster, value in record["matching"].items()}
    # Numbers stand to the right of their column, and names to the left.
    titles = [one_line(name) for name in record["names"].values()]
    align = str.rjust if all(map(str.isdecimal, titles)) else str.ljust
    width = max(map(len, ["Class", *titles]))
    lines = [f"{align('Class', width)}     Pixels  Accuracy" + "  Cluster id" * is_matched]
    classes = zip(titles, record["per_class"].items(), record["confusion"], strict=True)
    for title, (value, accuracy), counts in classes:
        cluster = f" {cluster_of.get(value, '-'):>11}" * is_matched
        lines.append(f"{align(title, width)} {sum(counts):>10,} {accuracy:>9.4f}{cluster}")
    return "\n".join([table(score_rows(record)), "", *lines])
