"""Reads answers from a table: points by their coordinates, or any geometry as well-known text."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.errors import AnswerWarning, warn
from ..._base.types import Array
from ..formats.georeference import parse_crs
from ..masks.vectors import Vectors, load_shapely
from ..scene import Scene
from ..warp import earth_crs
from .cell_numbers import read_pair
from .coordinates import NotGeoreferencedError, pixels_at
from .csv_table import Table, heading, read_table
from .entries import Entries, are_inside
from .fields import CLASS_HEADINGS, Classes, FieldChoice, read_classes
from .shapes import ShapeAnswers

_Headings = tuple[tuple[str, ...], tuple[str, ...]]
_INDICES = (("row", "line"), ("column", "col", "sample"))
_MAP = (
    ("x", "easting", "east", "point_x", "xcoord", "x_coord", "utm_x"),
    ("y", "northing", "north", "point_y", "ycoord", "y_coord", "utm_y"),
)
_DEGREES = (
    ("lon", "longitude", "long", "lng", "decimallongitude"),
    ("lat", "latitude", "decimallatitude"),
)
_WKT = ("wkt", "wkt_geom", "geometry", "geom", "the_geom")
_CRS = ("crs", "epsg")
_LOCATION = (
    *(name for pair in (_INDICES, _MAP, _DEGREES) for names in pair for name in names),
    *_WKT,
    *_CRS,
)
_KNOWN = ("class", "row", "column", "x", "y", "lon", "lat", *_LOCATION, *CLASS_HEADINGS)
_WGS84 = 4326


def load_points(path: Path, choice: FieldChoice, max_memory: int | str | None) -> Table:
    """Read the columns of a CSV file that may hold locations or classes."""
    chosen = [name for name in (choice.field, choice.value_field) if isinstance(name, str)]
    known = (*_KNOWN, "question", "sscag_format", *chosen)
    return read_table(path, known, keeps_others=True, max_memory=max_memory)


@dataclass(frozen=True, eq=False)
class TableAnswers:
    """The classes in a table, ready to be located on any number of scenes."""

    table: Table
    classes: Classes
    max_memory: int | str | None

    @classmethod
    def read(
        cls, table: Table, choice: FieldChoice, file_name: str | None, max_memory: int | str | None
    ) -> TableAnswers:
        """Find each row's class. The arguments are those of `read_classes`."""
        versions = table.columns[column] if (column := table.find("sscag_format")) else ()
        if later := set(versions) - {"", "1", "1.0", "1,0"}:
            raise ValueError(f"{table.path} has format version {max(later)}, not 1. Upgrade sscag.")
        fields = {
            title: cells
            for title, cells in table.columns.items()
            if heading(title) not in _LOCATION or title in choice
        }
        return cls(table, read_classes(fields, table.records, choice, file_name), max_memory)

    def on_scene(self, scene: Scene) -> Entries:
        """Find the pixel of each row."""
        table = self.table
        files = (table.path,) if table.is_file else ()
        if (vectors := self._geometries) is not None:
            if not vectors.crs and (crs := earth_crs(scene)):
                is_degrees = np.nanmax(np.abs(load_shapely().bounds(vectors.geometries))) <= 360
                is_degrees &= not crs.is_geographic
                vectors = replace(vectors, crs=parse_crs(_WGS84, []) if is_degrees else crs)
            vectors = replace(vectors, files=files)
            return ShapeAnswers(vectors, table.records, self.classes, self.max_memory).on_scene(
                scene
            )

        places, is_georeferenced = self._places(scene)
        has_place = ~np.isnan(places).any(axis=1)
        if len(lost := np.flatnonzero(self._is_answered & ~has_place)) and not has_place.any():
            raise ValueError(
                f"{table.path}, {table.records.noun} {table.lines[lost[0]]} has a class but no "
                "coordinates. Fill them in."
            )
        self._warn_of_missing_coordinates(lost)
        return Entries(
            places[has_place],
            np.flatnonzero(has_place),
            self.classes.labels,
            "points",
            table.records,
            files=files,
            field=self.classes.field,
            value_field=self.classes.value_field,
            is_georeferenced=is_georeferenced,
        )

    @cached_property
    def _is_answered(self) -> Array:
        return np.array([label is not None for label in self.classes.labels], bool)

    def _titles(self, headings: _Headings) -> list[str] | None:
        titles = [title for names in headings if (title := self.table.find(*names))]
        return titles if len(titles) == 2 else None

    def _pair(self, headings: _Headings) -> Array | None:
        titles = self._titles(headings)
        if titles is None:
            return None
        return read_pair(self.table, titles, self._is_answered, headings is _INDICES)

    def _indices(self, scene: Scene) -> Array | None:
        """Read the rows and columns, unless those headings mean something else in this table."""
        titles = self._titles(_INDICES)
        if titles is None or not (self._titles(_MAP) or self._titles(_DEGREES)):
            return self._pair(_INDICES)
        # In a survey's table, "line" is more often a transect, and "sample" a sample's number.
        if scene.transform is not None and {"line", "sample"} & set(map(heading, titles)):
            return None
        try:
            return self._pair(_INDICES)
        except ValueError:
            return None

    def _places(self, scene: Scene) -> tuple[Array, bool]:
        """Give each row's pixel, and tell whether all pixels came from map coordinates."""
        table = self.table
        indices, on_map, degrees = self._indices(scene), self._pair(_MAP), self._pair(_DEGREES)
        options = []
        if on_map is not None and (scene.transform is not None or indices is None):
            crs = _stated_crs(table)
            options.append(_pixels(scene, on_map, crs))
            may_be_degrees = crs is None and earth_crs(scene) and not (abs(on_map) > 360).any()
            if may_be_degrees and not are_inside(options[0], scene.shape).any():
                options.append(_pixels(scene, on_map, parse_crs(_WGS84, [])))
        if degrees is not None and earth_crs(scene) and scene.transform is not None:
            options.append(_pixels(scene, degrees, parse_crs(_WGS84, [])))
        if not options:
            if indices is not None:
                return indices.T, False
            if degrees is not None:
                raise NotGeoreferencedError(
                    f"The scene is not georeferenced, so the longitudes and latitudes in "
                    f"{table.path} cannot be found on it. Give the columns row and column (from 0)."
                )
            raise ValueError(
                f"{table.path} does not say where its answers are. It needs the columns row and "
                "column (from 0), x and y, lon and lat, or WKT, but has: "
                f"{', '.join(table.headings[:30])}."
            )
        # The x and y may be in the CRS of another scene, in which case the degrees still hold.
        options.sort(key=lambda places: not are_inside(places, scene.shape).any())
        places = options[0]
        for other in options[1:]:
            places = np.where(np.isnan(places).any(axis=1, keepdims=True), other, places)
        is_georeferenced = scene.transform is not None
        if indices is not None:
            self._warn_of_mismatch(places, indices.T, scene)
            is_open = np.isnan(places.sum(axis=1))
            places = np.where(is_open[:, None], indices.T, places)
            is_georeferenced &= not (is_open & self._is_answered).any()
        return places, is_georeferenced

    def _warn_of_mismatch(self, places: Array, indices: Array, scene: Scene) -> None:
        """Warn if the rows and columns were written for another grid than this scene's."""
        counted = self._is_answered & are_inside(places, scene.shape)
        if n_different := int((np.abs(places - indices)[counted] > 0).any(axis=1).sum()):
            warn(
                f"{self.table.path}: in {n_different:,} of {self._is_answered.sum():,} rows the "
                "map coordinates are not at the given row and column of this scene. The map "
                "coordinates were used; to go by row and column, delete the other coordinates.",
                AnswerWarning,
            )

    def _warn_of_missing_coordinates(self, rows: Array) -> None:
        if len(rows):
            warn(
                f"The coordinates are missing in {self.table.records.describe(rows)}, which "
                f"{'was' if len(rows) == 1 else 'were'} left out.",
                AnswerWarning,
            )

    @cached_property
    def _geometries(self) -> Vectors | None:
        """The column of well-known text (WKT), unless other columns give the same points."""
        table = self.table
        if (title := table.find(*_WKT)) is None:
            return None
        # PostGIS puts the code of the CRS before each geometry.
        parts = [re.match(r"(?is)(?:srid=(\d+);)?(.*)", cell) for cell in table.columns[title]]
        texts = [part[2] or None for part in parts if part]
        has_areas = any(re.match(r"(?i)multi|polygon|linestring", text or "") for text in texts)
        has_pairs = any(map(self._titles, (_INDICES, _MAP, _DEGREES)))
        if not any(texts) or (has_pairs and not has_areas):
            return None
        shapely = load_shapely()
        geometries = shapely.force_2d(
            shapely.from_wkt(np.array(texts, object), on_invalid="ignore")
        )
        for row, text in enumerate(texts):
            if text and geometries[row] is None:
                raise ValueError(
                    f"{table.path}, {table.records.noun} {table.lines[row]}: {title} is "
                    f"{text[:60]!r}, which is no geometry. Write it as in POINT (500045 5299955)."
                )
        codes = {part[1] for part in parts if part and part[1]}
        return Vectors(geometries, {}, _stated_crs(table, codes))


def _pixels(scene: Scene, points: Array, crs: Any) -> Array:
    """Give the pixel under each of (2, n) points: NaN if it is missing, and -1 if off the CRS."""
    places, is_given = np.full((points.shape[1], 2), np.nan), ~np.isnan(points.sum(axis=0))
    x, y = points[:, is_given]
    places[is_given] = np.nan_to_num(pixels_at(scene, x, y, crs), nan=-1)
    return places


def _stated_crs(table: Table, codes: set[str] | None = None) -> Any:
    """Read the CRS from a column, or from the .prj file that a GIS writes beside a table."""
    column, sidecar = table.find(*_CRS), table.path.with_suffix(".prj")
    stated = codes or (set(filter(None, table.columns[column])) if column else set())
    if not stated and table.is_file and sidecar.is_file():
        stated = {sidecar.read_text(errors="replace")}
    if not stated:
        return None
    if len(stated) > 1:
        raise ValueError(f"{table.path} names several CRSs. Use a file for each.")
    (text,) = stated
    if (crs := parse_crs(text, [])) is None:
        raise ValueError(f"{table.path}: {text[:60]!r} is no CRS. Give one such as EPSG:32633.")
    return crs
