"""Reads arrays, and images that another library has opened.

The libraries are xarray, h5py, netCDF4, zarr and Spectral Python; `formats.gdal` handles rasterio.
An object is recognised by its type's module or attributes, so that none of them has to be
installed.
"""

from __future__ import annotations

import os
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .._base.types import Array
from .adapters import ArrayAdapter, OpenDatasetArray
from .composite import unwrapped
from .conventions.band_axis import spectral_axis
from .conventions.choice import by_name
from .conventions.layout import arrange, roles_of
from .conventions.value_attributes import unpacked
from .formats.container import Container, Variable
from .formats.envi_metadata import describe_envi
from .formats.files import open_container
from .formats.hdf5 import list_hdf5, path_of
from .formats.netcdf4_objects import full_name, list_netcdf4
from .formats.xarrays import is_dataarray, is_dataset, list_xarray
from .formats.zarr_store import list_zarr
from .lazy import LazyCube, RawArray, Slices
from .missing import MaskedValues
from .scene import Scene, add_warning
from .validation import check_real, dimensions

_ORDERS = ("bands,rows,columns", "rows,bands,columns")


def library_of(obj: Any) -> str | None:
    """Name the image library that an object comes from, or give None."""
    packages = {kind.__module__.partition(".")[0] for kind in type(obj).__mro__}
    found = packages & {"h5py", "netCDF4", "zarr", "rasterio", "spectral"}
    return "xarray" if is_dataarray(obj) or is_dataset(obj) else next(iter(found), None)


def is_image_object(obj: Any) -> bool:
    """Tell whether `obj` is known to be an image. A plain array might be a table of pixels."""
    if isinstance(obj, Scene | str | os.PathLike):
        return True
    library = library_of(obj)
    if library is None or library == "rasterio" or not hasattr(obj, "dtype") or len(obj.shape) > 2:
        return library is not None
    if not is_dataarray(obj) or obj.ndim < 2:
        return False
    container = list_xarray(obj)
    roles = roles_of(container, container.variables[0])
    if roles[0] == "bands":
        raise ValueError(
            f"The DataArray has dimensions {obj.dims}, but a table of pixels needs its bands "
            "last. Pass its transpose, or unstack it into rows and columns."
        )
    return set(roles) == {"rows", "columns"}


def container_of(obj: Any) -> tuple[Container, Variable | None] | None:
    """List the variables of an object's file, group or dataset.

    Returns
    -------
    (Container, Variable or None), or None
        The variables, and the one that `obj` is if it is an array. None if `obj` does not come from
        a library with named variables.
    """
    lister = {"xarray": _of_xarray, "h5py": _of_h5py, "netCDF4": _of_netcdf4, "zarr": _of_zarr}
    if (library := library_of(obj)) not in lister:
        return None
    is_array = hasattr(type(obj), "shape")
    if is_array and np.dtype(obj.dtype).kind not in "biuf":
        check_real("The array", np.dtype(obj.dtype))
    container, name = lister[library](obj)
    if not is_array:
        inside = [
            each
            for each in container.variables
            if each.name.startswith(f"{name}/") or len(each.shape) < 2
        ]
        return replace(container, variables=inside) if name else container, None
    container.turns_north_up = False  # The map must line up with the array that the user has.
    variable = by_name(container, name)
    if library == "netCDF4" and {"scalefactor", "addoffset"} & variable.attributes.keys():
        dtype = obj[(slice(0, 1),) * obj.ndim].dtype
        if obj.scale and dtype.kind == "f":  # netCDF4 unpacks the user's slices, so match them.
            container.variables.remove(variable)
            container.variables.append(variable := unpacked(variable, dtype))
    return container, variable


def _of_xarray(obj: Any) -> tuple[Container, str]:
    """Give the container of an xarray object, and the object's name in it."""
    container = list_xarray(obj)
    return container, container.variables[0].name if is_dataarray(obj) else ""


def _of_h5py(obj: Any) -> tuple[Container, str]:
    """Give the container of an h5py file, group or dataset, and the object's name in it."""
    if not obj:
        raise ValueError("The h5py file is closed. Keep it open, or give its path.")
    file, name = obj.file, (obj.name or "").strip("/")
    if file.mode != "r":
        file.flush()
    path = path_of(file)
    container = open_container(path) if path and obj.name == "/" else None
    container = container or list_hdf5(file, path)
    if hasattr(obj, "shape") and name not in {each.name for each in container.variables}:
        name = next((each.name for each in container.variables if file[each.name] == obj), "array")
        if name == "array":  # The dataset is anonymous.
            container.variables = [
                Variable(name, OpenDatasetArray(obj.__getitem__, obj.shape, obj.dtype))
            ]
    return container, name


def _of_netcdf4(obj: Any) -> tuple[Container, str]:
    """Give the container of a netCDF4 dataset, group or variable, and the object's name in it."""
    is_variable = hasattr(type(obj), "shape")
    root = obj.group() if is_variable else obj
    while root.parent is not None:
        root = root.parent
    if not root.isopen():
        raise ValueError("The netCDF4 dataset is closed. Keep it open, or give its path.")
    name, opened = full_name(obj) if is_variable else obj.path.strip("/"), list_netcdf4(root)
    # The file on disk is preferred, since it outlasts the handle and other processes can read it.
    # But a dataset in memory may bear the name of an unrelated file, so the two are compared.
    with suppress(OSError, ValueError, RuntimeError, ImportError):
        root.sync()
        path = Path(root.filepath()).absolute()
        if path.is_file() and (container := open_container(path)) and _are_alike(opened, container):
            return container, name
    return opened, name


def _are_alike(opened: Container, stored: Container) -> bool:
    """Tell whether a file has an open dataset's variables, and the same values in a sample."""
    on_disk = {each.name: each for each in stored.variables}
    if any(
        each.name not in on_disk or on_disk[each.name].shape != each.shape
        for each in opened.variables
    ):
        return False
    largest = max(opened.variables, key=lambda each: each.size)
    box = tuple(slice(length // 2, min(length, length // 2 + 8)) for length in largest.shape)
    return np.array_equal(largest.stored.read(box), on_disk[largest.name].stored.read(box), True)


def _of_zarr(obj: Any) -> tuple[Container, str]:
    """Give the container of a Zarr group or array, and the object's name in it."""
    import zarr

    if not hasattr(type(obj), "shape"):
        return list_zarr(obj, None), ""
    with suppress(ValueError, KeyError, OSError):  # The array's group has its coordinates.
        group = zarr.open_group(obj.store, mode="r", path=obj.path.rpartition("/")[0])
        if obj.basename in group:
            return list_zarr(group, None), obj.basename
    return list_zarr(obj, None), obj.basename or "array"


def read_spectral(image: Any) -> Scene:
    """Make a scene of a Spectral Python image, a part of one, or its loaded array."""
    fields = {
        key.lower(): ", ".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
        for key, value in (image.metadata or {}).items()
    }
    divisor = fields.get("reflectance scale factor")
    if isinstance(image, np.ndarray):
        scene = Scene(np.asarray(image))
        sample = scene.data[:: 1 + len(image) // 16]
        # Whole numbers show that the image was loaded with scale=False, and so was not divided.
        divisor = divisor if (sample % 1 > 0).any() else None
    elif hasattr(image, "open_memmap") and not hasattr(image, "parent"):
        order = ((2, 0, 1), (0, 2, 1), (0, 1, 2))[image.interleave]
        shape, path = tuple(image.shape[axis] for axis in order), Path(image.filename).absolute()
        stored = RawArray(path, image.offset, shape, image.dtype)
        scene = Scene(LazyCube(stored, (order.index(0), order.index(1), order.index(2))))
        divisor = None  # The stored values are read directly.
        scene.path, scene.metadata.files = path, (path,)
    else:
        read = partial(_read_spectral, image)
        dtype = read((slice(0, 1),) * 3).dtype
        scene = Scene(LazyCube(OpenDatasetArray(read, image.shape, dtype), (0, 1, 2)))
    if type(image).__name__ == "TransformedImage":  # Its bands are no longer those of the header.
        fields = {
            key: fields[key] for key in ("map info", "coordinate system string") if key in fields
        }
    describe_envi(scene, fields, "The image's header")
    if divisor and scene.metadata.scale_offset is not None:  # These values come divided already.
        scene.metadata.scale_offset = None
        if isinstance(scene.nodata, float):
            scene.nodata /= float(divisor)
    if scene.transform is not None and hasattr(image, "row_offset"):
        a, b, c, d, e, f = scene.transform[:6]
        x, y = image.col_offset, image.row_offset
        scene.transform = type(scene.transform)(a, b, c + a * x + b * y, d, e, f + d * x + e * y)
    scene.format, scene.metadata.has_known_axes = "Spectral Python", True
    return scene


def _read_spectral(image: Any, box: Slices) -> Array:
    rows, columns, bands = box
    values = image.read_subregion((rows.start, rows.stop), (columns.start, columns.stop))
    return np.asarray(values)[:, :, bands]


def read_array(obj: Any, axes: str | None) -> Scene:
    """Make a scene of an array, whose axes are (rows, columns, bands) unless `axes` differs."""
    array = obj if hasattr(obj, "dtype") else np.asarray(obj)
    if array.dtype.kind == "O" and not array.shape:
        raise ValueError(
            f"Cannot read a {type(obj).__name__} as a scene. Give a path, an array, or an image "
            "that xarray, rasterio, h5py, netCDF4, zarr or Spectral Python has opened."
        )
    if axes is None and len(array.shape) < 4:
        return checked_for_axes(Scene(array))
    values, hidden = array, np.ma.getmask(array)
    if isinstance(array, np.ma.MaskedArray):
        values = array.data
    variable = Variable("the array", ArrayAdapter(values))
    container = Container(None, "Input", [variable])
    layout = arrange(container, variable, axes)
    scene = Scene(unwrapped(layout.cube))
    if hidden.any():
        mask = arrange(container, Variable("the array", ArrayAdapter(hidden)), axes).cube
        scene.metadata.value_rules.append(MaskedValues(unwrapped(mask)))
    if layout.is_guess:
        add_warning(scene, f"Read {variable} as {layout.summary}.")
    scene.metadata.has_known_axes = True
    return scene


def checked_for_axes(scene: Scene) -> Scene:
    """Add a warning to an array's scene if the values suggest that the bands are not last."""
    is_described = scene.wavelengths is not None or scene.band_names is not None
    is_undecided = (
        scene.format == "array" and not scene.metadata.has_known_axes and not is_described
    )
    if is_undecided and (found := spectral_axis(scene.data)):
        add_warning(
            scene,
            f"Took the array of {dimensions(scene.shape)} as (rows, columns, bands), but by its "
            f"{found.evidence} the bands lie along its {('first', 'second')[found.axis]} axis. "
            f'If so, pass axes="{_ORDERS[found.axis]}"; if not, axes="rows,columns,bands".',
        )
    scene.metadata.has_known_axes = True
    return scene
