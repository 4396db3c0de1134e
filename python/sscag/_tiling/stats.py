"""The first pass over a scene: which bands and pixels hold data, and the range of each band.

Each tile gives counts, minima and maxima, which add up exactly in any tiling (a map-reduce).
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial, reduce
from itertools import groupby

import numpy as np

from .. import _core
from .._base.types import Array
from .._base.values import Nodata, fill_values, is_fillable, missing_values, usable_bands
from .sampling import ReservoirSample
from .sources import Source
from .tile import Tile, Window, may_lack_values


@dataclass(frozen=True)
class SceneStats:
    """What one pass over the scene shows: the bands and pixels that count, and their range."""

    bands: Array
    """The increasing indices of the bands in use."""
    is_complete: bool
    """Whether every unmasked pixel is known to have a value in all these bands."""
    n_unmasked: int
    """Pixels that no mask hides."""
    n_valid: int
    """Unmasked pixels with a value in every selected band."""
    low: Array
    high: Array
    """The range of each selected band over the valid pixels."""
    origin: Array
    """The least row and column of a valid pixel. Positions count from here."""
    dropped_bands: dict[int, str]
    constants: dict[int, float]
    """The value of each band that was dropped for having only one."""
    n_incomplete: int = 0
    """Unmasked pixels that lack some of the selected bands, but have most."""
    by_scene: tuple[tuple[int, int], ...] = ()
    """`n_unmasked` and `n_valid` of each part of the source."""
    drawn: Array | None = None
    """Some spectra in random order, if they were asked for."""
    is_partial: bool = False
    """Whether all this describes only strips of the scene."""


@dataclass(frozen=True)
class _Counts:
    """The sums from which `SceneStats` is made, over one tile or several."""

    n_unmasked: int
    n_with_data: int
    n_valid: int
    n_incomplete: int
    present: Array
    low: Array
    high: Array
    origin: Array
    drawn: ReservoirSample | None

    def __add__(self, other: _Counts) -> _Counts:
        return _Counts(
            self.n_unmasked + other.n_unmasked,
            self.n_with_data + other.n_with_data,
            self.n_valid + other.n_valid,
            self.n_incomplete + other.n_incomplete,
            self.present + other.present,
            np.minimum(self.low, other.low),
            np.maximum(self.high, other.high),
            np.minimum(self.origin, other.origin),
            self.drawn and other.drawn and self.drawn.joined(other.drawn),
        )


def compute_stats(
    source: Source,
    run_pass: Callable[[Callable[[Tile], _Counts], Array], Iterable[tuple[_Counts, Window]]],
    required_bands: Array | None,
    n_drawn: int,
    admits_gaps: bool,
    is_partial: bool,
) -> SceneStats:
    """Drop dead bands, then judge pixels. With `required_bands`, use exactly those.

    `run_pass(task, bands)` applies a task to each tile, and yields its result and its window.
    With `admits_gaps`, the range and the drawn spectra also cover pixels that have most bands.
    """
    every = np.arange(source.n_bands)
    bands = np.delete(every, list(source.dropped)) if required_bands is None else required_bands
    dropped = {
        band: source.dropped.get(band, "not used by the model")
        for band in np.setdiff1d(every, bands).tolist()
    }
    if not len(bands):
        raise ValueError("No band is left: all are marked bad or deselected. Select other bands.")

    def count() -> tuple[_Counts, Array, tuple[tuple[int, int], ...]]:
        """Run a pass. Give its counts, the bands that every scene can use, and `by_scene`."""
        tiles = run_pass(partial(_count, n_drawn, admits_gaps), bands)
        total, usable, by_scene = None, np.ones(len(bands), bool), []
        for _, group in groupby(tiles, lambda tile: source.locate(tile[1])[0]):
            of_scene = reduce(_Counts.__add__, (counts for counts, _ in group))
            total = of_scene if total is None else total + of_scene
            if of_scene.n_with_data:
                usable &= usable_bands(of_scene.present, of_scene.n_with_data)
            by_scene.append((of_scene.n_unmasked, of_scene.n_valid))
        assert total is not None
        return total, usable, tuple(by_scene)

    counts, usable, by_scene = count()
    if usable.any() and not usable.all():
        if required_bands is not None:
            raise ValueError(
                f"The model needs bands {bands[~usable].tolist()}, which hold little or no data "
                "in this scene. Fit the model again without them."
            )
        where = " of some scene" if len(by_scene) > 1 else ""
        for band, present in zip(bands[~usable].tolist(), counts.present[~usable], strict=True):
            dropped[band] = f"no data in most pixels{where}" if present else "no data in any pixel"
        bands = bands[usable]
        counts, _, by_scene = count()
    n_admitted = counts.n_valid + admits_gaps * counts.n_incomplete
    if not n_admitted:
        raise _nothing_valid(counts, source.stored.nodata)

    low, high, constants = counts.low, counts.high, {}
    drawn = counts.drawn.values if counts.drawn else None
    if required_bands is None and (flat := ~(low < high)).any():
        if flat.all():
            raise _constant_data(n_admitted, low)
        constants = dict(zip(bands[flat].tolist(), low[flat].tolist(), strict=True))
        dropped |= dict.fromkeys(
            constants, "constant in the sampled rows" if is_partial else "constant"
        )
        bands, low, high = bands[~flat], low[~flat], high[~flat]
        drawn = None if drawn is None else drawn[:, ~flat]
        if (counts.present[flat] < counts.n_with_data).any():
            counts, _, by_scene = count()
            low, high = counts.low, counts.high
    return SceneStats(
        bands,
        counts.n_valid == counts.n_unmasked and not is_partial,
        counts.n_unmasked,
        counts.n_valid,
        low,
        high,
        counts.origin,
        dict(sorted(dropped.items())),
        constants,
        counts.n_incomplete,
        by_scene,
        drawn,
        is_partial,
    )


def _count(n_drawn: int, admits_gaps: bool, tile: Tile) -> _Counts:
    """Count the pixels of one tile that hold data, and find the range of their values."""
    block, bands, nodata = tile.block, tile.bands, tile.nodata
    present = np.zeros(len(bands), np.int64)
    low, high = np.full(len(bands), np.inf), np.full(len(bands), -np.inf)
    n_with_data = n_valid = n_incomplete = 0
    admitted = [np.zeros(0, bool)]
    for values, limits, may_lack in _screened(tile):
        if may_lack:
            found = ~missing_values(values, nodata)
            present += found.sum(axis=0)
            n_found = np.count_nonzero(found, axis=1)
            whole, most = n_found == len(bands), is_fillable(n_found, len(bands))
            n_with_data += int(np.count_nonzero(n_found))
            n_valid += int(whole.sum())
            n_incomplete += int((most & ~whole).sum())
            admitted.append(most if admits_gaps else whole)
            if not admitted[-1].any():
                continue
            values = values[admitted[-1]]
            if admits_gaps:
                values = np.where(found[most], values, np.nan)
                limits = np.stack([np.fmin.reduce(values), np.fmax.reduce(values)])
            else:
                limits = value_range(values, tile.n_threads)
        else:
            present += len(values)
            n_with_data += len(values)
            n_valid += len(values)
            admitted.append(np.ones(len(values), bool))
        low, high = np.fmin(low, limits[0]), np.fmax(high, limits[1])
    counted, is_admitted = block.unmasked, np.concatenate(admitted)
    if not is_admitted.all():
        counted = counted.copy()
        counted[block.unmasked] = is_admitted
    origin = block.corner(counted) if counted.any() else np.full(2, np.iinfo(np.int64).max)
    drawn = ReservoirSample.of(block, np.flatnonzero(counted), bands, n_drawn) if n_drawn else None
    n_unmasked = int(np.count_nonzero(block.unmasked))
    return _Counts(
        n_unmasked, n_with_data, n_valid, n_incomplete, present, low, high, origin, drawn
    )


def _screened(tile: Tile) -> Iterator[tuple[Array, Array, bool]]:
    """Yield chunks of a tile's values, each with its range and whether a value may be missing.

    A chunk in which a value may be missing is small, since it will be looked at value by value.
    """
    block, nodata = tile.block, tile.nodata

    def screen(values: Array) -> tuple[Array, Array, bool]:
        limits = value_range(values, tile.n_threads)
        return values, limits, may_lack_values(limits, nodata)

    if block.is_native and (count := np.count_nonzero(block.unmasked)):
        limits = block.value_range(block.unmasked, tile.bands, tile.n_threads)
        if not may_lack_values(limits, nodata):
            # Only the length of such a chunk is used, so its values need no converting.
            yield np.empty((count, 0)), limits, False
            return
    yield from map(screen, block.chunks(block.unmasked, tile.bands, tile.n_threads))


def value_range(values: Array, n_threads: int) -> Array:
    """Give the least and the greatest value of each column, of shape (2, n_columns)."""
    if values.dtype == np.float32 and values.flags.c_contiguous and values.flags.aligned:
        return _core.column_range(values, n_threads)
    return np.stack([values.min(axis=0), values.max(axis=0)])


def min_clipped_bands(n_bands: int) -> int:
    """Give the number of bands in which a pixel must be clipped to count as saturated."""
    return max(3, n_bands // 4)


def shared_maximum(high: Array) -> float | None:
    """Find the value at which many bands are clipped, given each band's maximum, or give None."""
    levels, counts = np.unique(high, return_counts=True)
    is_shared = counts.max() >= min_clipped_bands(len(high))
    return float(levels[counts.argmax()]) if is_shared else None


def _nothing_valid(counts: _Counts, nodata: Nodata) -> ValueError:
    if not counts.n_unmasked:
        return ValueError(
            "There is no valid pixel: the mask hides them all. A mask is True where a pixel counts."
        )
    fills = " or ".join(f"{fill:g}" for fill in fill_values(nodata))
    fill = f" or the nodata value {fills}" if fills else ""
    filling = ', or fit with gaps="fill" (--gaps fill)' if counts.n_incomplete else ""
    return ValueError(
        f"There is no valid pixel: every one holds NaN, infinity{fill}. Check the data and nodata "
        f"(--nodata), or leave out the bands with gaps{filling}."
    )


def _constant_data(n_valid: int, spectrum: Array) -> ValueError:
    if n_valid == 1:
        return ValueError(
            "There is only one valid pixel (one sample) to cluster. Use a larger scene."
        )
    value = f" (every value is {spectrum[0]:g})" if np.ptp(spectrum) == 0 else ""
    return ValueError(
        f"The data is constant: all {n_valid:,} valid pixels have the same spectrum{value}, so "
        "there is nothing to cluster. Use a part of the scene that holds real data."
    )
