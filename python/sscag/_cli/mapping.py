"""From scenes to written maps: what `cluster`, `predict` and `name` share."""

from __future__ import annotations

import dataclasses
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from time import perf_counter

import numpy as np

import sscag

from .._api.result import Result
from .._io import Scene
from .._io.maps import load_truth
from .._output.atomic import check_all_writable
from .._output.plot import check_color_bands, check_picture_name, plot_map
from .._output.products import Products
from .inputs import describe, other_inputs, read_scene
from .text import Record


def make_maps(args: Namespace, run: Callable[[Scene], Result]) -> Record:
    start = perf_counter()
    output = Path(args.output or f"{args.scenes[0].stem}_map.tif")
    products = Products(output, args.confidence, args.spectra, getattr(args, "save_model", None))
    _check_picture_options(args)
    scene = read_scene(args)
    if args.plot_bands:
        check_color_bands(args.plot_bands, scene.shape[2])
    truth = None
    if args.truth:
        truth = load_truth(args.truth, scene.shape[:2], args.truth_variable)
        # Scoring it against nothing brings out now whatever is wrong with its values.
        sscag.score(truth, np.broadcast_to(0, truth.shape))
    paths = [*products.files, *products.sidecars, *([args.plot] if args.plot else [])]
    check_all_writable(paths, args.overwrite, [*scene._files, *other_inputs(args)])
    products.check(scene)

    result = run(scene)
    fitted = perf_counter()
    products.write(result._map, result.model.save, args.overwrite)
    written = [*products.files, *filter(Path.exists, products.sidecars)]
    if args.plot:
        plot_map(
            result._map,
            args.plot,
            truth=truth,
            bands=args.plot_bands,
            hide_unlabelled=args.hide_unlabelled,
            overwrite=args.overwrite,
        )
        written.append(args.plot)
    return {
        "input": describe(scene),
        **dataclasses.asdict(result.report),
        "n_clusters": result.n_clusters,
        "sizes": result.sizes,
        "evidence": result.evidence,
        "params": result.params,
        "score": None
        if truth is None
        else dataclasses.asdict(sscag.score(truth, result._map.label_raster())),
        "timings": {**result.timings, "writing": perf_counter() - fitted},
        "seconds": perf_counter() - start,
        "written": written,
        "first_map_value": 0 if output.suffix.lower() in (".npy", ".mat") else 1,
        "version": sscag.__version__,
    }


def _check_picture_options(args: Namespace) -> None:
    if args.plot:
        check_picture_name(args.plot)
    elif args.plot_bands or args.hide_unlabelled:
        raise ValueError("--plot-bands and --hide-unlabelled change a picture. Add --plot FILE.")
    if not args.truth and (args.hide_unlabelled or args.truth_variable):
        raise ValueError("--hide-unlabelled and --truth-variable need --truth FILE.")
