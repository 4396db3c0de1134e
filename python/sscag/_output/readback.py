"""Maps from files, as the cluster ids that `Result.labels` holds."""

from __future__ import annotations

import json
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .._types import Array, PathLike, Raster
from .._validity import missing_values
from .arrays import npy_files

if TYPE_CHECKING:
    from .._io import Scene


def read_map(path: PathLike, variable: str | None = None) -> Raster:
    """Cluster ids, -1 where there is none. A raster whose nodata is 0 counts from 1."""
    from .._io import read
    from .._io.errors import decoding, dimensions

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
            npy_files(path)[1].read_bytes()
        )
    except Exception:  # Whatever is wrong with the file, its reader will say so.
        return False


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
