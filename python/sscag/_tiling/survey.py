"""The first pass: which bands and pixels count, and the range of their values."""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce

import numpy as np

from .. import _core
from .._base.types import Array
from .._base.validity import missing_values, usable_bands
from .run import Run
from .tile import Selection, Tile


@dataclass(frozen=True)
class Survey:
    selection: Selection
    n_shown: int
    """Pixels that no mask hides."""
    n_valid: int
    """Shown pixels with a value in every selected band."""
    low: Array
    high: Array
    """The range of each selected band over the valid pixels."""
    origin: Array
    """The least row and column of a valid pixel. Positions count from here."""
    dropped_bands: dict[int, str]
    constants: dict[int, float]
    """The value of each band that was dropped for having only one."""


@dataclass(frozen=True)
class _Counts:
    n_shown: int
    n_with_data: int
    n_valid: int
    present: Array
    low: Array
    high: Array
    origin: Array

    def __add__(self, other: _Counts) -> _Counts:
        return _Counts(
            self.n_shown + other.n_shown,
            self.n_with_data + other.n_with_data,
            self.n_valid + other.n_valid,
            self.present + other.present,
            np.minimum(self.low, other.low),
            np.maximum(self.high, other.high),
            np.minimum(self.origin, other.origin),
        )


def survey_scene(run: Run, required_bands: Array | None = None) -> Survey:
    """Drop dead bands, then judge pixels. With `required_bands`, use exactly those."""
    scene = run.source.scene
    bands = np.flatnonzero(scene.good_bands) if required_bands is None else required_bands
    dropped = {
        band: scene._band_reasons.get(band, "not used by the model")
        for band in np.setdiff1d(np.arange(scene.shape[2]), bands).tolist()
    }
    if not len(bands):
        raise ValueError("No band is left: all are marked bad or deselected. Select other bands.")

    def count() -> _Counts:
        return reduce(_Counts.__add__, run.map("survey", _count, Selection(bands, scene.nodata)))

    counts = count()
    usable = usable_bands(counts.present, counts.n_with_data)
    if usable.any() and not usable.all():
        if required_bands is not None:
            raise ValueError(
                f"The model needs bands {bands[~usable].tolist()}, which hold little or no data "
                "in this scene. Fit the model again without them."
            )
        for band, present in zip(bands[~usable].tolist(), counts.present[~usable], strict=True):
            dropped[band] = "no data in most pixels" if present else "no data in any pixel"
        bands = bands[usable]
        counts = count()
    if not counts.n_valid:
        raise _nothing_valid(counts.n_shown, scene.nodata)

    low, high, constants = counts.low, counts.high, {}
    if required_bands is None and (flat := low == high).any():
        if flat.all():
            raise _constant_data(counts.n_valid, low)
        constants = dict(zip(bands[flat].tolist(), low[flat].tolist(), strict=True))
        dropped |= dict.fromkeys(constants, "constant")
        bands, low, high = bands[~flat], low[~flat], high[~flat]
        if (counts.present[flat] < counts.n_with_data).any():
            counts = count()
            low, high = counts.low, counts.high
    return Survey(
        Selection(bands, scene.nodata, complete=counts.n_valid == counts.n_shown),
        counts.n_shown,
        counts.n_valid,
        low,
        high,
        counts.origin,
        dict(sorted(dropped.items())),
        constants,
    )


def _count(tile: Tile) -> _Counts:
    bands, nodata = tile.selection.bands, tile.selection.nodata
    present = np.zeros(len(bands), np.int64)
    low, high = np.full(len(bands), np.inf), np.full(len(bands), -np.inf)
    n_with_data, whole = 0, [np.zeros(0, bool)]
    for values in tile.block.chunks(tile.block.shown, bands, tile.n_threads):
        limits = _limits(values, tile.n_threads)
        # The limits usually show that nothing is missing, which saves testing each value.
        may_be_filled = nodata is not None and float(limits.min()) <= nodata <= float(limits.max())
        if may_be_filled or missing_values(limits, nodata).any():
            found = ~missing_values(values, nodata)
            present += found.sum(axis=0)
            n_with_data += int(found.any(axis=1).sum())
            whole.append(np.asarray(found.all(axis=1)))
            if not whole[-1].any():
                continue
            values = values[whole[-1]]
            limits = _limits(values, tile.n_threads)
        else:
            present += len(values)
            n_with_data += len(values)
            whole.append(np.ones(len(values), bool))
        low, high = np.minimum(low, limits[0]), np.maximum(high, limits[1])
    valid = np.flatnonzero(tile.block.shown)[np.concatenate(whole)]
    last = np.iinfo(np.int64).max
    origin = np.array([axis[valid].min(initial=last) for axis in tile.block.coords.T])
    n_shown = int(tile.block.shown.sum())
    return _Counts(n_shown, n_with_data, len(valid), present, low, high, origin)


def _limits(values: Array, n_threads: int) -> Array:
    if values.dtype == np.float32 and values.flags.c_contiguous and values.flags.aligned:
        return _core.column_range(values, n_threads)
    return np.stack([values.min(axis=0), values.max(axis=0)])


def _nothing_valid(n_shown: int, nodata: float | None) -> ValueError:
    if not n_shown:
        return ValueError(
            "There is no valid pixel: the mask hides them all. A mask is True where a pixel counts."
        )
    fill = "" if nodata is None else f" or the nodata value {nodata:g}"
    return ValueError(
        f"There is no valid pixel: every one holds NaN, infinity{fill}. Check the data and nodata "
        "(--nodata), or leave out the bands with gaps."
    )


def _constant_data(n_valid: int, spectrum: Array) -> ValueError:
    if n_valid == 1:
        return ValueError("There is only one valid pixel to cluster. Use a larger scene.")
    value = f" (every value is {spectrum[0]:g})" if np.ptp(spectrum) == 0 else ""
    return ValueError(
        f"The data is constant: all {n_valid:,} valid pixels have the same spectrum{value}, so "
        "there is nothing to cluster. Use a part of the scene that holds real data."
    )
