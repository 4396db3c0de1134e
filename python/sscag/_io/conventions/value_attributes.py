"""Reads fill values, valid ranges and packing from attributes, as in the CF conventions.

Packing is CF's word for storing values as small integers: value = stored × scale + offset.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..._base.types import Array
from ..composite import Decoded, Reinterpreted
from ..encoding import Encoding
from ..formats.container import FILL_NAMES, Container, Variable
from ..formats.envi_header import split_numbers

_RANGE_NAMES = ("validrange", "validmin", "validmax")


def with_declared_sign(variable: Variable) -> Variable:
    """Apply the attribute `_Unsigned`, with which netCDF-3 marks its integers as unsigned."""
    dtype, declared = variable.stored.dtype, str(variable.attributes.get("unsigned")).lower()
    kind = {("i", "true"): "u", ("u", "false"): "i"}.get((dtype.kind, declared))
    if kind is None:
        return variable
    wanted = np.dtype(f"{kind}{dtype.itemsize}")
    attributes = _reinterpreted(variable.attributes, wanted)
    stored = Reinterpreted(variable.stored, wanted)
    return replace(variable, stored=stored, attributes=attributes, unwritten=None)


def unpacked(variable: Variable, dtype: np.dtype[Any]) -> Variable:
    """Give the variable as lazy floats in physical units, with NaN for the missing values."""
    variable = with_declared_sign(variable)
    stored = Decoded(variable.stored, encodings_of(None, variable, 1)[0].decode, dtype)
    applied = (*FILL_NAMES, *_RANGE_NAMES, "scalefactor", "addoffset", "unsigned")
    attributes = {key: value for key, value in variable.attributes.items() if key not in applied}
    return replace(variable, stored=stored, attributes=attributes, unwritten=None)


def values_of(variable: Variable) -> Array:
    """Read a whole coordinate or list, unpacked, with NaN for the missing values."""
    variable = with_declared_sign(variable)
    return encodings_of(None, variable, 1)[0].decode(variable.stored.read_all())


def encodings_of(container: Container | None, variable: Variable, n_bands: int) -> list[Encoding]:
    """Give each band's `Encoding`. The container's fill value serves if the variable has none."""
    attributes = variable.attributes
    shared = container.attributes if container else {}
    fills = _fills(attributes)
    each_fill: list[tuple[float, ...]]
    each_fill = [(fill,) for fill in _numbers(attributes.get("nodatavals")).tolist()]
    if len(each_fill) != n_bands or (fills and len(set(each_fill)) == 1):
        each_fill = [fills or (each_fill[0] if each_fill else _shared_fills(container, variable))]
    scale, offset = _packing(attributes, shared, variable, n_bands)
    implied, low, high = _limits(variable, float(scale[0]), float(offset[0]))
    return [
        Encoding(each_fill[band % len(each_fill)], implied, low, high, scale[band], offset[band])
        for band in range(n_bands)
    ]


def _numbers(value: Any) -> Array:
    """Give an attribute's numbers as a 1-D array, which is empty if it holds anything else."""
    try:
        if isinstance(value, str):
            return np.array(split_numbers(value.strip("[]()")), float)
        numbers = np.ravel(() if value is None else value)
        return numbers if numbers.dtype.kind in "iuf" else np.array(numbers.tolist(), float)
    except (TypeError, ValueError):
        return np.empty(0)


def _fills(attributes: dict[str, Any]) -> tuple[float, ...]:
    """Give the fill values that the attributes declare, under any of the usual names."""
    return tuple(float(fill) for name in FILL_NAMES for fill in _numbers(attributes.get(name)))


def _shared_fills(container: Container | None, variable: Variable) -> tuple[float, ...]:
    """Give the fill values that the container declares, as an attribute or a scalar variable."""
    if container is None:
        return ()
    if fills := _fills(container.attributes):
        return fills
    for other in container.named("|".join(FILL_NAMES), variable):
        if other.size == 1:
            return (float(other.stored.read_all().item()),)
    return ()


def _reinterpreted(attributes: dict[str, Any], dtype: np.dtype[Any]) -> dict[str, Any]:
    """Give the attributes with the bits of each fill value and limit read as `dtype`."""
    converted = dict(attributes)
    for name in (*FILL_NAMES, *_RANGE_NAMES):
        numbers = _numbers(attributes.get(name))
        # A limit written as a float may be in unpacked units.
        is_stored = numbers.dtype.kind in "iu" or name in FILL_NAMES
        if numbers.size and is_stored and (np.abs(numbers) < 2**63).all():
            converted[name] = numbers.astype(np.int64).astype(dtype)
    return converted


def _packing(
    attributes: dict[str, Any], shared: dict[str, Any], variable: Variable, n_bands: int
) -> tuple[list[float], list[float]]:
    """Give each band's scale and offset. `shared` holds the container's attributes."""

    def each_band(default: float, *values: Any) -> Array:
        fitting = (each for each in map(_numbers, values) if each.size in (1, n_bands))
        return np.broadcast_to(next(fitting, default), n_bands).astype(float)

    # rioxarray lists them under the plural names if the bands differ.
    scale = each_band(1, attributes.get("scales"), attributes.get("scalefactor"))
    offset = each_band(0, attributes.get("offsets"), attributes.get("addoffset"))
    divisor = each_band(1, (shared | attributes).get("reflectancescalefactor"))
    # NEON's Scale_Factor of 10,000 divides. Unlike CF's, it comes with no netCDF dimensions.
    if not variable.dims and scale[0] in (1e2, 1e3, 1e4) and not offset.any():
        scale, divisor = np.ones(n_bands), scale
    if (scale == 1).all() and divisor.all():
        scale = 1 / divisor
    return scale.tolist(), offset.tolist()


def _limits(
    variable: Variable, scale: float, offset: float
) -> tuple[tuple[float, ...], float, float]:
    """Give the implied fill values and the valid range, in the units of the variable's values.

    Those are the stored units, unless xarray has already unpacked the values.
    """
    attributes, dtype = variable.attributes, variable.stored.dtype
    encoding = variable.encoding or {}
    on_disk = np.dtype(encoding.get("dtype", dtype))
    if str(encoding.get("unsigned")).lower() == "true" and on_disk.kind == "i":
        on_disk = np.dtype(f"u{on_disk.itemsize}")
        attributes = _reinterpreted(attributes, on_disk)
    has_fill = "fillvalue" in attributes or "fillvalue" in encoding or "unsigned" in encoding
    implied = () if has_fill or variable.unwritten is None else (variable.unwritten,)
    # xarray unpacks the values, but leaves the range and the format's default fill packed.
    is_unpacked = dtype.kind == "f" and bool({"scalefactor", "addoffset"} & encoding.keys())
    if is_unpacked:
        scale, offset = (
            float(next(iter(_numbers(encoding.get(name))), default))
            for name, default in (("scalefactor", 1), ("addoffset", 0))
        )
    low, high, is_whole = _valid_range(attributes)
    if is_whole and dtype.kind == "f" and variable.encoding is not None and "dtype" not in encoding:
        # The array was computed from packed values, and still carries their range, which is stale.
        low, high = -math.inf, math.inf
    if on_disk.kind in "iu" and not is_whole and (scale, offset) != (1, 0) and scale:
        low, high = _packed_range(low, high, scale, offset, on_disk)
    if not is_unpacked:
        return implied + tuple(f for f in _fills(encoding) if not math.isnan(f)), low, high
    if on_disk.kind in "iu":
        for fill in implied:  # A default fill lies at one end of the type's range.
            low, high = (max(low, fill + 1), high) if fill < 0 else (low, min(high, fill - 1))
        low, high = low - 0.5, high + 0.5  # This allows for rounding in the unpacking.
    low, high = sorted((low * scale + offset, high * scale + offset))
    return tuple(fill * scale + offset for fill in implied if on_disk.kind == "f"), low, high


def _valid_range(attributes: dict[str, Any]) -> tuple[float, float, bool]:
    """Give the lowest and highest valid value, and whether they are written as integers."""
    both, least, most = (_numbers(attributes.get(name)) for name in _RANGE_NAMES)
    if both.size == 2:
        least, most = both[:1], both[1:]
    low = float(least[0]) if least.size == 1 else -math.inf
    high = float(most[0]) if most.size == 1 else math.inf
    if not low < high:
        return -math.inf, math.inf, True
    return low, high, all(each.dtype.kind in "iu" for each in (least, most) if each.size)


def _packed_range(
    low: float, high: float, scale: float, offset: float, dtype: np.dtype[Any]
) -> tuple[float, float]:
    """Convert a valid range that is written as floats to the units of the packed integers.

    Such limits are normally in physical units. They are taken as packed already if they are whole
    numbers that would pack to far outside the integer type.
    """
    limits = np.iinfo(dtype)
    packed = sorted(float(np.round((end - offset) / scale)) for end in (low, high))
    span = limits.max - limits.min
    is_plausible = all(
        limits.min - span <= end <= limits.max + span for end in packed if math.isfinite(end)
    )
    is_whole = all(end.is_integer() for end in (low, high) if math.isfinite(end))
    return (packed[0], packed[1]) if is_plausible or not is_whole else (low, high)
