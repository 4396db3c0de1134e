"""Reads the legend that a classified raster carries: a name and a colour for each value.

Programs store legends in different places. This module knows sscag's tags, ENVI's class names and
lookup, GDAL's category names, raster attribute table and colour table, ArcGIS's `.vat.dbf`, and
the `flag_values` and `flag_meanings` of the CF conventions.
"""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from .formats.gdal import opened
from .scene import Scene

_NAME_COLUMNS = ("classname", "classnames", "name", "class", "label", "landcover", "category")
_GDAL_NAME_USAGE = "2"
_FORMATS_WITH_COLOR_TABLE = ("GeoTIFF", "PNG", "ERDAS Imagine", "VRT")


@dataclass
class StoredLegend:
    """What a file says of its values. Either dictionary may be empty or incomplete."""

    names: dict[int, str] = field(default_factory=dict)
    colors: dict[int, tuple[int, ...]] = field(default_factory=dict)
    """Red, green and blue, from 0 to 255."""

    def add(self, other: StoredLegend) -> None:
        """Take the names and the colours from `other`, each only if there are none so far."""
        names = {value: name.strip() for value, name in other.names.items()}
        self.names = self.names or {value: name for value, name in names.items() if name}
        self.colors = self.colors or other.colors


def read_stored_legend(scene: Scene) -> StoredLegend:
    """Read the names and colours of the values of a one-band raster.

    A damaged legend counts as absent, because the pixels can be used without one.
    """
    legend = StoredLegend()
    readers = (_from_tags, _from_envi, _from_cf, _from_aux_xml, _from_dbf, _from_color_table)
    for read in readers:
        if not (legend.names and legend.colors):
            with suppress(ValueError, LookupError, TypeError, OSError, ElementTree.ParseError):
                legend.add(read(scene))
    return legend


def legend_from_lists(
    classes: Iterable[Any], names: Iterable[Any], colors: Iterable[Any]
) -> StoredLegend:
    """Make a legend from the lists that sscag writes, whose colours are spelled "#rrggbb"."""
    values = [int(value) for value in classes]
    rgb = [tuple(bytes.fromhex(str(color).lstrip("#"))) for color in colors]
    return StoredLegend(
        dict(zip(values, map(str, names), strict=False)), dict(zip(values, rgb, strict=False))
    )


def _from_tags(scene: Scene) -> StoredLegend:
    tags = scene.metadata.attributes
    keys = ("sscagclasses", "sscagnames", "sscagcolors")
    return legend_from_lists(*(json.loads(tags[key]) for key in keys))


def _from_envi(scene: Scene) -> StoredLegend:
    legend = StoredLegend(dict(enumerate(scene.metadata.class_names or ())))
    for header in (file for file in scene.metadata.files if file.suffix.lower() == ".hdr"):
        text = header.read_text(errors="replace")
        if found := re.search(r"^\s*class lookup\s*=\s*\{([^}]*)", text, re.I | re.M):
            levels = [min(255, int(level)) for level in re.findall(r"\d+", found[1])]
            legend.colors = {i: tuple(levels[3 * i : 3 * i + 3]) for i in range(len(levels) // 3)}
    return legend


def _from_cf(scene: Scene) -> StoredLegend:
    attributes = scene.metadata.attributes
    values = attributes["flagvalues"]
    values = re.findall(r"-?\d+", values) if isinstance(values, str) else np.ravel(values)
    names = str(attributes["flagmeanings"]).split()
    return StoredLegend(dict(zip(map(int, values), names, strict=True)))


def _from_aux_xml(scene: Scene) -> StoredLegend:
    legend = StoredLegend()
    is_virtual = scene.format == "VRT"  # A virtual raster holds the same elements itself.
    path = _beside(scene, "" if is_virtual else ".aux.xml")
    root = ElementTree.parse(path).getroot()
    if (table := root.find("*/GDALRasterAttributeTable")) is not None:
        titles = [
            "name" if column.findtext("Usage") == _GDAL_NAME_USAGE else column.findtext("Name", "")
            for column in table.findall("FieldDefn")
        ]
        rows = [[cell.text or "" for cell in row] for row in table.findall("Row")]
        legend.add(_from_columns(dict(zip(titles, zip(*rows, strict=True), strict=False))))
    categories = root.findall("*/CategoryNames/Category")
    legend.add(StoredLegend({value: item.text or "" for value, item in enumerate(categories)}))
    return legend


def _from_dbf(scene: Scene) -> StoredLegend:
    path = _beside(scene, ".vat.dbf")
    try:
        from pyogrio import errors, raw
    except ImportError:
        return StoredLegend()
    try:
        description, _, _, columns = raw.read(path, read_geometry=False)
    except (errors.DataSourceError, errors.DataLayerError):
        return StoredLegend()
    return _from_columns(dict(zip(description["fields"], columns, strict=True)))


def _from_color_table(scene: Scene) -> StoredLegend:
    if scene.path is None or scene.format not in _FORMATS_WITH_COLOR_TABLE:
        return StoredLegend()
    with opened(str(scene.path)) as dataset:
        return StoredLegend(colors={value: rgba[:3] for value, rgba in dataset.colormap(1).items()})


def _from_columns(table: Mapping[str, Any]) -> StoredLegend:
    """Read an attribute table. Without a column of values, row i describes the value i."""
    columns = {re.sub("[^a-z]", "", title.lower()): cells for title, cells in table.items()}
    n_rows = max(map(len, columns.values()), default=0)
    values = [int(float(value)) for value in columns.get("value", range(n_rows))]
    legend = StoredLegend()
    if title := next((title for title in _NAME_COLUMNS if title in columns), None):
        legend.names = {v: str(name or "") for v, name in zip(values, columns[title], strict=True)}
    if columns.keys() >= {"red", "green", "blue"}:
        levels = np.array([columns[key] for key in ("red", "green", "blue")], float).T
        levels = levels * 255 if levels.max(initial=0) <= 1 else levels  # ERDAS counts to 1.
        rgb = np.nan_to_num(levels).clip(0, 255).round().astype(int).tolist()
        legend.colors = dict(zip(values, map(tuple, rgb), strict=True))
    return legend


def _beside(scene: Scene, ending: str) -> Path:
    path = Path(f"{scene.path}{ending}")
    if scene.path is None or not path.is_file():
        raise FileNotFoundError(path)
    return path
