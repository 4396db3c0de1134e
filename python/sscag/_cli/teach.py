"""`sscag teach`: the command for `sscag.teach` and `sscag.teach_scenes`."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from typing import TYPE_CHECKING

import sscag

from . import options
from .summaries import Record, map_summary

if TYPE_CHECKING:
    from .._api.result import Result
    from .._io import Scene

PURPOSE = "make the map of your own classes, from training polygons or points"
USAGE = "SCENE... --answers FILE [-o MAP]"
EXAMPLES = [
    "sscag teach scene.tif --answers training.gpkg -o map.tif",
    "sscag teach scene.tif --answers plots.shp --field label --legend legend.csv -o map.tif",
    "sscag teach april.tif june.tif --answers training.gpkg -o maps/ --save-model model.npz",
]


def add_arguments(parser: ArgumentParser) -> None:
    options.add_scenes(parser, several=True)
    options.add_answers(parser, required=True)
    options.add_seed(parser)
    options.add_fields(parser)
    options.add_outputs(parser)
    options.add_reading(parser, selects=True)
    options.add_corrections(parser)
    options.add_running(parser)


def run(args: Namespace) -> Record:
    from .mapping import make_maps

    keywords = {**options.fields(args), **options.corrections(args), **options.running(args)}

    def teach(scenes: list[Scene]) -> Iterator[Result]:
        if len(scenes) == 1:
            yield sscag.teach(scenes[0], args.answers, random_state=args.seed, **keywords)
            return
        results = sscag.teach_scenes(scenes, args.answers, random_state=args.seed, **keywords)
        while results:  # Each result is freed as soon as its map is written.
            yield results.pop(0)

    return make_maps(args, teach)


def summary(record: Record) -> str:
    return map_summary(record)
