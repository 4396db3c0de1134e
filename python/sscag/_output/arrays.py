"""NumPy and MATLAB files, which hold the values exactly as `Result` gives them."""

from __future__ import annotations

import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from .._base.rasters import strips
from .layer import Layer

MAX_MAT_PIXELS = 500_000_000  # A variable of a version 5 file ends at 2 GiB.


def npy_files(path: Path) -> list[Path]:
    """The array and its settings, for which the format has no room."""
    return [path, path.with_name(f"{path.name}.json")]


def write_npy(layer: Layer, path: Path) -> None:
    array = layer.array
    header = {
        "descr": array.dtype.str,
        "fortran_order": False,
        "shape": tuple(map(int, array.shape)),
    }
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, header)
        for _, strip in strips(array):
            file.write(strip.tobytes())
    record = {"sscag": layer.settings(), **_place(layer)}
    if layer.is_map:
        record.update(layer.legend())
    npy_files(path)[1].write_text(json.dumps(record, indent=2) + "\n")


def write_mat(layer: Layer, path: Path) -> None:
    from scipy.io import savemat

    check_fits_mat(layer.array.shape)
    values = np.empty(layer.array.shape, layer.array.dtype, order="F")
    for start, strip in strips(layer.array):
        values[start : start + len(strip)] = strip
    variables = {layer.name: values, "sscag": json.dumps(layer.settings()), **_place(layer)}
    if layer.is_map:
        for key, items in layer.legend().items():  # Text goes in cell arrays, which do not pad it.
            variables[key] = np.array(items, np.int64 if key == "classes" else object)
    with path.open("wb") as file:
        savemat(file, variables, oned_as="column")


def check_fits_mat(shape: tuple[int, ...]) -> None:
    if math.prod(shape) > MAX_MAT_PIXELS:
        raise ValueError(f"A .mat file holds at most {MAX_MAT_PIXELS:,} pixels. Write a .tif.")


def _place(layer: Layer) -> dict[str, Any]:
    place = {"transform": layer.transform, "crs": layer.crs and layer.crs.to_wkt()}
    return {key: value for key, value in place.items() if value is not None}
