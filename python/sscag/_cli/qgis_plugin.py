"""`sscag qgis-plugin`: writes the plugin that runs this installation from QGIS."""

from __future__ import annotations

import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

import sscag

from .summaries import Record, table

PURPOSE = "write a plugin that adds these commands to QGIS's Processing Toolbox"
USAGE = "[-o ZIP]"
EXAMPLES = ["sscag qgis-plugin -o sscag.zip"]


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "-o", "--output", type=Path, default="sscag.zip", metavar="ZIP", help="(default: sscag.zip)"
    )
    add("--overwrite", action="store_true", help="replace an existing file")


def run(args: Namespace) -> Record:
    from .._base.errors import require
    from .._qgis.packing import write_plugin

    # It is easier to install an extra now than to learn of its absence inside QGIS.
    require("rasterio", "vector", "The QGIS plugin")
    require("pyogrio", "vector", "The QGIS plugin")
    path = args.output.expanduser()
    write_plugin(path, args.overwrite)
    return {"written": [path], "python": sys.executable, "version": sscag.__version__}


def summary(record: Record) -> str:
    rows = [
        ("Wrote", record["written"][0]),
        ("Runs", f"{record['python']} -m sscag"),
        ("Next", "In QGIS, choose Plugins > Manage and Install Plugins > Install from ZIP."),
        ("", "The tools then appear in the Processing Toolbox, under sscag."),
    ]
    return table(iter(rows))
