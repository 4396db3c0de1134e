"""Writes ENVI files: a classification for the labels, and a float image for the confidence."""

from __future__ import annotations

import math
import re
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np

from .._base.errors import OutputWarning, warn
from .categories import write_categories
from .escaping import envi_item
from .gdal import write_plain_tiff
from .gdal_env import gdal_env
from .layer import Layer

DATA_SUFFIXES = (".img", ".dat", ".bsq", ".bil", ".bip", ".raw", ".envi")
_DATA_TYPES = {"uint8": 1, "float32": 4, "uint16": 12, "uint32": 13}
_LINE_LENGTH = 100
_ONE_PIXEL = {"samples": "1", "lines": "1", "bands": "1", "data type": "1", "interleave": "bsq"}


def envi_files(path: Path) -> list[Path]:
    """Give the paths of the data file and the header, from either of the two."""
    if path.suffix.lower() != ".hdr":
        return [path, path.with_suffix(".hdr")]
    stem = path.with_suffix("")
    return [stem if stem.suffix.lower() in DATA_SUFFIXES else path.with_suffix(".img"), path]


def write_envi(layer: Layer, path: Path) -> None:
    """Write the raw pixels and their header. `path` may name either."""
    data, header = envi_files(path)
    georeference, is_exact = _georeference(layer)
    offset = 0
    if is_exact:
        with data.open("wb") as file:
            for _, strip in layer.stored_strips():
                file.write(strip.data)
    else:
        # GDAL takes a data file that is also a GeoTIFF as one; ENVI readers skip to the pixels.
        offset = write_plain_tiff(layer, data)
        warn(
            f"An ENVI header cannot hold this scene's grid or CRS exactly, so {data.name} carries "
            "them as GeoTIFF tags. GDAL and QGIS use those; for other programs write a .tif.",
            OutputWarning,
        )
    height, width = layer.raster.shape
    classes = _classes(layer) if layer.is_map else {}
    fields = {
        "description": "{" + layer.description.replace(" = ", " is ") + "}",
        "samples": str(width),
        "lines": str(height),
        "bands": "1",
        "header offset": str(offset),
        "file type": "ENVI Classification" if classes else "ENVI Standard",
        "data type": str(_DATA_TYPES[layer.dtype.name]),
        "interleave": "bsq",
        "byte order": "0",
        "data ignore value": str(layer.nodata),
        "band names": _braces([layer.name]),
        **georeference,
        **classes,
        # A brace, an equals sign or a semicolon in a file's name would be read as syntax.
        **{key: quote(text, safe=" ,:+[]()") for key, text in layer.tags().items()},
    }
    if training := layer.settings().get("training"):
        starts = range(0, len(training), _LINE_LENGTH)
        fields["sscag_training"] = _braces([training[i : i + _LINE_LENGTH] for i in starts])
    if layer.has_names:
        fields["sscag_classes"] = _braces(list(map(str, layer.map.legend.classes)))
        write_categories(layer, data)
    header.write_bytes(_header(fields))


def _classes(layer: Layer) -> dict[str, str]:
    """Give the header's legend, which has an entry for every value up to the largest."""
    legend, elsewhere = layer.map.legend, "GDAL and QGIS find {} in the .aux.xml file."
    if layer.dtype.itemsize > 2:
        message = "An ENVI classification ends at class 65,535, so this map is a plain image. "
        warn(message + elsewhere.format("its names"), OutputWarning)
        return {}
    if changed := [name for name in legend.names if envi_item(name) != name]:
        warn(
            f"An ENVI header cannot hold the name {changed[0][:60]!r}, so it has "
            f"{envi_item(changed[0])[:60]!r}. " + elsewhere.format("the exact names"),
            OutputWarning,
        )
    names = layer.names_by_value(unused="Unused")
    return {
        "classes": str(len(names)),
        "class names": _braces(list(map(envi_item, names))),
        "class lookup": _braces([f"{r}, {g}, {b}" for r, g, b in layer.colors_by_value().tolist()]),
    }


def _braces(items: list[str]) -> str:
    # GDAL stops reading a header at a very long line.
    lines = [items[0]]
    for item in items[1:]:
        if len(lines[-1]) < _LINE_LENGTH:
            lines[-1] += f", {item}"
        else:
            lines.append(item)
    return "{" + ",\n  ".join(lines) + "}"


def _header(fields: dict[str, str]) -> bytes:
    return ("ENVI\n" + "".join(f"{key} = {value}\n" for key, value in fields.items())).encode()


def _georeference(layer: Layer) -> tuple[dict[str, str], bool]:
    """Give the header's georeferencing, and tell whether GDAL reads it back exactly."""
    if layer.transform is None:
        return {}, True
    a, b, x, d, e, y = layer.transform
    # GDAL takes a rotation of 180 for a flip, so flips are written as negative sizes.
    angle = math.atan2(b, a) if abs(b) > 1e-12 * abs(a) else 0.0
    cos, sin = math.cos(angle), math.sin(angle)
    fields = _projection_fields(layer.crs)
    items = [item.strip() for item in fields["map info"].strip("{}").split(",")]
    items[1:7] = ["1", "1", *map(repr, (x, y, a * cos + b * sin, d * sin - e * cos))]
    if angle:
        items.append(f"rotation={math.degrees(angle):.15g}")
    fields["map info"] = "{" + ", ".join(items) + "}"

    same_grid, same_crs = _round_trips(layer, fields)
    if not same_grid:
        return {}, False
    if same_crs:
        return fields, True
    # ENVI's wording drops details such as a satellite's sweep axis, or which foot is meant.
    full = {
        **fields,
        "map info": re.sub(r", units=[^,}]*", "", fields["map info"]),
        "coordinate system string": "{" + re.sub(r"[{}\r\n]", " ", layer.crs.to_wkt()) + "}",
    }
    return (full, True) if all(_round_trips(layer, full)) else (fields, False)


def _projection_fields(crs: Any) -> dict[str, str]:
    """Give the header fields for `crs`, by letting GDAL write a tiny ENVI file in memory."""
    with gdal_env() as rasterio, rasterio.MemoryFile(ext=".img") as data:
        folder = data.name.split("/")[2]
        stem = Path(data.name).stem
        with rasterio.MemoryFile(dirname=folder, filename=f"{stem}.hdr") as header:
            grid = {"crs": crs, "transform": rasterio.Affine(2, 0, 1, 0, -2, 1)}
            data.open(driver="ENVI", width=2, height=2, count=1, dtype="uint8", **grid).close()
            text = bytes(header.getbuffer()).decode(errors="replace")
    keys = "map info|projection info|coordinate system string"
    return dict(re.findall(rf"^({keys}) = (.*)$", text, re.MULTILINE))


def _round_trips(layer: Layer, fields: dict[str, str]) -> tuple[bool, bool]:
    """Tell whether GDAL reads the layer's transform, and its CRS, from a header with `fields`."""
    with gdal_env() as rasterio, rasterio.MemoryFile(b"\0\0", filename="map.img") as data:
        text = _header({**_ONE_PIXEL, **fields})
        with (
            rasterio.MemoryFile(text, dirname=data.name.split("/")[2], filename="map.hdr"),
            data.open(driver="ENVI") as found,
        ):
            wanted = np.array(layer.transform)
            pixel = np.abs(wanted[[0, 1, 3, 4]]).max()
            same_grid = np.allclose(found.transform[:6], wanted, rtol=1e-14, atol=1e-10 * pixel)
            return same_grid, not layer.crs or found.crs == layer.crs
