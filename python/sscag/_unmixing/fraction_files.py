"""Writes fractions as a raster of several bands, strip by strip, and whole or not at all."""

from __future__ import annotations

import re
import zlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .. import __version__
from .._base.rasters import STRIP_VALUES
from .._base.types import PathLike, Raster
from .._io.scene import Scene
from .._output.arrays import stream_npy
from .._output.atomic import atomic_paths
from .._output.cluster_map import ClusterMap
from .._output.envi import DATA_SUFFIXES, envi_files
from .._output.escaping import envi_item, writable
from .._output.gdal import (
    SIDECAR_ENDINGS,
    TILED_OPTIONS,
    incomplete_file_error,
    overview_factors,
    reporting_write_errors,
)
from .._output.gdal_env import load_rasterio
from .._output.layer import TILE
from .._output.ortho import map_grid, on_map_grid

_RESIDUAL_NAME = "RMSE"
_GEOTIFF_OPTIONS = {
    **TILED_OPTIONS,
    "interleave": "band",
    "predictor": 3,
    "zlevel": 1,
    "bigtiff": "if_safer",
}


class FractionFile:
    """A raster of fractions that was asked for, known before there are fractions to write.

    Attributes
    ----------
    files : list of Path
        The files that are always written, the pixels first.
    sidecars : list of Path
        The files beside them that GDAL would apply, which are replaced or removed.
    """

    def __init__(self, path: PathLike, ortho: bool = False) -> None:
        path = Path(path).expanduser()
        suffix, self._ortho = path.suffix.lower(), ortho
        drivers = {".tif": "GTiff", ".tiff": "GTiff", ".npy": None}
        drivers |= dict.fromkeys((".hdr", *DATA_SUFFIXES), "ENVI")
        if suffix not in drivers:
            raise ValueError(
                f"Cannot write fractions as {path}. End its name in .tif (GeoTIFF), .img, .dat or "
                ".hdr (ENVI), or .npy."
            )
        self._driver = drivers[suffix]
        if ortho and self._driver is None:
            raise ValueError("A .npy file holds no map grid. With ortho (--ortho), write a .tif.")
        self.files = envi_files(path) if self._driver == "ENVI" else [path]
        endings = SIDECAR_ENDINGS if self._driver else ()
        self.sidecars = [Path(f"{self.files[0]}{ending}") for ending in endings]

    def check(self, scene: Scene, max_memory: int | str | None) -> None:
        """Raise now if the fractions of this scene could not be written."""
        if self._driver:
            load_rasterio()
        if self._ortho:
            map_grid(scene, max_memory)

    def write(
        self,
        layers: Sequence[Raster],
        names: Sequence[str],
        model: str,
        clusters: ClusterMap,
        overwrite: bool,
        inputs: Iterable[PathLike],
    ) -> None:
        """Write a layer for each name and a last one for the residual, on the grid of the map."""
        with atomic_paths(self.files, overwrite, inputs, self.sidecars) as staged:
            path = staged[self.files[0]].absolute()
            if self._driver is None:
                _write_npy(layers, path)
                return
            clean = envi_item if self._driver == "ENVI" else writable
            titles = [*map(clean, names), _RESIDUAL_NAME]
            tags = {"sscag_version": __version__, "sscag_mixing_model": model}
            _write_with_gdal(
                self._on_output_grid(layers, clusters), titles, tags, path, self._driver
            )
            if self._driver == "ENVI":
                _finish_envi_header(path.with_suffix(".hdr"), staged[self.files[1]], model)

    def _on_output_grid(
        self, layers: Sequence[Raster], clusters: ClusterMap
    ) -> Iterator[ClusterMap]:
        """Wrap each layer as a map's confidence, so that it is gridded as the confidence is."""
        grid = map_grid(clusters.scene, clusters.max_memory) if self._ortho else None
        for layer in layers:
            carrier = replace(clusters, confidence=layer)
            yield carrier if grid is None else on_map_grid(carrier, grid)


def _write_npy(layers: Sequence[Raster], path: Path) -> None:
    shape = (*layers[0].shape, len(layers))
    step = max(1, STRIP_VALUES // int(np.prod(shape[1:])))
    parts = (
        np.stack([layer[top : top + step] for layer in layers], axis=-1)
        for top in range(0, shape[0], step)
    )
    stream_npy(path, shape, np.dtype("<f4"), parts)


def _write_with_gdal(
    bands: Iterator[ClusterMap], titles: list[str], tags: dict[str, str], path: Path, driver: str
) -> None:
    with reporting_write_errors() as rasterio:
        checksums = _write_bands(rasterio, bands, titles, tags, path, driver)
        # GDAL does not report a failure as it closes a file, so the file is read back.
        with rasterio.open(path, driver=driver) as file:
            is_whole = checksums == [_checksum(file, index) for index in file.indexes]
    if not is_whole:
        raise incomplete_file_error()


def _write_bands(
    rasterio: Any,
    bands: Iterator[ClusterMap],
    titles: list[str],
    tags: dict[str, str],
    path: Path,
    driver: str,
) -> list[int]:
    """Write the file, and give the checksum of each band."""
    band = next(bands)
    georeference, raster = band.georeference, band.confidence_raster()
    profile = {
        "height": raster.shape[0],
        "width": raster.shape[1],
        "count": len(titles),
        "dtype": "float32",
        "nodata": np.nan,
        "crs": georeference.crs,
        "transform": georeference.transform and rasterio.Affine(*georeference.transform),
        **(_GEOTIFF_OPTIONS if driver == "GTiff" else {}),
    }
    checksums = [0] * len(titles)
    with rasterio.open(path, "w", driver=driver, **profile) as file:
        file.update_tags(**tags)
        file.descriptions = titles
        for index in range(len(titles)):
            raster = next(bands).confidence_raster() if index else raster
            for rows, columns in _windows(file):
                # The values are compared as bytes, and a NaN can be written in many ways.
                strip = np.nan_to_num(raster[slice(*rows)], nan=np.nan, posinf=np.inf)
                file.write(strip, index + 1, window=(rows, columns))
                checksums[index] = zlib.crc32(strip.tobytes(), checksums[index])
        if driver == "GTiff" and (factors := overview_factors(raster.shape)):
            file.build_overviews(factors, rasterio.enums.Resampling.nearest)
    return checksums


def _windows(file: Any) -> Iterator[tuple[tuple[int, int], tuple[int, int]]]:
    """Cover a band with whole rows of tiles, since a compressed tile must be written only once."""
    for top in range(0, file.height, TILE):
        yield (top, min(top + TILE, file.height)), (0, file.width)


def _checksum(file: Any, index: int) -> int:
    checksum = 0
    for window in _windows(file):
        checksum = zlib.crc32(file.read(index, window=window).tobytes(), checksum)
    return checksum


def _finish_envi_header(written: Path, wanted: Path, model: str) -> None:
    """Replace GDAL's description, which is the temporary path, and give the header its name."""
    description = f"description = {{sscag fractions by {model}, and the residual}}\n".encode()
    text = re.sub(rb"(?s)description = \{.*?\}\r?\n", description, written.read_bytes(), count=1)
    written.unlink()
    wanted.write_bytes(text)
