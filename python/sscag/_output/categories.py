"""Stores a map's legend where GDAL looks for one: as a raster attribute table and category names.

QGIS builds a layer's legend from the attribute table. Without one, it lists every entry of the
colour table, which in a GeoTIFF has 256 or 65,536.
"""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from xml.etree.ElementTree import Element, ElementTree, SubElement, parse

from .escaping import writable
from .layer import Layer
from .tiff_metadata import add_metadata_item

_MOST_CATEGORIES = 200_000  # The list has an entry for every value up to the largest.
# Each column's name, and GDAL's codes for its type and its use.
_COLUMNS = [("Value", 0, 5), ("Name", 2, 2), ("Red", 0, 6), ("Green", 0, 7), ("Blue", 0, 8)]


def write_categories(layer: Layer, raster: Path) -> None:
    """Add category names and a raster attribute table to the .aux.xml file of `raster`."""
    legend, path = layer.map.legend, Path(f"{raster}.aux.xml")
    root = parse(path).getroot() if path.exists() else Element("PAMDataset")
    band = root.find("PAMRasterBand")
    if band is None:
        band = SubElement(root, "PAMRasterBand", band="1")
    if legend.classes.max() <= _MOST_CATEGORIES:
        _add(SubElement(band, "CategoryNames"), "Category", layer.names_by_value(unused=""))
    band.append(_attribute_table(layer))
    ElementTree(root).write(path, "utf-8")


def embed_attribute_table(layer: Layer, tiff: Path) -> None:
    """Store the raster attribute table inside a TIFF file, for GDAL 3.12 and later."""
    item = Element("Item", name="DEFAULT_RASTER_ATTRIBUTE_TABLE", sample="0", role="rat")
    item.append(_attribute_table(layer))
    add_metadata_item(tiff, item)


def _attribute_table(layer: Layer) -> Element:
    legend, table = layer.map.legend, Element("GDALRasterAttributeTable", tableType="thematic")
    for index, column in enumerate(_COLUMNS):
        definition = SubElement(table, "FieldDefn", index=str(index))
        for tag, item in zip(("Name", "Type", "Usage"), column, strict=True):
            _add(definition, tag, [item])
    entries = zip(legend.classes.tolist(), legend.names, legend.colors.tolist(), strict=True)
    for index, (value, name, color) in enumerate(sorted(entries)):
        _add(SubElement(table, "Row", index=str(index)), "F", [value, name, *color])
    return table


def _add(parent: Element, tag: str, items: Iterable[object]) -> None:
    for item in items:
        SubElement(parent, tag).text = writable(str(item))
