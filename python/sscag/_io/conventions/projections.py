"""Units of length and map projections, as the CF conventions for netCDF write them."""

from __future__ import annotations

import re
from contextlib import suppress
from typing import Any

import numpy as np

from ..formats.container import normalize_name
from ..formats.georeference import parse_crs
from ..warp import load_pyproj

_PREFIXES = {"": 1.0, "k": 1e3, "kilo": 1e3, "h": 1e2, "hecto": 1e2, "mega": 1e6}
_PREFIXES |= {"da": 10.0, "deka": 10.0, "deca": 10.0, "d": 0.1, "deci": 0.1}
_PREFIXES |= {"c": 1e-2, "centi": 1e-2, "m": 1e-3, "milli": 1e-3}
_PREFIXES |= {"u": 1e-6, "µ": 1e-6, "μ": 1e-6, "micro": 1e-6}
_METRES_IN = {
    r"(international)?(ft|foot|feet)": 0.3048,
    r"us(survey)?(ft|foot|feet)|(ft|foot)us": 1200 / 3937,
    r"(international)?(yd|yards?)": 0.9144,
    r"(international)?(in|inch|inches)": 0.0254,
    r"(international)?(mi|miles?)": 1609.344,
    r"us(survey|statute)miles?": 6336000 / 3937,
    r"nauticalmiles?|nmiles?|nmi": 1852.0,
}
_PARAMETERS = """
    grid_mapping_name azimuth_of_central_line earth_radius false_easting false_northing
    fixed_angle_axis geographic_crs_name grid_north_pole_latitude grid_north_pole_longitude
    horizontal_datum_name inverse_flattening latitude_of_projection_origin
    longitude_of_central_meridian longitude_of_prime_meridian longitude_of_projection_origin
    north_pole_grid_longitude perspective_point_height scale_factor_at_central_meridian
    scale_factor_at_projection_origin semi_major_axis semi_minor_axis standard_parallel
    straight_vertical_longitude_from_pole sweep_angle_axis towgs84
"""
# Versions of the conventions, and so files, differ in what they call the central longitude.
_CENTRAL_LONGITUDES = (
    "longitude_of_central_meridian",
    "longitude_of_projection_origin",
    "straight_vertical_longitude_from_pole",
)


def metres_in(unit: str) -> float | None:
    """Give the metres in a UDUNITS unit such as "km" or "100 m", or None if it is no length."""
    parts = re.fullmatch(r"((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)?[ *.]*(\D+)", unit.strip()[:80])
    if not parts:
        return None
    count, name = float(parts[1] or 1), re.sub("[ _-]", "", parts[2])
    name = "megam" if name == "Mm" else name.lower()
    if metric := re.fullmatch(rf"({'|'.join(_PREFIXES)})(m|met(er|re)s?)", name):
        return count * _PREFIXES[metric[1]]
    return next((count * n for names, n in _METRES_IN.items() if re.fullmatch(names, name)), None)


def crs_of_grid_mapping(mapping: dict[str, Any], faults: list[str]) -> Any:
    """Build the rasterio CRS of a CF grid mapping, whose attributes have normalised names.

    If that fails, add a message to `faults` and give None.
    """
    pyproj = load_pyproj()
    try:
        wkt = pyproj.CRS.from_cf(_cf_parameters(mapping)).to_wkt()
    except (pyproj.exceptions.ProjError, AttributeError, LookupError, TypeError, ValueError):
        faults.append(
            "Ignored the grid mapping, which PROJ cannot read: maps have no coordinate system."
        )
        return None
    return parse_crs(wkt, faults)


def _cf_parameters(mapping: dict[str, Any]) -> dict[str, Any]:
    """Give the parameters under their CF names, including any that CF leaves implicit.

    For most missing parameters pyproj silently takes 0 or WGS 84, which would shift the map.
    """
    parameters = {}
    for name in _PARAMETERS.split():
        if (value := mapping.get(normalize_name(name))) is not None:
            with suppress(ValueError):  # Names stay text.
                listed = value.replace(",", " ").split() if isinstance(value, str) else value
                value = np.array(listed, float).squeeze().tolist()
            parameters[name] = value
    longitudes = [parameters[name] for name in _CENTRAL_LONGITUDES if name in parameters]
    if longitudes:
        parameters = dict.fromkeys(_CENTRAL_LONGITUDES, longitudes[0]) | parameters
    is_conic = "conic" in parameters["grid_mapping_name"]
    if is_conic and isinstance(parallel := parameters.get("standard_parallel"), float):
        parameters["standard_parallel"] = [parallel, parallel]  # The cone touches the globe there.
        parameters.setdefault("latitude_of_projection_origin", parallel)
    is_flattened = parameters.get("inverse_flattening") or parameters.get("semi_minor_axis")
    if "semi_major_axis" in parameters and not is_flattened:
        parameters["earth_radius"] = parameters.pop("semi_major_axis")
    if "fixed_angle_axis" not in parameters:
        parameters.setdefault("sweep_angle_axis", "y")
    return parameters
