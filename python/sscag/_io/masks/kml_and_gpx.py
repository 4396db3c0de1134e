"""Turns the placemarks of KML (Google Earth) and the waypoints of GPX (GPS units) into GeoJSON.

Both formats are in longitude and latitude on WGS 84. Links to other files are never followed.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any
from xml.etree.ElementTree import Element, fromstring

_Json = dict[str, Any]


def xml_as_geojson(content: bytes) -> _Json:
    """Parse a KML or GPX document, and give a feature collection.

    A placemark has the fields `name`, `description` and `folder`, and those of its extended data.
    A waypoint has its elements as fields, such as `name`, `sym` and `type`.
    """
    root = fromstring(content.lstrip())
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]  # The namespace differs between versions.
    features = map(_waypoint, root.iter("wpt")) if root.tag == "gpx" else _placemarks(root, None)
    return {"type": "FeatureCollection", "features": list(features)}


def _waypoint(point: Element) -> _Json:
    position = [float(point.attrib["lon"]), float(point.attrib["lat"])]
    fields = {part.tag: part.text for part in point.iter() if part is not point and not len(part)}
    geometry = {"type": "Point", "coordinates": position}
    return {"type": "Feature", "geometry": geometry, "properties": fields}


def _placemarks(parent: Element, folder: str | None) -> Iterator[_Json]:
    for element in parent:
        if element.tag == "Folder":
            yield from _placemarks(element, element.findtext("name"))
        elif element.tag == "Document":
            yield from _placemarks(element, folder)
        elif element.tag == "Placemark":
            fields = {key: element.findtext(key) for key in ("name", "description")}
            fields["folder"] = folder
            for item in element.iter("SimpleData"):
                fields[item.attrib["name"]] = item.text
            for item in element.iter("Data"):
                fields[item.attrib["name"]] = item.findtext("value")
            geometry = {"type": "GeometryCollection", "geometries": list(_shapes(element))}
            yield {"type": "Feature", "geometry": geometry, "properties": fields}


def _shapes(placemark: Element) -> Iterator[_Json]:
    for element in placemark.iter():
        if element.tag in ("Point", "LineString", "Polygon"):
            # A polygon lists its outer boundary first, as in GeoJSON.
            lines = [_positions(part.text or "") for part in element.iter("coordinates")]
            if lines and all(lines):
                nested = {"Point": lines[0][0], "LineString": lines[0], "Polygon": lines}
                yield {"type": element.tag, "coordinates": nested[element.tag]}


def _positions(text: str) -> list[list[float]]:
    """Read "longitude,latitude,height longitude,latitude,height ...", without the heights."""
    items = re.sub(r"\s*,\s*", ",", text).split()
    return [list(map(float, item.split(",")[:2])) for item in items]
