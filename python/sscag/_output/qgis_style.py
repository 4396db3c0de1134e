"""Stores a default style in a GeoPackage, so that QGIS shows the layer ready for use.

QGIS looks for a table `layer_styles`, whose rows hold styles in its XML format, QML.
"""

from __future__ import annotations

import sqlite3
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, tostring

from .._base.legend import Legend
from .escaping import writable

# In a drop-down list, QGIS knows the entry for "no value" by this code.
_NULL_ENTRY = "{2839923C-8B7D-419E-B84B-CA2FE9B80EC7}"
_STYLE_TABLE = """
    CREATE TABLE layer_styles (
        id INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL,
        f_table_catalog TEXT(256), f_table_schema TEXT(256), f_table_name TEXT(256),
        f_geometry_column TEXT(256), styleName TEXT(30), styleQML TEXT, styleSLD TEXT,
        useAsDefault BOOLEAN, description TEXT, owner TEXT(30), ui TEXT(30), update_time DATETIME
    )
"""


def polygon_style(legend: Legend) -> str:
    """Make a style that fills each polygon in the colour of its field `map_value`."""
    root = _root("Symbology")
    renderer = SubElement(root, "renderer-v2", type="categorizedSymbol", attr="map_value")
    categories, symbols = SubElement(renderer, "categories"), SubElement(renderer, "symbols")
    entries = zip(legend.classes.tolist(), legend.names, legend.colors.tolist(), strict=True)
    for index, (value, name, (red, green, blue)) in enumerate(entries):
        attributes = {"value": str(value), "label": writable(name), "symbol": str(index)}
        SubElement(categories, "category", attributes, render="true")
        # An outline would hide the many patches that are only a few pixels wide.
        fill = {"color": f"{red},{green},{blue},255", "style": "solid", "outline_style": "no"}
        _add_symbol(symbols, index, "fill", "SimpleFill", fill)
    return tostring(root, "unicode")


def point_style(field: str, choices: Sequence[str]) -> str:
    """Make a style of rings, which leave the pixel visible, with a drop-down list for `field`."""
    root = _root("Symbology|Forms")
    symbols = SubElement(SubElement(root, "renderer-v2", type="singleSymbol"), "symbols")
    ring = {"color": "0,0,0,0", "outline_color": "255,221,0,255", "outline_width": "0.6"}
    _add_symbol(symbols, 0, "marker", "SimpleMarker", {"name": "circle", "size": "4", **ring})

    settings = SubElement(SubElement(root, "fieldConfiguration"), "field", name=field)
    widget = SubElement(SubElement(settings, "editWidget", type="ValueMap"), "config")
    entries = SubElement(
        SubElement(widget, "Option", type="Map"), "Option", type="List", name="map"
    )
    for shown, stored in [("(not sure)", _NULL_ENTRY), *((name, name) for name in choices)]:
        _add_options(entries, {writable(shown): writable(stored)})
    return tostring(root, "unicode")


def add_default_style(geopackage: Path, layer: str, style: str) -> None:
    """Add the table of styles, with one style, to a GeoPackage that sscag has just written."""
    with closing(sqlite3.connect(geopackage)) as database, database:
        database.execute(_STYLE_TABLE)
        database.execute(
            "INSERT INTO layer_styles (f_table_catalog, f_table_schema, f_table_name, "
            "f_geometry_column, styleName, styleQML, styleSLD, useAsDefault, description, owner) "
            "SELECT '', '', table_name, column_name, 'sscag', ?, '', 1, '', '' "
            "FROM gpkg_geometry_columns WHERE table_name = ?",
            (style, layer),
        )
        database.execute(
            "INSERT INTO gpkg_contents (table_name, data_type, identifier, srs_id) "
            "VALUES ('layer_styles', 'attributes', 'layer_styles', 0)"
        )


def _root(categories: str) -> Element:
    return Element("qgis", version="3.22.0", styleCategories=categories)


def _add_symbol(
    symbols: Element, index: int, kind: str, painter: str, options: dict[str, str]
) -> None:
    symbol = SubElement(symbols, "symbol", name=str(index), type=kind, alpha="1")
    _add_options(SubElement(symbol, "layer", {"class": painter, "enabled": "1"}), options)


def _add_options(parent: Element, options: dict[str, str]) -> None:
    group = SubElement(parent, "Option", type="Map")
    for name, value in options.items():
        SubElement(group, "Option", type="QString", name=name, value=value)
