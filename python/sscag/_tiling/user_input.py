"""Checks the `X` and `coords` that a user gives, and wraps them as a `Source` of pixels."""

from __future__ import annotations

import inspect
import os
import sys
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from .._base import checks
from .._base.types import Array
from .._io import Scene, read
from .._io.adapters import is_dask_array
from .._io.objects import is_image_object
from .._io.products.earlier_landsat import with_bands_named
from .._io.reader import is_scene_input
from .multi_scene import release
from .sources import CubeSource, PixelTableSource, Source
from .tile import Window


def open_source(X: Any, coords: Any = None, **reading: Any) -> Source:
    """Open a cube, or a table of pixels with `coords`. `reading` has the keywords of `sscag.read`.

    The caller's objects are never changed.
    """
    sparse = sys.modules.get("scipy.sparse")  # Unless it is loaded, X cannot be sparse.
    if sparse and sparse.issparse(X):
        raise ValueError("X is a sparse matrix. Pass X.toarray().")
    if (coords is not None and _is_labelled_matrix(X)) or is_plain_array(X):
        X = bare_array(X)
        _check_array(X, coords, reading.get("axes"))
    elif coords is not None:
        raise _coords_with_cube(coords)
    scene = read(X, **reading) if coords is None else _read_rows(X, **reading)
    checks.band_count(scene.shape[2])
    return CubeSource(scene) if coords is None else PixelTableSource(scene, coords)


def with_bands_of_model(source: Source, band_names: Iterable[str] | None) -> Source:
    """Add the bands of a model that lie in a product's folder, but are not read by default."""
    scene = with_bands_named(source.scene, list(band_names or ()))
    return source if scene is source.scene else CubeSource(scene)


def unconnected_coordinates(n_rows: int) -> Array:
    """Make up positions for spectra that have none, too far apart to share a window."""
    columns = np.arange(n_rows) * (checks.MAX_WINDOW + 1)
    # A step of 1 on the other axis keeps these from being read as a coarse grid.
    return np.column_stack([np.arange(n_rows) % 2, columns])


def dummy_coordinates(X: Any) -> Array | None:
    """Make up positions if X is a table of spectra, and give None if X is an image."""
    is_table = is_plain_array(X) and len(getattr(X, "shape", ())) == 2
    return unconnected_coordinates(X.shape[0]) if is_table else None


def is_plain_array(X: Any) -> bool:
    """Tell whether X is bare numbers, and no file or object that describes an image."""
    if hasattr(X, "dims") or is_scene_input(X):
        return False
    if isinstance(X, list | tuple):
        return bool(X)
    is_bare = isinstance(X, np.ndarray) or is_dask_array(X) or np.isscalar(X) or X is None
    return is_bare or (hasattr(X, "__array__") and len(getattr(X, "shape", ())) < 3)


def is_labelled_table(X: Any) -> bool:
    """Tell whether X is a 2-D DataArray or the like, whose dimensions are not those of an image."""
    return _is_labelled_matrix(X) and not is_image_object(X)


def bare_array(X: Any) -> Any:
    """Give the values of X without the labels of a DataArray. A Dask array stays lazy."""
    if hasattr(X, "dims"):
        return X.data if is_dask_array(getattr(X, "data", None)) else np.asanyarray(X)
    return X if hasattr(X, "dtype") else np.asanyarray(X)


def _is_labelled_matrix(X: Any) -> bool:
    return hasattr(X, "dims") and len(getattr(X, "shape", ())) == 2


def _check_array(X: Any, coords: Any, axes: str | None) -> None:
    if X.dtype.kind not in "biuf":
        raise ValueError(f"X must hold real numbers, not {X.dtype}. Convert it with astype(float).")
    if np.isnan(X.shape).any():
        raise ValueError("The Dask array's shape is unknown. Call X.compute_chunk_sizes() first.")
    if X.ndim == 3 and coords is not None:
        raise _coords_with_cube(coords)
    if axes is not None and coords is None:
        return
    if X.ndim != (3 if coords is None else 2):
        raise ValueError(
            f"X has shape {X.shape}. Pass a cube (rows, columns, bands), or (pixels, bands) "
            "together with coords. For an image of one band, pass X[:, :, None]."
        )
    if 0 in X.shape:
        raise ValueError(f"X is empty: its shape is {X.shape}.")


def _coords_with_cube(coords: Any) -> ValueError:
    hint = f" For {coords} clusters, write n_clusters={coords}." if np.ndim(coords) == 0 else ""
    return ValueError(f"A cube takes no coords: they go with X of shape (pixels, bands).{hint}")


def _read_rows(X: Any, **reading: Any) -> Scene:
    """Read a table of (pixels, bands) as a scene of one column."""
    for name in ("variable", "axes", "mask_variable", "area"):
        if reading.get(name) is not None:
            raise ValueError(f"{name} does not apply to X of shape (pixels, bands). Leave it out.")
    for name in ("mask", "exclude"):
        if (mask := reading.get(name)) is None:
            continue
        if np.shape(mask) != X.shape[:1]:
            raise ValueError(
                f"The {name} has shape {np.shape(mask)}, but X of shape {X.shape} needs "
                f"{X.shape[:1]}: one value for each pixel."
            )
        reading[name] = np.asanyarray(mask)[:, None]
    rows = X if isinstance(X, np.ma.MaskedArray) or is_dask_array(X) else np.asanyarray(X[:])
    table = Scene(rows[:, None, :])
    table.metadata.has_known_axes = True
    return read(table, **reading)


def take_reading_options(options: dict[str, Any]) -> dict[str, Any]:
    """Remove the keywords of `sscag.read` from `options`, and return them."""
    keywords = list(inspect.signature(read).parameters)[1:]
    return {name: options.pop(name) for name in keywords if name in options}


def open_sources(
    scenes: Any, reading: dict[str, Any], for_one_scene: str
) -> tuple[list[Source], list[str]]:
    """Open a list of scenes, and give their sources and what to call each in messages.

    `for_one_scene` is the function to recommend to a user who passes a single scene.
    """
    is_one = isinstance(scenes, str | Mapping) or len(getattr(scenes, "shape", ())) in (2, 3)
    if is_one or not isinstance(scenes, Iterable):
        raise ValueError(f"scenes must be a list of scenes. For one scene, use {for_one_scene}.")
    sources: list[Source] = []
    names: list[str] = []
    for index, scene in enumerate(scenes):
        names.append(_name_of_scene(index, scene))
        try:
            sources.append(_open_and_check(scene, reading))
        except (OSError, ValueError) as error:
            if os.path.basename(names[-1]) in str(error):
                raise
            kind = ValueError if isinstance(error, ValueError) else OSError
            raise kind(f"{names[-1]}: {error}") from error
    if not sources:
        raise ValueError("scenes is empty. Check the pattern that lists the files.")
    return sources, names


def _open_and_check(scene: Any, reading: dict[str, Any]) -> Source:
    source = open_source(scene, **reading)
    if source.files:  # A compressed file that is cut short still opens, so read its last pixel.
        n_rows, n_columns = source.shape
        source.read(Window(n_rows - 1, n_rows, n_columns - 1, n_columns))
    release(source.stored.data)
    return source


def _name_of_scene(index: int, scene: Any) -> str:
    path = scene if isinstance(scene, str | os.PathLike) else getattr(scene, "path", None)
    return os.fsdecode(path) if isinstance(path, str | os.PathLike) and path else f"scenes[{index}]"
