"""`sscag.read`: any input as a scene, with the options common to all."""

from __future__ import annotations

import os
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.types import Array, PathLike
from .._base.validity import missing_values
from .bands import BandChoice, WavelengthRanges, choose_bands, choose_wavelengths
from .conventions.choice import LABEL_NAMES, MASK_NAMES
from .conventions.dataarray import from_dataarray, is_dataarray
from .errors import dimensions
from .opening import open_one, open_plane
from .scene import Scene, SceneMask, as_nodata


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
    """Open a scene. Its values stay on disk until they are used.

    Args:
        path: a local ENVI (header or data), GeoTIFF, MATLAB, HDF5, netCDF, .npy or .npz file, or
            any other raster that GDAL opens.
        variable: the array to read, in a file that holds several.
        axes: the order of that array's axes, such as "bands,rows,columns". For a matrix of pixels
            add the image's size if the file lacks it: "bands,columns=340,rows=610".
        bands: the bands to use: indices from 0, booleans, a slice, or "0-99,120-150" (inclusive).
        wavelength_range: (low, high) in nanometres, or a list of such. Like `bands`, it narrows
            `good_bands` and leaves `data` whole.
        mask: a file or an array of (rows, columns), non-zero where a pixel counts.
        nodata: the value that means "missing", in place of the one that the file declares.

    Raises:
        ValueError: the file is ambiguous or holds no scene, or an option does not fit it.
        OSError: the file is missing, unreadable or damaged.
    """
    scene = open_one(path, variable, axes)
    if nodata is not None:
        scene.nodata = as_nodata(nodata)
    _select_bands(scene, bands, wavelength_range)
    if isinstance(mask, str | os.PathLike):
        add_mask_file(scene, mask)
    elif mask is not None:
        scene._add_mask_array(mask)
    return scene


def as_scene(obj: Any) -> Scene | None:
    """The scene of a Scene, a path or a DataArray; None for anything else."""
    if isinstance(obj, Scene):
        return obj
    if isinstance(obj, str | os.PathLike):
        return read(obj)
    return from_dataarray(obj) if is_dataarray(obj) else None


def read_labels(path: PathLike, variable: str | None = None) -> Array:
    """A map of whole numbers, (rows, columns), as stored, with 0 for nodata and masked pixels."""
    scene = open_plane(path, variable, "the label map", LABEL_NAMES)
    if scene.good_bands.sum() != 1:
        raise ValueError(
            f"{scene.path} has {scene.shape[2]} bands, but a label map has one, of class numbers."
        )
    values = np.array(scene.data[:, :, int(scene.good_bands.argmax())], order="C")
    values[missing_values(values, scene.nodata)] = 0
    shown = scene._stored_mask(slice(0, scene.shape[0]), slice(0, scene.shape[1]))
    if shown is not None:
        values[~shown] = 0
    if values.dtype.kind in "iu":
        return values
    with np.errstate(invalid="ignore"):
        labels = values.astype(np.int32)
    if (wrong := labels != values).any():
        raise ValueError(
            f"{scene.path} is no label map: it holds {values[wrong][0]:g}, which is not a class "
            "number."
        )
    return labels


def _select_bands(scene: Scene, bands: BandChoice | None, ranges: WavelengthRanges | None) -> None:
    if bands is not None:
        scene._drop_bands(~choose_bands(bands, scene.shape[2]), "not selected")
    if ranges is not None:
        outside = ~choose_wavelengths(ranges, scene.wavelengths)
        scene._drop_bands(outside, "outside the wavelength range")
    if not scene.good_bands.any():
        reasons = " or ".join(sorted(set(scene._band_reasons.values())))
        raise ValueError(
            f"No band of {scene.path} is left: each is {reasons}. Widen bands= (--bands) or "
            "wavelength_range= (--wavelengths)."
        )


def add_mask_file(scene: Scene, path: PathLike) -> None:
    mask = open_plane(path, None, "the mask", MASK_NAMES)
    is_picture = mask.good_bands.sum() == 3 and mask.data.dtype == np.uint8
    if mask.good_bands.sum() != 1 and not is_picture:
        raise ValueError(
            f"The mask {mask.path} is {dimensions(mask.shape)}, but mask= (--mask) takes one band, "
            "non-zero where a pixel counts."
        )
    scene._add_mask(SceneMask(mask), mask.shape[:2], f"The mask {mask.path}")
    scene._mask_resident_bytes += mask._resident_bytes
    scene._files += mask._files
    if scene.transform is not None and mask.transform is not None:
        pixel = abs(scene.transform.determinant) ** 0.5
        shift = np.subtract(scene.transform[:6], mask.transform[:6]).reshape(2, 3)
        if (np.abs(shift) @ (scene.shape[1], scene.shape[0], 1)).max() > pixel:
            scene.notes.append("The mask lies elsewhere on the map: applied it pixel for pixel.")
