"""The steps from scenes to written maps, which every command that makes a map shares.

All that can be checked is checked before the long work starts. The files then appear together, or
not at all. Modules that only some flags need are imported on use, which shortens the start.
"""

from __future__ import annotations

import math
from argparse import Namespace
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict
from pathlib import Path
from time import perf_counter

import numpy as np

import sscag

from .._api.result import Result
from .._base.checks import real_number
from .._base.errors import require
from .._base.formatting import hex_color
from .._base.types import Raster
from .._io import Scene
from .._io.scene import reader_memory
from .._output.atomic import atomic_paths, check_all_writable
from .._output.figures import check_picture_name
from .._output.map_geometry import Georeference
from .._output.sieve import MinArea, sieve_bytes
from .._output.table import ClusterStats, write_table
from .._system.memory import check_memory
from .destinations import Destination, Destinations
from .inputs import describe, other_inputs, read_scenes, scene_sources
from .summaries import Record, stores_classes

_KEPT_PIXEL_BYTES = 6  # A result keeps each pixel's subcluster and confidence.
_LEFT_BY_A_FIT_BYTES = 64 << 20


def make_maps(args: Namespace, run: Callable[[list[Scene]], Iterator[Result]]) -> Record:
    """Check all that can be checked, then write the result that `run` gives for each scene."""
    start, sources = perf_counter(), scene_sources(args)
    destinations = Destinations.of(
        args, [one[0] if isinstance(one, list) else one for one in sources]
    )
    _check_picture_options(args, len(sources))
    _check_finishing_options(args)
    scenes = read_scenes(args, sources)
    for scene, destination in zip(scenes, destinations.scenes, strict=True):
        _check_scene(args, scene, destination)
    truth = _truth(args, scenes[0])
    inputs = [*other_inputs(args), *(file for scene in scenes for file in scene.metadata.files)]

    records: list[Record] = []
    tables: list[ClusterStats] = []
    with destinations.folder_made():
        check_all_writable([*destinations.files, *destinations.sidecars], args.overwrite, inputs)
        results = run(scenes)
        waiting = [next(results)]  # A run that is killed as it fits leaves no temporary folder.
        with atomic_paths(
            destinations.files, args.overwrite, inputs, destinations.sidecars
        ) as staged:
            for scene, destination in zip(scenes, destinations.scenes, strict=True):
                result = _finished(waiting.pop() if waiting else next(results), args)
                began = perf_counter()
                written = destination.outputs.write_layers(result.cluster_map, staged)
                if destinations.table:
                    tables.append(
                        ClusterStats.of(written, destination.name if destinations.folder else None)
                    )
                if destinations.model and not records:
                    result.model.save(staged[destinations.model])
                _plot(args, result, truth, destination, staged)
                records.append(_record(scene, destination, result, truth, perf_counter() - began))
                shared = _shared_record(result)
                del result, written  # This frees their memory before the next map is made.
            if destinations.table:
                write_table(tables, staged[destinations.table])

    first = destinations.scenes[0].outputs.paths["map"]
    return {
        **(records[0] if len(records) == 1 else {}),
        **({"scenes": records} if destinations.folder else {}),
        **shared,
        "seconds": perf_counter() - start,
        "written": [*destinations.files, *filter(Path.exists, destinations.sidecars)],
        "first_map_value": shared["classes"][0] if stores_classes(first) else 0,
        "version": sscag.__version__,
    }


def _check_picture_options(args: Namespace, n_scenes: int) -> None:
    if args.plot:
        check_picture_name(args.plot)
    elif args.plot_bands or args.hide_unlabelled or args.map_only:
        raise ValueError(
            "--plot-bands, --hide-unlabelled and --map-only change a picture. Add --plot FILE."
        )
    if args.map_only and (args.plot_bands or args.hide_unlabelled):
        raise ValueError("--map-only draws no image and no truth. Leave out the options for them.")
    if not args.truth and (args.hide_unlabelled or args.truth_variable):
        raise ValueError("--hide-unlabelled and --truth-variable need --truth FILE.")
    if args.truth and n_scenes > 1:
        raise ValueError("--truth is for one scene. Use 'sscag score' on each map afterwards.")


def _check_finishing_options(args: Namespace) -> None:
    if args.legend:
        from .._io.answers.names import read_legend

        read_legend(args.legend)
    if args.min_confidence is not None:
        real_number("--min-confidence", args.min_confidence, 1)


def _check_scene(args: Namespace, scene: Scene, destination: Destination) -> None:
    """Check that the outputs suit a scene, and that there is the memory to write them."""
    if args.plot_bands:
        from .._output.plot import check_color_bands

        check_color_bands(args.plot_bands, scene.shape[2])
    n_pixels, task = math.prod(scene.shape[:2]), "This run"
    needed = destination.outputs.check(scene, args.max_memory)
    if args.min_area is not None:
        MinArea.parse(args.min_area).pixel_areas(Georeference.of(scene), scene.shape[:2])
        require("rasterio.features", "files", "--min-area")
        # Under a bound, plan for a patch in every pixel: a refusal after the fit would waste it.
        needed = max(needed, sieve_bytes(n_pixels, n_pixels if args.max_memory else 0))
        needed += n_pixels * _KEPT_PIXEL_BYTES
        task = "With --min-area, this run"
    if needed:
        check_memory(needed + _LEFT_BY_A_FIT_BYTES + reader_memory(scene), args.max_memory, task)


def _truth(args: Namespace, scene: Scene) -> Raster | None:
    if not args.truth:
        return None
    from .._io.truth import load_truth

    truth = load_truth(args.truth, scene.shape[:2], args.truth_variable, scene=scene)
    # Scoring it against nothing brings out now whatever is wrong with its values.
    sscag.score(truth, np.broadcast_to(0, truth.shape))
    return truth


def _finished(result: Result, args: Namespace) -> Result:
    """Apply the legend, the least confidence and the least area, in that order."""
    # No command uses the graph, and the features behind it may fill the memory.
    result.release_memory()
    if args.legend:
        result = result.with_legend(args.legend)
    if args.min_confidence is not None:
        result = result.with_min_confidence(args.min_confidence)
    return result if args.min_area is None else result.sieve(args.min_area)


def _plot(
    args: Namespace,
    result: Result,
    truth: Raster | None,
    destination: Destination,
    staged: Mapping[Path, Path],
) -> None:
    if destination.plot:
        from .._output.plot import plot_map

        options = {"bands": args.plot_bands, "hide_unlabelled": args.hide_unlabelled}
        if args.map_only:
            options, truth = {"map_only": True}, None
        plot_map(
            result.cluster_map, staged[destination.plot], truth=truth, overwrite=False, **options
        )


def _record(
    scene: Scene, destination: Destination, result: Result, truth: Raster | None, writing: float
) -> Record:
    return {
        "input": describe(scene),
        **asdict(result.report),
        "sizes": result.sizes,
        "score": None if truth is None else asdict(sscag.score(truth, result)),
        "timings": {**result.timings, "writing": writing},
        "written": destination.files,
    }


def _shared_record(result: Result) -> Record:
    """Give the facts that are the same for every scene of a run."""
    facts = ("n_clusters", "names", "classes", "evidence", "params")
    record = {name: getattr(result, name) for name in facts}
    record["colors"] = list(map(hex_color, result.colors))
    record["doubtful_answers"] = [
        {**asdict(answer), "message": str(answer)} for answer in result.doubtful_answers
    ]
    return record
