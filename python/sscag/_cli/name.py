"""`sscag name`."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from pathlib import Path

from . import options
from .summaries import Record, map_summary

PURPOSE = "make the map of your own classes, from answers or from names for the clusters"
USAGE = "MODEL SCENE... (--answers FILE | --names CSV) [-o MAP]"
EXAMPLES = [
    "sscag name model.npz scene.hdr --answers questions.geojson -o map.tif",
    "sscag name model.npz scene.hdr --answers q1.csv --answers q2.csv --save-model named.npz",
    "sscag name model.npz scene.hdr --names clusters.csv -o map.gpkg --min-area 0.5ha",
]


def add_arguments(parser: ArgumentParser) -> None:
    options.add_model(parser)
    options.add_scenes(parser)
    either = parser.add_mutually_exclusive_group(required=True)
    options.add_answers(either)
    either.add_argument(
        "--names",
        type=Path,
        metavar="CSV",
        help="the columns 'cluster' and 'name', as in the table from --spectra; clusters of one "
        "name merge. It can name several scenes at once",
    )
    options.add_clusters(parser, "first cut the model's tree at this number of clusters")
    options.add_outputs(parser)
    options.add_reading(parser, selects=False)
    options.add_corrections(parser, learns=False)
    options.add_running(parser)


def run(args: Namespace) -> Record:
    from .._io.answers.names import read_cluster_edits
    from .inputs import apply_model, apply_to_each, load_model, one_source
    from .mapping import make_maps

    model = load_model(args)
    if args.names:
        edits = read_cluster_edits(args.names, model.names, model.classes, model.colors)
        model = model.named(edits.names)
        return make_maps(args, lambda scenes: apply_to_each(model, scenes, args))
    one_source(args, "Answers belong to one scene: use --save-model, then 'sscag predict'")
    return make_maps(
        args, lambda scenes: (apply_model(model, one, args).teach(args.answers) for one in scenes)
    )


def summary(record: Record) -> str:
    return map_summary(record)
