"""Maps and ground truth, from files or arrays."""

from __future__ import annotations

import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._base.types import Array, PathLike, Raster
from .._base.validity import missing_values
from .errors import decoding, dimensions
from .reader import read, read_labels
from .scene import Scene


def load_map(labels: Any) -> Raster:
    """Cluster ids from an array or a path."""
    return _as_raster(read_map(labels) if isinstance(labels, str | os.PathLike) else labels)


def load_truth(truth: Any, shape: tuple[int, ...], variable: str | None = None) -> Raster:
    """Ground truth from an array or a path, checked against the shape of the map."""
    if isinstance(truth, str | os.PathLike):
        if variable is None and holds_cluster_ids(truth):
            truth = read_map(truth)[:] + 1
        else:
            truth = read_labels(truth, variable)
    raster = _as_raster(truth)
    if raster.shape == shape:
        return raster
    if [n for n in raster.shape if n != 1] == [n for n in shape if n != 1]:
        return np.asanyarray(raster[:]).reshape(shape)
    hint = " One of them may be transposed." if raster.shape == shape[::-1] else ""
    raise ValueError(
        f"The truth has shape {raster.shape} but the map has shape {shape}. "
        f"They must cover the same pixels.{hint}"
    )


def read_map(path: PathLike, variable: str | None = None) -> Raster:
    """Cluster ids, -1 where there is none. A raster whose nodata is 0 counts from 1."""
    path = Path(path).expanduser()
    # These two may hold a plain list of labels, which is no scene.
    if path.suffix.lower() == ".npy" and path.is_file():
        with decoding(path, "a NumPy array"):
            ids: Array = np.lib.format.open_memmap(path, "r")
        if ids.ndim == 1:
            return ids
    if variable is None and path.suffix.lower() == ".mat" and holds_cluster_ids(path):
        from scipy.io import loadmat

        with decoding(path, "a MATLAB file"):
            return np.asarray(loadmat(path, variable_names=["labels"])["labels"])
    scene = read(path, variable=variable)
    if scene.shape[2] != 1:
        raise ValueError(f"{path} is no map: it has shape {dimensions(scene.shape)}, not one band.")
    return _StoredMap(scene)


def holds_cluster_ids(path: PathLike) -> bool:
    """Whether `path` is one of our array files, in which 0 is a cluster."""
    from scipy.io import whosmat

    path = Path(path).expanduser()
    try:
        if path.suffix.lower() == ".mat":
            return {"sscag", "labels"} <= {name for name, _, _ in whosmat(path)}
        return path.suffix.lower() == ".npy" and "sscag" in json.loads(
            Path(f"{path}.json").read_bytes()
        )
    except Exception:  # Whatever is wrong with the file, its reader will say so.
        return False


def _as_raster(values: Any) -> Raster:
    is_sliceable = getattr(values, "shape", ()) and hasattr(values, "dtype")
    raster: Raster = values if is_sliceable else np.atleast_1d(values)
    return raster


@dataclass(frozen=True)
class _StoredMap:
    scene: Scene

    @property
    def shape(self) -> tuple[int, ...]:
        return self.scene.shape[:2]

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.result_type(self.scene.data.dtype, np.int32)

    def __getitem__(self, key: Any) -> Array:
        stored = self.scene.data[key][..., 0]
        ids: Array = stored.astype(self.dtype) - int(self.scene.nodata == 0)
        ids[missing_values(stored, self.scene.nodata)] = -1
        return ids
