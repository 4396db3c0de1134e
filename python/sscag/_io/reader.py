"""`sscag.read`: any input as a scene, with the options common to all."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

from .._base.types import PathLike
from .bands import BandChoice, WavelengthRanges, choose_bands, choose_wavelengths
from .dispatch import VariableChoice, is_image_object, local_file, open_one
from .geolocation import geolocate
from .masks import add_masks
from .masks.rules import Choice
from .products.quality_layers import advise
from .products.recognition import is_product_file, open_member, open_path, open_paths
from .scene import Scene, as_nodata, drop_bands
from .stacks.band_files import are_band_files, without_sidecars
from .stacks.stacking import stack


def read(
    path: Any,
    *,
    variable: VariableChoice = None,
    axes: str | None = None,
    bands: BandChoice | None = None,
    wavelength_range: WavelengthRanges | None = None,
    mask: Any = None,
    exclude: Any = None,
    mask_variable: str | Sequence[str] | None = None,
    mask_values: Choice | None = None,
    mask_bits: Choice | None = None,
    nodata: float | Sequence[float] | None = None,
) -> Scene:
    """Open a scene. Its values stay on disk until they are used.

    Args:
        path: a local ENVI (header or data), GeoTIFF, MATLAB, HDF5, netCDF, Zarr, .npy or .npz
            file, or any other raster that GDAL opens; a list or a folder of band files; a
            product's folder or main file; an array, a Scene, or an object that xarray, rasterio,
            h5py, netCDF4, zarr or Spectral Python has opened. It is never changed.
        variable: the array to read, in a file that holds several; or a list, one for each band.
        axes: the order of that array's axes, such as "bands,rows,columns". For a matrix of pixels
            add the image's size if the file lacks it: "bands,columns=340,rows=610".
        bands: the bands to use: indices from 0, booleans, a slice, or "0-99,120-150" (inclusive).
        wavelength_range: (low, high) in nanometres, or a list of such. Like `bands`, it narrows
            `good_bands` and leaves `data` whole.
        mask: where pixels count: an array or a raster that is non-zero there, or polygons; or a
            list, all of which must hold. One that has a place may be on any grid, in any CRS.
        exclude: the same, for where pixels do not count.
        mask_variable: the layer that serves as a mask: one of the scene's own, such as "SCL", or
            a variable, band, layer or field of the file given as `mask` or `exclude`.
        mask_values: the classes of that layer or raster that count, by number or name.
        mask_bits: its flags that mark a pixel as bad, by bit (from 0) or by name.
        nodata: the value or values that mean "missing", in place of those that the file declares.

    Raises:
        ValueError: the input is ambiguous or holds no scene, or an option does not fit it.
        OSError: a file is missing, unreadable or damaged.
    """
    scene = _open(path, variable, axes)
    if not isinstance(path, Scene):
        geolocate(scene)
        if mask_variable is None and mask_values is None and mask_bits is None:
            advise(scene)
    if nodata is not None:
        scene.nodata = as_nodata(nodata)
    _select_bands(scene, bands, wavelength_range)
    add_masks(scene, mask, exclude, mask_variable, mask_values, mask_bits)
    return scene


def is_scene_input(source: Any) -> bool:
    """Whether it is a path, a Scene or a list of band files, which no array could be made of."""
    return isinstance(source, Scene | str | os.PathLike | Iterator) or _is_list_of_images(source)


def split_scenes(
    paths: Sequence[PathLike], variable: VariableChoice = None, axes: str | None = None
) -> list[Any]:
    """An entry for each scene among a command's paths. Band files make one entry, a list."""
    if len(paths) == 1:
        return list(paths)
    files = {local_file(path): path for path in paths}
    images = without_sidecars(list(files))
    if are_band_files(images, partial(open_member, variable=variable, axes=axes)):
        return [list(paths)]
    kept = [path for file, path in files.items() if file in images or is_product_file(file)]
    return kept or list(paths)


def _is_list_of_images(source: Any) -> bool:
    if not isinstance(source, list | tuple) or not source:
        return False
    return all(
        isinstance(each, Scene | str | os.PathLike) or _is_image_object(each) for each in source
    )


def _is_image_object(obj: Any) -> bool:
    return hasattr(obj, "read_masks") or (hasattr(obj, "dims") and is_image_object(obj))


def _open(source: Any, variable: VariableChoice, axes: str | None) -> Scene:
    if isinstance(source, str | bytes | os.PathLike):
        return open_path(local_file(os.fsdecode(source)), variable, axes)
    if isinstance(source, Iterator | set):  # Such as Path.glob gives, in no order.
        source = sorted(source, key=str)
    if isinstance(source, list | tuple) and not source:
        raise ValueError(
            "The list of files is empty. Check the folder and the pattern that made it."
        )
    if not _is_list_of_images(source):
        return open_one(source, variable, axes)
    if len(source) == 1:
        return _open(source[0], variable, axes)
    if all(isinstance(each, str | os.PathLike) for each in source):
        return open_paths([local_file(each) for each in source], variable, axes)
    members = [_open(each, variable, axes) for each in source]
    return stack(members, [f"item {index} of the list" for index in range(len(members))])


def _select_bands(scene: Scene, bands: BandChoice | None, ranges: WavelengthRanges | None) -> None:
    if bands is not None:
        drop_bands(scene, ~choose_bands(bands, scene.shape[2]), "not selected")
    if ranges is not None:
        outside = ~choose_wavelengths(ranges, scene.wavelengths)
        drop_bands(scene, outside, "outside the wavelength range")
    if not scene.good_bands.any():
        reasons = " or ".join(sorted(set(scene.metadata.band_reasons.values())))
        raise ValueError(
            f"No band of {scene.path or 'the scene'} is left: each is {reasons}. Widen "
            "bands= (--bands) or wavelength_range= (--wavelengths)."
        )
