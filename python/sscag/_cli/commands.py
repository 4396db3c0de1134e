"""What each command does. Each returns the record that `--json` prints."""

from __future__ import annotations

import contextlib
import dataclasses
import io
import sys
import zipfile
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from time import perf_counter
from typing import Any, TypeAlias

import numpy as np

import sscag

from .._api.result import Result
from .._base.types import Raster
from .._io import Scene, read
from .._io.maps import load_truth, read_map
from .._output.plot import check_color_bands, check_picture_name, plot_map
from .._output.products import Products

Record: TypeAlias = dict[str, Any]

_METHOD_OPTIONS = ("spatial", "windows", "gamma", "n_anchors", "n_neighbors", "alpha", "radius")


def cluster(args: Namespace) -> Record:
    options = {name: getattr(args, name) for name in _METHOD_OPTIONS}
    options.update(n_clusters=args.n_clusters, method=args.method, random_state=args.seed)
    return _make_map(args, lambda scene, **running: sscag.fit(scene, **options, **running), [])


def predict(args: Namespace) -> Record:
    return _make_map(args, sscag.load_model(args.model).apply, [args.model])


def score(args: Namespace) -> Record:
    labels = read_map(args.map, args.variable)
    return _score(load_truth(args.truth, labels.shape, args.truth_variable), labels)


def info(args: Namespace) -> Record:
    if args.scene is None:
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            sscag.show_config()
        return {"config": printed.getvalue().splitlines()}
    if _is_model(args.scene):
        model = sscag.load_model(args.scene)
        facts = {name: getattr(model, name) for name in ("n_clusters", "n_bands", "params")}
        return {"path": args.scene, **facts}
    return _describe(_read(args))


def demo(args: Namespace) -> Record:
    from .demo import run_demo

    return run_demo(
        args.method,
        args.output,
        args.overwrite,
        random_state=args.seed,
        n_threads=args.threads,
        progress=_progress(args),
    )


def _make_map(args: Namespace, run: Callable[..., Result], inputs: list[Path]) -> Record:
    start = perf_counter()
    output = args.output or Path(f"{args.scene.stem}_map.tif")
    products = Products(output, args.confidence, args.spectra, getattr(args, "save_model", None))
    _check_picture_options(args)
    scene = _read(args)
    if args.plot_bands:
        check_color_bands(args.plot_bands, scene.shape[2])
    truth = None
    if args.truth:
        truth = load_truth(args.truth, scene.shape[:2], args.truth_variable)
        # Scoring it against nothing brings out now whatever is wrong with its values.
        sscag.score(truth, np.broadcast_to(0, truth.shape))
        inputs = [*inputs, *_files_of(args.truth)]
    products.check(scene, args.overwrite, inputs, [args.plot] if args.plot else [])

    result = run(
        scene,
        n_threads=args.threads,
        progress=_progress(args),
        max_memory=args.max_memory,
        tile_size=args.tile_size,
        client=args.scheduler,
    )
    fitted = perf_counter()
    written = products.write(result._map, result.model.save, args.overwrite)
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
        "input": _describe(scene),
        **dataclasses.asdict(result.report),
        "n_clusters": result.n_clusters,
        "sizes": result.sizes,
        "evidence": result.evidence,
        "params": result.params,
        "score": None if truth is None else _score(truth, result._map.label_raster()),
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


def _read(args: Namespace) -> Scene:
    return read(
        args.scene,
        variable=args.variable,
        axes=args.axes,
        bands=getattr(args, "bands", None),
        wavelength_range=getattr(args, "wavelengths", None),
        mask=args.mask,
        nodata=args.nodata,
    )


def _is_model(path: Path) -> bool:
    if not path.is_file():
        return False
    try:
        with zipfile.ZipFile(path) as archive:
            return {"format_version.npy", "layout.npy"} <= set(archive.namelist())
    except (zipfile.BadZipFile, NotImplementedError):
        return False


def _files_of(path: Path) -> list[Path]:
    """A file with its header or data file, if it has one."""
    try:
        return [path, *read(path)._files]
    except (ValueError, OSError):  # It holds several arrays, and so has no companion.
        return [path]


def _progress(args: Namespace) -> bool | None:
    if args.quiet:
        return False
    return True if args.progress or sys.stderr.isatty() else None


def _describe(scene: Scene) -> Record:
    return {
        "path": scene.path,
        "format": scene.format,
        "shape": scene.shape,
        "dtype": scene.data.dtype.name,
        "bytes": scene.data.dtype.itemsize * np.prod(scene.shape, dtype=object),
        "wavelengths": scene.wavelengths,
        "bad_bands": scene._band_reasons,
        # JSON has no NaN.
        "nodata": scene.nodata if np.isfinite(scene.nodata or 0) else str(scene.nodata),
        "crs": scene.crs.to_string() if scene.crs else None,
        "transform": None if scene.transform is None else tuple(scene.transform)[:6],
        "notes": scene.notes,
    }


def _score(truth: Raster, labels: Raster) -> Record:
    return dataclasses.asdict(sscag.score(truth, labels))
