"""xarray DataArrays, recognised without importing xarray."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.types import Array
from ..containers.container import Container, Variable, plain_attributes
from ..lazy import Box, Stored
from ..scene import Scene
from .attributes import describe, spatial_dims
from .layout import arrange, role_of


class _XarrayVariable(Stored):
    def __init__(self, variable: Any) -> None:
        self.variable, self.shape, self.dtype = variable, variable.shape, variable.dtype
        if variable.chunks is not None:
            self.resident_bytes = sys.maxsize  # Too dear to compute just to guess the layout.

    def read(self, box: Box) -> Array:
        return np.asarray(self.variable[box].values)


def is_dataarray(obj: Any) -> bool:
    return all(hasattr(type(obj), name) for name in ("dims", "coords", "variable", "attrs"))


def from_dataarray(array: Any) -> Scene | None:
    """None for a table of pixels by bands, which is an ordinary matrix to `fit`."""
    roles = [role_of(str(dim)) for dim in array.dims]
    if array.ndim == 2 and set(roles) != {"rows", "columns"}:
        if roles[0] != "bands":
            return None
        raise ValueError(
            f"The DataArray has dimensions {array.dims}, but a table of pixels needs its bands "
            "last. Pass its transpose, or unstack it into rows and columns."
        )
    if array.ndim < 2:
        return None
    variable = _as_variable(array.name or "the array", array.variable)
    if "grid_mapping" in array.encoding:
        variable.attributes["gridmapping"] = array.encoding["grid_mapping"]
    coordinates = [
        _as_variable(name, coordinate.variable)
        for name, coordinate in array.coords.items()
        if coordinate.ndim <= 1 and coordinate.size
    ]
    container = Container(None, "DataArray", [variable, *coordinates])
    is_lazy = array.chunks is not None
    cube, summary = arrange(container, variable, None)
    if is_lazy or getattr(array, "_in_memory", True):
        kept = [axis for axis in cube.axes if axis is not None]
        values = array.data[tuple(slice(None) if axis in kept else 0 for axis in range(array.ndim))]
        scene = Scene(values.transpose([sorted(kept).index(axis) for axis in kept]))
    else:
        scene = Scene(cube)  # Still in its file, and .data would load all of it.
    if None in roles:
        scene.notes.append(f"Read the dimensions {array.dims} as {summary.partition(';')[0]}.")
    describe(scene, container, variable, spatial_dims(variable, cube))
    names = array.attrs.get("long_name")  # Where rioxarray puts the bands' descriptions.
    for coordinate in array.coords.values():
        if coordinate.dtype.kind in "UO" and [role_of(str(d)) for d in coordinate.dims] == [
            "bands"
        ]:
            names = coordinate.values.tolist()
    if isinstance(names, tuple | list) and len(names) == scene.shape[2]:
        scene.band_names = [str(name) for name in names]
    if isinstance(source := array.encoding.get("source"), str):
        scene._files = (Path(source).absolute(),)
    return scene


def _as_variable(name: Any, variable: Any) -> Variable:
    dims = tuple(map(str, variable.dims))
    return Variable(str(name), _XarrayVariable(variable), dims, plain_attributes(variable.attrs))
