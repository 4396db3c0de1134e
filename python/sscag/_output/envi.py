"""ENVI classification and float files."""

from __future__ import annotations

import math
import re
import warnings
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np

from .colors import palette
from .gdal import gdal_session, write_plain_tiff
from .layer import Layer

DATA_SUFFIXES = (".img", ".dat", ".bsq", ".bil", ".bip", ".raw", ".envi")
_DATA_TYPES = {"uint8": 1, "float32": 4, "uint16": 12}
_ONE_PIXEL = {"samples": "1", "lines": "1", "bands": "1", "data type": "1", "interleave": "bsq"}


def envi_files(path: Path) -> list[Path]:
    """The data file and the header, given either."""
    if path.suffix.lower() != ".hdr":
        return [path, path.with_suffix(".hdr")]
    stem = path.with_suffix("")
    return [stem if stem.suffix.lower() in DATA_SUFFIXES else path.with_suffix(".img"), path]


def write_envi(layer: Layer, path: Path) -> None:
    data, header = envi_files(path)
    place, is_exact = _georeference(layer)
    offset = 0
    if is_exact:
        with data.open("wb") as file:
            for _, strip in layer.stored_strips():
                file.write(strip.data)
    else:
        # GDAL takes a data file that is also a GeoTIFF as one; ENVI readers skip to the pixels.
        offset = write_plain_tiff(layer, data)
        warnings.warn(
            f"An ENVI header cannot hold this scene's grid or CRS exactly, so {data.name} carries "
            "them as GeoTIFF tags. GDAL and QGIS use those; for other programs write a .tif.",
            stacklevel=2,
        )
    height, width = layer.raster.shape
    fields = {
        "description": "{" + layer.description.replace(" = ", " is ") + "}",
        "samples": str(width),
        "lines": str(height),
        "bands": "1",
        "header offset": str(offset),
        "file type": "ENVI Classification" if layer.is_map else "ENVI Standard",
        "data type": str(_DATA_TYPES[layer.dtype.name]),
        "interleave": "bsq",
        "byte order": "0",
        "data ignore value": str(layer.nodata),
        "band names": _braces([layer.name]),
        **place,
        **(_classes(layer.map.n_clusters) if layer.is_map else {}),
        # A brace, an equals sign or a semicolon in a file's name would be read as syntax.
        **{key: quote(text, safe=" ,:+[]()") for key, text in layer.tags().items()},
    }
    header.write_bytes(_header(fields))


def _classes(count: int) -> dict[str, str]:
    colors = [[0, 0, 0], *palette(count).tolist()]
    return {
        "classes": str(count + 1),
        "class names": _braces(["Unclassified", *(f"Cluster {i}" for i in range(count))]),
        "class lookup": _braces([", ".join(map(str, rgb)) for rgb in colors]),
    }


def _braces(items: list[str]) -> str:
    # GDAL stops reading a header at a very long line.
    lines = [", ".join(items[start : start + 6]) for start in range(0, len(items), 6)]
    return "{" + ",\n  ".join(lines) + "}"


def _header(fields: dict[str, str]) -> bytes:
    return ("ENVI\n" + "".join(f"{key} = {value}\n" for key, value in fields.items())).encode()


def _georeference(layer: Layer) -> tuple[dict[str, str], bool]:
    """The header fields that place the layer, and whether GDAL gets all of it back from them."""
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

    same_grid, same_crs = _survives(layer, fields)
    if not same_grid:
        return {}, False
    if same_crs:
        return fields, True
    # ENVI's own wording drops details such as a satellite's sweep axis, or which foot is meant.
    full = {
        **fields,
        "map info": re.sub(r", units=[^,}]*", "", fields["map info"]),
        "coordinate system string": "{" + re.sub(r"[{}\r\n]", " ", layer.crs.to_wkt()) + "}",
    }
    return (full, True) if all(_survives(layer, full)) else (fields, False)


def _projection_fields(crs: Any) -> dict[str, str]:
    """GDAL's own ENVI wording of `crs`."""
    with gdal_session() as rasterio, rasterio.MemoryFile(ext=".img") as data:
        folder = data.name.split("/")[2]
        stem = Path(data.name).stem
        with rasterio.MemoryFile(dirname=folder, filename=f"{stem}.hdr") as header:
            grid = {"crs": crs, "transform": rasterio.Affine(2, 0, 1, 0, -2, 1)}
            data.open(driver="ENVI", width=2, height=2, count=1, dtype="uint8", **grid).close()
            text = bytes(header.getbuffer()).decode(errors="replace")
    keys = "map info|projection info|coordinate system string"
    return dict(re.findall(rf"^({keys}) = (.*)$", text, re.MULTILINE))


def _survives(layer: Layer, fields: dict[str, str]) -> tuple[bool, bool]:
    """Whether GDAL reads the layer's transform, and its CRS, from a header with `fields`."""
    with gdal_session() as rasterio, rasterio.MemoryFile(b"\0\0", filename="map.img") as data:
        text = _header({**_ONE_PIXEL, **fields})
        with (
            rasterio.MemoryFile(text, dirname=data.name.split("/")[2], filename="map.hdr"),
            data.open(driver="ENVI") as found,
        ):
            wanted = np.array(layer.transform)
            pixel = np.abs(wanted[[0, 1, 3, 4]]).max()
            same_grid = np.allclose(found.transform[:6], wanted, rtol=1e-14, atol=1e-10 * pixel)
            return same_grid, not layer.crs or found.crs == layer.crs
