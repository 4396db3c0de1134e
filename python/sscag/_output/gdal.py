"""Writes GeoTIFF and PNG files through GDAL, and reads each back to check that it is whole."""

from __future__ import annotations

import errno
import json
import math
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from .._base.errors import require
from .._io.formats.gdal import gdal_errors
from .categories import embed_attribute_table, write_categories
from .gdal_env import gdal_env, load_rasterio
from .layer import TILE, Layer

TILED_OPTIONS: dict[str, Any] = {
    "tiled": True,
    "blockxsize": TILE,
    "blockysize": TILE,
    "compress": "deflate",
}
SIDECAR_ENDINGS = (".aux.xml", ".ovr", ".msk")
"""The endings of the files beside a raster that GDAL applies to that raster."""
_LARGEST_SIDE_WITHOUT_OVERVIEWS = 1024


def write_geotiff(layer: Layer, path: Path) -> None:
    """Write a tiled and compressed GeoTIFF. A large one gets overviews, for use in a GIS."""
    factors = overview_factors(layer.raster.shape)
    with _checked(layer, path, len(factors)):
        write_tiff(layer, path, overviews=factors, **TILED_OPTIONS)
        if layer.is_map:
            embed_attribute_table(layer, path)
    if layer.has_names:
        write_categories(layer, path)


def overview_factors(shape: tuple[int, ...]) -> list[int]:
    """List the reductions 2, 4, 8... until the longer side fits one block, if it is large."""
    side = max(shape[:2])
    if side <= _LARGEST_SIDE_WITHOUT_OVERVIEWS:
        return []
    return [2**level for level in range(1, math.ceil(math.log2(side / TILE)) + 1)]


def write_png(layer: Layer, path: Path) -> None:
    """Write the map's values as a PNG with a palette."""
    if layer.dtype.itemsize > 2:
        raise ValueError(
            f"A PNG holds class numbers up to 65,535, not {layer.map.legend.classes.max():,}. "
            "Write a .tif."
        )
    # GDAL can stream a PNG only by copying another file. A PNG of 16 bits has no palette.
    with _checked(layer, path), tempfile.TemporaryDirectory(dir=path.parent) as folder:
        source = Path(folder, "map.tif")
        write_tiff(layer, source, colors=layer.dtype == np.uint8, compress="deflate")
        require("rasterio.shutil", "files", "Writing PNG").copy(
            source.absolute(), path.absolute(), driver="PNG", WRITE_METADATA_AS_TEXT="YES"
        )
    if layer.has_names or layer.transform:  # A georeferenced PNG has an .aux.xml file anyway.
        write_categories(layer, path)


def write_plain_tiff(layer: Layer, path: Path) -> int:
    """Write a GeoTIFF whose pixels lie raw and in order, and return where they start."""
    with _checked(layer, path) as rasterio:
        write_tiff(layer, path, endianness="little", blockysize=1)
        with rasterio.open(path.absolute()) as written:
            starts = [
                int(written.get_tag_item(f"BLOCK_OFFSET_0_{row}", "TIFF", bidx=1))
                for row in range(written.height)
            ]
            if (np.diff(starts) != written.width * layer.dtype.itemsize).any():
                raise ValueError(f"ENVI cannot hold the grid of {path.name}. Write a .tif.")
    return starts[0]


def write_tiff(
    layer: Layer, path: Path, *, colors: bool = True, overviews: Sequence[int] = (), **options: Any
) -> None:
    """Write a TIFF strip by strip. `options` are GDAL's creation options."""
    rasterio = load_rasterio()
    height, width = layer.raster.shape
    with rasterio.open(
        path.absolute(),
        "w",
        driver="GTiff",
        height=height,
        width=width,
        count=1,
        dtype=layer.dtype.name,
        nodata=layer.nodata,
        crs=layer.crs,
        transform=layer.transform and rasterio.Affine(*layer.transform),
        bigtiff="if_safer",
        **options,
    ) as file:
        file.update_tags(**layer.tags())
        if layer.is_map:  # Unlike the .aux.xml file, this copy of the legend cannot get lost.
            file.update_tags(**{f"sscag_{k}": json.dumps(v) for k, v in layer.legend().items()})
        file.set_band_description(1, layer.description)
        # A TIFF's colour table ends at 16 bits.
        if layer.is_map and colors and layer.dtype.itemsize <= 2:
            table = [(*rgb, 255) for rgb in layer.colors_by_value().tolist()]
            table[int(layer.nodata)] = (0, 0, 0, 0)
            file.write_colormap(1, dict(enumerate(table)))
        for start, strip in layer.stored_strips():
            file.write(strip, 1, window=((start, start + len(strip)), (0, width)))
        if overviews:  # An average of class numbers would mean nothing.
            file.build_overviews(list(overviews), rasterio.enums.Resampling.nearest)


@contextmanager
def reporting_write_errors() -> Iterator[Any]:
    """Yield rasterio, and turn any error that GDAL raises in the block into an OSError."""
    with gdal_env() as rasterio:
        try:
            yield rasterio
        except (*gdal_errors(), rasterio._err.CPLE_BaseError) as error:
            raise incomplete_file_error(f" ({error})") from error


def incomplete_file_error(detail: str = "") -> OSError:
    """Make the error for a file that GDAL failed to write whole."""
    return OSError(errno.ENOSPC, f"the file came out incomplete, so the disk may be full{detail}")


@contextmanager
def _checked(layer: Layer, path: Path, n_overviews: int = 0) -> Iterator[Any]:
    """Read the file back after the block, since GDAL does not report a failure at close."""
    with reporting_write_errors() as rasterio:
        yield rasterio
        with rasterio.open(path.absolute()) as written:
            is_whole = _matches(written, layer) and _has_overviews(written, n_overviews)
    if not is_whole:
        raise incomplete_file_error()


def _matches(written: Any, layer: Layer) -> bool:
    if "sscag_version" not in written.tags() or (layer.crs and not written.crs):
        return False
    if layer.transform and not np.allclose(written.transform[:6], layer.transform, 1e-12, 0):
        return False
    return all(
        np.array_equal(
            written.read(1, window=((start, start + len(strip)), (0, written.width))),
            strip,
            equal_nan=not layer.is_map,
        )
        for start, strip in layer.stored_strips()
    )


def _has_overviews(written: Any, count: int) -> bool:
    """Tell whether all overviews exist. The smallest is written last, so its block is checked."""
    if len(written.overviews(1)) != count:
        return False
    if not count:
        return True
    offset, size = (
        int(written.get_tag_item(f"BLOCK_{item}_0_0", "TIFF", bidx=1, ovr=count - 1) or 0)
        for item in ("OFFSET", "SIZE")
    )
    return size > 0 and offset + size <= Path(written.name).stat().st_size
