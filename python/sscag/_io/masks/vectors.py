"""Reads points and polygons from the usual vector formats, with no network request.

GDAL picks a driver by content, and some drivers follow addresses: a GeoJSON's linked CRS, a VRT
under another name, a virtual table. So the text formats are parsed here, and the binary ones are
checked before GDAL sees them.
"""

from __future__ import annotations

import codecs
import json
import re
import sqlite3
import zipfile
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.errors import require
from ..._base.formatting import plural
from ..._base.types import Array, PathLike
from ..._system.memory import check_memory
from ..dispatch import local_file
from ..formats.georeference import parse_crs
from ..text_encoding import decode_text
from ..validation import decoding
from ..warp import reproject
from .kml_and_gpx import xml_as_geojson

_SQLITE, _SHAPEFILE = b"SQLite format 3\0", b"\0\0\x27\x0a"
# Programs differ in which names they quote.
_SPATIAL_INDEX = re.compile(
    r"""create\s+virtual\s+table\s+(\w+|("[^"]*")+|('[^']*')+|\[[^\]]*\]|`[^`]*`)"""
    r"""\s+using\s+rtree\s*\([\w\s,"']*\)""",
    re.IGNORECASE,
)
_XML_SUFFIXES = (".kml", ".kmz", ".gpx")
_SUFFIXES = (".geojson", ".json", ".shp", ".zip", ".gpkg", *_XML_SUFFIXES)
# These are recognised only so that the error can say how to convert them.
_OTHER_SUFFIXES = (".gml", ".fgb", ".gdb", ".geojsonl", ".dxf", ".evf", ".dbf", ".shx")
_PARSING_FACTOR = 20  # Parsing text makes a Python object of every coordinate.
_FEATURE_BYTES, _CELL_BYTES, _VERTEX_COPIES = 800, 80, 6  # For an estimate of the memory.
_SHAPEFILE_PARTS = (".shx", ".dbf", ".prj", ".cpg")


@dataclass(frozen=True, eq=False)
class Vectors:
    """The features of one layer."""

    geometries: Array
    """Shapely objects, with None for a feature that has no valid geometry."""
    fields: dict[str, Array]
    """Each field's values. A nested property of GeoJSON has a name like "classification.name"."""
    crs: Any
    """The CRS that the source states, or None."""
    is_geojson: bool = False
    files: tuple[Path, ...] = ()
    ids: Array | None = None
    """The id that a GIS shows for each feature. None means that they count from 0."""
    layer: str | None = None

    def for_crs(self, crs: Any, name: str, assume: Callable[[str], None]) -> Vectors:
        """Fill in a missing CRS, given that the scene has `crs`. `assume` is told of a guess."""
        if self.crs or not crs or not len(self.geometries):
            return self
        bounds = np.abs(load_shapely().total_bounds(self.geometries))
        if self.is_geojson and not (bounds > (360, 90, 360, 90)).any():
            return replace(self, crs=parse_crs(4326, []))  # The standard of GeoJSON says so.
        assume(f"Took {name}, which states no CRS, to be in that of the scene.")
        return replace(self, crs=crs)


def load_shapely() -> Any:
    """Import shapely, or say which extra installs it."""
    return require("shapely", "vector", "Reading points and polygons")


def is_vector_file(path: PathLike) -> bool:
    """Tell whether a file holds vector features, even in a format that cannot be read."""
    file = Path(path).expanduser()
    if file.suffix.lower() == ".gpkg" and _starts_with(file, _SQLITE):
        return bool(_feature_tables(file))  # It may hold a raster instead.
    if file.suffix.lower() == ".xml" and file.is_file():
        with file.open("rb") as stream:
            return b"<RegionsOfInterest" in stream.read(200)  # ENVI saves them in this way.
    return file.suffix.lower() in (*_SUFFIXES, *_OTHER_SUFFIXES)


def load_vectors(
    path: PathLike,
    layer: str | None = None,
    option: str = "mask_variable= (--mask-variable)",
    max_memory: int | str | None = None,
) -> Vectors:
    """Read one layer of a file.

    Parameters
    ----------
    path : path
        A GeoJSON, KML, KMZ or GPX file, a GeoPackage, a Shapefile, or a zip of Shapefiles.
    layer : str, optional
        The layer of a GeoPackage or an archive. It is needed if there are several.
    option : str
        How the user chooses a layer, for the message that asks for one.
    max_memory : int or str, optional
        The bound on the memory of the process.

    Raises
    ------
    ValueError
        If the file is damaged, too large or of another format, or if the layer is unclear.
    """
    file = local_file(path)
    if _starts_with(file, _SQLITE):
        layer = _chosen_layer(file, _feature_tables(file), layer, option)
        return _through_gdal(file, str(file), layer, max_memory)
    if _starts_with(file, _SHAPEFILE):
        if not any(file.with_suffix(suffix).exists() for suffix in (".shx", ".SHX")):
            raise FileNotFoundError(
                f"{file} lacks its .shx file. A Shapefile is several files of one name: copy its "
                ".shx, .dbf and .prj files too."
            )
        parts = [file.with_suffix(suffix) for suffix in _SHAPEFILE_PARTS]
        return replace(_through_gdal(file, str(file), None, max_memory), files=(file, *parts))
    if file.suffix.lower() == ".zip" and _starts_with(file, b"PK"):
        members = _zipped_shapefiles(file)
        layer = _chosen_layer(file, list(members), layer, option)
        name = f"/vsizip/{{{file}}}/{members[layer]}"
        return replace(_through_gdal(file, name, None, max_memory), layer=layer)
    if file.suffix.lower() in (".geojson", ".json"):
        check_memory(_PARSING_FACTOR * file.stat().st_size, max_memory, f"Reading {file}")
        with decoding(file, "GeoJSON"):
            content = json.loads(decode_text(file.read_bytes()))
        return replace(from_geojson(content, str(file)), files=(file,))
    if file.suffix.lower() in _XML_SUFFIXES:
        return _from_xml(file, max_memory)
    if file.suffix.lower() in _SHAPEFILE_PARTS:
        raise ValueError(f"{file} is one part of a Shapefile. Give the file that ends in .shp.")
    raise ValueError(
        f"{file} is no GeoJSON, GeoPackage or Shapefile, and no KML or GPX. Export it as one of "
        "those, in the program that made it, in QGIS or with ogr2ogr."
    )


def layer_names(path: PathLike) -> list[str]:
    """List the layers of a GeoPackage or a zip archive. Other files have none to choose from."""
    file = local_file(path)
    if _starts_with(file, _SQLITE):
        return _feature_tables(file)
    return list(_zipped_shapefiles(file)) if _starts_with(file, b"PK") else []


def from_geo_interface(features: Any, name: str) -> Vectors:
    """Read GeoJSON in memory, or an object that can give it, such as a GeoDataFrame."""
    vectors = from_geojson(getattr(features, "__geo_interface__", features), name)
    crs = getattr(features, "crs", None)
    return replace(vectors, crs=parse_crs(crs.to_wkt(), [])) if crs else vectors


def from_geojson(content: Any, name: str) -> Vectors:
    """Read parsed GeoJSON. `name` stands for it in messages."""
    shapely = load_shapely()
    try:
        features = content["features"] if content["type"] == "FeatureCollection" else [content]
    except (KeyError, TypeError):
        features, content = content, {}  # QuPath writes a bare list.
    try:
        shapes = [each["geometry"] if each["type"] == "Feature" else each for each in features]
        geometries = np.empty(len(shapes), object)
        geometries[:] = [shapely.geometry.shape(each) if each else None for each in shapes]
        records = [_flattened(each.get("properties") or {}) for each in features]
    except (
        KeyError,
        IndexError,
        TypeError,
        ValueError,
        AttributeError,
        shapely.errors.ShapelyError,
    ) as error:
        raise ValueError(f"{name} is not valid GeoJSON ({error!r}). Export it as that.") from error
    names = dict.fromkeys(key for record in records for key in record)
    fields = {key: _column([record.get(key) for record in records]) for key in names}
    stated_ids = [str(each.get("id")) for each in features]
    has_ids = all(re.fullmatch(r"\d{1,18}", text) for text in stated_ids)
    ids = np.array(list(map(int, stated_ids)), np.int64) if has_ids else None
    crs = _geojson_crs(content.get("crs"), name)
    return Vectors(geometries, fields, crs, is_geojson=True, ids=ids)


def is_below_x_axis(y: Array) -> bool:
    """Tell whether shapes on an image with no georeferencing have y = -row rather than y = row.

    QGIS draws such an image below the x axis, whereas GDAL and QuPath count y as the row.
    """
    return bool((y < 0).sum() > (y > 0).sum())


def in_crs(geometries: Array, source: Any, target: Any) -> Array:
    """Reproject geometries. Those that the target CRS cannot express become None."""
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


def _flattened(properties: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Give nested properties one level of dotted names, and join lists of texts."""
    flat = {}
    for key, value in properties.items():
        if isinstance(value, dict):
            flat.update(_flattened(value, f"{prefix}{key}."))
        elif isinstance(value, list) and all(isinstance(item, str) for item in value):
            flat[f"{prefix}{key}"] = ": ".join(value)  # QuPath shows a derived class in this way.
        else:
            flat[f"{prefix}{key}"] = value
    return flat


def _column(values: list[Any]) -> Array:
    """Make an array as GDAL would: numeric with NaN for null if it can be, and else of objects."""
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


def _from_xml(file: Path, max_memory: int | str | None) -> Vectors:
    """Read a KML or GPX file, or the first KML file in a KMZ archive."""
    kind = file.suffix[1:].upper()
    with ExitStack() as stack:
        with decoding(file, kind):
            if _starts_with(file, b"PK"):
                archive = stack.enter_context(zipfile.ZipFile(file))
                members = [one for one in archive.infolist() if one.filename[-4:].lower() == ".kml"]
                size, read = members[0].file_size, partial(archive.read, members[0])
            else:
                size, read = file.stat().st_size, partial(file.read_bytes)
        check_memory(_PARSING_FACTOR * size, max_memory, f"Reading {file}")
        with decoding(file, kind):
            content = xml_as_geojson(read())
    if not content["features"]:
        raise ValueError(f"{file} holds no placemark or waypoint. Links and tracks are not read.")
    return replace(from_geojson(content, str(file)), crs=parse_crs(4326, []), files=(file,))


def _starts_with(file: Path, signature: bytes) -> bool:
    if not file.is_file():
        return False
    with file.open("rb") as stream:
        return stream.read(len(signature)) == signature


def _feature_tables(file: Path) -> list[str]:
    # Unless the file is opened as immutable, reading it leaves a journal beside it.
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


def _zipped_shapefiles(file: Path) -> dict[str, str]:
    """Give the member of the archive that holds each layer."""
    with decoding(file, "a zipped Shapefile"), zipfile.ZipFile(file) as archive:
        names = [name for name in archive.namelist() if name.lower().endswith(".shp")]
        return {name[:-4]: name for name in names if archive.open(name).read(4) == _SHAPEFILE}


def _chosen_layer(file: Path, layers: list[str], layer: str | None, option: str) -> str:
    if not layers:
        remedy = " Only Shapefiles are read from an archive: unpack it." * (file.suffix == ".zip")
        raise ValueError(f"{file} holds no layer of points or polygons.{remedy}")
    if layer in layers:
        return str(layer)
    # A Shapefile in an archive may be called by its name alone, without its folder.
    found = [one for one in layers if layer is None or Path(one).name.lower() == str(layer).lower()]
    if len(found) != 1:
        missing = "" if layer is None else f"no layer {layer!r}, but "
        raise ValueError(
            f"{file} has {missing}the {plural('layer', len(layers))} {', '.join(layers)}. Choose "
            f"one with {option}."
        )
    return found[0]


def _through_gdal(
    file: Path, name: str, layer: str | None, max_memory: int | str | None
) -> Vectors:
    """Read a layer of a GeoPackage, or with no layer a Shapefile. `name` is GDAL's for it."""
    pyogrio = require("pyogrio", "vector", "Reading GeoPackage and Shapefile")
    # pyogrio parses any other name as a URL, in which these characters are syntax.
    if re.search("[!;?#]", name) and not name.startswith("/vsi"):
        name = f"/vsisubfile/0,{name}"
    with decoding(file, "points or polygons"):
        info = pyogrio.read_info(name, layer, encoding="ISO-8859-1" if layer is None else None)
    # The file's size bounds that of the vertices, but a GeoPackage may also hold large rasters.
    vertex_bytes = min(file.stat().st_size, info["features"] << 20)
    needed = info["features"] * (_FEATURE_BYTES + _CELL_BYTES * len(info["fields"]))
    check_memory(needed + _VERTEX_COPIES * vertex_bytes, max_memory, f"Reading {file}")
    options = {"layer": layer, "force_2d": True, "return_fids": True}
    with decoding(file, "points or polygons"):
        try:
            about, ids, shapes, columns = pyogrio.raw.read(name, **options)
        except UnicodeDecodeError:  # The Shapefile claims to be in UTF-8, but is not.
            about, ids, shapes, columns = pyogrio.raw.read(name, encoding="ISO-8859-1", **options)
        geometries = load_shapely().from_wkb(shapes, on_invalid="ignore")
    crs = parse_crs(about["crs"], []) if about["crs"] else None
    crs = crs if crs and (crs.is_projected or crs.is_geographic) else None
    titles = list(map(str, about["fields"]))
    if layer is None:
        titles = list(map(_redecoded, titles))
        for column in columns:
            if column.dtype == object:
                column[:] = [_redecoded(one) if isinstance(one, str) else one for one in column]
    fields = dict(zip(titles, columns, strict=True))
    return Vectors(geometries, fields, crs, files=(file,), ids=ids, layer=layer)


def _redecoded(text: str) -> str:
    """Mend a Shapefile's text, which GDAL takes for Latin-1 if no .cpg file names the encoding."""
    if text.isascii() or max(text) > "\xff":
        return text
    raw = text.encode("latin-1")
    try:
        # The field's width may have cut the last character in two.
        decoded = codecs.getincrementaldecoder("utf-8")().decode(raw)
    except UnicodeDecodeError:
        decoded = ""
    return raw.decode("cp1252", "replace") if decoded.isascii() else decoded
