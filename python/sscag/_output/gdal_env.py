"""GDAL, set up for writing."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from .._base.errors import require

_CACHE_BYTES = 16 << 20


def load_rasterio() -> Any:
    return require("rasterio", "files", "Writing GeoTIFF, PNG or a georeferenced map")


@contextmanager
def gdal_env() -> Iterator[Any]:
    """rasterio with a small cache, and quiet about images that have no place on the ground."""
    rasterio = load_rasterio()
    # PAM holds what a format cannot, such as the place of a PNG.
    with rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES, GDAL_PAM_ENABLED=True), warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        yield rasterio
