"""Lists the variables of a dataset that the user has opened with the netCDF4 library."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from ..adapters import OpenDatasetArray
from ..lazy import Slices
from .container import Container, Variable, joined_characters, netcdf_fill, plain_attributes


def list_netcdf4(root: Any) -> Container:
    """List the variables of all groups. They are read through the open dataset."""
    kind = "netCDF-3" if root.data_model.startswith("NETCDF3") else "netCDF-4"
    container = Container(None, kind, [], turns_north_up=True)
    pending = [root]
    while pending:
        group = pending.pop(0)
        pending += group.groups.values()
        container.add_group(group.path.strip("/"), _attributes(group))
        for variable in group.variables.values():
            _add(container, variable)
    return container


def full_name(variable: Any) -> str:
    """Give a variable's name with its groups, as in "group/name"."""
    return f"{variable.group().path}/{variable.name}".strip("/")


def _add(container: Container, variable: Any) -> None:
    name, attributes, dtype = full_name(variable), _attributes(variable), np.dtype(variable.dtype)
    if 0 in variable.shape:
        return
    if dtype.kind in "iuf":
        chunks = variable.chunking()
        chunks = chunks if isinstance(chunks, list) else None
        stored = OpenDatasetArray(partial(_read_stored, variable), variable.shape, dtype, chunks)
        dims = tuple(variable.dimensions)
        container.variables.append(Variable(name, stored, dims, attributes, netcdf_fill(dtype)))
    elif variable.ndim == 0:
        container.add_text(name, "", attributes)
    elif dtype.kind in "SU" and variable.ndim <= 2:
        texts = _read_stored(variable, (slice(None),))
        is_split = texts.ndim == 2 and texts.dtype == "S1"
        container.texts[name] = joined_characters(texts) if is_split else list(map(str, texts))


def _attributes(item: Any) -> dict[str, Any]:
    return plain_attributes({name: item.getncattr(name) for name in item.ncattrs()})


def _read_stored(variable: Any, box: Slices) -> Any:
    """Read a window without netCDF4's masking and scaling, then restore the user's settings."""
    masks, scales = variable.mask, variable.scale
    variable.set_auto_maskandscale(False)
    try:
        return variable[box or ...]
    finally:
        variable.set_auto_mask(masks)
        variable.set_auto_scale(scales)
