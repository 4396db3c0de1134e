"""`sscag sample`: random points at which to check a map."""

from __future__ import annotations

import shlex
from argparse import ArgumentParser, Namespace
from pathlib import Path

import sscag

from . import map_options
from .summaries import INDENT, Record, table

PURPOSE = "draw random points of each class, to label in QGIS and then assess a map with"
USAGE = "MAP [-n N] [-o FILE]"
EXAMPLES = [
    "sscag sample map.tif -n 500 -o points.gpkg",
    "sscag sample map.tif --target-se 0.01 --min-per-class 75 -o points.csv",
    "sscag sample map.tif -o points.gpkg --reference better_map.tif",
]


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("map", type=Path, metavar="MAP", help=map_options.MAP_HELP)
    add(
        "-o",
        "--output",
        type=Path,
        default="points.csv",
        metavar="FILE",
        help="points with a 'class' to fill in: .gpkg, .geojson or .csv (default: points.csv)",
    )
    add("--reference", type=Path, metavar="FILE", help="a better map, to fill in 'class' from")
    add("--overwrite", action="store_true", help="replace an existing file, but never an input")

    add = parser.add_argument_group("size").add_argument
    add("-n", "--n", type=int, metavar="N", help="how many points (default: to reach --target-se)")
    add("--min-per-class", type=int, metavar="N", help="the floor for rare classes (default: 50)")
    add("--target-se", type=float, metavar="X", help="the standard error of OA (default: 0.02)")
    add("--expected-accuracy", type=float, metavar="X", help="a guess at the OA (default: 0.8)")
    add("--seed", "--random-state", type=int, default=0, metavar="N", help="(default: 0)")
    map_options.add_training(parser)
    map_options.add_map_reading(parser)


def run(args: Namespace) -> Record:
    from .._assessment.assess_map import with_training
    from .._assessment.class_map import open_class_map
    from .._assessment.sample_map import draw_sample, write_sample
    from .._io.answers.fields import FieldChoice
    from .._output.points import check_points_file

    path = args.output.expanduser()
    mapped = open_class_map(args.map, **map_options.map_reading(args))
    answers = map_options.one_or_several(args.training)
    mapped = with_training(mapped, answers, FieldChoice(args.training_field))
    check_points_file(path, mapped.scene, args.overwrite, mapped.files)
    sizing = args.n, args.min_per_class, args.target_se, args.expected_accuracy
    drawn = draw_sample(mapped, *sizing, args.seed)
    write_sample(path, drawn.pixels, mapped, args.reference, args.overwrite, args.max_memory)
    words = ["sscag", "assess", args.map, path, *_repeated(args), "-o", "report.html"]
    return {
        "pixels": drawn.pixels,
        "names": mapped.names,
        "sizes": mapped.sizes,
        "counts": drawn.counts,
        "n_training": len(mapped.training),
        "seed": drawn.seed,
        "is_filled_in": args.reference is not None,
        "written": [path],
        "next": shlex.join(map(str, words)),
        "version": sscag.__version__,
    }


def summary(record: Record) -> str:
    classes = zip(record["names"], record["sizes"], record["counts"], strict=True)
    by_class = [["Class", "Pixels", "Points"], *([c, f"{s:,}", f"{n:,}"] for c, s, n in classes)]
    rows = [("Wrote", f"{record['written'][0]}, with {len(record['pixels']):,} points")]
    if record["n_training"]:
        rows.append(("", f"none of them is among the {record['n_training']:,} training pixels"))
    task = "Fill in every point's 'class' from imagery or the field, with the map hidden. Then:"
    rows.append(
        ("Next", "Check the points' 'class', and then:" if record["is_filled_in"] else task)
    )
    return f"{map_options.columns(by_class)}\n\n{table(iter(rows))}\n{' ' * INDENT}{record['next']}"


def _repeated(args: Namespace) -> list[str]:
    """Give the words that make `sscag assess` read the map as this command did."""
    return [
        f"--{name.replace('_', '-')}={item}"
        for name in ("legend", "nodata", "variable", "training", "training_field", "max_memory")
        if (value := getattr(args, name)) is not None
        for item in (value if isinstance(value, list) else [value])
    ]
