"""Imports rasterio, and sets GDAL up for writing."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from .._base.errors import require

_CACHE_BYTES = 16 << 20


def load_rasterio() -> Any:
    """Import rasterio, or say which extra installs it."""
    return require("rasterio", "files", "Writing GeoTIFF, PNG or a georeferenced map")


@contextmanager
def gdal_env() -> Iterator[Any]:
    """Yield rasterio, with a small block cache and no warning about missing georeferencing."""
    rasterio = load_rasterio()
    # PAM is GDAL's .aux.xml file. It holds what a format cannot, such as the CRS of a PNG.
    with rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES, GDAL_PAM_ENABLED=True), warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        yield rasterio
