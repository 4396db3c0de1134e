"""`sscag suggest`: writes the pixels that are most worth answering (active learning)."""

from __future__ import annotations

import shlex
from argparse import ArgumentParser, Namespace
from pathlib import Path

from . import options
from .summaries import INDENT, Record, table

PURPOSE = "pick the pixels most worth naming, as questions to answer in QGIS or a spreadsheet"
USAGE = "MODEL SCENE [-n N] [-o FILE]"
EXAMPLES = [
    "sscag suggest model.npz scene.hdr -n 20 -o questions.geojson",
    "sscag suggest model.npz scene.hdr -o second.csv --answers first.csv --among plots.gpkg",
]


def add_arguments(parser: ArgumentParser) -> None:
    options.add_model(parser)
    options.add_scenes(parser)
    add = parser.add_argument
    add("-n", "--questions", type=int, default=10, metavar="N", help="how many (default: 10)")
    options.add_answers(parser)
    add("--among", type=Path, metavar="FILE", help="where to ask: polygons, or a raster not 0")
    add(
        "-o",
        "--output",
        type=Path,
        default="questions.csv",
        metavar="FILE",
        help="points with a 'class' to fill in: .geojson, .gpkg or .csv (default: questions.csv)",
    )
    add("--overwrite", action="store_true", help="replace an existing file, but never --answers")
    options.add_fields(parser)
    options.add_reading(parser, selects=False)
    options.add_corrections(parser, learns=False)
    options.add_running(parser)


def run(args: Namespace) -> Record:
    import sscag

    from .._base.checks import whole_number
    from .._output.points import check_points_file, write_points
    from .inputs import apply_model, describe, load_model, other_inputs, read_scene

    whole_number("-n", args.questions, 1)
    model, scene, path = load_model(args), read_scene(args), args.output.expanduser()
    inputs = other_inputs(args)
    check_points_file(path, scene, args.overwrite, inputs)
    result = apply_model(model, scene, args)
    pixels = result.suggest(
        args.questions, answers=args.answers, among=args.among, **options.fields(args)
    )
    labels, names = result.cluster_map.labels, [*result.names, ""]  # The id -1 has no name.
    guesses = [names[labels[row : row + 1][0, column]] for row, column in pixels]
    write_points(path, pixels, scene, guesses=guesses, overwrite=args.overwrite, inputs=inputs)

    answers = [word for file in [*(args.answers or []), path] for word in ("--answers", file)]
    words = ["sscag", "name", args.model, *args.scenes, *options.repeated(args), *answers]
    return {
        "input": describe(scene),
        "pixels": pixels,
        "written": [path],
        "next": shlex.join(map(str, words)),
        "version": sscag.__version__,
    }


def summary(record: Record) -> str:
    count = len(record["pixels"])
    rows = [
        ("Wrote", f"{record['written'][0]}, with {count} question{'s' * (count != 1)}"),
        ("Next", "Fill in its column 'class' with names or numbers; leave any that you cannot"),
        ("", "tell empty. For more questions, give 'sscag suggest' the same --answers as here:"),
    ]
    return f"{table(iter(rows))}\n{' ' * INDENT}{record['next']}"
