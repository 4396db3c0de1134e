"""Opens the scenes and the model that a command line names."""

from __future__ import annotations

import os
import warnings
import zipfile
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

import sscag

from .._base.addresses import as_url
from .._base.errors import explain, warn
from .._io import Scene, read
from .._io.locations import archive_of
from .._io.reader import split_scenes
from . import options
from .summaries import Record

if TYPE_CHECKING:  # `sscag info` needs none of the code that fits.
    from .._api.model import Model
    from .._api.result import Result


def scene_sources(args: Namespace) -> list[Any]:
    """Give a path for each scene, or a list of paths where band files stack."""
    keywords = options.reading(args)
    return split_scenes(args.scenes, keywords.get("variable"), keywords.get("axes"))


def one_source(args: Namespace, remedy: str = "This command takes one") -> Any:
    """Give the path or band files of a command's only scene. `remedy` ends the error for more."""
    if len(sources := scene_sources(args)) > 1:
        raise ValueError(
            f"These are {len(sources)} scenes, since only files of one band each stack. {remedy}."
        )
    return sources[0]


def read_scene(args: Namespace) -> Scene:
    """Open the one scene of a command, with its reading options applied."""
    return _read(one_source(args), args)


def read_scenes(args: Namespace, sources: list[Any]) -> list[Scene]:
    """Open each source. If there are several, none keeps its values in memory."""
    if len(sources) == 1:
        return [_read(sources[0], args)]
    from .._tiling.multi_scene import release

    scenes = []
    for source in sources:
        with naming(source):
            scenes.append(_read(source, args))
        release(scenes[-1].data)
    return scenes


@contextmanager
def naming(path: Path | None) -> Iterator[None]:
    """Say which of several scenes an error is about."""
    try:
        yield
    except (ValueError, OSError) as error:
        message = explain(error)
        if path is None or path.name in message:
            raise
        raise ValueError(f"{path}: {message}") from error


def _read(source: Any, args: Namespace) -> Scene:
    keywords = options.reading(args)
    try:
        return read(source, **keywords)
    except ValueError:
        if len(args.variable or ()) == 1 and args.variable[0] != keywords["variable"]:
            with suppress(ValueError):  # The comma or space may be part of one name.
                return read(source, **{**keywords, "variable": args.variable[0]})
        raise


def load_model(args: Namespace) -> Model:
    """Load the model, cut at `-c` if that is given."""
    model: Model = sscag.load_model(args.model)
    count = getattr(args, "n_clusters", None)
    return model if count is None else model.with_clusters(count)


def apply_model(model: Model, scene: Scene, args: Namespace) -> Result:
    """Label one scene, with the command's corrections and running options."""
    return model.apply(scene, **options.corrections(args), **options.running(args))


def apply_to_each(model: Model, scenes: list[Scene], args: Namespace) -> Iterator[Result]:
    """Label the scenes one at a time, and name the scene in each error and warning."""
    if len(scenes) == 1:
        yield apply_model(model, scenes[0], args)
        return
    from .._tiling.multi_scene import release

    for scene in scenes:  # A scene with other bands is refused before any is labelled.
        with naming(scene.path), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            model.check(scene, white=args.white, dark=args.dark)
        release(scene.data)
    for scene in scenes:
        with naming(scene.path), warnings.catch_warnings(record=True) as caught:
            results = [apply_model(model, scene, args)]
        for warning in caught:
            warn(f"{scene.path}: {warning.message}", warning.category)
        yield results.pop()  # No variable keeps this result alive while the next is made.
        release(scene.data)


def is_model(path: Path) -> bool:
    """Tell whether a file is a saved model, and not a scene in the same .npz format."""
    if not os.path.isfile(path):
        return False
    try:
        with zipfile.ZipFile(path) as archive:
            return {"format_version.npy", "layout.npy"} <= set(archive.namelist())
    except (zipfile.BadZipFile, NotImplementedError):
        return False


def other_inputs(args: Namespace) -> list[Path]:
    """List the input files, other than those of the scenes, that no output may replace."""
    found: list[Path] = []
    for name in ("model", "names", "legend", "truth", "white", "dark", "answers", "among"):
        given = getattr(args, name, None) or []
        for path in given if isinstance(given, list) else [given]:
            if archive := archive_of(path):
                found.append(archive)
            elif not as_url(path):
                path.expanduser().stat()  # A missing one is named before the work starts.
                found += _files_of(path)
    return found


def describe(scene: Scene) -> Record:
    """Describe a scene for `--json` and for the summaries."""
    return {
        "path": scene.path,
        "format": scene.format,
        "shape": scene.shape,
        "dtype": scene.data.dtype.name,
        "bytes": scene.data.dtype.itemsize * np.prod(scene.shape, dtype=object),
        "wavelengths": scene.wavelengths,
        "fwhm": scene.fwhm,
        "bad_bands": scene.metadata.band_reasons,
        # JSON has no NaN.
        "nodata": scene.nodata if np.isfinite(scene.nodata or 0).all() else str(scene.nodata),
        "crs": scene.crs.to_string() if scene.crs else None,
        "transform": None if scene.transform is None else tuple(scene.transform)[:6],
        "notes": scene.notes,
        "band_names": scene.band_names,
        "layers": list(scene.metadata.layers),
        "packing": None if scene.scale is None else {"scale": scene.scale, "offset": scene.offset},
    }


def _files_of(path: Path) -> list[Path]:
    """List a file together with its header, data file or other parts."""
    if path.suffix.lower() in (".npz", ".csv", ".geojson", ".gpkg"):
        return [path]
    if path.suffix.lower() == ".shp":
        return [
            path.with_suffix(ending) for ending in (path.suffix, ".shx", ".dbf", ".prj", ".cpg")
        ]
    try:
        return [path, *read(path).metadata.files]
    except (ValueError, OSError):  # It holds several arrays, and so has no companion.
        return [path]
