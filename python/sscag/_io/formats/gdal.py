"""Reads GeoTIFF, JPEG 2000, ERDAS and every other raster that GDAL opens, by window.

A file is opened anew for each window, so an array can be pickled and shared between threads.
"""

from __future__ import annotations

import math
import os
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.errors import require
from ..._base.types import Array
from ..adapters import OpenDatasetArray
from ..encoding import adopt_packing
from ..lazy import CompressedArray, LazyArray, LazyCube, Slices, Stacked, extent
from ..offline import NETWORK_DRIVERS, offline, refuse_addresses
from ..scene import Scene
from ..validation import (
    COPY_AGAIN,
    DamagedFileError,
    check_cube,
    check_length,
    decoding,
    dimensions,
)
from ..virtual_files import VIRTUAL_FILES
from .container import Container, Variable
from .gdal_metadata import adopt_fills, adopt_masks, describe_raster
from .text_tables import refuse_text_table

_CACHE_BYTES = 32 << 20
_FORMAT_NAMES = {"GTiff": "GeoTIFF", "HFA": "ERDAS Imagine", "LAN": "ERDAS LAN", "EHdr": "ESRI raw"}
_RAW_DRIVERS = ("GTiff", "HFA", "LAN", "EHdr", "ENVI")  # Uncompressed, unless a file says so.
_SELF_CONTAINED_DRIVERS = ("GTiff", "ENVI")  # These name no other file, and are read often.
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
    """Import rasterio, or say which extra brings it."""
    return require("rasterio", "files", "Reading rasters and their georeferencing")


def gdal_errors() -> tuple[type[Exception], ...]:
    """List rasterio's errors. Before version 1.4 they have no common base class."""
    errors = load_rasterio().errors
    return errors.RasterioError, errors.RasterioIOError


class _SmallCache:
    """A limit on GDAL's process-wide block cache, which lasts while sscag is reading."""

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
    """Open a dataset with rasterio, in such a way that nothing can reach the network.

    Parameters
    ----------
    name : str
        A path, or GDAL's name for one image of a file.
    driver : str, optional
        GDAL's driver, if it is known from an earlier opening.
    **options
        GDAL's configuration options.
    """
    rasterio = load_rasterio()
    if driver not in _SELF_CONTAINED_DRIVERS:
        refuse_addresses(Path(name))  # The file may have changed since it was first checked.
    if virtual := VIRTUAL_FILES.get(name):
        name = virtual.gdal_name(Path(name))
    with ExitStack() as stack:
        # The limit is repeated to rasterio, which would otherwise put back an enclosing Env's.
        limit = stack.enter_context(_small_cache)
        env = stack.enter_context(rasterio.Env(GDAL_CACHEMAX=limit, **_OPTIONS, **options))
        if driver not in _SELF_CONTAINED_DRIVERS:
            stack.enter_context(offline())
        drivers = [driver] if driver else [d for d in env.drivers() if d not in NETWORK_DRIVERS]
        # catch_warnings changes global state, so threads take turns.
        with _small_cache.lock, warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            dataset = rasterio.io.DatasetReader(name, driver=drivers, sharing=False)
        with dataset:
            yield dataset


class _GdalArray(CompressedArray):
    """A dataset's values, or its masks, as an array of (bands, rows, columns)."""

    def __init__(self, path: Path, name: str, dataset: Any, masks: bool = False) -> None:
        self.path, self.name, self.driver, self.masks = path, name, dataset.driver, masks
        self.shape, self.dtype, self.chunks = _layout(dataset, masks)
        block_bytes = math.prod(self.chunks) * self.dtype.itemsize
        cached = min(_CACHE_BYTES, math.prod(self.shape) * self.dtype.itemsize)
        self.resident_bytes = cached + 2 * block_bytes  # A block, packed and unpacked.
        self.is_compressed = self.driver not in _RAW_DRIVERS or dataset.compression is not None

    def decode(self, box: Slices) -> Array:
        if virtual := VIRTUAL_FILES.get(str(self.path)):
            # A band's mask may be computed from all the bands.
            needed = (slice(None), *box[1:]) if self.masks else box
            virtual.prepare(self.path, self.shape, needed)
        with decoding(self.path, self.driver), opened(self.name, self.driver) as dataset:
            read = _read_vrt if self.driver == "VRT" else _read
            return read(dataset, self.masks, self.dtype, box)


def _layout(dataset: Any, masks: bool) -> tuple[tuple[int, ...], np.dtype[Any], tuple[int, ...]]:
    """Give a dataset's shape, its type, and the shape of its blocks."""
    types = {"complex64" if "complex" in dtype else dtype for dtype in dataset.dtypes}
    by_pixel = dataset.tags(ns="IMAGE_STRUCTURE").get("INTERLEAVE") == "PIXEL"
    return (
        (dataset.count, dataset.height, dataset.width),
        np.dtype("u1") if masks else np.result_type(*types),
        (dataset.count if by_pixel else 1, *dataset.block_shapes[0]),
    )


def _read(dataset: Any, masks: bool, dtype: np.dtype[Any], box: Slices) -> Array:
    bands, rows, cols = box
    values = np.empty(extent(box), dtype)  # GDAL's cache also holds the values band by band.
    window = (rows.start, rows.stop), (cols.start, cols.stop)
    indexes = list(range(bands.start + 1, bands.stop + 1))
    if masks or len(set(dataset.dtypes)) > 1:
        for index, band in zip(indexes, values, strict=True):
            band[:] = (dataset.read_masks if masks else dataset.read)(index, window=window)
    else:
        dataset.read(indexes, window=window, out=values)
    return values


_has_vrt_failed = threading.Event()


def _read_vrt(dataset: Any, masks: bool, dtype: np.dtype[Any], box: Slices) -> Array:
    """Read a window of a VRT, and never give zeros for a source that cannot be opened.

    GDAL remembers such a source, and fails on it with no message from the second time on, which
    rasterio does not notice. A checksum does report that, but it reads the window again.
    """
    try:
        values = _read(dataset, masks, dtype, box)
    except gdal_errors():
        _has_vrt_failed.set()
        raise
    if _has_vrt_failed.is_set():
        window = load_rasterio().windows.Window.from_slices(*box[1:])
        for band in range(box[0].start, box[0].stop):
            if dataset.checksum(band + 1, window) < 0:
                raise OSError("one of the files that it names cannot be opened")
    return values


def read_gdal(path: Path, name: str | None = None) -> Scene:
    """Open a raster file as a scene. `name`, from `dataset_name`, picks one of its images."""
    name = name or dataset_name(path, None)
    with opened(name) as dataset:
        with decoding(path, dataset.driver):
            array, masks = (_GdalArray(path, name, dataset, flag) for flag in (False, True))
        scene = _scene_of(str(path), array, dataset)
        _check_complete(array, dataset)
        with decoding(path, array.driver):
            if str(path) not in VIRTUAL_FILES:
                scene.metadata.files = tuple(map(Path, dataset.files))
            describe_raster(scene, dataset, array, masks)
    if name != str(path):
        scene.notes.append(f"Read the subdataset {name.rpartition(':')[2]}.")
    return scene


def read_held(dataset: Any) -> Scene:
    """Make a scene that reads through the handle of a dataset that the user has opened."""

    def held(masks: bool) -> OpenDatasetArray:
        shape, dtype, chunks = _layout(dataset, masks)
        return OpenDatasetArray(partial(_read, dataset, masks, dtype), shape, dtype, chunks)

    array = held(masks=False)
    scene = _scene_of(dataset.name, array, dataset)
    describe_raster(scene, dataset, array, held(masks=True))
    return scene


def adopt_sidecars(scene: Scene, path: Path) -> None:
    """Take a raw file's masks, fill and scale from the files that GDAL keeps beside it."""
    sidecars = [Path(f"{path}{suffix}") for suffix in (".msk", ".aux.xml")]
    if not (sidecars := list(filter(Path.is_file, sidecars))):
        return
    refuse_addresses(path)
    # GDAL may not make sense of a header that we could read.
    with suppress(*gdal_errors()), opened(str(path), "ENVI") as dataset:
        if (dataset.height, dataset.width, dataset.count) == scene.shape:
            adopt_masks(scene, dataset, _GdalArray(path, str(path), dataset, masks=True))
            if scene.nodata is None:
                adopt_fills(scene, dataset)
            if scene.metadata.scale_offset is None:
                adopt_packing(scene, np.array(dataset.scales), np.array(dataset.offsets))
            scene.metadata.files += tuple(sidecars)


def _scene_of(label: str, array: LazyArray, dataset: Any) -> Scene:
    cube = LazyCube(array, (1, 2, 0))
    check_cube(label, cube.shape, cube.dtype)
    scene = Scene(cube)
    scene.format = _FORMAT_NAMES.get(dataset.driver, dataset.driver)
    return scene


def open_tiff_pages(path: Path) -> Container | None:
    """Open a TIFF of one-band pages of one size as one array. Give None for any other TIFF."""
    refuse_addresses(path)
    with decoding(path, "TIFF"), opened(str(path), "GTiff") as dataset:
        tags = dataset.tags(ns="SUBDATASETS")
        sizes = {text.partition("(")[2] for key, text in tags.items() if key.endswith("_DESC")}
        if dataset.count != 1 or len(sizes) != 1:
            return None
        pages: list[LazyArray] = [
            _GdalArray(path, name, dataset) for key, name in tags.items() if key.endswith("_NAME")
        ]
        attributes = {
            "nodata": dataset.nodata,
            "scales": dataset.scales,
            "offsets": dataset.offsets,
        }
        if not dataset.transform.is_identity:
            attributes["geotransform"] = dataset.transform.to_gdal()
            attributes["crswkt"] = dataset.crs.to_wkt() if dataset.crs else None
        # tifffile makes a page of each slice of an array, whichever its first axis is.
        is_array = dataset.tags().get("TIFFTAG_IMAGEDESCRIPTION", "").startswith('{"shape"')
    stack = Stacked(pages)
    stack.resident_bytes = pages[0].resident_bytes  # One page is open at a time.
    dims = () if is_array else ("band", "", "y", "x")
    return Container(path, "TIFF pages", [Variable("pages", stack, dims, attributes)])


def dataset_name(path: Path, variable: str | None) -> str:
    """Give GDAL's name for the file, or for the chosen raster in a file of several."""
    refuse_addresses(path)
    failures: tuple[type[Exception], ...] = (*gdal_errors(), ValueError)
    try:
        with opened(str(path)) as dataset:
            n_bands, driver = dataset.count, dataset.driver
            tags = dataset.tags(ns="SUBDATASETS")
    except failures as error:
        if path.is_dir():
            raise ValueError(f"{path} is a folder. Give the path of the image in it.") from error
        refuse_text_table(path, least_columns=2)
        if "not recognized" not in str(error):
            raise DamagedFileError(f"Cannot read {path}: {error}. {COPY_AGAIN}") from error
        raise ValueError(
            f"{path} is in no format that sscag or GDAL knows. If it is raw ENVI data, its header "
            f"must be beside it as {path.stem}.hdr. An archive must be a .zip, .tar or .tar.gz."
        ) from error
    if driver == "XYZ":  # It reads x, y and one value, and skips any further columns.
        refuse_text_table(path, least_columns=4)
    if n_bands and (variable is None or not tags):
        if tags and path.suffix.lower() in (".tif", ".tiff"):
            raise ValueError(_list_subdatasets(path, tags, "has several pages"))
        return str(path)
    names: list[str] = [value for key, value in tags.items() if key.endswith("_NAME")]
    if not names:
        raise ValueError(f"{path} holds no image.")
    if len(names) == 1 and variable is None:
        return names[0]
    for number, name in enumerate(names):
        if variable in (str(number), name.rpartition(":")[2]):
            return name
    problem = "holds several images" if variable is None else f'has no image "{variable}"'
    raise ValueError(_list_subdatasets(path, tags, problem))


def _list_subdatasets(path: Path, tags: dict[str, str], problem: str) -> str:
    descriptions = [value for key, value in tags.items() if key.endswith("_DESC")]
    listed = "; ".join(f"{number}: {text}" for number, text in enumerate(descriptions[:20]))
    return f"{path} {problem}. Pick one by number with variable= (--variable): {listed}."


def _check_complete(array: _GdalArray, dataset: Any) -> None:
    """Refuse a truncated file now. GDAL pads some with zeros, and fails late on others."""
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
        virtual = VIRTUAL_FILES.get(str(array.path))
        check_length(array.path, start + length, layout, virtual.size if virtual else None)


def _is_4_bit_lan(path: Path) -> bool:
    with path.open("rb") as file:
        return 1 in file.read(8)[6:]
