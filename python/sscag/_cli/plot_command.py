"""`sscag plot`: the figure of any finished map."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from pathlib import Path

import sscag

from . import map_options
from .summaries import Record, table

PURPOSE = "draw a map with its legend, areas, scale bar and coordinates"
USAGE = "MAP -o FIGURE"
EXAMPLES = ["sscag plot map.tif -o map.pdf --title 'Land cover in 2000'"]


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("map", type=Path, metavar="MAP", help=map_options.MAP_HELP)
    add("-o", "--output", type=Path, required=True, metavar="FIGURE", help=".png, .pdf or .svg")
    add("--title", metavar="TEXT", help="the text above the map")
    add("--overwrite", action="store_true", help="replace an existing figure, but never an input")
    map_options.add_map_reading(parser)


def run(args: Namespace) -> Record:
    path, keywords = args.output.expanduser(), map_options.map_reading(args)
    sscag.plot(args.map, path, title=args.title, overwrite=args.overwrite, **keywords)
    return {"written": [path], "version": sscag.__version__}


def summary(record: Record) -> str:
    return table(iter([("Wrote", record["written"][0])]))
