"""The scenes and the model that a command line names."""

from __future__ import annotations

import zipfile
from argparse import Namespace
from pathlib import Path

import numpy as np

import sscag

from .._api.model import Model
from .._api.result import Result
from .._io import Scene, read
from . import options
from .text import Record


def read_scene(args: Namespace) -> Scene:
    """The one scene of a command, with its reading options applied."""
    return read(args.scenes[0] if len(args.scenes) == 1 else args.scenes, **options.reading(args))


def load_model(args: Namespace) -> Model:
    """The model, cut at `-c` if that is given."""
    model: Model = sscag.load_model(args.model)
    return model if args.n_clusters is None else model.with_clusters(args.n_clusters)


def apply_model(model: Model, scene: Scene, args: Namespace) -> Result:
    return model.apply(scene, **options.corrections(args), **options.running(args))


def is_model(path: Path) -> bool:
    if not path.is_file():
        return False
    try:
        with zipfile.ZipFile(path) as archive:
            return {"format_version.npy", "layout.npy"} <= set(archive.namelist())
    except (zipfile.BadZipFile, NotImplementedError):
        return False


def other_inputs(args: Namespace) -> list[Path]:
    """The files besides the scene's own that no output may replace."""
    found: list[Path] = []
    for name in ("model", "names", "truth", "white", "dark", "answers", "among"):
        given = getattr(args, name, None) or []
        for path in given if isinstance(given, list) else [given]:
            found += [path] if name in ("model", "names") else _files_of(path)
    return found


def describe(scene: Scene) -> Record:
    return {
        "path": scene.path,
        "format": scene.format,
        "shape": scene.shape,
        "dtype": scene.data.dtype.name,
        "bytes": scene.data.dtype.itemsize * np.prod(scene.shape, dtype=object),
        "wavelengths": scene.wavelengths,
        "bad_bands": scene._band_reasons,
        # JSON has no NaN.
        "nodata": scene.nodata if np.isfinite(scene.nodata or 0).all() else str(scene.nodata),
        "crs": scene.crs.to_string() if scene.crs else None,
        "transform": None if scene.transform is None else tuple(scene.transform)[:6],
        "notes": scene.notes,
    }


def _files_of(path: Path) -> list[Path]:
    """A file with its header or data file, if it has one."""
    try:
        return [path, *read(path)._files]
    except (ValueError, OSError):  # It holds several arrays, and so has no companion.
        return [path]
