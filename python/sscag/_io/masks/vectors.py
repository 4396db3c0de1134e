"""Points and polygons from GeoJSON, GeoPackage and Shapefile, with no network request.

GDAL picks a driver by content, and some drivers follow addresses: a GeoJSON's linked CRS, a VRT
under another name, a virtual table. So GeoJSON is parsed here, and the others are checked first.
"""

from __future__ import annotations

import json
import re
import sqlite3
import zipfile
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.errors import require
from ..._base.types import Array, PathLike
from ..dispatch import local_file
from ..formats.georeference import parse_crs
from ..validation import decoding
from ..warp import reproject

_SQLITE, _SHAPEFILE = b"SQLite format 3\0", b"\0\0\x27\x0a"
# Programs differ in which names they quote.
_SPATIAL_INDEX = re.compile(
    r"""create\s+virtual\s+table\s+(\w+|("[^"]*")+|('[^']*')+|\[[^\]]*\]|`[^`]*`)"""
    r"""\s+using\s+rtree\s*\([\w\s,"']*\)""",
    re.IGNORECASE,
)
_SUFFIXES = (".geojson", ".json", ".shp", ".zip", ".kml", ".kmz", ".gml", ".fgb")
_SHAPEFILE_PARTS = (".shx", ".dbf", ".prj", ".cpg")


@dataclass(frozen=True, eq=False)
class Vectors:
    geometries: Array
    """Shapely objects; None for a feature that has none."""
    fields: dict[str, Array]
    crs: Any
    """As stated, or None."""
    is_geojson: bool = False
    files: tuple[Path, ...] = ()

    def for_crs(self, crs: Any, name: str, assume: Callable[[str], None]) -> Vectors:
        """With the CRS that they most likely have, if they state none and the scene has `crs`."""
        if self.crs or not crs or not len(self.geometries):
            return self
        bounds = np.abs(load_shapely().total_bounds(self.geometries))
        if self.is_geojson and not (bounds > (360, 90, 360, 90)).any():
            return replace(self, crs=parse_crs(4326, []))  # The format's rule.
        assume(f"Took {name}, which states no CRS, to be in that of the scene.")
        return replace(self, crs=crs)


def load_shapely() -> Any:
    return require("shapely", "vector", "Reading points and polygons")


def is_vector_file(path: PathLike) -> bool:
    file = Path(path).expanduser()
    if file.suffix.lower() == ".gpkg" and _starts_with(file, _SQLITE):
        return bool(_feature_tables(file))  # It may hold a raster instead.
    return file.suffix.lower() in (*_SUFFIXES, ".gpkg")


def load_vectors(path: PathLike, layer: str | None = None) -> Vectors:
    file = local_file(path)
    if _starts_with(file, _SQLITE):
        return _through_gdal(file, str(file), _chosen(file, _feature_tables(file), layer))
    if _starts_with(file, _SHAPEFILE):
        parts = [file.with_suffix(suffix) for suffix in _SHAPEFILE_PARTS]
        return replace(_through_gdal(file, str(file), None), files=(file, *parts))
    if file.suffix.lower() == ".zip" and _starts_with(file, b"PK"):
        member = _chosen(file, _zipped_shapefiles(file), layer)
        return _through_gdal(file, f"/vsizip/{{{file}}}/{member}.shp", None)
    if file.suffix.lower() in (".geojson", ".json"):
        with decoding(file, "GeoJSON"):
            content = json.loads(file.read_bytes())
        return replace(from_geojson(content, str(file)), files=(file,))
    raise ValueError(
        f"{file} is no GeoJSON, GeoPackage or Shapefile. Save it as one of those, in QGIS or with "
        "ogr2ogr."
    )


def layer_names(path: PathLike) -> list[str]:
    file = local_file(path)
    if _starts_with(file, _SQLITE):
        return _feature_tables(file)
    return _zipped_shapefiles(file) if _starts_with(file, b"PK") else []


def from_geojson(content: Any, name: str) -> Vectors:
    shapely = load_shapely()
    try:
        features = content["features"] if content["type"] == "FeatureCollection" else [content]
    except (KeyError, TypeError):
        features, content = content, {}  # QuPath writes a bare list.
    try:
        shapes = [each["geometry"] if each["type"] == "Feature" else each for each in features]
        geometries = np.empty(len(shapes), object)
        geometries[:] = [shapely.geometry.shape(each) if each else None for each in shapes]
        records = [dict(each.get("properties") or {}) for each in features]
    except (
        KeyError,
        IndexError,
        TypeError,
        ValueError,
        AttributeError,
        shapely.errors.ShapelyError,
    ) as error:
        raise ValueError(f"{name} is not valid GeoJSON ({error!r}). Export it again.") from error
    names = dict.fromkeys(key for record in records for key in record)
    fields = {key: _column([record.get(key) for record in records]) for key in names}
    return Vectors(geometries, fields, _geojson_crs(content.get("crs"), name), is_geojson=True)


def in_crs(geometries: Array, source: Any, target: Any) -> Array:
    """Geometries in another CRS; None for those that have no place in it."""
    if not source or not target or source == target or not len(geometries):
        return geometries
    shapely = load_shapely()
    # A long edge that is straight in one system is curved in the other.
    span = np.nan_to_num(np.ptp(shapely.total_bounds(geometries).reshape(2, 2), axis=0).max())
    longest = max(0.005 if source.is_geographic else 500, span / 4096)
    dense = shapely.segmentize(geometries, longest)
    points, owners = shapely.get_coordinates(dense, return_index=True)
    points = np.column_stack(reproject(points[:, 0], points[:, 1], source, target))
    moved: Array = shapely.set_coordinates(dense.copy(), np.nan_to_num(points))
    moved[owners[np.isnan(points[:, 0])]] = None
    return moved


def _column(values: list[Any]) -> Array:
    """Numbers as numbers, with NaN for null, as GDAL gives them."""
    if all(isinstance(value, int | float | None) for value in values):
        return np.array([np.nan if value is None else value for value in values])
    return np.fromiter(values, object, len(values))


def _geojson_crs(member: Any, name: str) -> Any:
    if not member:
        return None
    text = json.dumps(member)
    code = re.search(r"(?i)epsg\W+(?:[\d.]+[:/]+|properties\W+code\W+)?(\d{4,6})\b", text)
    crs = parse_crs(code[1] if code else 4326, []) if code or "CRS84" in text else None
    if crs is None:
        raise ValueError(
            f"{name} gives its CRS as {text[:120]}, which is no known EPSG code, and links are "
            "not followed. Save it as a GeoPackage, or as GeoJSON in longitude and latitude."
        )
    return crs


def _starts_with(file: Path, signature: bytes) -> bool:
    if not file.is_file():
        return False
    with file.open("rb") as stream:
        return stream.read(len(signature)) == signature


def _feature_tables(file: Path) -> list[str]:
    # Immutable, or reading would leave a journal beside the file.
    mode = "mode=ro" if Path(f"{file}-wal").exists() else "immutable=1"
    address = f"{file.absolute().as_uri()}?{mode}"
    with decoding(file, "a GeoPackage"), closing(sqlite3.connect(address, uri=True)) as database:
        virtual = database.execute(
            "SELECT sql FROM sqlite_master WHERE type='table' AND rootpage=0"
        )
        is_plain = all(_SPATIAL_INDEX.fullmatch(sql) for (sql,) in virtual)
        query = "SELECT table_name FROM gpkg_contents WHERE data_type='features'"
        tables = [name for (name,) in database.execute(query)]
    if not is_plain:
        raise ValueError(
            f"{file} has a virtual table, which may lead to other files or addresses. Export the "
            "layer to a new GeoPackage."
        )
    return tables


def _zipped_shapefiles(file: Path) -> list[str]:
    with decoding(file, "a zipped Shapefile"), zipfile.ZipFile(file) as archive:
        names = [name for name in dict.fromkeys(archive.namelist()) if name.endswith(".shp")]
        return [name[:-4] for name in names if archive.open(name).read(4) == _SHAPEFILE]


def _chosen(file: Path, layers: list[str], layer: str | None) -> str:
    if layer in layers or (layer is None and len(layers) == 1):
        return layer or layers[0]
    if not layers:
        raise ValueError(f"{file} holds no layer of points or polygons.")
    raise ValueError(
        f"{file} has the layers {', '.join(layers)}. Save the one that you mean to its own file; "
        "for a mask, mask_variable= (--mask-variable) picks it."
    )


def _through_gdal(file: Path, name: str, layer: str | None) -> Vectors:
    raw = require("pyogrio.raw", "vector", "Reading GeoPackage and Shapefile")
    # pyogrio parses any other name as a URL, in which these characters are syntax.
    if re.search("[!;?#]", name) and not name.startswith("/vsi"):
        name = f"/vsisubfile/0,{name}"
    with decoding(file, "points or polygons"):
        about, _, shapes, columns = raw.read(name, layer=layer, force_2d=True)
        geometries = load_shapely().from_wkb(shapes)
    crs = parse_crs(about["crs"], []) if about["crs"] else None
    crs = crs if crs and (crs.is_projected or crs.is_geographic) else None
    fields = dict(zip(map(str, about["fields"]), columns, strict=True))
    return Vectors(geometries, fields, crs, files=(file,))
