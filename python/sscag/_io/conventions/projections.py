"""Units of length and projection parameters, as the CF conventions write them."""

from __future__ import annotations

import re
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..formats.container import normalize_name
from ..formats.gdal import gdal_errors, opened

_PREFIXES = {"": 1.0, "k": 1e3, "kilo": 1e3, "h": 1e2, "hecto": 1e2, "da": 10.0, "deka": 10.0}
_PREFIXES |= {
    "deca": 10.0,
    "d": 0.1,
    "deci": 0.1,
    "c": 1e-2,
    "centi": 1e-2,
    "m": 1e-3,
    "milli": 1e-3,
}
_PREFIXES |= {"u": 1e-6, "µ": 1e-6, "μ": 1e-6, "micro": 1e-6, "mega": 1e6}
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
    straight_vertical_longitude_from_pole sweep_angle_axis towgs84 utm_zone_number
"""


def metres_in(unit: str) -> float | None:
    """The length of a UDUNITS unit such as "km", "kilometres", "100 m" or "US_survey_foot"."""
    parts = re.fullmatch(r"((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)?[ *.]*(\D+)", unit.strip()[:80])
    if not parts:
        return None
    count, name = float(parts[1] or 1), re.sub("[ _-]", "", parts[2])
    name = "megam" if name == "Mm" else name.lower()
    if metric := re.fullmatch(rf"({'|'.join(_PREFIXES)})(m|met(er|re)s?)", name):
        return count * _PREFIXES[metric[1]]
    return next((count * n for names, n in _METRES_IN.items() if re.fullmatch(names, name)), None)


def crs_of_grid_mapping(mapping: dict[str, Any], faults: list[str]) -> Any:
    """GDAL builds a coordinate system from these parameters, but only out of a netCDF file."""
    from scipy.io import netcdf_file

    is_rotated = mapping["gridmappingname"] == "rotated_latitude_longitude"
    if is_rotated and "semimajoraxis" not in mapping:
        mapping = {"earthradius": 6371229.0} | mapping  # GDAL needs one; no angle depends on it.
    with suppress(*gdal_errors(), TypeError, ValueError), tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "grid.nc")
        with netcdf_file(path, "w") as file:
            for axis, angle in ("y", "grid_latitude"), ("x", "grid_longitude"):
                file.createDimension(axis, 2)
                coordinate = file.createVariable(axis, "d", (axis,))
                coordinate[:] = 0, 10
                coordinate.units, coordinate.standard_name = "m", f"projection_{axis}_coordinate"
                if is_rotated:
                    coordinate.units, coordinate.standard_name = "degrees", angle
            file.createVariable("image", "b", ("y", "x")).grid_mapping = "crs"
            holder = file.createVariable("crs", "i", ())
            for name in _PARAMETERS.split():
                if (value := mapping.get(normalize_name(name))) is not None:
                    setattr(
                        holder,
                        name,
                        value if isinstance(value, str) else np.array(value, float, ndmin=1),
                    )
        with opened(str(path), "netCDF") as dataset:
            if dataset.crs:
                return dataset.crs
    faults.append(
        "Ignored the grid mapping, which GDAL cannot read: maps have no coordinate system."
    )
    return None
