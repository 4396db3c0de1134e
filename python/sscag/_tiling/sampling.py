"""Samples of spectra and of features, which are the same however the scene is tiled."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from .._base.grid import within_reach
from .._base.types import Array
from .._stages.graph import first_occurrences
from .lottery import Lottery
from .run import Run
from .survey import Survey
from .tile import Front, Pixels, Tile

DISTANT = 4
_LARGE_SCENE_PIXELS = 1 << 22


class SpectraSample(NamedTuple):
    """Stored spectra in random order, each with that of a pixel close by."""

    values: Array
    coords: Array
    partners: Array
    lags: Array
    """How far the partner lies along a row or a column: 1, `DISTANT`, or 0 where there is none."""


def sample_spectra(
    run: Run, survey: Survey, size: int, reserved: Array | None = None
) -> SpectraSample:
    """About `size` pixels, the same ones whatever the seed."""
    lottery = Lottery(survey.origin, size / survey.n_valid, reserved=reserved)
    parts = run.map("sampling", partial(_draw_spectra, lottery), survey.selection, DISTANT)
    return SpectraSample(*shuffled(parts, lottery))


def sample_features(
    run: Run, survey: Survey, front: Front, lottery: Lottery, keep: bool = True
) -> Pixels:
    """The features of the drawn pixels, in random order."""
    # A large scene keeps no features, so it pays for the surroundings of each drawn pixel. While
    # those would cover much of it, pixels are drawn four at a time, which share theirs.
    covered = lottery.share * (2 * front.halo + 1) ** 2
    is_costly = survey.n_valid > _LARGE_SCENE_PIXELS and covered > 0.2
    task = partial(_draw_features, replace(lottery, patch=1 + is_costly), front, keep=keep)
    return Pixels(*shuffled(run.map("features", task, survey.selection, front.halo), lottery))


def distinct_spectra(run: Run, survey: Survey, most: int) -> Array:
    """Where each of the first `most` distinct spectra first occurs, in row-major order."""
    parts = run.map("sampling", partial(_distinct_in_tile, most), survey.selection)
    return reduce(partial(_first_distinct, most), filter(None, parts)).coords


def shuffled(parts: Iterable[tuple[Array, ...] | None], lottery: Lottery) -> list[Array]:
    """Join the tiles' draws, each a tuple of values, coords and perhaps more, in ticket order."""
    columns = [np.concatenate(column) for column in zip(*filter(None, parts), strict=True)]
    order = lottery.order(columns[1])
    return [column.take(order, axis=0) for column in columns]


def _draw_spectra(lottery: Lottery, tile: Tile) -> SpectraSample:
    block = tile.block
    drawn = lottery.drawn_in(block)
    drawn = drawn[tile.in_core[drawn]]
    found, values = _valid_spectra(tile, drawn)
    coords = block.coords_of(drawn[found])

    # Half look right first and half down, so that neither axis is favoured.
    # One in four looks further.
    digits = (lottery.tickets(coords) * 2.0**40).astype(np.int64)
    lag = np.where(digits // 2 % 4, 1, DISTANT)
    step = np.column_stack([digits % 2, 1 - digits % 2]) * lag[:, None]
    partners, lags = np.zeros_like(values), np.zeros(len(values), np.int8)
    for direction in (step, step[:, ::-1]):
        rows = np.flatnonzero(lags == 0)
        found, others = _valid_spectra(tile, block.find(coords[rows] + direction[rows]))
        partners[rows[found]], lags[rows[found]] = others, lag[rows[found]]
    return SpectraSample(values, coords, partners, lags)


def _valid_spectra(tile: Tile, pixels: Array) -> tuple[Array, Array]:
    """Which of these pixels exist and are valid, and their spectra. The rest are never read."""
    found = np.flatnonzero(pixels >= 0)
    found = found[tile.block.shown[pixels[found]]]
    values = tile.block.take(pixels[found], tile.selection.bands)
    if tile.selection.complete:
        return found, values
    whole = tile.are_whole(values)
    return found[whole], values[whole]


def _draw_features(lottery: Lottery, front: Front, tile: Tile, keep: bool = True) -> Pixels | None:
    if tile.cache is None or not keep:
        block = tile.block
        drawn = lottery.drawn_in(block)
        drawn = block.coords_of(drawn[tile.in_core[drawn]])
        if len(drawn) * (2 * front.halo + 1) ** 2 < 2 * len(block.coords):
            shown = block.shown & within_reach(block.coords, drawn, front.halo)
            tile = replace(tile, block=replace(block, shown=shown), cache=None)
    pixels = tile.features(front, keep)
    return None if pixels is None else lottery.draw(pixels)


def _distinct_in_tile(most: int, tile: Tile) -> Pixels | None:
    found, coords = None, tile.block.coords[tile.valid]
    for values in tile.block.chunks(tile.valid, tile.selection.bands):
        chunk, coords = Pixels(values, coords[: len(values)]), coords[len(values) :]
        found = _first_distinct(most, *filter(None, (found, chunk)))
        if len(found.values) == most:
            break
    return found


def _first_distinct(most: int, *parts: Pixels) -> Pixels:
    joined = Pixels(*map(np.concatenate, zip(*parts, strict=True)))
    joined = joined.select(np.lexsort(joined.coords.T[::-1]))
    return joined.select(first_occurrences(joined.values)[:most])
