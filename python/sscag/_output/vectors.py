"""Writes shapes with their fields to a GeoPackage or a GeoJSON file, a batch at a time."""

from __future__ import annotations

import errno
import json
import re
import shutil
import sqlite3
import tempfile
import warnings
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._base.errors import require
from .._base.strict_json import to_json
from .._base.types import Array
from .._io.warp import reproject
from .gdal_env import gdal_env, load_rasterio
from .map_geometry import Georeference
from .qgis_style import add_default_style

SUFFIXES = (".gpkg", ".geojson")
# SQLite would replay these into a new file of the same name.
GEOPACKAGE_SIDECARS = ("-wal", "-shm", "-journal")
_URL_SYNTAX = re.compile(r"[!;?#\t\r\n]")  # pyogrio would take these apart, and write elsewhere.
_STRAIGHT_METRES = 1000  # An edge of this length stays nearly straight in any other CRS.


class Features(NamedTuple):
    """A batch of shapes, with an array of values for each field."""

    shapes: Array
    """Shapely geometries, in the map's coordinates."""
    fields: dict[str, Array]


def wgs84() -> Any:
    """Give the CRS of longitude and latitude."""
    return load_rasterio().crs.CRS.from_epsg(4326)


def load_shapely() -> Any:
    """Import shapely, or say which extra installs it."""
    return require("shapely", "vector", "Writing polygons or points")


def check_vector_file(path: Path, georeference: Georeference) -> None:
    """Raise if a library is missing, or if the format cannot hold this georeferencing."""
    load_shapely()
    if path.suffix.lower() == ".gpkg":
        require("pyogrio", "vector", "Writing a GeoPackage")
    elif georeference.is_on_ground and not georeference.is_on_earth:
        raise ValueError("GeoJSON is in WGS 84, but this scene is not of the Earth. Write a .gpkg.")


def write_features(
    path: Path,
    batches: Iterable[Features],
    kind: str,
    georeference: Georeference,
    tags: dict[str, str],
    style: str | None = None,
) -> None:
    """Write one layer. Call `check_vector_file` first.

    Parameters
    ----------
    path : Path
        A file that ends in .gpkg or .geojson. GeoJSON is reprojected to WGS 84.
    batches : iterable of Features
        At least one batch, which may be empty.
    kind : {"Point", "MultiPolygon"}
    georeference : Georeference
    tags : dict
        The layer's metadata.
    style : str, optional
        A style for QGIS from `qgis_style.py`. Only a GeoPackage can hold one.
    """
    if path.suffix.lower() != ".gpkg":
        _write_geojson(path, batches, georeference, tags)
    elif not _URL_SYNTAX.search(str(path.absolute())):
        _write_geopackage(path, batches, kind, georeference, tags, style)
    else:
        with tempfile.TemporaryDirectory() as folder:
            _write_geopackage(Path(folder, "map.gpkg"), batches, kind, georeference, tags, style)
            shutil.copyfile(Path(folder, "map.gpkg"), path)


def _write_geopackage(
    path: Path,
    batches: Iterable[Features],
    kind: str,
    georeference: Georeference,
    tags: dict[str, str],
    style: str | None,
) -> None:
    import pyogrio.raw

    crs = georeference.crs.to_wkt() if georeference.crs and georeference.transform else None
    # Older GDAL and QGIS warn of later versions.
    first = {"dataset_options": {"VERSION": "1.2"}, "layer_metadata": tags}
    layer, count = "clusters" if kind == "MultiPolygon" else "points", 0
    try:
        for index, (shapes, fields) in enumerate(batches):
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "'crs' was not provided")
                pyogrio.raw.write(
                    str(path.absolute()),
                    load_shapely().to_wkb(shapes),
                    list(fields.values()),
                    list(fields),
                    layer=layer,
                    driver="GPKG",
                    geometry_type=kind,
                    crs=crs,
                    promote_to_multi=kind.startswith("Multi"),
                    **({"append": True} if index else first),
                )
            count += len(shapes)
        is_whole = pyogrio.read_info(str(path.absolute()))["features"] == count
        if style:
            add_default_style(path, layer, style)
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError, sqlite3.Error) as error:
        raise OSError(errno.ENOSPC, f"the disk may be full ({str(error)[:200]})") from error
    if not is_whole:
        raise OSError(errno.ENOSPC, "the file came out incomplete, so the disk may be full")


def _write_geojson(
    path: Path, batches: Iterable[Features], georeference: Georeference, tags: dict[str, str]
) -> None:
    shapely, separator = load_shapely(), "\n"
    with path.open("w", encoding="utf-8") as file:
        file.write(f'{{"type": "FeatureCollection", "sscag": {json.dumps(tags)}, "features": [')
        for shapes, fields in batches:
            if georeference.is_on_ground and len(shapes):
                shapes = _in_wgs84(shapes, georeference)
            # GeoJSON winds outer rings anticlockwise.
            texts = shapely.to_geojson(shapely.reverse(shapely.normalize(shapes)))
            for text, *values in zip(texts, *fields.values(), strict=True):
                record = json.dumps(to_json(dict(zip(fields, values, strict=True))))
                file.write(f'{separator}{{"type": "Feature", "properties": {record}, "geometry": ')
                file.write(text + "}")
                separator = ",\n"
        file.write("\n]}\n")


def _in_wgs84(shapes: Array, georeference: Georeference) -> Array:
    shapely = load_shapely()
    a, b, _, d, e, _ = georeference.transform or (0,) * 6
    target = wgs84()
    is_moved = georeference.crs != target
    if is_moved:
        pixels = max(1, int(_STRAIGHT_METRES / georeference.nominal_area() ** 0.5))
        shapes = shapely.segmentize(shapes, 1.001 * pixels * max(np.hypot([a, b], [d, e])))

    def move(points: Array) -> Array:
        moved = np.column_stack(reproject(points[:, 0], points[:, 1], georeference.crs, target))
        if np.isnan(moved).any():
            raise ValueError("Part of this map cannot be expressed in WGS 84. Write a .gpkg.")
        return moved

    moved: Array = shapely.transform(shapes, move) if is_moved else shapes
    west, _, east, _ = shapely.bounds(moved).T
    for index in np.flatnonzero((west < -180) | (east > 180)):
        moved[index] = _wrapped(moved[index])
    with gdal_env():
        warp = require("rasterio.warp", "files", "Writing GeoJSON")
        # GDAL cuts a shape at the date line, and closes one that goes round a pole.
        for index in np.flatnonzero(
            (east - west > 180) & (west >= -180) & (east <= 180) & is_moved
        ):
            cut = warp.transform_geom(
                georeference.crs, target, shapely.geometry.mapping(shapes[index])
            )
            moved[index] = shapely.geometry.shape(cut)
    return moved


def _wrapped(shape: Any) -> Any:
    """Cut a shape whose longitudes run past ±180°, and bring the parts within that range."""
    shapely, parts = load_shapely(), []
    for turn in (-360, 0, 360):
        turned = shapely.transform(shape, partial(np.add, [turn, 0]))
        with np.errstate(invalid="ignore"):  # An older GEOS sets this flag on sound shapes.
            inside = shapely.get_parts(turned.intersection(shapely.box(-180, -90, 180, 90)))
        parts += [
            part for part in inside if shapely.get_dimensions(part) == shapely.get_dimensions(shape)
        ]
    return shapely.union_all(parts)
