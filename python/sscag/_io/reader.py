"""From a path to a scene: which reader a file needs, and the options common to all."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array, PathLike
from .bands import BandChoice, WavelengthRanges
from .envi import read_pair
from .gdal import read_gdal
from .header import header_of, may_be_raw
from .scene import Scene


def read(
    path: PathLike,
    *,
    variable: str | None = None,
    axes: str | None = None,
    bands: BandChoice | None = None,
    wavelength_range: WavelengthRanges | None = None,
    mask: PathLike | ArrayLike | None = None,
    nodata: float | None = None,
) -> Scene:
    file = Path(path).absolute()
    if file.suffix.lower() == ".hdr":
        scene = read_pair(file, None)
    elif may_be_raw(file) and (header := header_of(file)):
        scene = read_pair(header, file)
    else:
        scene = read_gdal(file, variable)
    scene.path = file
    return scene


def as_scene(obj: Any) -> Scene | None:
    if isinstance(obj, str | os.PathLike):
        return read(obj)
    return obj if isinstance(obj, Scene) else None


def read_labels(path: PathLike, variable: str | None = None) -> Array:
    return np.asarray(read(path, variable=variable).data)[:, :, 0]
