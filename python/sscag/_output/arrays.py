"""Writes NumPy and MATLAB files, which hold ids from 0 exactly as `Result.labels` does."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from .._base.rasters import strips
from .._base.types import Array
from .layer import Layer

MAX_MAT_PIXELS = 500_000_000  # A variable of a version 5 file ends at 2 GiB.


def npy_files(path: Path) -> list[Path]:
    """Give the paths of the array and of a JSON file for the metadata, which NPY cannot hold."""
    return [path, path.with_name(f"{path.name}.json")]


def write_npy(layer: Layer, path: Path) -> None:
    """Write the array strip by strip, and its metadata beside it."""
    array = layer.array
    stream_npy(path, array.shape, array.dtype, (strip for _, strip in strips(array)))
    record = {"sscag": layer.settings(), **_georeferencing(layer)}
    if layer.is_map:
        record.update(layer.legend())
    npy_files(path)[1].write_text(json.dumps(record, indent=2) + "\n")


def stream_npy(
    path: Path, shape: tuple[int, ...], dtype: np.dtype[Any], parts: Iterable[Array]
) -> None:
    """Write a .npy file from the strips of its rows, without holding the whole array."""
    header = {"descr": dtype.str, "fortran_order": False, "shape": tuple(map(int, shape))}
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, header)
        for part in parts:
            file.write(np.ascontiguousarray(part, dtype).data)


def write_mat(layer: Layer, path: Path) -> None:
    """Write a MATLAB file of version 5. This needs the whole array in memory."""
    from scipy.io import savemat

    check_fits_mat(layer.array.shape)
    values = np.empty(layer.array.shape, layer.array.dtype, order="F")
    for start, strip in strips(layer.array):
        values[start : start + len(strip)] = strip
    variables = {
        layer.name: values,
        "sscag": json.dumps(layer.settings()),
        **_georeferencing(layer),
    }
    if layer.is_map:
        for key, items in layer.legend().items():  # Text goes in cell arrays, which do not pad it.
            variables[key] = np.array(items, np.int64 if key == "classes" else object)
    with path.open("wb") as file:
        savemat(file, variables, oned_as="column")


def check_fits_mat(shape: tuple[int, ...]) -> None:
    """Raise ValueError if a map of `shape` is too large for a MATLAB file."""
    if math.prod(shape) > MAX_MAT_PIXELS:
        raise ValueError(f"A .mat file holds at most {MAX_MAT_PIXELS:,} pixels. Write a .tif.")


def _georeferencing(layer: Layer) -> dict[str, Any]:
    found = {"transform": layer.transform, "crs": layer.crs and layer.crs.to_wkt()}
    return {key: value for key, value in found.items() if value is not None}
