"""`sscag demo`. Its work is in demo.py, which loads heavy libraries."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from pathlib import Path

from . import options
from .summaries import INDENT, Record, stages, table

PURPOSE = "cluster Indian Pines beside k-means, and write the tutorial's files"
USAGE = ""
EXAMPLES = ["sscag demo", "sscag demo --method sscag"]


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    where = "the picture (default: sscag-demo.png). The folder sscag-demo goes beside it"
    add("-o", "--output", type=Path, default="sscag-demo.png", metavar="PNG", help=where)
    add("--overwrite", action="store_true", help="replace a picture that the demo did not write")
    options.add_method_choice(parser)
    options.add_running(parser, tiles=False)


def run(args: Namespace) -> Record:
    from .demo import run_demo

    running = options.running(args)
    return run_demo(args.method, args.output, args.overwrite, random_state=args.seed, **running)


def summary(record: Record) -> str:
    size = " x ".join(map(str, record["shape"]))
    runs = record["methods"].items()
    lines = [
        f"{record['scene']}: {size}, {record['n_clusters']} clusters",
        record["credit"],
        "",
        *(
            f"{name:<{INDENT}}OA {run['oa']:.4f}  AA {run['aa']:.4f}  kappa {run['kappa']:.4f}"
            f"  in {run['seconds']:.2f}s"
            for name, run in runs
        ),
        "",
        "Stage times",
        table((name, stages(run["timings"])) for name, run in runs),
        "",
        f"Wrote {record['written'][0]}. The tutorial's files are in {record['folder']}.",
        "",
        "To look at this scene in a browser, and name its map by clicking:",
        *(f"  {command}" for command in record["next"]),
    ]
    return "\n".join(lines)
