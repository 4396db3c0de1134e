"""Arrays, and images that another library has opened. None of those libraries is imported here."""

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
    """Which of the libraries that open images an object comes from."""
    packages = {kind.__module__.partition(".")[0] for kind in type(obj).__mro__}
    found = packages & {"h5py", "netCDF4", "zarr", "rasterio", "spectral"}
    return "xarray" if is_dataarray(obj) or is_dataset(obj) else next(iter(found), None)


def is_image_object(obj: Any) -> bool:
    """Whether `obj` says by itself that it is an image. A plain array or a table does not."""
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
    """The variables around an object, and the one that it is. None if it has no variables."""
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
    container.turns_north_up = False  # The map of an array has that array's rows.
    variable = by_name(container, name)
    if library == "netCDF4" and {"scalefactor", "addoffset"} & variable.attributes.keys():
        dtype = obj[(slice(0, 1),) * obj.ndim].dtype
        if obj.scale and dtype.kind == "f":  # It has the units of its own slices, too.
            container.variables.remove(variable)
            container.variables.append(variable := unpacked(variable, dtype))
    return container, variable


def _of_xarray(obj: Any) -> tuple[Container, str]:
    container = list_xarray(obj)
    return container, container.variables[0].name if is_dataarray(obj) else ""


def _of_h5py(obj: Any) -> tuple[Container, str]:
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
        if name == "array":  # It has no name in its file.
            container.variables = [
                Variable(name, OpenDatasetArray(obj.__getitem__, obj.shape, obj.dtype))
            ]
    return container, name


def _of_netcdf4(obj: Any) -> tuple[Container, str]:
    is_variable = hasattr(type(obj), "shape")
    root = obj.group() if is_variable else obj
    while root.parent is not None:
        root = root.parent
    if not root.isopen():
        raise ValueError("The netCDF4 dataset is closed. Keep it open, or give its path.")
    name, held = full_name(obj) if is_variable else obj.path.strip("/"), list_netcdf4(root)
    # Its file outlasts the handle and serves other processes, but may only share its name.
    with suppress(OSError, ValueError, RuntimeError, ImportError):
        root.sync()
        path = Path(root.filepath()).absolute()
        if path.is_file() and (container := open_container(path)) and _are_alike(held, container):
            return container, name
    return held, name


def _are_alike(held: Container, stored: Container) -> bool:
    twins = {each.name: each for each in stored.variables}
    if any(
        each.name not in twins or twins[each.name].shape != each.shape for each in held.variables
    ):
        return False
    largest = max(held.variables, key=lambda each: each.size)
    box = tuple(slice(length // 2, min(length, length // 2 + 8)) for length in largest.shape)
    return np.array_equal(largest.stored.read(box), twins[largest.name].stored.read(box), True)


def _of_zarr(obj: Any) -> tuple[Container, str]:
    import zarr

    if not hasattr(type(obj), "shape"):
        return list_zarr(obj, None), ""
    with suppress(ValueError, KeyError, OSError):  # Its coordinates are in its group, if any.
        group = zarr.open_group(obj.store, mode="r", path=obj.path.rpartition("/")[0])
        if obj.basename in group:
            return list_zarr(group, None), obj.basename
    return list_zarr(obj, None), obj.basename or "array"


def read_spectral(image: Any) -> Scene:
    """A Spectral Python image, a part of one, or one that it has loaded."""
    fields = {
        key.lower(): ", ".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
        for key, value in (image.metadata or {}).items()
    }
    divisor = fields.get("reflectance scale factor")
    if isinstance(image, np.ndarray):
        scene = Scene(np.asarray(image))
        sample = scene.data[:: 1 + len(image) // 16]
        divisor = divisor if (sample % 1 > 0).any() else None  # Or else load(scale=False).
    elif hasattr(image, "open_memmap") and not hasattr(image, "parent"):
        order = ((2, 0, 1), (0, 2, 1), (0, 1, 2))[image.interleave]
        shape, path = tuple(image.shape[axis] for axis in order), Path(image.filename).absolute()
        stored = RawArray(path, image.offset, shape, image.dtype)
        scene, divisor = (
            Scene(LazyCube(stored, (order.index(0), order.index(1), order.index(2)))),
            None,
        )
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
    """An array of (rows, columns, bands), unless `axes` says otherwise."""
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
    """An array's bands come last. Say so if its values disagree."""
    is_described = scene.wavelengths is not None or scene.band_names is not None
    is_open = scene.format == "array" and not scene.metadata.has_known_axes and not is_described
    if is_open and (found := spectral_axis(scene.data)):
        add_warning(
            scene,
            f"Took the array of {dimensions(scene.shape)} as (rows, columns, bands), but by its "
            f"{found.evidence} the bands lie along its {('first', 'second')[found.axis]} axis. "
            f'If so, pass axes="{_ORDERS[found.axis]}"; if not, axes="rows,columns,bands".',
        )
    scene.metadata.has_known_axes = True
    return scene
