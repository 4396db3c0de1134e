"""Map transforms and coordinate systems from the ways files write them."""

from __future__ import annotations

import re
import uuid
from typing import Any

import numpy as np

from ..._base.extras import require
from ..._base.types import Array
from .gdal import load_rasterio, opened
from .header import split_list


def from_envi_fields(fields: dict[str, str], notes: list[str]) -> tuple[Any, Any]:
    """(transform, CRS) as GDAL reads them from a tidy copy of the header's map keys."""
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
    """The transform of a GDAL GeoTransform, given as six numbers or as their text."""
    try:
        numbers = np.array(terms.replace(",", " ").split() if isinstance(terms, str) else terms)
        numbers = numbers.astype(float)
    except (TypeError, ValueError):
        return None
    if numbers.shape != (6,) or not np.isfinite(numbers).all():
        return None
    return require("affine", "files", "A map transform").Affine.from_gdal(*numbers.tolist())


def from_centres(x: Array | None, y: Array | None, declared: Any = None) -> Any:
    """The transform of evenly spaced pixel centres, or None if they are not.

    Slicing a DataArray leaves its declared transform stale, so that one is kept only if it is
    rotated, if there are no coordinates, or if it agrees with them (it has more digits).
    """
    if x is None or y is None or (declared is not None and (declared.b or declared.d)):
        return declared
    known = declared is not None
    across = _even_axis(x, (declared.c, declared.a) if known else None)
    down = _even_axis(y, (declared.f, declared.e) if known else None)
    if across is None or down is None:
        return None
    return from_gdal_terms([*across, 0, down[0], 0, down[1]])


def _even_axis(centres: Array, declared: tuple[float, float] | None) -> tuple[float, float] | None:
    """(outer edge of the first pixel, step)."""
    if centres.dtype.kind not in "iuf" or not np.isfinite(centres).all():
        return None
    rounding = 2 * float(np.spacing(np.abs(centres).max())) if centres.dtype.kind == "f" else 0
    values = centres.astype(float)
    if np.abs(values).max() > 1e15:  # Fill values, not coordinates.
        return None
    if len(values) > 1:
        step = (values[-1] - values[0]) / (len(values) - 1)
    else:
        step = declared[1] if declared else 0.0
    for grid in filter(None, (declared, (values[0] - step / 2, step))):
        error = np.abs(grid[0] + grid[1] * (np.arange(len(values)) + 0.5) - values).max()
        if grid[1] and error <= max(rounding, abs(grid[1]) / 100):
            return grid
    return None


def parse_crs(description: Any, notes: list[str]) -> Any:
    """A CRS from an EPSG code, WKT or PROJ text. Never from a file or an address that it names."""
    rasterio = load_rasterio()
    text = str(description).strip()
    try:
        with rasterio.Env():
            if code := re.fullmatch(r"(?i)(?:epsg:)?(\d{1,6})(?:\.0)?", text):
                return rasterio.crs.CRS.from_epsg(int(code[1]))
            if text.startswith("+"):
                return rasterio.crs.CRS.from_proj4(text)
            return rasterio.crs.CRS.from_wkt(text)
    except ValueError:
        notes.append(f"Ignored the unreadable coordinate system {text[:60]!r}.")
        return None
