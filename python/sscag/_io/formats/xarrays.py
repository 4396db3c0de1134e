"""Lists the variables of xarray's DataArrays and Datasets, without importing xarray."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.types import Array
from ..adapters import ArrayAdapter
from ..lazy import LazyArray, Slices, native
from .container import Container, Variable, netcdf_fill, plain_attributes, plain_value


class _FileBacked(LazyArray):
    """An xarray variable that is still in its file, whose `.data` would load all of it."""

    def __init__(self, variable: Any) -> None:
        self.variable, self.shape, self.dtype = variable, variable.shape, native(variable.dtype)
        if preferred := variable.encoding.get("preferred_chunks"):
            self.chunks = tuple(min(preferred.get(d, 1), n) for d, n in variable.sizes.items())

    def read(self, box: Slices) -> Array:
        return np.asarray(self.variable[box].values, self.dtype)


def is_dataarray(obj: Any) -> bool:
    """Tell whether `obj` has the attributes of an xarray DataArray."""
    return all(hasattr(type(obj), name) for name in ("dims", "coords", "variable", "attrs"))


def is_dataset(obj: Any) -> bool:
    """Tell whether `obj` has the attributes of an xarray Dataset."""
    return all(hasattr(type(obj), name) for name in ("dims", "coords", "data_vars", "attrs"))


def list_xarray(obj: Any) -> Container:
    """List the variables and coordinates. A DataArray itself is the first variable."""
    if is_dataarray(obj):
        container = Container(None, "DataArray", [])
        name = "the array" if obj.name is None or obj.name in obj.coords else obj.name
        container.variables.append(_variable(name, obj.variable))
    else:
        container = Container(None, "Dataset", [])
        container.add_group("", plain_attributes(obj.attrs))
        for name, array in obj.data_vars.items():
            _add(container, name, array.variable, is_coordinate=False)
    for name, coordinate in obj.coords.items():
        _add(container, name, coordinate.variable, is_coordinate=True)
    if isinstance(source := obj.encoding.get("source"), str):
        container.files = (Path(source).absolute(),)
    return container


def _add(container: Container, name: Any, values: Any, is_coordinate: bool) -> None:
    """Add a variable or coordinate to the container, as numbers, as a text or as labels."""
    kind = values.dtype.kind
    if kind == "O" and values.ndim == 1:
        items = values.values.tolist()
        if all(item is None or isinstance(item, int | float) for item in items):
            with suppress(TypeError, ValueError):  # None is a STAC property that a band lacks.
                values, kind = values.copy(data=np.array(items, float)), "f"
    if kind in "biufc" and values.size:
        container.variables.append(_variable(name, values))
        container.variables[-1].is_coordinate = is_coordinate
    elif values.ndim == 0:
        text = str(plain_value(values.values)) if kind in "SUO" else ""
        container.add_text(str(name), text, plain_attributes(values.attrs))
    elif values.ndim == 1 and is_coordinate:
        labels = values.values
        labels = date_names(labels) if kind == "M" else [str(plain_value(x)) for x in labels]
        # Any text along a dimension may label it, but the coordinate of the same name is preferred.
        dim = str(values.dims[0])
        if name == dim or dim not in container.texts:
            container.texts[dim] = labels


def date_names(times: Array) -> list[str]:
    """Format times as dates, or to the second if two fall on the same day."""
    days = np.datetime_as_string(times, "D").tolist()
    return list(days if len(set(days)) == len(days) else np.datetime_as_string(times, "s").tolist())


def _variable(name: Any, values: Any) -> Variable:
    """Wrap an xarray variable without loading or computing it."""
    is_loaded = values.chunks is not None or getattr(values, "_in_memory", True)
    stored = ArrayAdapter(values.data) if is_loaded else _FileBacked(values)
    attributes, encoding = plain_attributes(values.attrs), plain_attributes(values.encoding)
    for key in ("gridmapping", "coordinates"):
        if key in encoding:
            attributes[key] = encoding[key]
    variable = Variable(
        str(name).replace("/", "_"), stored, tuple(map(str, values.dims)), attributes
    )
    variable.encoding = encoding
    if "dtype" in encoding and str(encoding.get("source")).lower().endswith((".nc", ".nc4")):
        variable.unwritten = netcdf_fill(np.dtype(encoding["dtype"]))
    return variable
