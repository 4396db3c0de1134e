"""Finds the columns of a table that say where each row lies."""

from __future__ import annotations

from typing import NamedTuple

from .csv_table import Table, heading

_Names = tuple[tuple[str, ...], tuple[str, ...]]
_INDICES = (("row", "line"), ("column", "col", "sample"))
_MAP = (
    ("x", "easting", "east", "point_x", "xcoord", "x_coord", "utm_x"),
    ("y", "northing", "north", "point_y", "ycoord", "y_coord", "utm_y"),
)
_DEGREES = (
    ("lon", "longitude", "long", "lng", "decimallongitude"),
    ("lat", "latitude", "decimallatitude"),
)
_GEOMETRY = ("wkt", "wkt_geom", "geometry", "geom", "the_geom")
_EARTH_ENGINE_GEOMETRY = ".geo"
_CRS = ("crs", "epsg")
LOCATION_HEADINGS = (
    *(name for pair in (_INDICES, _MAP, _DEGREES) for names in pair for name in names),
    *_GEOMETRY,
    *_CRS,
)
# Field apps put these words into longer headings, such as "GPS Latitude" or "UTM_E". R's package
# sp writes "coords.x1".
_MAP_WORDS = (
    ("x", "easting", "east", "e", "x1", "rechtswert"),
    ("y", "northing", "north", "n", "x2", "hochwert"),
)
LOCATION_WORDS = {word for pair in (_MAP_WORDS, _DEGREES) for words in pair for word in words}
LOCATION_WORDS.add(heading(_EARTH_ENGINE_GEOMETRY))


class LocationColumns(NamedTuple):
    """The headings of a table's locations. Each is None if the table has none of that kind."""

    indices: tuple[str, str] | None
    """The row and the column."""
    on_map: tuple[str, str] | None
    """The x and the y."""
    degrees: tuple[str, str] | None
    """The longitude and the latitude."""
    geometry: str | None
    crs: str | None

    @property
    def has_pair(self) -> bool:
        """Whether two columns give a point."""
        return any((self.indices, self.on_map, self.degrees))

    def includes(self, title: str) -> bool:
        """Tell whether a column holds a coordinate, and so no class."""
        titles = (*(self.on_map or ()), *(self.degrees or ()), self.geometry)
        return heading(title) in LOCATION_HEADINGS or title in titles


def find_location_columns(table: Table) -> LocationColumns:
    """Look for the usual headings, or failing these for headings that contain their words."""
    indices, on_map, degrees = (_usual_pair(table, names) for names in (_INDICES, _MAP, _DEGREES))
    geometry = table.find(*_GEOMETRY)
    if geometry is None and _EARTH_ENGINE_GEOMETRY in table.columns:
        geometry = _EARTH_ENGINE_GEOMETRY
    if not (indices or on_map or degrees or geometry):
        on_map, degrees = _pair_by_words(table, _MAP_WORDS), _pair_by_words(table, _DEGREES)
    return LocationColumns(indices, on_map, degrees, geometry, table.find(*_CRS))


def _usual_pair(table: Table, names: _Names) -> tuple[str, str] | None:
    first, second = table.find(*names[0]), table.find(*names[1])
    return (first, second) if first and second else None


def _pair_by_words(table: Table, words: _Names) -> tuple[str, str] | None:
    """Find the only two headings that differ in just the word for their axis."""
    title_of_rest: list[dict[tuple[str, ...], str]] = [{}, {}]
    for title in table.columns:
        parts = heading(title).split("_")
        for axis, axis_words in enumerate(words):
            rest = tuple(part for part in parts if part not in axis_words)
            if len(rest) == len(parts) - 1:
                title_of_rest[axis][rest] = title
    first, second = title_of_rest
    pairs = [(first[rest], second[rest]) for rest in first if rest in second]
    return pairs[0] if len(pairs) == 1 else None
