"""GeoTIFF, ERDAS and every other raster that GDAL opens."""

from __future__ import annotations

import math
import os
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.extras import require
from ..._base.types import Array
from ..bands import bad_band_flags, to_nanometres, wavelengths_in_names
from ..errors import COPY_AGAIN, DamagedFileError, check_cube, check_length, decoding, dimensions
from ..lazy import Box, LazyCube, Stacked, Stored, extent
from ..scene import Scene
from .container import Container, Variable
from .header import split_numbers

_CACHE_BYTES = 32 << 20
_FORMAT_NAMES = {"GTiff": "GeoTIFF", "HFA": "ERDAS Imagine", "LAN": "ERDAS LAN", "EHdr": "ESRI raw"}
_OPTIONS = {
    # By default, truncated JPEG and PNG files are padded out in silence.
    "GDAL_ERROR_ON_LIBJPEG_WARNING": "TRUE",
    "GDAL_PNG_WHOLE_IMAGE_OPTIM": "NO",
    # Direct reads are faster, but pad a truncated TIFF in silence too.
    "GTIFF_DIRECT_IO": "NO",
    # By default, reading a gzipped file leaves an index beside it.
    "CPL_VSIL_GZIP_WRITE_PROPERTIES": "NO",
}


def load_rasterio() -> Any:
    return require("rasterio", "files", "Reading rasters and their georeferencing")


class _SmallCache:
    """Holds GDAL's process-wide block cache down while any of our reads is under way."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.readers = 0
        self.users_limit = 0

    def __enter__(self) -> int:
        env = load_rasterio().env
        with self.lock:
            if not self.readers:
                self.users_limit = env.get_gdal_config("GDAL_CACHEMAX")
            self.readers += 1
            self._apply()
            return min(self.users_limit, _CACHE_BYTES)

    def __exit__(self, *error: object) -> None:
        with self.lock:
            self.readers -= 1
            self._apply()

    def _apply(self) -> None:
        limit = min(self.users_limit, _CACHE_BYTES) if self.readers else self.users_limit
        load_rasterio().env.set_gdal_config("GDAL_CACHEMAX", limit)

    def after_fork(self) -> None:
        self.lock = threading.Lock()
        if self.readers:
            self.readers = 0
            self._apply()


_small_cache = _SmallCache()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_small_cache.after_fork)


@contextmanager
def opened(name: str, driver: str | None = None, **options: str) -> Iterator[Any]:
    rasterio = load_rasterio()
    # The limit is repeated to rasterio, which would otherwise put back that of an enclosing Env.
    with _small_cache as limit, rasterio.Env(GDAL_CACHEMAX=limit, **_OPTIONS, **options):
        # catch_warnings changes global state, so threads take turns.
        with _small_cache.lock, warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            dataset = rasterio.open(name, driver=driver)
        with dataset:
            yield dataset


class _GdalArray(Stored):
    """(bands, rows, columns)."""

    def __init__(self, path: Path, name: str, dataset: Any) -> None:
        self.path, self.name, self.driver = path, name, dataset.driver
        self.shape = (dataset.count, dataset.height, dataset.width)
        types = {"complex64" if "complex" in dtype else dtype for dtype in dataset.dtypes}
        self.dtype, self.mixed_types = np.result_type(*types), len(types) > 1
        by_pixel = dataset.tags(ns="IMAGE_STRUCTURE").get("INTERLEAVE") == "PIXEL"
        self.chunks = (dataset.count if by_pixel else 1, *dataset.block_shapes[0])
        block_bytes = math.prod(self.chunks) * self.dtype.itemsize
        cached = min(_CACHE_BYTES, math.prod(self.shape) * self.dtype.itemsize)
        self.resident_bytes = cached + 2 * block_bytes  # A block, packed and unpacked.

    def read(self, box: Box) -> Array:
        bands, rows, cols = box
        values = np.empty(extent(box), self.dtype)  # Band by band, as in GDAL's cache.
        window = (rows.start, rows.stop), (cols.start, cols.stop)
        indexes = list(range(bands.start + 1, bands.stop + 1))
        with decoding(self.path, self.driver), opened(self.name, self.driver) as dataset:
            if self.mixed_types:
                for index, band in zip(indexes, values, strict=True):
                    band[:] = dataset.read(index, window=window)
            else:
                dataset.read(indexes, window=window, out=values)
        return values


@dataclass(frozen=True, eq=False)
class _GdalMask:
    """Where an alpha band, or the GDAL mask of each of some bands, is not zero."""

    array: _GdalArray
    indexes: tuple[int, ...]
    is_alpha: bool = False

    def __call__(self, rows: slice, cols: slice) -> Array:
        array = self.array
        window = rows.indices(array.shape[1])[:2], cols.indices(array.shape[2])[:2]
        with decoding(array.path, array.driver), opened(array.name, array.driver) as dataset:
            read = dataset.read if self.is_alpha else dataset.read_masks
            shown: Array = read(self.indexes[0], window=window) != 0
            for index in self.indexes[1:]:
                shown &= read(index, window=window) != 0
        return shown


def read_gdal(path: Path, variable: str | None = None) -> Scene:
    name = _dataset_name(path, variable)
    with opened(name) as dataset:
        with decoding(path, dataset.driver):
            array = _GdalArray(path, name, dataset)
        cube = LazyCube(array, (1, 2, 0))
        check_cube(str(path), cube.shape, cube.dtype)
        _check_complete(array, dataset)
        scene = Scene(cube)
        scene.format = _FORMAT_NAMES.get(array.driver, array.driver)
        with decoding(path, array.driver):
            scene._files = tuple(map(Path, dataset.files))
            _place(scene, dataset)
            _describe_bands(scene, dataset)
            _add_masks(scene, array, dataset)
    if name != str(path):
        scene.notes.append(f"Read the subdataset {name.rpartition(':')[2]}.")
    return scene


def open_tiff_pages(path: Path) -> Container | None:
    """A TIFF of several one-band pages of one size, as one array. None for any other TIFF."""
    with decoding(path, "TIFF"), opened(str(path), "GTiff") as dataset:
        tags = dataset.tags(ns="SUBDATASETS")
        sizes = {text.partition("(")[2] for key, text in tags.items() if key.endswith("_DESC")}
        if dataset.count != 1 or len(sizes) != 1:
            return None
        pages: list[Stored] = [
            _GdalArray(path, name, dataset) for key, name in tags.items() if key.endswith("_NAME")
        ]
        attributes = {"nodata": dataset.nodata}
        if not dataset.transform.is_identity:
            attributes["geotransform"] = dataset.transform.to_gdal()
            attributes["crswkt"] = dataset.crs.to_wkt() if dataset.crs else None
        # tifffile makes a page of each slice of an array, whichever its first axis is.
        is_array = dataset.tags().get("TIFFTAG_IMAGEDESCRIPTION", "").startswith('{"shape"')
    stack = Stacked(pages)
    stack.resident_bytes = pages[0].resident_bytes  # One page is open at a time.
    dims = () if is_array else ("band", "", "y", "x")
    return Container(path, "TIFF pages", [Variable("pages", stack, dims, attributes)])


def _dataset_name(path: Path, variable: str | None) -> str:
    """GDAL's name for the file, or for the chosen raster in a file of several."""
    try:
        with opened(str(path)) as dataset:
            n_bands = dataset.count
            tags = dataset.tags(ns="SUBDATASETS")
    except (load_rasterio().errors.RasterioError, ValueError) as error:
        if path.is_dir():
            raise ValueError(f"{path} is a folder. Give the path of the image in it.") from error
        if "not recognized" not in str(error):
            raise DamagedFileError(f"Cannot read {path}: {error}. {COPY_AGAIN}") from error
        raise ValueError(
            f"{path} is in no format that sscag or GDAL knows. If it is raw ENVI data, its header "
            f"must be beside it as {path.stem}.hdr; if it is an archive, unpack it first."
        ) from error
    if n_bands and variable is None:
        if tags and path.suffix.lower() in (".tif", ".tiff"):
            raise ValueError(_list_subdatasets(path, tags, "has several pages"))
        return str(path)
    names: list[str] = [value for key, value in tags.items() if key.endswith("_NAME")]
    if not names:
        raise ValueError(f"{path} holds a single image, so variable (--variable) does not apply.")
    for number, name in enumerate(names):
        if variable in (str(number), name.rpartition(":")[2]) or (len(names), variable) == (
            1,
            None,
        ):
            return name
    problem = "holds several images" if variable is None else f'has no image "{variable}"'
    raise ValueError(_list_subdatasets(path, tags, problem))


def _list_subdatasets(path: Path, tags: dict[str, str], problem: str) -> str:
    descriptions = [value for key, value in tags.items() if key.endswith("_DESC")]
    listed = "; ".join(f"{number}: {text}" for number, text in enumerate(descriptions[:20]))
    return f"{path} {problem}. Pick one by number with variable= (--variable): {listed}."


def _check_complete(array: _GdalArray, dataset: Any) -> None:
    """Find a truncated file now: GDAL pads some with zeros, and fails late on others."""
    layout = f"its header ({dimensions((*array.shape[1:], array.shape[0]))} {array.dtype})"
    if array.driver in ("LAN", "EHdr"):
        is_packed = "NBITS" in dataset.tags(1, ns="IMAGE_STRUCTURE")
        if not is_packed and not (array.driver == "LAN" and _is_4_bit_lan(array.path)):
            offset = 128 if array.driver == "LAN" else 0
            check_length(array.path, offset + math.prod(array.shape) * array.dtype.itemsize, layout)
    elif array.driver == "GTiff":
        height, width = dataset.block_shapes[0]
        last = f"{(dataset.width - 1) // width}_{(dataset.height - 1) // height}"
        start, length = (
            int(dataset.get_tag_item(f"BLOCK_{item}_{last}", "TIFF", bidx=dataset.count) or 0)
            for item in ("OFFSET", "SIZE")
        )
        check_length(array.path, start + length, layout)


def _is_4_bit_lan(path: Path) -> bool:
    with path.open("rb") as file:
        return 1 in file.read(8)[6:]


def _place(scene: Scene, dataset: Any) -> None:
    transform = dataset.transform
    # GDAL gives every LAN file a grid, and WGS 84 where the file names no system.
    is_placeholder = dataset.driver == "LAN" and abs(transform.a) in (0, 1)
    if not (transform.is_identity or transform.is_degenerate or is_placeholder):
        scene.transform, scene.crs = transform, dataset.crs or None
    elif dataset.gcps[0] or dataset.tags(ns="RPC"):
        scene.notes.append(
            "The scene has tie points or RPCs but no grid: maps are not georeferenced."
        )


def _describe_bands(scene: Scene, dataset: Any) -> None:
    n_bands, notes = dataset.count, scene.notes
    shared = _lower_keys({**dataset.tags(ns="ENVI"), **dataset.tags()})
    bands = [
        _lower_keys({**dataset.tags(index, ns="IMAGERY"), **dataset.tags(index)})
        for index in dataset.indexes
    ]

    def each_band(key: str) -> list[str] | None:
        if all(key in band for band in bands):
            return [band[key] for band in bands]
        return split_numbers(shared[key].strip("[]")) if key in shared else None

    if any(dataset.descriptions):
        scene.band_names = [name or "" for name in dataset.descriptions]
    unit = bands[0].get("wavelength_units") or shared.get("wavelength_units", "")
    for key in ("wavelength", "wavelengths", "netcdf_dim_wavelength", "central_wavelength_um"):
        if centres := each_band(key):
            unit = "um" if key.endswith("_um") else unit
            scene.wavelengths = to_nanometres(centres, unit, n_bands, notes)
            break
    else:
        names = scene.band_names or [shared.get(f"band_{index}", "") for index in dataset.indexes]
        scene.wavelengths = wavelengths_in_names(names)
    if any("bbl" in band for band in bands):
        shared["bbl"] = ",".join(band.get("bbl", "1") for band in bands)
    if flags := each_band("bbl"):
        scene._drop_bands(bad_band_flags(flags, n_bands, notes), "in the bad-band list")


def _lower_keys(tags: dict[str, str]) -> dict[str, str]:
    return {key.lower().replace(" ", "_"): value for key, value in tags.items()}


def _add_masks(scene: Scene, array: _GdalArray, dataset: Any) -> None:
    is_alpha = np.array([colour.name == "alpha" for colour in dataset.colorinterp])
    for index in map(int, np.flatnonzero(is_alpha) + 1):
        if dataset.count == 1 or _looks_like_data(dataset, index):
            is_alpha[index - 1] = False
            scene.notes.append(f"Band {index - 1} is marked as alpha, but holds data: kept it.")
        else:
            scene._masks.append(_GdalMask(array, (index,), is_alpha=True))
    scene._drop_bands(is_alpha, "alpha")
    if [flag.name for flag in dataset.mask_flag_enums[0]] == ["per_dataset"]:
        scene._masks.append(_GdalMask(array, (1,)))
    fills = dataset.nodatavals
    fills = {int(band) + 1: fills[band] for band in np.flatnonzero(scene.good_bands)}
    if len(set(map(repr, fills.values()))) == 1:
        scene.nodata = next(iter(fills.values()))
    elif indexes := tuple(index for index, fill in fills.items() if fill is not None):
        scene._masks.append(_GdalMask(array, indexes))
        scene.notes.append("The bands differ in their nodata values: each masks by its own.")


def _looks_like_data(dataset: Any, index: int) -> bool:
    """GDAL marks the last of four 8-bit bands as alpha by default, even if it is near infrared."""
    top, left = max(0, dataset.height // 2 - 128), max(0, dataset.width // 2 - 128)
    window = (top, min(top + 256, dataset.height)), (left, min(left + 256, dataset.width))
    values = dataset.read(index, window=window)
    values = values[values != 0]
    return len(np.unique(values)) > 8 and bool(np.mean(values == values.max()) < 0.25)
