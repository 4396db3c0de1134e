"""Answers as a table of points."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from ..._base.errors import AnswerWarning, warn
from ..._base.types import Array
from ..formats.georeference import parse_crs
from ..scene import Scene
from ..warp import earth_crs
from .coordinates import NoPlaceError, are_inside, pixels_at
from .csv_table import Table, read_table
from .entries import CLASS_FIELDS, NUMBER_FIELDS, Entries, labels_in

_PIXEL = (("row", "line"), ("column", "col", "sample"))
_MAP = (
    ("x", "easting", "east", "point_x", "xcoord"),
    ("y", "northing", "north", "point_y", "ycoord"),
)
_DEGREES = (("lon", "longitude", "long", "lng"), ("lat", "latitude"))
_CRS = ("crs", "epsg")
_PLACE = [name for pair in (_PIXEL, _MAP, _DEGREES) for names in pair for name in names]
_KNOWN = ("class", "row", "column", "x", "y", "lon", "lat", *_PLACE, *CLASS_FIELDS, *NUMBER_FIELDS)


def load_points(path: Path) -> Table:
    return read_table(path, _KNOWN)


def read_points(table: Table, scene: Scene) -> Entries:
    path = table.path
    if later := set(table.columns.get("sscag_format", ())) - {"", "1", "1.0", "1,0"}:
        raise ValueError(f"{path} has format version {max(later)}, not 1. Upgrade sscag.")
    fields = {name: cells for name, cells in table.columns.items() if name not in (*_PLACE, *_CRS)}
    labels = labels_in(fields, path)
    rows = [row for row, label in enumerate(labels) if label]
    places = _places(table, rows, scene)
    if (lost := np.isnan(places).any(axis=1)).any():
        raise ValueError(
            f"{path}, line {table.lines[rows[lost.argmax()]]} has a class but no place. Give "
            "its coordinates, or empty its class."
        )
    return Entries(places, np.array(rows, int), labels, files=(path,) * path.is_file())


def _places(table: Table, rows: list[int], scene: Scene) -> Array:
    """Each row's pixel, by the best of the pairs of coordinates that it fills in."""

    def pair(names: tuple[tuple[str, ...], ...]) -> Array | None:
        found = [name for name in (table.find(*aliases) for aliases in names) if name]
        if len(found) < 2:
            return None
        return np.array([table.numbers(name, rows, names is _PIXEL) for name in found])

    def pixels(points: Array, crs: Any) -> Array:
        places, given = np.full((len(rows), 2), np.nan), ~np.isnan(points).any(axis=0)
        x, y = points[:, given]
        places[given] = np.nan_to_num(pixels_at(scene, x, y, crs), nan=-1)
        return places

    indices, on_map, degrees = pair(_PIXEL), pair(_MAP), pair(_DEGREES)
    options = []
    if on_map is not None and (scene.transform is not None or indices is None):
        options.append(pixels(on_map, crs := _stated_crs(table)))
        may_be_degrees = crs is None and earth_crs(scene) and not (abs(on_map) > 360).any()
        if may_be_degrees and not are_inside(options[0], scene.shape).any():
            options.append(pixels(on_map, parse_crs(4326, [])))
    if degrees is not None and earth_crs(scene) and scene.transform is not None:
        options.append(pixels(degrees, parse_crs(4326, [])))
    # x and y may be in the CRS of another scene, in which case the degrees still hold.
    options.sort(key=lambda places: not are_inside(places, scene.shape).any())
    if indices is not None:
        options.append(indices.T)
    if not options:
        if degrees is not None:
            raise NoPlaceError(
                f"The scene has no place on a map, so the longitudes and latitudes in {table.path} "
                "cannot be laid on it. Give the columns row and column (from 0)."
            )
        raise ValueError(
            f"{table.path} does not say where its answers are. It needs the columns row and column "
            f"(from 0), x and y, or lon and lat, but has: {', '.join(table.columns)}."
        )
    places = options[0]
    for other in options[1:]:
        places = np.where(np.isnan(places).any(axis=1, keepdims=True), other, places)
    if indices is not None:
        _warn_of_mismatch(places, indices.T, table.path)
    return places


def _warn_of_mismatch(places: Array, indices: Array, path: Path) -> None:
    """Rows and columns hold only on the grid for which they were written."""
    gaps = np.abs(places - indices).max(axis=1, initial=0)
    if (gaps > 0).any():
        warn(
            f"{path}: in {(gaps > 0).sum():,} of {len(gaps):,} rows the map coordinates are not "
            "at the given row and column of this scene. The map coordinates were used; to go by "
            "row and column, delete the other coordinates.",
            AnswerWarning,
        )


def _stated_crs(table: Table) -> Any:
    """From a column, or from the .prj file that a GIS writes beside a table."""
    column, sidecar = table.find(*_CRS), table.path.with_suffix(".prj")
    stated = set(filter(None, table.columns[column])) if column else set()
    if not stated and sidecar.is_file():
        stated = {sidecar.read_text(errors="replace")}
    if not stated:
        return None
    if len(stated) > 1:
        raise ValueError(f"{table.path} names several CRSs. Use a file for each.")
    text = stated.pop()
    if (crs := parse_crs(text, [])) is None:
        raise ValueError(f"{table.path}: {text[:60]!r} is no CRS. Give one such as EPSG:32633.")
    return crs
