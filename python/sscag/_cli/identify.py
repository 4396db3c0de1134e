"""`sscag identify`: maps the classes of a spectral library in a scene."""

from __future__ import annotations

import warnings
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import sscag

from . import library_options, options
from .summaries import Record, Rows, map_summary, one_line, table

if TYPE_CHECKING:
    from .._api.result import Result
    from .._io import Scene
    from .._library.library import Library
    from .._library.matches import Matches

PURPOSE = "make a named map from a spectral library, with no answers"
USAGE = "SCENE --library FILE [-o MAP]"
EXAMPLES = [
    "sscag identify scene.hdr --library urban.sli --field Level_2 -o map.tif",
    "sscag identify scene.hdr --library usgs.sli --field mineral --mode minerals --matches fit.png",
    "sscag identify scene.hdr --library field_spectra/ --field folder --save-model named.npz",
]

_MOST_LISTED = 12


def add_arguments(parser: ArgumentParser) -> None:
    options.add_scenes(parser)
    library_options.add_library(parser, required=True)
    library_options.add_mode(parser)
    add = parser.add_argument_group("runners-up").add_argument
    add("--top", type=int, default=3, metavar="N", help="entries to list per class (default: 3)")
    add("--matches", type=Path, metavar="PNG", help="a picture of each class beside its matches")
    purpose = "the number of clusters to name, which only a baseline --method needs"
    options.add_clusters(parser, purpose, default="auto", type=options.cluster_count)
    options.add_outputs(parser)
    options.add_reading(parser, selects=True)
    options.add_corrections(parser)
    options.add_method(parser)
    options.add_running(parser)


def run(args: Namespace) -> Record:
    from .._library.alignment import check_library
    from .._library.similarity import window_of_mode
    from .mapping import make_maps

    library = library_options.read_library(args)
    assert library is not None
    _check_outputs(args, library)
    keywords = {**options.corrections(args), **options.method(args), **options.running(args)}
    comparing = {"mode": args.mode, "window": window_of_mode(args.mode, args.window)}
    found: list[Matches] = []

    def identify(scenes: list[Scene]) -> Iterator[Result]:
        check_library(library, scenes[0], comparing["window"], args.normalize)
        named = sscag.fit(scenes[0], n_clusters=args.n_clusters, **keywords).identify(
            library, **comparing
        )
        with warnings.catch_warnings():  # `identify` has given these warnings already.
            warnings.simplefilter("ignore", sscag.LibraryWarning)
            found.append(named.matches(library, args.top, **comparing))
        yield named

    record = make_maps(args, identify)
    (matches,) = found
    if args.matches:
        matches.plot(args.matches, overwrite=args.overwrite)
        record["written"].append(args.matches)
    listed = [[match._asdict() for match in of_class] for of_class in matches]
    # The number of clusters plays no part in the map, so neither does the evidence for it.
    return {**record, "evidence": None, "measure": matches.measure, "matches": listed}


def summary(record: Record) -> str:
    return f"{map_summary(record)}\n{table(_match_rows(record))}"


def _check_outputs(args: Namespace, library: Library) -> None:
    """Refuse now an output that would replace a file of the library, or another output."""
    from .._base import checks
    from .._output.atomic import check_all_writable
    from .._output.figures import check_picture_name
    from .destinations import Destinations
    from .inputs import one_source

    checks.whole_number("--top", args.top, 1)
    source = one_source(args, "Identify one with --save-model, then use 'sscag predict'")
    destinations = Destinations.of(args, [source[0] if isinstance(source, list) else source])
    files = [*destinations.files, *destinations.sidecars]
    if args.matches:
        check_picture_name(args.matches)
        files.append(args.matches)
    with destinations.folder_made():
        check_all_writable(files, args.overwrite, library.files)


def _match_rows(record: Record) -> Rows:
    yield "Matches", f"the best entries for each class's mean, by {record['measure']}:"
    for name, matches in list(zip(record["names"], record["matches"], strict=True))[:_MOST_LISTED]:
        yield "", one_line(name)
        for match in matches:
            entry = dict.fromkeys([match["class_name"], match["name"]])
            yield "", f"{match['score']:>8.3f}  {one_line(': '.join(entry))}"
    if len(record["names"]) > _MOST_LISTED:
        yield "", "... (--json lists them all)"
