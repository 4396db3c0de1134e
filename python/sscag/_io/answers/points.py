"""Reads answers from a table: points by their coordinates, or any geometry from one column."""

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
from .entries import Entries, are_inside, is_missing_mark, label_of
from .field_guess import CLASS_HEADINGS
from .fields import Classes, FieldChoice, read_classes
from .location_columns import (
    LOCATION_HEADINGS,
    LOCATION_WORDS,
    LocationColumns,
    find_location_columns,
)
from .shapes import ShapeAnswers, likely_crs

_KNOWN = ("class", "row", "column", "x", "y", "lon", "lat", *LOCATION_HEADINGS, *CLASS_HEADINGS)
_WGS84 = 4326


def load_points(path: Path, choice: FieldChoice, max_memory: int | str | None) -> Table:
    """Read the columns of a CSV file that may hold locations or classes."""
    chosen = [name for name in (choice.field, choice.value_field) if isinstance(name, str)]
    known = (*_KNOWN, "question", "sscag_format", *chosen)
    return read_table(
        path, known, keeps_others=True, max_memory=max_memory, known_words=LOCATION_WORDS
    )


@dataclass(frozen=True, eq=False)
class TableAnswers:
    """The classes in a table, ready to be located on any number of scenes."""

    table: Table
    location: LocationColumns
    classes: Classes
    max_memory: int | str | None

    @classmethod
    def read(
        cls, table: Table, choice: FieldChoice, layer_name: str | None, max_memory: int | str | None
    ) -> TableAnswers:
        """Find each row's class. `read_classes` explains the arguments."""
        versions = table.columns[column] if (column := table.find("sscag_format")) else ()
        if later := set(versions) - {"", "1", "1.0", "1,0"}:
            raise ValueError(f"{table.path} has format version {max(later)}, not 1. Upgrade sscag.")
        location = find_location_columns(table)
        if not (location.has_pair or location.geometry):
            raise ValueError(
                f"{table.path} does not say where its answers are. It needs the columns row and "
                "column (from 0), x and y, lon and lat, or WKT, but has: "
                f"{', '.join(table.headings[:30])}."
            )
        fields = {
            title: cells
            for title, cells in table.columns.items()
            if not location.includes(title) or title in choice
        }
        classes = read_classes(fields, table.records, choice, layer_name)
        return cls(table, location, classes, max_memory)

    def on_scene(self, scene: Scene) -> Entries:
        """Find the pixel of each row."""
        table = self.table
        files = (table.path,) if table.is_file else ()
        if (vectors := self._geometries) is not None:
            vectors = replace(vectors, crs=vectors.crs or likely_crs(vectors, scene), files=files)
            shapes = ShapeAnswers(vectors, table.records, self.classes, self.max_memory)
            return shapes.on_scene(scene)

        pixels, is_georeferenced = self._row_pixels(scene)
        is_located = ~np.isnan(pixels).any(axis=1)
        if len(lost := np.flatnonzero(self._is_answered & ~is_located)) and not is_located.any():
            raise ValueError(
                f"{table.path}, {table.records.noun} {table.lines[lost[0]]} has a class but no "
                "coordinates. Fill them in."
            )
        if len(lost):
            listed = table.records.describe_left_out(lost)
            warn(f"The coordinates are missing in {listed}", AnswerWarning)
        return Entries(
            pixels[is_located],
            np.flatnonzero(is_located),
            self.classes.labels,
            "points",
            table.records,
            files=files,
            field=self.classes.field,
            is_georeferenced=is_georeferenced,
        )

    @cached_property
    def _is_answered(self) -> Array:
        return np.array([label is not None for label in self.classes.labels], bool)

    def _pair(self, titles: tuple[str, str] | None, are_indices: bool = False) -> Array | None:
        if titles is None:
            return None
        return read_pair(self.table, titles, self._is_answered, are_indices)

    def _indices(self, scene: Scene) -> Array | None:
        """Read the rows and columns, unless "row" and "column" mean something else here."""
        titles = self.location.indices
        if titles is None or not (self.location.on_map or self.location.degrees):
            return self._pair(titles, are_indices=True)
        # In a survey's table, "line" is more often a transect, and "sample" a sample's number.
        if scene.transform is not None and {"line", "sample"} & set(map(heading, titles)):
            return None
        try:
            return self._pair(titles, are_indices=True)
        except ValueError:
            return None

    def _row_pixels(self, scene: Scene) -> tuple[Array, bool]:
        """Give each row's pixel, and tell whether all pixels came from map coordinates."""
        table, indices = self.table, self._indices(scene)
        on_map, degrees = self._pair(self.location.on_map), self._pair(self.location.degrees)
        options = []
        if on_map is not None and (scene.transform is not None or indices is None):
            crs = _stated_crs(table, self.location.crs)
            options.append(_pixels_under(scene, on_map, crs))
            may_be_degrees = crs is None and earth_crs(scene) and not (abs(on_map) > 360).any()
            if may_be_degrees and not are_inside(options[0], scene.shape).any():
                options.append(_pixels_under(scene, on_map, parse_crs(_WGS84, [])))
        if degrees is not None and earth_crs(scene) and scene.transform is not None:
            options.append(_pixels_under(scene, degrees, parse_crs(_WGS84, [])))
        if not options:
            if indices is not None:
                return indices.T, False
            raise NotGeoreferencedError(
                f"The scene is not georeferenced, so the longitudes and latitudes in {table.path} "
                "cannot be found on it. Give the columns row and column (from 0)."
            )
        # The x and y may be in the CRS of another scene, in which case the degrees still hold.
        options.sort(key=lambda pixels: not are_inside(pixels, scene.shape).any())
        pixels = options[0]
        for other in options[1:]:
            pixels = np.where(np.isnan(pixels).any(axis=1, keepdims=True), other, pixels)
        is_georeferenced = scene.transform is not None
        if indices is not None:
            self._warn_of_mismatch(pixels, indices.T, scene)
            is_missing = np.isnan(pixels.sum(axis=1))
            pixels = np.where(is_missing[:, None], indices.T, pixels)
            is_georeferenced &= not (is_missing & self._is_answered).any()
        return pixels, is_georeferenced

    def _warn_of_mismatch(self, pixels: Array, indices: Array, scene: Scene) -> None:
        """Warn if the rows and columns were written for another grid than this scene's."""
        counted = self._is_answered & are_inside(pixels, scene.shape)
        if n_different := int((np.abs(pixels - indices)[counted] > 0).any(axis=1).sum()):
            warn(
                f"{self.table.path}: in {n_different:,} of {self._is_answered.sum():,} rows the "
                "map coordinates are not at the given row and column of this scene. The map "
                "coordinates were used; to go by row and column, delete the other coordinates.",
                AnswerWarning,
            )

    @cached_property
    def _geometries(self) -> Vectors | None:
        """The column of geometries, unless other columns give the same points."""
        table, title = self.table, self.location.geometry
        if title is None:
            return None
        shapely, cells = load_shapely(), table.columns[title]
        geometries = np.fromiter(map(_geometry_in, cells), object, len(cells))
        has_extent = (shapely.get_dimensions(geometries) > 0) & ~shapely.is_empty(geometries)
        if self.location.has_pair and not has_extent.any():
            return None
        for row in np.flatnonzero(shapely.is_missing(geometries)).tolist():
            if cells[row] and not is_missing_mark(label_of(cells[row])):
                raise ValueError(
                    f"{table.path}, {table.records.noun} {table.lines[row]}: {title} is "
                    f"{cells[row][:60]!r}, which is no geometry. Write it as in POINT (500045 "
                    "5299955)."
                )
        codes = set(map(str, np.unique(shapely.get_srid(geometries)))) - {"0", "-1"}
        crs = _stated_crs(table, self.location.crs, codes)
        return Vectors(shapely.force_2d(geometries), {}, crs)


def _geometry_in(cell: str) -> Any:
    """Read well-known text (WKT), GeoJSON or hexadecimal WKB. Give None for anything else.

    Earth Engine writes GeoJSON. PostGIS writes WKB, or WKT after the code of its CRS.
    """
    shapely = load_shapely()
    if cell.startswith("{"):
        return shapely.from_geojson(cell, on_invalid="ignore")
    if re.fullmatch("0[01][0-9A-Fa-f]{8,}", cell):
        return shapely.from_wkb(cell, on_invalid="ignore")
    if prefix := re.match(r"(?i)srid=(\d{1,9});", cell):
        geometry = shapely.from_wkt(cell[prefix.end() :], on_invalid="ignore")
        return shapely.set_srid(geometry, int(prefix[1]))
    return shapely.from_wkt(cell, on_invalid="ignore")


def _pixels_under(scene: Scene, points: Array, crs: Any) -> Array:
    """Give the pixel under each of (2, n) points: NaN if it is missing, and -1 if off the CRS."""
    pixels, is_given = np.full((points.shape[1], 2), np.nan), ~np.isnan(points.sum(axis=0))
    x, y = points[:, is_given]
    pixels[is_given] = np.nan_to_num(pixels_at(scene, x, y, crs), nan=-1)
    return pixels


def _stated_crs(table: Table, column: str | None, codes: set[str] | None = None) -> Any:
    """Read the CRS from a column, or from the .prj file that a GIS writes beside a table."""
    sidecar = table.path.with_suffix(".prj")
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
