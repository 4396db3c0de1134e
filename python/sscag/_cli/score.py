"""`sscag score`."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from pathlib import Path

import sscag

from .summaries import Record, score_rows, table

PURPOSE = "compare a map with ground truth"
USAGE = "MAP TRUTH"
EXAMPLES = ["sscag score map.tif gt.mat", "sscag score map.tif gt.mat --json"]


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("map", type=Path, metavar="MAP", help="a raster map in any format that sscag writes")
    add("truth", type=Path, metavar="TRUTH", help="classes from 1; 0 is unlabelled")
    add("--variable", metavar="NAME", help="the array to use in MAP")
    add("--truth-variable", metavar="NAME", help="the array to use in TRUTH")


def run(args: Namespace) -> Record:
    from dataclasses import asdict

    from .._io.maps import load_truth, place_of, read_map

    labels = read_map(args.map, args.variable)
    truth = load_truth(args.truth, labels.shape, args.truth_variable, scene=place_of(labels))
    return asdict(sscag.score(truth, labels))


def summary(record: Record) -> str:
    cluster_of = {str(value): cluster for cluster, value in record["matching"].items()}
    lines = [table(score_rows(record)), "", "Class     Pixels  Accuracy  Cluster id"]
    classes = zip(record["per_class"].items(), record["confusion"], strict=True)
    for (value, accuracy), row in classes:
        lines.append(
            f"{value:>5} {sum(row):>10,} {accuracy:>9.4f} {cluster_of.get(value, '-'):>11}"
        )
    return "\n".join(lines)
