"""A map's names in the `.aux.xml` file, where GDAL keeps those of a GeoTIFF or a PNG."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from xml.etree.ElementTree import Element, ElementTree, SubElement, parse

from .._base.legend import Legend
from .escaping import writable

UNCLASSIFIED = "Unclassified"
_MOST_CATEGORIES = 200_000  # The list has an entry for every value up to the largest.
# Each column's name, and GDAL's codes for its type and its use.
_COLUMNS = [("Value", 0, 5), ("Name", 2, 2), ("Red", 0, 6), ("Green", 0, 7), ("Blue", 0, 8)]


def names_by_value(legend: Legend, unused: str) -> list[str]:
    names = [UNCLASSIFIED, *[unused] * int(legend.classes.max())]
    for value, name in zip(legend.classes.tolist(), legend.names, strict=True):
        names[value] = name
    return names


def write_categories(legend: Legend, raster: Path) -> None:
    """Add category names, and an attribute table that has the colours too and suits any value."""
    path = Path(f"{raster}.aux.xml")
    root = parse(path).getroot() if path.exists() else Element("PAMDataset")
    band = root.find("PAMRasterBand")
    if band is None:
        band = SubElement(root, "PAMRasterBand", band="1")
    if legend.classes.max() <= _MOST_CATEGORIES:
        _add(SubElement(band, "CategoryNames"), "Category", names_by_value(legend, ""))
    table = SubElement(band, "GDALRasterAttributeTable", tableType="thematic")
    for index, column in enumerate(_COLUMNS):
        definition = SubElement(table, "FieldDefn", index=str(index))
        for tag, item in zip(("Name", "Type", "Usage"), column, strict=True):
            _add(definition, tag, [item])
    entries = zip(legend.classes.tolist(), legend.names, legend.colors.tolist(), strict=True)
    for index, (value, name, color) in enumerate(sorted(entries)):
        _add(SubElement(table, "Row", index=str(index)), "F", [value, name, *color])
    ElementTree(root).write(path, "utf-8")


def _add(parent: Element, tag: str, items: Iterable[object]) -> None:
    for item in items:
        SubElement(parent, tag).text = writable(str(item))
