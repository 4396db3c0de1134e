"""`sscag predict`: the command for `Model.apply`."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace

from . import options
from .summaries import Record, map_summary

PURPOSE = "map other scenes with a saved model"
USAGE = "MODEL SCENE... [-o MAP]"
EXAMPLES = [
    "sscag predict model.npz other.hdr -o other_map.tif",
    "sscag predict model.npz scene.hdr -c 5 -o coarser.tif",
    "sscag predict model.npz april.tif june.tif -o maps/",
]


def add_arguments(parser: ArgumentParser) -> None:
    options.add_model(parser)
    options.add_scenes(parser, several=True)
    options.add_clusters(parser, "another number of clusters, from the model's tree")
    options.add_outputs(parser)
    options.add_reading(parser, selects=False)
    options.add_corrections(parser, learns=False)
    options.add_running(parser)


def run(args: Namespace) -> Record:
    from .inputs import apply_to_each, load_model
    from .mapping import make_maps

    model = load_model(args)
    return make_maps(args, lambda scenes: apply_to_each(model, scenes, args))


def summary(record: Record) -> str:
    return map_summary(record)
