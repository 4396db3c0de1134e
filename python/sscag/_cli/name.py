"""`sscag name`: turns a model's clusters into classes, by answers or by a table of names."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import sscag

from . import options
from .summaries import Record, map_summary

if TYPE_CHECKING:
    from .._api.model import Model
    from .._api.result import Result
    from .._io import Scene

PURPOSE = "make the map of your own classes, from answers or from names for the clusters"
USAGE = "MODEL SCENE... (--answers FILE | --names CSV) [-o MAP]"
EXAMPLES = [
    "sscag name model.npz scene.hdr --answers questions.geojson -o map.tif",
    "sscag name model.npz scene.hdr --answers q1.csv --answers q2.csv --save-model named.npz",
    "sscag name model.npz scene.hdr --names clusters.csv -o map.gpkg --min-area 0.5ha",
]


def add_arguments(parser: ArgumentParser) -> None:
    """Add the command's arguments to its parser."""
    options.add_model(parser)
    options.add_scenes(parser)
    either = parser.add_mutually_exclusive_group(required=True)
    options.add_answers(either)
    either.add_argument(
        "--names",
        type=Path,
        metavar="CSV",
        help="the table from --spectra with its names, colours or values edited, or just the "
        "columns 'cluster' and 'name'. Clusters of one name merge, and the name '-' leaves a "
        "cluster with no class",
    )
    options.add_fields(parser)
    options.add_clusters(parser, "first cut the model's tree at this number of clusters")
    options.add_outputs(parser)
    options.add_reading(parser, selects=False)
    options.add_corrections(parser, learns=False)
    options.add_running(parser)


def run(args: Namespace) -> Record:
    """Write the named maps, and return the record that `--json` prints."""
    from .inputs import apply_to_each, load_model
    from .mapping import make_maps

    model = load_model(args)
    if args.answers:
        return make_maps(args, lambda scenes: _teach(model, scenes, args))
    if chosen := [key for key, name in options.fields(args).items() if name is not None]:
        raise ValueError(f"--{chosen[0].replace('_', '-')} goes with --answers, not with --names.")
    named = _with_edits(model, args.names)
    return make_maps(args, lambda scenes: apply_to_each(named, scenes, args))


def summary(record: Record) -> str:
    """Word the record for the terminal."""
    return map_summary(record)


def _with_edits(model: Model, table: Path) -> Model:
    from .._io.answers.names import read_cluster_edits

    edits = read_cluster_edits(table, model.names, model.classes, model.colors)
    named = model.named(edits.names)
    changes = {name: (value, color) for name, value, color in edits.legend}
    return named.with_legend(changes) if changes else named


def _teach(model: Model, scenes: list[Scene], args: Namespace) -> Iterator[Result]:
    keywords = {**options.fields(args), **options.corrections(args), **options.running(args)}
    results = sscag.teach_scenes(scenes, args.answers, model=model, **keywords)
    while results:  # Each result is freed as soon as its map is written.
        yield results.pop(0)
