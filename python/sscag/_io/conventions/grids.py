"""Finds a variable's georeferencing: its affine transform and coordinate reference system.

They come from an ENVI-style "map info" attribute, or as in the CF conventions from coordinate
variables and a grid mapping. A transform in an attribute, as GDAL and rioxarray write it, is used
too.
"""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from ..._base.types import Array
from ..formats.container import Container, Variable, normalize_name
from ..formats.envi_header import split_list, split_numbers
from ..formats.georeference import from_envi_fields, from_gdal_terms, parse_crs
from ..scene import Scene, add_warning
from .layout import role_of
from .projections import crs_of_grid_mapping, metres_in
from .value_attributes import values_of

_CRS_NAMES = ("crswkt", "spatialref", "crs", "projcode", "projepsg", "epsg", "epsgcode", "proj4")


def set_georeferencing(scene: Scene, container: Container, variable: Variable) -> None:
    """Set the scene's transform and CRS, if its row and column dimensions lie on a map grid."""
    faults: list[str] = []
    if "mapinfo" in container.attributes | variable.attributes and not variable.dims:
        _from_map_info(scene, container, variable, faults)
    elif role_of(scene.metadata.dimension_names[0]) == "columns":
        scene.notes.append("The rows run along x: maps are not georeferenced.")
    elif "track" in normalize_name(scene.metadata.dimension_names[0]):
        # EMIT's global geotransform is that of the grid its lookup table maps the swath onto.
        scene.notes.append("The scene is a swath, on no map grid: maps are not georeferenced.")
    else:
        _from_cf(scene, container, variable, faults)
        if scene.transform is None and "mapinfo" in container.attributes:
            _from_map_info(scene, container, variable, faults)
    for fault in faults:
        add_warning(scene, fault)


def _from_map_info(
    scene: Scene, container: Container, variable: Variable, faults: list[str]
) -> None:
    """Set the georeferencing from a "map info" attribute, as NEON's files have."""
    attributes = container.attributes | variable.attributes
    items = split_list(str(attributes["mapinfo"]))
    if len(items) > 2 and "units" in items[-2] and re.fullmatch(r"-?[\d.]+", items[-1]):
        items[-1] = f"rotation={items[-1]}"  # NEON leaves the name out.
    scene.transform, scene.crs = from_envi_fields({"map info": ",".join(items)}, faults)
    stated = _epsg_variable(container, variable) or attributes.get("epsgcode")
    if stated := stated or attributes.get("coordinatesystemstring"):
        scene.crs = parse_crs(stated, scene.notes if scene.crs else faults) or scene.crs


def _epsg_variable(container: Container, variable: Variable) -> Any:
    """Give the value of a scalar variable that holds an EPSG code, or None."""
    codes = [each for each in container.named("(proj)?epsg(code)?", variable) if each.size == 1]
    return codes[0].stored.read_all().item() if codes else None


def _coordinate(
    container: Container, variable: Variable, dim: str, length: int, role: str
) -> Variable | None:
    """Find a dimension's coordinate: the variable of the same name, or an x or y along it."""
    named = container.named(normalize_name(dim), variable) if dim else []
    named += [
        each for each in container.variables if each.dims == (dim,) and role_of(each.name) == role
    ]
    return next((each for each in named if each.shape == (length,)), None)


def _grid_mapping(container: Container, variable: Variable) -> dict[str, Any]:
    """Gather the attributes that may describe the CRS, from the file, variable and grid mapping."""
    stated = normalize_name(str(variable.attributes.get("gridmapping", "")).partition(":")[0])
    mapping = container.attributes | variable.attributes
    for name in filter(None, (stated, "spatialref", "crs")):
        if holders := container.named(name, variable):
            return mapping | holders[0].attributes
        prefixed = {
            key.partition(":")[2]: mapping[key] for key in mapping if key.startswith(f"{name}:")
        }
        if prefixed:
            return mapping | prefixed
    return mapping


def _stated_transform(mapping: dict[str, Any]) -> Any:
    """Parse a transform attribute in GDAL's or in affine's order of terms, or give None."""
    if "geotransform" in mapping:
        return from_gdal_terms(mapping["geotransform"])
    terms: Any = mapping.get("transform", mapping.get("projtransform"))
    try:
        terms = split_numbers(terms.strip("[]()")) if isinstance(terms, str) else tuple(terms)
        a, b, c, d, e, f = np.array(terms, float)[:6].tolist()
    except (TypeError, ValueError):
        return None
    is_gdal_order = c == e == 0
    stated = from_gdal_terms((a, b, c, d, e, f) if is_gdal_order else (c, a, b, f, d, e))
    return stated if stated and len(terms) in (6, 9) and not stated.is_degenerate else None


def _from_cf(scene: Scene, container: Container, variable: Variable, faults: list[str]) -> None:
    """Set the georeferencing from coordinate variables, a stated transform and a grid mapping."""
    mapping = _grid_mapping(container, variable)
    y, x = (
        _coordinate(
            container, variable, scene.metadata.dimension_names[axis], scene.shape[axis], role
        )
        for axis, role in enumerate(("rows", "columns"))
    )
    stated = next((mapping[key] for key in _CRS_NAMES if _is_set(mapping.get(key))), None)
    stated = stated or _epsg_variable(container, variable)
    projection = str(mapping.get("gridmappingname", "latitude_longitude"))
    is_geographic = x is not None and (
        normalize_name(x.name).startswith("lon")
        or "degree" in str(x.attributes.get("units")).lower()
    )
    declared = _stated_transform(mapping)
    centres = [values_of(axis) if axis else None for axis in (x, y)]
    is_georeferenced = stated or is_geographic or declared or "gridmappingname" in mapping
    if not is_georeferenced and any(axis is None or _counts_pixels(axis) for axis in centres):
        return
    if not ((x and y) or declared):
        return
    crs, notes = None, []
    if stated:
        crs = parse_crs(stated, faults)
    elif projection != "latitude_longitude":
        crs = crs_of_grid_mapping(mapping, faults)
    elif is_geographic:
        crs = parse_crs(4326, faults)
        notes.append("The file names no datum for its latitudes: assumed WGS 84.")
    if crs is not None and crs.is_projected and is_geographic:
        faults.append(
            "The coordinates are in degrees, but their system is projected: ignored both."
        )
        return
    units = [_crs_units_in(axis, crs, mapping, faults) for axis in (x, y)]
    scene.transform = _from_coordinates(centres, units, declared)
    if scene.transform is None:
        scene.notes.append("The coordinates are unevenly spaced: maps are not georeferenced.")
    else:
        scene.crs = crs
        scene.notes += notes


def _is_set(value: Any) -> bool:
    return not isinstance(value, np.ndarray) and bool(value)


def _crs_units_in(
    axis: Variable | None, crs: Any, mapping: dict[str, Any], faults: list[str]
) -> float:
    """Give the factor that converts an axis's coordinates to the units of the CRS."""
    unit = str(axis.attributes.get("units", "")).strip() if axis else ""
    if crs is None or unit.lower() in ("", "1", "unknown"):
        return 1.0
    is_angle = bool(re.fullmatch("rad(ians?)?", unit.lower()))
    if not crs.is_projected:
        return 180 / np.pi if is_angle else 1.0
    # A geostationary imager's coordinates are its scan angles.
    metres = mapping.get("perspectivepointheight") if is_angle else metres_in(unit)
    if not isinstance(metres, int | float):
        fault = f'Took the coordinates\' unit "{unit[:40]}" to be that of their system.'
        if fault not in faults:
            faults.append(fault)
        return 1.0
    ratio = float(metres / crs.linear_units_factor[1])
    return 1.0 if abs(ratio - 1) < 1e-5 else ratio  # "ft" is written for survey feet too.


def _counts_pixels(centres: Array) -> bool:
    """Tell whether coordinates merely number the pixels."""
    return bool(centres[0] in (0, 0.5, 1) and (np.diff(centres) == 1).all())


def _from_coordinates(centres: list[Array | None], units: list[float], declared: Any) -> Any:
    """Give the transform of evenly spaced x and y coordinates, or None if they are uneven.

    Slicing a DataArray leaves its declared transform out of date. So that transform is kept only if
    it is rotated, if there are no coordinates, or if it agrees with them, since it has more digits.
    """
    x, y = centres
    if x is None or y is None or (declared is not None and (declared.b or declared.d)):
        return declared
    known = declared is not None
    across = _even_axis(x, units[0], (declared.c, declared.a) if known else None)
    down = _even_axis(y, units[1], (declared.f, declared.e) if known else None)
    if across is None or down is None:
        return None
    return from_gdal_terms([*across, 0, down[0], 0, down[1]])


def _even_axis(
    coordinates: Array, unit: float, declared: tuple[float, float] | None
) -> tuple[float, float] | None:
    """Give (outer edge of the first pixel, step) for evenly spaced coordinates, or None.

    `declared` is the same pair from the stated transform, and is preferred if it fits.
    """
    if coordinates.dtype.kind not in "iuf" or not (np.abs(coordinates) < 1e15).all():
        return None
    is_rounded = coordinates.dtype.kind == "f"
    rounding = 2 * unit * float(np.spacing(np.abs(coordinates).max())) if is_rounded else 0
    values = coordinates.astype(float) * unit
    if len(values) > 1:
        step = (values[-1] - values[0]) / (len(values) - 1)
    else:
        step = declared[1] if declared else 0.0
    slack = max(rounding, abs(step) / 100)
    if declared and declared[1] and abs(abs(step) - abs(declared[1])) <= slack < abs(step) / 4:
        edges = (values - declared[0]) / declared[1]
        if np.abs(edges - np.round(edges)).max() * abs(step) <= slack:
            # The coordinates are those of the pixels' corners, so move them to the centres.
            values = values + declared[1] / 2
    for grid in filter(None, (declared, (values[0] - step / 2, step))):
        error = np.abs(grid[0] + grid[1] * (np.arange(len(values)) + 0.5) - values).max()
        if grid[1] and error <= slack:
            return grid
    return None
