"""Wavelengths, fills, masks and georeferencing, where CF, NEON, EMIT and others keep them."""

from __future__ import annotations

import re
from contextlib import suppress
from typing import Any

import numpy as np

from ..._base.types import Array
from ..bands import bad_band_flags, to_nanometres
from ..containers.container import Container, Variable, plain
from ..containers.gdal import load_rasterio, opened
from ..containers.georeference import from_centres, from_envi_fields, from_gdal_terms, parse_crs
from ..containers.header import split_list, split_numbers
from ..lazy import Flipped, LazyCube
from ..scene import Scene, SceneMask
from .layout import WAVELENGTH_NAMES, arrange_map, role_of

_FILL_NAMES = ("fillvalue", "dataignorevalue", "missingvalue", "nodata", "nodatavalue")
_GOOD_BAND_NAMES = r"good(wavelengths|bands)|bbl"


def describe(scene: Scene, container: Container, variable: Variable, dims: list[str]) -> None:
    """Fill in a scene from its file. `dims` names the row and column axes, or is blank."""
    scene.format = container.format
    scene.nodata = _fill_value(container, variable)
    _describe_bands(scene, container, variable)
    if "mapinfo" in container.attributes:
        _place_like_envi(scene, container, variable)
    elif role_of(dims[0]) == "columns":
        scene.notes.append("The rows run along x: maps are not georeferenced.")
    elif "track" in plain(dims[0]):
        # EMIT's global geotransform is that of the grid its lookup table maps the swath onto.
        scene.notes.append("The scene is a swath, on no map grid: maps are not georeferenced.")
    else:
        _place_like_cf(scene, container, variable, dims)


def turn_north_up(scene: Scene) -> None:
    """Order the rows of a netCDF grid as GDAL does, so that masks and maps made with it align."""
    cube, grid = scene.data, scene.transform
    if isinstance(cube, LazyCube) and grid is not None and grid.e > 0 and not grid.b:
        scene.data = LazyCube(Flipped(cube.stored, cube.axes[0]), cube.axes)
        top = grid.f + grid.e * scene.shape[0]
        scene.transform = type(grid)(grid.a, grid.b, grid.c, grid.d, -grid.e, top)
        scene._is_flipped = True
        scene.notes.append("The rows are stored from south to north: turned them north up.")


def adopt_valid_mask(scene: Scene, container: Container, variable: Variable) -> None:
    """Only `valid` is used: a variable called `mask` marks the bad pixels as often as the good."""
    for other in container.named("valid(mask|pixels)?", variable):
        if other.shape == scene.shape[:2] and not other.dims:
            scene._add_mask(SceneMask(Scene(arrange_map(other).cube)), other.shape)
            scene._mask_resident_bytes += other.stored.resident_bytes
            scene.notes.append(f"Only pixels marked in {other.name} count.")
            return


def _fill_value(container: Container, variable: Variable) -> float | None:
    for attributes in (variable.attributes, container.attributes):
        for name in (*_FILL_NAMES, "nodatavals"):
            with suppress(KeyError, IndexError, TypeError, ValueError):
                return float(np.ravel(attributes[name])[0])
    for other in container.named("|".join(_FILL_NAMES), variable):
        if other.size == 1:
            return float(other.stored.read_all().item())
    return None


def _band_list(
    container: Container, variable: Variable, names: str, n_bands: int
) -> tuple[Any, str, dict[str, Any]] | None:
    """(values, plain name, attributes) of a list with one entry for each band."""
    for other in container.named(names, variable):
        if other.size == n_bands and len(other.long_axes) <= 1:
            return other.stored.read_all(), plain(other.name), other.attributes
    for attributes in (variable.attributes, container.attributes):
        for name, value in attributes.items():
            if re.fullmatch(names, name):
                values = split_numbers(value.strip("[]")) if isinstance(value, str) else value
                if np.size(values) == n_bands:
                    return values, name, {}
    return None


def _describe_bands(scene: Scene, container: Container, variable: Variable) -> None:
    n_bands, notes = scene.shape[2], scene.notes
    attributes = {**container.attributes, **variable.attributes}
    # PRISMA keeps a list for each of its two cubes.
    names = f"{WAVELENGTH_NAMES}|listcw{plain(variable.name)[:4]}"
    found = _band_list(container, variable, names, n_bands)
    if not found and (found := _band_list(container, variable, "bands?", n_bands)):
        found = found if _is_measured(np.ravel(found[0]), found[2]) else None
    if found:
        centres, name, own = found
        shared = attributes.get("wavelengthunits", attributes.get("wavelengthsunits", ""))
        unit = "wavenumber" if "wavenumber" in name else str(own.get("units", shared))
        scene.wavelengths = to_nanometres(centres, unit, n_bands, notes)
    if flags := _band_list(container, variable, _GOOD_BAND_NAMES, n_bands):
        scene._drop_bands(bad_band_flags(flags[0], n_bands, notes), "in the bad-band list")
    for name in ("bandwindow1nanometers", "bandwindow2nanometers"):  # NEON's water vapour windows.
        window = np.ravel(attributes.get(name, ()))
        if scene.wavelengths is not None and len(window) == 2 and window.dtype.kind in "iuf":
            inside = (scene.wavelengths >= window[0]) & (scene.wavelengths <= window[1])
            if (scene.good_bands & ~inside).any():
                scene._drop_bands(inside, "in a water vapour window")


def _is_measured(values: Array, attributes: dict[str, Any]) -> bool:
    """Whether a list called "band" holds wavelengths, and not just the bands' numbers."""
    if values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        return False
    is_large = len(values) > 1 and values.min() > 300
    return bool("units" in attributes or is_large or (values % 1).any())


def _place_like_envi(scene: Scene, container: Container, variable: Variable) -> None:
    attributes = container.attributes
    items = split_list(str(attributes["mapinfo"]))
    if len(items) > 2 and "units" in items[-2] and re.fullmatch(r"-?[\d.]+", items[-1]):
        items[-1] = f"rotation={items[-1]}"  # NEON leaves the name out.
    scene.transform, scene.crs = from_envi_fields({"map info": ",".join(items)}, scene.notes)
    codes = [each for each in container.named("epsg(code)?", variable) if each.size == 1]
    stated = codes[0].stored.read_all().item() if codes else attributes.get("epsgcode")
    if stated := stated or attributes.get("coordinatesystemstring"):
        scene.crs = parse_crs(stated, scene.notes) or scene.crs


def _coordinate(container: Container, variable: Variable, dim: str, length: int) -> Variable | None:
    named = container.named(plain(dim), variable) if dim else []
    return next((each for each in named if each.shape == (length,)), None)


def _grid_mapping(container: Container, variable: Variable) -> dict[str, Any]:
    """The attributes that describe the coordinate system, wherever the file hangs them."""
    stated = plain(str(variable.attributes.get("gridmapping", "")).partition(":")[0])
    mapping = {**container.attributes, **variable.attributes}
    for name in filter(None, (stated, "spatialref", "crs")):
        if holders := container.named(name, variable):
            return mapping | holders[0].attributes
        own = {key.partition(":")[2]: mapping[key] for key in mapping if key.startswith(f"{name}:")}
        if own:
            return mapping | own
    return mapping


def _place_like_cf(scene: Scene, container: Container, variable: Variable, dims: list[str]) -> None:
    mapping = _grid_mapping(container, variable)
    y, x = (_coordinate(container, variable, dims[i], scene.shape[i]) for i in range(2))
    stated = next((mapping[key] for key in ("crswkt", "spatialref", "crs") if key in mapping), None)
    is_geographic = x is not None and (
        plain(x.name).startswith("lon") or "degree" in str(x.attributes.get("units"))
    )
    declared = from_gdal_terms(mapping["geotransform"]) if "geotransform" in mapping else None
    centres = [axis.stored.read_all() if axis else None for axis in (x, y)]
    is_mapped = stated is not None or is_geographic or declared or "gridmappingname" in mapping
    if not is_mapped and any(axis is None or _counts_pixels(axis) for axis in centres):
        return
    scene.transform = from_centres(centres[0], centres[1], declared)
    if scene.transform is None:
        if x and y:
            scene.notes.append("The coordinates are unevenly spaced: maps are not georeferenced.")
        return
    if stated is not None:
        scene.crs = parse_crs(stated, scene.notes)
    elif "gridmappingname" in mapping and container.path and not is_geographic:
        _place_through_gdal(scene, f'NETCDF:"{container.path}":{variable.name.split()[0]}')
    elif is_geographic:
        scene.crs = parse_crs(4326, scene.notes)
        scene.notes.append("The file names no datum for its latitudes: assumed WGS 84.")
    if x and str(x.attributes.get("units")) == "km" and scene.crs and scene.crs.is_projected:
        per_km = 1000 / scene.crs.linear_units_factor[1]
        scene.transform = type(scene.transform)(*(per_km * term for term in scene.transform[:6]))


def _counts_pixels(centres: Array) -> bool:
    return bool(centres[0] in (0, 0.5, 1) and (np.diff(centres) == 1).all())


def _place_through_gdal(scene: Scene, name: str) -> None:
    """GDAL knows how to build a coordinate system from CF's projection parameters."""
    with suppress(load_rasterio().errors.RasterioError), opened(name) as dataset:
        scene.crs = dataset.crs or None
    if scene.crs is None:
        scene.notes.append("Ignored the grid mapping, which GDAL cannot read.")


def spatial_dims(variable: Variable, cube: LazyCube) -> list[str]:
    """The names of the row and column axes, blank if unknown."""
    if cube.stored is not variable.stored or not variable.dims:
        return ["", ""]
    return [variable.dims[cube.axes[0]], variable.dims[cube.axes[1]]]
