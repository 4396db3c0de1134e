"""`sscag cluster`: the command for `sscag.fit` and `sscag.fit_scenes`."""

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

PURPOSE = "make a map from a scene, or maps with one legend from several"
USAGE = "SCENE... -c N [-o MAP]"
EXAMPLES = [
    "sscag cluster scene.hdr -c 12 -o map.tif",
    "sscag cluster scene.hdr -c auto -o map.tif --plot map.png --spectra clusters.csv",
    "sscag cluster scene.hdr -c 12 -o map.gpkg --min-area 0.5ha --wavelengths 400-1300,1450-1780",
    "sscag cluster B02.tif B03.tif B04.tif -c 8 -o map.tif --mask SCL.tif --mask-values 4,5,6",
    "sscag cluster april.tif june.tif -c 8 -o maps/",
    "sscag cluster raw.hdr -c 5 -o map.png --white white.hdr --dark dark.hdr",
    "sscag cluster cube.mat -c 16 -o map.npy --truth gt.mat --method sscag --radius 7",
    "sscag cluster flightline.hdr -c 20 -o map.tif --max-memory 1G --save-model model.npz",
]


def add_arguments(parser: ArgumentParser) -> None:
    options.add_scenes(parser, several=True)
    purpose = "the number of clusters, or 'auto' to choose it"
    options.add_clusters(parser, purpose, required=True, type=options.cluster_count)
    options.add_outputs(parser)
    options.add_reading(parser, selects=True)
    options.add_corrections(parser)
    options.add_method(parser)
    options.add_running(parser)


def run(args: Namespace) -> Record:
    from .mapping import make_maps

    keywords = {**options.corrections(args), **options.method(args), **options.running(args)}

    def fit(scenes: list[Scene]) -> Iterator[Result]:
        if len(scenes) == 1:
            yield sscag.fit(scenes[0], n_clusters=args.n_clusters, **keywords)
            return
        results = sscag.fit_scenes(scenes, n_clusters=args.n_clusters, **keywords)
        while results:  # Each result is freed as soon as its map is written.
            yield results.pop(0)

    return make_maps(args, fit)


def summary(record: Record) -> str:
    return map_summary(record)
