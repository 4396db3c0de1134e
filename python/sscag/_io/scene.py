"""A cube together with what its file says about it."""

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


class Scene:
    """A cube with its wavelengths, masks and place on the map.

    `sscag.read` makes one from a file. Make one from an array to give a result its georeferencing.

    Attributes:
        data: (rows, columns, bands), the stored values of all stored bands. From a file it is read
            by window as it is sliced; `np.asarray` loads it.
        good_bands: bool (bands,), False for bad, alpha and deselected bands.
        wavelengths: (bands,) in nanometres, or None.
        band_names: one string per band, or None.
        nodata: the stored value that means "missing", a tuple of several, or None.
        transform: an `affine.Affine` from (column, row) to map coordinates, or None.
        crs: a `rasterio.crs.CRS`, or None.
        path, format: where the scene came from.
        notes: what the reader chose or assumed.
    """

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
        for name, values in (("wavelengths", self.wavelengths), ("band_names", self.band_names)):
            if values is not None and len(values) != n_bands:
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
        """(rows, columns, bands)."""
        rows, columns, bands = self.data.shape
        return rows, columns, bands

    @property
    def mask(self) -> Array:
        """Bool (rows, columns), True where a pixel counts. The first use reads the whole scene.

        A pixel counts if no mask hides it and it has a value in every good band. Bands that are
        missing from most of the scene are left out of that test.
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
    """What the readers hold to serve a window, besides the window."""
    own = scene.data.stored.resident_bytes if isinstance(scene.data, LazyCube) else 0
    if is_dask_array(scene.data):
        chunk = math.prod(scene.data.chunksize)  # type: ignore[attr-defined]
        own = min((DASK_THREADS + 1) * chunk, math.prod(scene.shape)) * scene.data.dtype.itemsize
    return own + scene.metadata.mask_resident_bytes


def block_shape(scene: Scene) -> tuple[int, int]:
    """The rows and columns that are decoded together, however few of them are asked for."""
    if isinstance(scene.data, LazyCube) and (chunks := scene.data.stored.chunks):
        return chunks[scene.data.axes[0]], chunks[scene.data.axes[1]]
    rows, columns, _ = getattr(scene.data, "chunksize", (1, 1, 1))
    return rows, columns


def add_warning(scene: Scene, note: str) -> None:
    """Note an assumption that may change the map, which `fit` then warns of."""
    scene.notes.append(note)
    scene.metadata.warnings.append(note)


def drop_bad_bands(scene: Scene, flags: Any) -> None:
    """Apply a list of 1 (good) and 0 (bad)."""
    faults: list[str] = []
    drop_bands(scene, bad_band_flags(flags, scene.shape[2], faults), "in the bad-band list")
    for fault in faults:
        add_warning(scene, fault)


def read_mask(scene: Scene, rows: slice, cols: slice) -> Array | None:
    """A window of the explicit masks (not of nodata), or None if there are none."""
    if not scene.metadata.masks:
        return None
    return np.asarray(
        np.logical_and.reduce([window(rows, cols) for window in scene.metadata.masks])
    )


def drop_bands(scene: Scene, unwanted: Array, reason: str) -> None:
    for band in np.flatnonzero(unwanted & scene.good_bands):
        scene.metadata.band_reasons[int(band)] = reason
    scene.good_bands = scene.good_bands & ~unwanted


def add_mask(
    scene: Scene, window: MaskWindow, shape: Iterable[int], name: str = "The mask"
) -> None:
    if tuple(shape) != scene.shape[:2]:
        raise ValueError(
            f"{name} has shape {tuple(shape)}, but the scene has {scene.shape[:2]} pixels. "
            "A mask needs one value for each pixel."
        )
    scene.metadata.masks.append(window)


def add_mask_array(scene: Scene, mask: ArrayLike) -> None:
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
    simple.data = with_nodata_applied(scene.data, metadata.value_rules, simple.nodata)
    simple.metadata.implied_fills, simple.metadata.value_rules = (), []
    return simple


@dataclass(frozen=True, eq=False)
class ArrayMask:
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
    """None, one float, or a tuple of several distinct ones."""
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
