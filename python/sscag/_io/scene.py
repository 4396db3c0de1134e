"""A cube together with what its file says about it."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._base.extras import require
from .._base.types import Array, Raster
from .._base.validity import Nodata, fill_values, missing_values, usable_bands
from .bands import BandChoice, bad_band_flags, choose_bands
from .borrowed import DASK_THREADS, is_dask_array, read_window
from .errors import check_cube, dimensions
from .lazy import LazyCube
from .missing import MaskedValues, ValueRule, folded

MaskWindow: TypeAlias = Callable[[slice, slice], Array]

_STRIP_BYTES = 16 << 20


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

    _FRAME = ("transform", "crs", "path", "format", "_files", "_dims", "_is_flipped")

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
        self._warnings: list[str] = []  # The notes that may change the map.
        self._packing: tuple[Array, Array] | None = None  # Each band's scale and offset.
        # What marks a value as missing besides `nodata`, which the user may replace.
        self._implied_fills: tuple[float, ...] = ()
        self._value_rules: list[ValueRule] = []
        self._layers: dict[str, Callable[[], Scene]] = {}  # Quality and other planes, by name.
        self._geolocation: Any = None  # Of a swath.
        self._attributes: dict[str, Any] = {}  # What the file says of the values, by plain name.
        self._class_names: list[str] | None = None  # Of a classification, by value.
        self._dims = ("", "")  # The file's names for the rows and the columns.
        self._is_flipped = False  # Whether the rows run against their stored order.
        self._has_known_axes = False
        self._band_reasons: dict[int, str] = {}
        self._files: tuple[Path, ...] = ()
        self._masks: list[MaskWindow] = []
        self._mask_resident_bytes = 0
        self._pixel_mask: Array | None = None
        if good_bands is not None:
            self._drop_bands(~choose_bands(good_bands, n_bands), "not selected")
        if mask is not None:
            self._add_mask_array(mask)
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
            self._pixel_mask = self._for_reading()._find_valid_pixels()
        return self._pixel_mask

    def __repr__(self) -> str:
        source = f" from {self.path.name}" if self.path else ""
        return f"<Scene {dimensions(self.shape)} {self.data.dtype} ({self.format}){source}>"

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_pixel_mask": None}

    @property
    def _resident_bytes(self) -> int:
        """What the readers hold to serve a window, besides the window."""
        own = self.data.stored.resident_bytes if isinstance(self.data, LazyCube) else 0
        if is_dask_array(self.data):
            chunk = math.prod(self.data.chunksize)  # type: ignore[attr-defined]
            own = min((DASK_THREADS + 1) * chunk, math.prod(self.shape)) * self.data.dtype.itemsize
        return own + self._mask_resident_bytes

    @property
    def _block_shape(self) -> tuple[int, int]:
        """The rows and columns that are decoded together, however few of them are asked for."""
        if isinstance(self.data, LazyCube) and (chunks := self.data.stored.chunks):
            return chunks[self.data.axes[0]], chunks[self.data.axes[1]]
        rows, columns, _ = getattr(self.data, "chunksize", (1, 1, 1))
        return rows, columns

    def _assume(self, note: str) -> None:
        """Note an assumption that may change the map, which `fit` then warns of."""
        self.notes.append(note)
        self._warnings.append(note)

    def _copy(self) -> Scene:
        """A scene of the same values that can be changed without changing this one."""
        scene = copy.copy(self)
        for name, value in vars(self).items():
            if isinstance(value, list | dict):
                setattr(scene, name, value.copy())
        scene.good_bands = self.good_bands.copy()
        return scene

    def _lie_like(self, other: Scene) -> None:
        """Take the place and origin of a scene that has the same pixels."""
        for name in self._FRAME:
            setattr(self, name, getattr(other, name))

    def _drop_bad_bands(self, flags: Any) -> None:
        """Apply a list of 1 (good) and 0 (bad)."""
        faults: list[str] = []
        self._drop_bands(bad_band_flags(flags, self.shape[2], faults), "in the bad-band list")
        for fault in faults:
            self._assume(fault)

    def _for_reading(self) -> Scene:
        """A copy in which only NaN and `nodata` mark a value as missing."""
        scene = self._copy()
        if self._implied_fills:
            scene.nodata = as_nodata((*fill_values(self.nodata), *self._implied_fills))
        scene.data = folded(self.data, self._value_rules, scene.nodata)
        scene._implied_fills, scene._value_rules = (), []
        return scene

    def _stored_mask(self, rows: slice, cols: slice) -> Array | None:
        """A window of the explicit masks (not of nodata), or None if there are none."""
        if not self._masks:
            return None
        return np.asarray(np.logical_and.reduce([window(rows, cols) for window in self._masks]))

    def _drop_bands(self, unwanted: Array, reason: str) -> None:
        for band in np.flatnonzero(unwanted & self.good_bands):
            self._band_reasons[int(band)] = reason
        self.good_bands = self.good_bands & ~unwanted

    def _add_mask(self, window: MaskWindow, shape: Iterable[int], name: str = "The mask") -> None:
        if tuple(shape) != self.shape[:2]:
            raise ValueError(
                f"{name} has shape {tuple(shape)}, but the scene has {self.shape[:2]} pixels. "
                "A mask needs one value for each pixel."
            )
        self._masks.append(window)

    def _add_mask_array(self, mask: ArrayLike) -> None:
        values = np.asarray(np.ma.filled(mask, 0))
        if values.dtype.kind not in "biuf":
            raise ValueError(f"A mask holds booleans or numbers, not {values.dtype}.")
        if values.ndim == 3 and values.shape[2] == 1:
            values = values[:, :, 0]
        self._add_mask(ArrayMask((values != 0) & np.isfinite(values)), values.shape)

    def _adopt_value_mask(self, hidden: Array) -> None:
        present = ~hidden & self.good_bands
        usable = usable_bands(present.sum(axis=(0, 1)), int(present.any(axis=2).sum()))
        if usable.any():
            self._drop_bands(~usable, "masked in most pixels")
        present = present[:, :, self.good_bands]
        shown = present.any(axis=2)
        self._add_mask_array(shown)
        if (shown & ~present.all(axis=2)).any():  # Such gaps may be filled, or left out by band.
            self._value_rules.append(MaskedValues(hidden))

    def _present_by_strip(self) -> Iterator[tuple[slice, Array]]:
        n_rows, n_columns, n_bands = self.shape
        step = max(1, _STRIP_BYTES // (n_columns * n_bands * self.data.dtype.itemsize))
        if step > self._block_shape[0]:
            step -= step % self._block_shape[0]
        for start in range(0, n_rows, step):
            rows = slice(start, min(start + step, n_rows))
            present = ~missing_values(read_window(self.data, rows), self.nodata)
            present &= self.good_bands
            shown = self._stored_mask(rows, slice(0, n_columns))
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
        scene = self.scene._for_reading()
        values = read_window(scene.data, (rows, cols))[:, :, scene.good_bands]
        counts = ((values != 0) & ~missing_values(values, scene.nodata)).any(axis=2)
        shown = scene._stored_mask(rows, cols)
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
