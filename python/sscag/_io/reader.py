"""`sscag.read`: opens any input as a `Scene`, and applies the options that all inputs share."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .._base.addresses import as_url
from .._base.formatting import list_first
from .._base.types import PathLike
from .area import crop_to_area
from .bands import BandChoice, WavelengthRanges, choose_bands, choose_wavelengths
from .conventions.choice import VariableChoice
from .dispatch import open_one
from .geolocation import geolocate
from .locations import is_whole_archive, locate
from .masks import add_masks
from .masks.rules import Choice
from .objects import is_image_object, read_array
from .products.emit import is_companion
from .products.quality_layers import advise
from .products.recognition import is_product_file, open_member, open_path, open_paths
from .scene import Scene, as_nodata, drop_bands
from .stacks.band_files import are_band_files, without_sidecars
from .stacks.naming import SIDECARS
from .stacks.stacking import stack
from .wavelength_files import set_wavelengths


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
    area: Any = None,
    wavelengths: Any = None,
) -> Scene:
    """Open a scene. Its values stay on disk until they are used.

    Parameters
    ----------
    path : path, address, list, array or object
        The input, which is never changed. It may be

        - an ENVI (header or data), GeoTIFF, MATLAB, HDF5, netCDF, Zarr, .npy or .npz file, or
          any other raster that GDAL opens;
        - a list or a folder of band files, or a product's folder or metadata file;
        - a .zip, .tar or .tar.gz of any of those, or a path into one such as "a.zip/b.tif";
        - an http or https address, or a list of them. Nothing else ever causes a request;
        - an array, a `Scene`, or an object that xarray, rasterio, h5py, netCDF4, zarr or
          Spectral Python has opened.
    variable : str or list of str, optional
        The array to read, in a file that holds several, or one array for each band.
    axes : str, optional
        The order of that array's axes, such as "bands,rows,columns". For a matrix of pixels, add
        the image's size if the file lacks it: "bands,columns=340,rows=610".
    bands : indices, booleans, slice or str, optional
        The bands to use, counted from 0. A string such as "0-99,120-150" includes both ends.
    wavelength_range : (low, high) or list of them, optional
        The wavelengths to use, in nanometres. Like `bands`, it narrows `good_bands` and leaves
        `data` whole.
    mask : array, path, geometry or list of them, optional
        Where pixels count: an array or a raster that is not zero there, or polygons. A pixel must
        pass every mask of a list. A georeferenced mask may be on any grid, in any CRS.
    exclude : optional
        The same, for where pixels do not count.
    mask_variable : str or list of str, optional
        The layer that serves as a mask: a layer of the scene, such as "SCL", or a variable, band,
        layer or field of the file given as `mask` or `exclude`.
    mask_values : optional
        The classes of that layer or raster that count, by number or name.
    mask_bits : optional
        The flags of that layer that mark a pixel as bad, by bit (from 0) or by name.
    nodata : float or sequence of float, optional
        The stored values that mean "missing", in place of those that the file declares.
    area : (left, bottom, right, top), path or geometry, optional
        Crop the scene, so that nothing else is read. Bounds are in the scene's CRS; for a swath
        they are longitudes and latitudes, and with no georeferencing they are columns and rows.
        Polygons, from a file or an object, may be in any CRS: the scene is cropped to their
        bounding box and masked outside them. A pixel is inside if its centre is.
    wavelengths : array of shape (bands,) or path, optional
        The centre of each stored band in nanometres, in place of what the file states. A text
        file has a line for each band: its centre, perhaps after its number and before its width.

    Returns
    -------
    Scene

    Raises
    ------
    ValueError
        If the input is ambiguous or holds no scene, or an option does not fit it.
    OSError
        If a file is missing, unreadable or damaged, or an address cannot be fetched.

    Examples
    --------
    >>> np.save("cube.npy", np.ones((40, 60, 3), "uint16"))
    >>> scene = sscag.read("cube.npy", wavelengths=[490, 560, 665], area=(10, 0, 30, 25))
    >>> scene.shape
    (25, 20, 3)
    >>> sscag.read(scene, wavelength_range=(500, 700)).good_bands.tolist()
    [False, True, True]
    """
    layer_options = mask_variable, mask_values, mask_bits
    has_layer_options = any(option is not None for option in layer_options)
    if type(path) is np.ndarray and variable is None:
        scene = read_array(path, axes)  # An array has no format, sensor or layers to look for.
    else:
        scene = _open(path, variable, axes)
        if not isinstance(path, Scene):
            geolocate(scene)
            if not has_layer_options:
                advise(scene)
    if nodata is not None:
        scene.nodata = as_nodata(nodata)
    if wavelengths is not None:
        set_wavelengths(scene, wavelengths)
    _select_bands(scene, bands, wavelength_range)
    has_masks = has_layer_options or mask is not None or exclude is not None
    # Masks cover the whole scene, except for an array that has the shape of the area.
    if area is not None and _has_other_shape(scene, mask, exclude):
        scene, area = crop_to_area(scene, area), None
    if has_masks:
        add_masks(scene, mask, exclude, *layer_options)
    return scene if area is None else crop_to_area(scene, area)


def _has_other_shape(scene: Scene, *masks: Any) -> bool:
    """Tell whether any of the masks is an array of another shape than the scene."""
    listed = [each for mask in masks for each in (mask if isinstance(mask, list) else [mask])]
    return any(
        isinstance(each, np.ndarray) and each.ndim == 2 and each.shape != scene.shape[:2]
        for each in listed
    )


def is_scene_input(source: Any) -> bool:
    """Tell whether an input is a path, a Scene or a list of band files, and so is no array."""
    return isinstance(source, Scene | str | os.PathLike | Iterator) or _is_list_of_images(source)


def split_scenes(
    paths: Sequence[PathLike], variable: VariableChoice = None, axes: str | None = None
) -> list[Any]:
    """Group a command's paths into scenes. Band files make one entry, which is a list."""
    if len(paths) == 1:
        return list(paths)
    # These would have to be unpacked or downloaded just to count their bands.
    whole = [path for path in paths if is_whole_archive(path) or _is_download(path)]
    others = [path for path in paths if path not in whole]
    with locate(others) as located:
        files = dict(zip(located.paths, others, strict=True))
        images = without_sidecars(list(files))
        open_file = partial(open_member, variable=variable, axes=axes)
        if (len(images) > 1 or not whole) and are_band_files(images, open_file):
            return [list(paths)]
        images = [file for file in images if not is_companion(file)]
        kept = [path for file, path in files.items() if file in images or is_product_file(file)]
    return [path for path in paths if path in whole or path in kept] or list(paths)


def _is_download(source: PathLike) -> bool:
    """Tell whether a path is the address of a file that is a scene by itself, by its name."""
    if not (url := as_url(source)):
        return False
    name = url.partition("?")[0].lower()
    return name.endswith((".nc", ".h5", ".he5", ".mat", ".npz", ".zip", ".tar", ".tar.gz", ".tgz"))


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
        with locate([os.fsdecode(source)]) as located:
            return located.attach(open_path(located.paths[0], variable, axes))
    if isinstance(source, Iterator | set):  # Path.glob gives its files in no fixed order.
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
        return _open_list(source, variable, axes)
    members = [_open(each, variable, axes) for each in source]
    return stack(members, [f"item {index} of the list" for index in range(len(members))])


def _open_list(paths: Sequence[PathLike], variable: VariableChoice, axes: str | None) -> Scene:
    """Stack several paths. A shell's `*` may list band files together with their archive."""
    archives = [path for path in paths if is_whole_archive(path)]
    n_images = sum(not SIDECARS.search(os.fspath(path)) for path in paths if path not in archives)
    passed_over = archives if n_images > 1 else []
    with locate([path for path in paths if path not in passed_over]) as located:
        scene = located.attach(open_paths(located.paths, variable, axes))
    if passed_over:
        scene.notes.append(f"Passed over {list_first([Path(each).name for each in passed_over])}.")
    return scene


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
