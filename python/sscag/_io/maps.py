"""Maps and ground truth, from files or arrays."""

from __future__ import annotations

import json
import os
import warnings
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._base.errors import AssumptionWarning, warn
from .._base.types import Array, PathLike, Raster
from .._base.values import fill_values, missing_values
from .adapters import read_window
from .conventions.choice import LABEL_NAMES
from .dispatch import open_one, open_plane
from .formats.georeference import parse_crs
from .lazy import LazyArray, LazyCube, Slices
from .resampling import Resampled, Window
from .scene import Scene, read_mask, with_single_nodata
from .validation import decoding, dimensions
from .warp import has_common_place, locate


def load_map(labels: Any) -> Raster:
    """Cluster ids from an array, a DataArray, a Scene or a path."""
    if isinstance(labels, str | os.PathLike):
        return read_map(labels)
    if _is_image(labels):
        scene = _plane(labels, None)
        return _Plane(_Ids(with_single_nodata(scene), first=0), scene)
    return _as_raster(labels)


def place_of(labels: Raster) -> Scene | None:
    """The scene of a loaded map, if it tells how the map lies."""
    return labels.scene if isinstance(labels, _Plane) else None


def load_truth(
    truth: Any, shape: tuple[int, ...], variable: str | None = None, scene: Scene | None = None
) -> Raster:
    """Ground truth on the pixels of a map of `shape`: by place, if it and `scene` have one."""
    if isinstance(truth, _Plane) and truth.shape == shape:
        return truth
    scene = scene if scene is not None and scene.shape[:2] == shape else None
    is_path = isinstance(truth, str | os.PathLike)
    name = f"the truth {os.fspath(truth)}" if is_path else "the truth"
    own: Scene | None = None
    if is_path and variable is None and (record := _record_of(truth)):
        ids = read_map(truth)
        # One of our maps, with each id's class; the last entry serves -1.
        classes = record.get("classes") or range(1, int(ids[:].max(initial=0)) + 2)
        truth, own = np.append(classes, 0)[ids[:]], place_of(ids)
    elif is_path or _is_image(truth):
        own = _one_band(_plane(truth, variable))
        truth = _Plane(_Classes(with_single_nodata(own)), own)
    raster = _as_raster(truth)
    is_placed = scene is not None and own is not None and has_common_place(scene, own)
    if not is_placed and raster.shape != shape:
        return _reshaped(raster, shape)
    if scene is None:
        if own is not None and own.metadata.is_flipped:
            warn(
                f"The rows of {name} are stored from south to north and were turned, but the map "
                "has no place: took it to be north up. Score the Result or its saved map instead.",
                AssumptionWarning,
            )
        return raster
    if own is None and not scene.metadata.is_flipped:
        return raster
    own = own or Scene(np.broadcast_to(0, (*shape, 1)))
    locator, _ = locate(scene, own, ("the map", name), warnings.warn)
    laid = Resampled(_Sliced(raster), raster.shape, locator, raster.dtype.type(0))
    return _Plane(_Windows(laid, shape, raster.dtype), scene)


def read_labels(path: PathLike, variable: str | None = None) -> Array:
    """A map of whole numbers, (rows, columns), as stored, with 0 for nodata and masked pixels."""
    return _Classes(with_single_nodata(_one_band(_plane(path, variable)))).read_all()


def read_map(path: PathLike, variable: str | None = None) -> Raster:
    """Cluster ids, -1 where there is none. A raster in which 0 is no class counts from 1."""
    path = Path(path).expanduser()
    record = _record_of(path) if variable is None else {}
    scene = None
    # These two may hold a plain list of labels, which is no scene.
    if path.suffix.lower() == ".npy" and path.is_file():
        with decoding(path, "a NumPy array"):
            ids: Array = np.lib.format.open_memmap(path, "r")
        if ids.ndim == 1:
            return ids
        scene = open_one(path, variable, "rows,columns" if ids.ndim == 2 else None)
    elif record:
        from scipy.io import loadmat

        with decoding(path, "a MATLAB file"):
            ids = np.asarray(loadmat(path, variable_names=["labels"])["labels"])
        if "transform" not in record:
            return ids
        scene = Scene(ids)
    scene = scene or _plane(path, variable)
    if scene.shape[2] != 1:
        raise ValueError(f"{path} is no map: it has shape {dimensions(scene.shape)}, not one band.")
    if "transform" in record:
        scene.transform = Scene(np.zeros((1, 1)), transform=record["transform"]).transform
        scene.crs = parse_crs(record["crs"], []) if "crs" in record else None
    flipped = record.get("sscag", {}).get("flipped") or scene.metadata.attributes.get(
        "sscagflipped"
    )
    scene.metadata.is_flipped |= flipped == "rows"
    is_bare = not record and path.suffix.lower() in (".npy", ".npz", ".mat")
    return _Plane(_Ids.of_file(with_single_nodata(scene)), None if is_bare else scene)


def _record_of(path: PathLike) -> dict[str, Any]:
    """The side data of one of our array files, in which 0 is a cluster. Empty for other files."""
    path = Path(path).expanduser()
    with suppress(Exception):  # Whatever is wrong with the file, its reader will say so.
        if path.suffix.lower() == ".npy":
            record = dict(json.loads(Path(f"{path}.json").read_bytes()))
            return record if "sscag" in record else {}
        if path.suffix.lower() == ".mat":
            from scipy.io import loadmat, whosmat

            if {"sscag", "labels"} <= {name for name, _, _ in whosmat(path)}:
                found = loadmat(path, variable_names=["sscag", "transform", "crs", "classes"])
                record = {key: found[key].ravel().tolist() for key in found if key[0] != "_"}
                record |= {key: record[key][0] for key in ("sscag", "crs") if key in record}
                return record | {"sscag": json.loads(record["sscag"])}
    return {}


def _is_image(values: Any) -> bool:
    """Whether an object may know its place."""
    if hasattr(values, "dims"):
        return hasattr(values, "data_vars") or (values.ndim >= 2 and len(values.coords) > 0)
    return isinstance(values, Scene) or hasattr(values, "read_masks")


def _plane(source: Any, variable: str | None) -> Scene:
    if isinstance(source, Scene):
        return source
    return open_plane(source, variable, "the label map", LABEL_NAMES)


def _one_band(scene: Scene) -> Scene:
    if scene.good_bands.sum() != 1:
        raise ValueError(
            f"{scene.path or 'The truth'} has {scene.shape[2]} bands, but a label map has one, of "
            "class numbers."
        )
    return scene


def _as_raster(values: Any) -> Raster:
    is_sliceable = getattr(values, "shape", ()) and hasattr(values, "dtype")
    raster: Raster = values if is_sliceable else np.atleast_1d(values)
    return raster


def _reshaped(raster: Raster, shape: tuple[int, ...]) -> Raster:
    if [n for n in raster.shape if n != 1] == [n for n in shape if n != 1]:
        return np.asanyarray(raster[:]).reshape(shape)
    hint = " One of them may be transposed." if raster.shape == shape[::-1] else ""
    raise ValueError(
        f"The truth has shape {raster.shape} but the map has shape {shape}. They must cover the "
        f"same pixels, unless both have a place on the map.{hint}"
    )


def _band(scene: Scene, box: Slices) -> tuple[Array, Array]:
    """A window of the good band, and where it has no value."""
    band = int(scene.good_bands.argmax())
    values = read_window(scene.data, (*box, slice(band, band + 1)))[:, :, 0]
    absent, shown = missing_values(values, scene.nodata), read_mask(scene, *box)
    return values, absent if shown is None else absent | ~shown


class _Classes(LazyArray):
    def __init__(self, scene: Scene) -> None:
        self.scene, self.shape = scene, scene.shape[:2]
        self.dtype = scene.data.dtype if scene.data.dtype.kind in "iu" else np.dtype(np.int32)

    def read(self, box: Slices) -> Array:
        values, absent = _band(self.scene, box)
        values = np.where(absent, values.dtype.type(0), values)
        with np.errstate(invalid="ignore"):
            classes = values.astype(self.dtype, order="C")
        if (wrong := classes != values).any():
            raise ValueError(
                f"{self.scene.path or 'The truth'} is no label map: it holds {values[wrong][0]:g}, "
                "which is not a class number."
            )
        return classes


class _Ids(LazyArray):
    def __init__(self, scene: Scene, first: int, classes: Array | None = None) -> None:
        self.scene, self.first, self.classes, self.shape = scene, first, classes, scene.shape[:2]
        self.dtype = np.result_type(scene.data.dtype, np.int32)

    @classmethod
    def of_file(cls, scene: Scene) -> _Ids:
        is_unclassified = (scene.metadata.class_names or [""])[0].strip().lower() == "unclassified"
        classes = None
        with suppress(KeyError, TypeError, ValueError):  # Each id's value, if not id + 1.
            listed = str(scene.metadata.attributes["sscagclasses"]).strip("[]{} ").split(",")
            classes = np.array(listed, np.int64)
        return cls(scene, int(is_unclassified or 0 in fill_values(scene.nodata)), classes)

    def read(self, box: Slices) -> Array:
        values, absent = _band(self.scene, box)
        ids = values.astype(self.dtype) - self.first
        if self.classes is not None:
            order = np.argsort(self.classes)
            ids = order[np.searchsorted(self.classes[order], values).clip(max=len(order) - 1)]
            absent = absent | (self.classes[ids] != values)
        return np.where(absent, -1, ids).astype(self.dtype, copy=False)


@dataclass(frozen=True, eq=False)
class _Sliced:
    raster: Raster

    def __call__(self, rows: slice, cols: slice) -> Array:
        return np.asarray(np.ma.filled(self.raster[rows, cols], 0))


class _Windows(LazyArray):
    def __init__(self, window: Window, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
        self.window, self.shape, self.dtype = window, shape, dtype

    def read(self, box: Slices) -> Array:
        return self.window(*box)


class _Plane:
    """(rows, columns), read as it is sliced, with the scene that tells how it lies."""

    def __init__(self, stored: LazyArray, scene: Scene | None) -> None:
        self.cube, self.scene = LazyCube(stored, (0, 1, None)), scene
        self.shape, self.dtype = stored.shape, stored.dtype

    def __getitem__(self, key: Any) -> Array:
        return self.cube[key][..., 0]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self[:], dtype)
