"""Parses affine transforms and coordinate reference systems (CRS) from the text in files."""

from __future__ import annotations

import re
import uuid
from typing import Any

import numpy as np

from ..._base.errors import require
from ..offline import offline
from .envi_header import split_list
from .gdal import load_rasterio, opened


def from_envi_fields(fields: dict[str, str], notes: list[str]) -> tuple[Any, Any]:
    """Give the (transform, CRS) of an ENVI header, or (None, None) with a message in `notes`.

    GDAL knows ENVI's projections and datums, so it is given a tidied copy of the map keys in a tiny
    in-memory file.
    """
    items = split_list(fields["map info"])
    try:
        numbers = np.array(items[1:7], float)
    except ValueError:
        numbers = np.empty(0)
    if len(numbers) < 6 or not np.isfinite(numbers).all() or not numbers[4:].all():
        notes.append('Ignored the unreadable "map info": maps are not georeferenced.')
        return None, None
    # GDAL knows these two options only in lower case and with a bare "=".
    for key in ("units", "rotation"):
        items = [re.sub(rf"(?i)^{key}[\s=]+", f"{key}=", item) for item in items]
    # GDAL takes all but "South" for north, though some cameras write the latitude band's letter.
    if items[0].upper() == "UTM" and len(items) > 8 and re.fullmatch("[C-M]", items[8]):
        items[8] = "South"
    tidy = {**fields, "map info": ", ".join(items)}
    text = "ENVI\nsamples = 2\nlines = 2\nbands = 1\ndata type = 1\ninterleave = bsq\n"
    for key in ("map info", "projection info", "coordinate system string"):
        if key in tidy:
            text += f"{key} = {{{re.sub('[{}]', '', tidy[key])[:9000]}}}\n"
    memory_file, folder = load_rasterio().MemoryFile, uuid.uuid4().hex
    with (
        memory_file(text.encode(), dirname=folder, filename="grid.hdr"),
        memory_file(bytes(4), dirname=folder, filename="grid.img") as data,
        opened(data.name, "ENVI") as dataset,
    ):
        return dataset.transform, dataset.crs or None


def from_gdal_terms(terms: Any) -> Any:
    """Make an affine transform of GDAL's six GeoTransform terms or their text, or give None."""
    try:
        numbers = np.array(terms.replace(",", " ").split() if isinstance(terms, str) else terms)
        numbers = numbers.astype(float)
    except (TypeError, ValueError):
        return None
    if numbers.shape != (6,) or not np.isfinite(numbers).all():
        return None
    return require("affine", "files", "A map transform").Affine.from_gdal(*numbers.tolist())


def parse_crs(description: Any, notes: list[str]) -> Any:
    """Parse an EPSG code, WKT or PROJ text as a CRS, or give None with a message in `notes`.

    Text that names a file or a web address is never followed.
    """
    rasterio = load_rasterio()
    if isinstance(description, dict):  # As GDAL writes it in Zarr.
        description = description.get("wkt", description)
    text = str(description.to_wkt() if hasattr(description, "to_wkt") else description).strip()
    try:
        with offline():
            if code := re.fullmatch(r"(?i)(?:epsg:)?(\d{1,6})(?:\.0)?", text):
                return rasterio.crs.CRS.from_epsg(int(code[1]))
            if text.startswith("+"):
                return rasterio.crs.CRS.from_proj4(text)
            return rasterio.crs.CRS.from_wkt(text)
    except ValueError:
        notes.append(f"Ignored the unreadable coordinate system {text[:60]!r}.")
        return None
