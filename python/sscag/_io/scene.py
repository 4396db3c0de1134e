"""`Scene`: an image cube together with its wavelengths, masks and georeferencing.

The functions after the class are how the readers fill a scene in, and how the rest of sscag reads
windows of one.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._base.errors import require
from .._base.types import Array, Raster
from .._base.values import Nodata, fill_values, missing_values, usable_bands
from .adapters import DASK_THREADS, is_dask_array, read_window
from .bands import BandChoice, bad_band_flags, choose_bands
from .lazy import LazyCube
from .missing import MaskedValues, ValueRule, with_nodata_applied
from .validation import check_cube, dimensions

MaskWindow: TypeAlias = Callable[[slice, slice], Array]

_STRIP_BYTES = 16 << 20


@dataclass(frozen=True, eq=False)
class Crop:
    """The window of a larger scene to which a scene was cropped."""

    rows: slice
    columns: slice
    whole_shape: tuple[int, ...]
    """The rows and columns of the larger scene."""

    @property
    def shape(self) -> tuple[int, int]:
        """The rows and columns of the window."""
        return self.rows.stop - self.rows.start, self.columns.stop - self.columns.start


@dataclass(eq=False)
class SceneMetadata:
    """What the readers know of a scene, besides the attributes of `Scene` itself.

    The readers fill it in and the rest of sscag consults it. Its fields may change between
    releases.
    """

    files: tuple[Path, ...] = ()
    """Every file that the scene was read from. No output may replace one of them."""
    warnings: list[str] = field(default_factory=list)
    """The notes that may change the map, which a fit gives as warnings."""
    scale_offset: tuple[Array, Array] | None = None
    """Two (bands,) arrays. A physical value is the stored value × scale + offset."""
    band_reasons: dict[int, str] = field(default_factory=dict)
    """Why each band that is not among the good bands was left out."""
    implied_fills: tuple[float, ...] = ()
    """Values that mean "missing" besides `nodata`, which the user may replace."""
    value_rules: list[ValueRule] = field(default_factory=list)
    """Other marks of a missing value, such as a valid range."""
    masks: list[MaskWindow] = field(default_factory=list)
    """Functions from a window to booleans. A pixel counts where all of them are True."""
    mask_resident_bytes: int = 0
    """The memory that the masks hold in order to serve a window."""
    layers: dict[str, Callable[[], Scene]] = field(default_factory=dict)
    """Functions that open the quality layers and other planes of the file, by name."""
    geolocation: Any = None
    """Where the pixels of a swath lie, if the scene is not on a map grid."""
    attributes: dict[str, Any] = field(default_factory=dict)
    """What the file says of the values, by normalised attribute name."""
    class_names: list[str] | None = None
    """The name of each value, if the file is a classification."""
    dimension_names: tuple[str, str] = ("", "")
    """The file's names for the rows and the columns."""
    is_flipped: bool = False
    """Whether the rows run against their stored order."""
    has_known_axes: bool = False
    """Whether the band axis was declared, so that it needs no check against the values."""
    crop: Crop | None = None
    """Which window of its file the scene is, if `area` was given."""


class Scene:
    """An image cube with its wavelengths, masks and georeferencing.

    `sscag.read` makes a scene from a file. Make one from an array in order to give the array
    wavelengths, or to give its map a position on the ground.

    Parameters
    ----------
    data : array of shape (rows, columns, bands) or (rows, columns)
        The stored values, as a NumPy, masked or Dask array. They are not copied.
    wavelengths, fwhm : array of shape (bands,), optional
        Each band's centre, and its full width at half maximum, in nanometres.
    transform : affine.Affine or six numbers, optional
        The affine transform from (column, row) to map coordinates, in rasterio's order.
    crs : str, int or CRS, optional
        The coordinate reference system, such as "EPSG:32633".
    nodata : float or sequence of float, optional
        The stored values that mean "missing". NaN and infinity always do.
    good_bands : indices, booleans, slice or str, optional
        The bands to use, in any form that `bands` takes in `sscag.read`. By default, all.
    mask : array of shape (rows, columns), optional
        True, or not zero, where a pixel counts.
    band_names : sequence of str, optional
        A name for each band.

    Attributes
    ----------
    data : array of shape (rows, columns, bands)
        The stored values of all stored bands. Those of a file are read by window as `data` is
        sliced, and `np.asarray` loads them all.
    good_bands : bool array of shape (bands,)
        False for bad bands, alpha bands and bands that were not selected.
    wavelengths, fwhm : array of shape (bands,) or None
        Each band's centre and width in nanometres.
    band_names : list of str or None
    nodata : float, tuple of float or None
    transform : affine.Affine or None
    crs : rasterio.crs.CRS or None
    path : pathlib.Path or None
        The file, folder, archive or address that the scene came from.
    format : str
        The name of the file's format or of the sensor's product.
    notes : list of str
        What the reader chose or assumed.

    Raises
    ------
    ValueError
        If `data` is no cube of real numbers, or another argument does not fit its shape.

    Examples
    --------
    >>> scene = sscag.Scene(np.ones((20, 30, 3)), wavelengths=[490, 560, 665], good_bands=[1, 2])
    >>> scene.shape
    (20, 30, 3)
    >>> scene.wavelengths[scene.good_bands].tolist()
    [560.0, 665.0]
    """

    fwhm: Array | None = None

    def __init__(
        self,
        data: Raster | ArrayLike,
        *,
        wavelengths: ArrayLike | None = None,
        transform: Any = None,
        crs: Any = None,
        nodata: float | Sequence[float] | None = None,
        good_bands: BandChoice | None = None,
        mask: ArrayLike | None = None,
        band_names: Sequence[str] | None = None,
        fwhm: ArrayLike | None = None,
    ) -> None:
        cube: Any = data if hasattr(data, "dtype") else np.asarray(data)
        if hasattr(cube, "coords"):
            raise ValueError("Pass a DataArray to fit as it is, or give Scene its .data.")
        if len(cube.shape) not in (2, 3):
            raise ValueError(f"A scene has shape (rows, columns, bands), not {cube.shape}.")
        if len(cube.shape) == 2:
            cube = cube[:, :, None]
        check_cube("The scene", cube.shape, cube.dtype)
        self.data: Raster = cube.data if isinstance(cube, np.ma.MaskedArray) else cube
        n_bands = cube.shape[2]
        self.wavelengths: Array | None = None
        if wavelengths is not None:
            self.wavelengths = np.array(wavelengths, float).ravel()
        self.band_names = None if band_names is None else [str(name) for name in band_names]
        self.fwhm = None if fwhm is None else np.array(fwhm, float).ravel()
        for name in ("wavelengths", "fwhm", "band_names"):
            if (values := getattr(self, name)) is not None and len(values) != n_bands:
                raise ValueError(f"{name} has {len(values)} entries for {n_bands} bands.")
        self.transform: Any = _as_affine(transform)
        self.crs: Any = _as_crs(crs)
        self.nodata = as_nodata(nodata)
        self.good_bands: Array = np.ones(n_bands, bool)
        self.path: Path | None = None
        self.format = "array"
        self.notes: list[str] = []
        self.metadata = SceneMetadata()
        self._pixel_mask: Array | None = None
        if good_bands is not None:
            drop_bands(self, ~choose_bands(good_bands, n_bands), "not selected")
        if mask is not None:
            add_mask_array(self, mask)
        if isinstance(cube, np.ma.MaskedArray) and np.ma.is_masked(cube):
            self._adopt_value_mask(np.ma.getmaskarray(cube))

    @property
    def shape(self) -> tuple[int, int, int]:
        """The numbers of rows, columns and stored bands."""
        rows, columns, bands = self.data.shape
        return rows, columns, bands

    @property
    def scale(self) -> Array | None:
        """Each band's gain, of shape (bands,), or None if the file states no scale or offset.

        A physical value, such as a reflectance, is `data * scale + offset`.
        """
        return None if self.metadata.scale_offset is None else self.metadata.scale_offset[0].copy()

    @property
    def offset(self) -> Array | None:
        """Each band's offset, of shape (bands,). It is None exactly when `scale` is None."""
        return None if self.metadata.scale_offset is None else self.metadata.scale_offset[1].copy()

    @property
    def mask(self) -> Array:
        """Booleans of shape (rows, columns), True where a pixel counts.

        A pixel counts if no mask hides it and it has a value in every good band. Bands that are
        missing from most of the scene are left out of that test. The first use reads the whole
        scene.
        """
        if self._pixel_mask is None:
            self._pixel_mask = with_single_nodata(self)._find_valid_pixels()
        return self._pixel_mask

    def __repr__(self) -> str:
        source = f" from {self.path.name}" if self.path else ""
        return f"<Scene {dimensions(self.shape)} {self.data.dtype} ({self.format}){source}>"

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_pixel_mask": None}

    def _adopt_value_mask(self, hidden: Array) -> None:
        """Turn the mask of a masked array into dropped bands, masked pixels and gaps."""
        present = ~hidden & self.good_bands
        usable = usable_bands(present.sum(axis=(0, 1)), int(present.any(axis=2).sum()))
        if usable.any():
            drop_bands(self, ~usable, "masked in most pixels")
        present = present[:, :, self.good_bands]
        shown = present.any(axis=2)
        add_mask_array(self, shown)
        if (shown & ~present.all(axis=2)).any():  # Such gaps may be filled, or left out by band.
            self.metadata.value_rules.append(MaskedValues(hidden))

    def _present_by_strip(self) -> Iterator[tuple[slice, Array]]:
        """Yield each strip of rows, with True for each of its values that can be used."""
        n_rows, n_columns, n_bands = self.shape
        step = max(1, _STRIP_BYTES // (n_columns * n_bands * self.data.dtype.itemsize))
        if step > block_shape(self)[0]:
            step -= step % block_shape(self)[0]
        for start in range(0, n_rows, step):
            rows = slice(start, min(start + step, n_rows))
            present = ~missing_values(read_window(self.data, rows), self.nodata)
            present &= self.good_bands
            shown = read_mask(self, rows, slice(0, n_columns))
            if shown is not None:
                present &= shown[:, :, None]
            yield rows, present

    def _find_valid_pixels(self) -> Array:
        valid = np.zeros(self.shape[:2], bool)
        counts = np.zeros(self.shape[2], np.int64)
        n_with_data = 0
        for rows, present in self._present_by_strip():
            counts += present.sum(axis=(0, 1))
            n_with_data += int(present.any(axis=2).sum())
            valid[rows] = (present | ~self.good_bands).all(axis=2)
        usable = usable_bands(counts, n_with_data)
        if not usable.any():
            valid[:] = False
        elif (usable != self.good_bands).any():
            for rows, present in self._present_by_strip():
                valid[rows] = (present | ~usable).all(axis=2)
        return valid


def reader_memory(scene: Scene) -> int:
    """Give the bytes that the readers hold in order to serve a window, besides the window."""
    held = scene.data.stored.resident_bytes if isinstance(scene.data, LazyCube) else 0
    if is_dask_array(scene.data):
        chunk = math.prod(scene.data.chunksize)  # type: ignore[attr-defined]
        held = min((DASK_THREADS + 1) * chunk, math.prod(scene.shape)) * scene.data.dtype.itemsize
    return held + scene.metadata.mask_resident_bytes


def block_shape(scene: Scene) -> tuple[int, int]:
    """Give the rows and columns that are decoded together, however few are asked for."""
    if isinstance(scene.data, LazyCube) and (chunks := scene.data.stored.chunks):
        return chunks[scene.data.axes[0]], chunks[scene.data.axes[1]]
    rows, columns, _ = getattr(scene.data, "chunksize", (1, 1, 1))
    return rows, columns


def add_warning(scene: Scene, note: str) -> None:
    """Note an assumption that may change the map, which `fit` then warns of."""
    scene.notes.append(note)
    scene.metadata.warnings.append(note)


def drop_bad_bands(scene: Scene, flags: Any) -> None:
    """Apply a bad-band list, which has 1 for each good band and 0 for each bad one."""
    faults: list[str] = []
    drop_bands(scene, bad_band_flags(flags, scene.shape[2], faults), "in the bad-band list")
    for fault in faults:
        add_warning(scene, fault)


def read_mask(scene: Scene, rows: slice, cols: slice) -> Array | None:
    """Read a window of the scene's masks, or give None if it has none. Nodata is no mask."""
    if not scene.metadata.masks:
        return None
    return np.asarray(
        np.logical_and.reduce([window(rows, cols) for window in scene.metadata.masks])
    )


def drop_bands(scene: Scene, unwanted: Array, reason: str) -> None:
    """Take the bands where `unwanted` is True out of the good bands, and record the reason."""
    for band in np.flatnonzero(unwanted & scene.good_bands):
        scene.metadata.band_reasons[int(band)] = reason
    scene.good_bands = scene.good_bands & ~unwanted


def add_mask(scene: Scene, window: MaskWindow, shape: Iterable[int]) -> None:
    """Add a mask that is read by window. `shape` must be the scene's rows and columns."""
    if tuple(shape) != scene.shape[:2]:
        raise ValueError(
            f"The mask has shape {tuple(shape)}, but the scene has {scene.shape[:2]} pixels. "
            "A mask needs one value for each pixel."
        )
    scene.metadata.masks.append(window)


def add_mask_array(scene: Scene, mask: ArrayLike) -> None:
    """Add a mask of shape (rows, columns) that is finite and not zero where a pixel counts."""
    values = np.asarray(np.ma.filled(mask, 0))
    if values.dtype.kind not in "biuf":
        raise ValueError(f"A mask holds booleans or numbers, not {values.dtype}.")
    if values.ndim == 3 and values.shape[2] == 1:
        values = values[:, :, 0]
    add_mask(scene, ArrayMask((values != 0) & np.isfinite(values)), values.shape)


def copy_scene(scene: Scene) -> Scene:
    """Make a scene of the same values that can be changed without changing the original."""
    duplicate = copy.copy(scene)
    duplicate.metadata = copy.copy(scene.metadata)
    for record in (duplicate, duplicate.metadata):
        for name, value in vars(record).items():
            if isinstance(value, list | dict):
                setattr(record, name, value.copy())
    duplicate.good_bands = scene.good_bands.copy()
    return duplicate


def copy_georeferencing(scene: Scene, other: Scene) -> None:
    """Give `scene` the map grid and the files of `other`, which has the same pixels."""
    scene.transform, scene.crs = other.transform, other.crs
    scene.path, scene.format = other.path, other.format
    scene.metadata.files = other.metadata.files
    scene.metadata.dimension_names = other.metadata.dimension_names
    scene.metadata.is_flipped = other.metadata.is_flipped


def with_single_nodata(scene: Scene) -> Scene:
    """Make a copy in which only NaN and `nodata` mark a value as missing."""
    simple, metadata = copy_scene(scene), scene.metadata
    if metadata.implied_fills:
        simple.nodata = as_nodata((*fill_values(scene.nodata), *metadata.implied_fills))
    if metadata.value_rules or type(scene.data) is not np.ndarray:
        simple.data = with_nodata_applied(scene.data, metadata.value_rules, simple.nodata)
    simple.metadata.implied_fills, simple.metadata.value_rules = (), []
    return simple


@dataclass(frozen=True, eq=False)
class ArrayMask:
    """Booleans of shape (rows, columns) as a mask. Unlike a closure, it can be pickled."""

    values: Array

    def __call__(self, rows: slice, cols: slice) -> Array:
        return self.values[rows, cols]


@dataclass(frozen=True, eq=False)
class SceneMask:
    """Another scene as a mask: a pixel counts where that one has a value other than zero."""

    scene: Scene

    def __call__(self, rows: slice, cols: slice) -> Array:
        scene = with_single_nodata(self.scene)
        values = read_window(scene.data, (rows, cols))[:, :, scene.good_bands]
        counts = ((values != 0) & ~missing_values(values, scene.nodata)).any(axis=2)
        shown = read_mask(scene, rows, cols)
        return np.asarray(counts if shown is None else counts & shown)


def as_nodata(value: Any) -> Nodata:
    """Turn the user's `nodata` into None, one float, or a tuple of distinct floats."""
    if value is None:
        return None
    try:
        listed = value.split(",") if isinstance(value, str) else value
        listed = sorted(listed) if isinstance(listed, set | frozenset) else listed
        fills = list(dict.fromkeys(float(fill) for fill in np.ravel(listed)))
    except (TypeError, ValueError):
        raise ValueError(
            f"nodata (--nodata) must be one number or a list of numbers, not {value!r}."
        ) from None
    fills = [fill for fill in fills if not math.isnan(fill)] or fills[:1]
    return tuple(fills) if len(fills) > 1 else next(iter(fills), None)


def _as_affine(transform: Any) -> Any:
    if transform is None or hasattr(transform, "to_gdal"):
        return transform
    terms = np.asarray(transform, float).ravel()
    if len(terms) not in (6, 9) or not np.isfinite(terms).all():
        raise ValueError("transform must be an affine.Affine, or its six terms a, b, c, d, e, f.")
    return require("affine", "files", "A map transform").Affine(*terms[:6].tolist())


def _as_crs(crs: Any) -> Any:
    if crs is None:
        return None
    rasterio = require("rasterio", "files", "A coordinate reference system")
    with rasterio.Env():  # Keeps PROJ's complaints off stderr.
        return rasterio.crs.CRS.from_user_input(crs)
