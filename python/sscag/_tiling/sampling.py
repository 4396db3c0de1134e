"""Samples of a scene's pixels that are the same however the scene is cut into tiles.

No sampler keeps a random state. Each pixel's position is hashed to a *key* between 0 and 1, and the
key decides whether the pixel is drawn. So every tile can draw its part alone and in any order.

- `HashSampler` draws each pixel with a given probability (Bernoulli sampling).
- `ReservoirSample` keeps a fixed number of pixels, when their total is not yet known.
- `StratifiedSampler` draws one pixel from each box of a grid, with neighbours of that pixel.
- `OutlierSample` keeps a fixed number of outliers, and favours the farthest (priority sampling).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .. import _core
from .._algorithms.anchor_graph import unique_row_indices
from .._base.grid import find, within_reach
from .._base.types import Array
from .tile import CHUNK_VALUES, Block, FeatureExtractor, Pixels, Tile, Window


@dataclass(frozen=True)
class HashSampler:
    """Gives each position a pseudo-random key in [0, 1), and draws the keys below `rate`."""

    origin: Array
    """The row and column from which positions count."""
    rate: float
    seed: int = 0
    always_include: Array | None = None
    """Sorted positions that are always drawn, and come first."""
    patch: int = 1
    """Positions share a key in squares of this side."""

    def random_keys(self, coords: Array) -> Array:
        """Give the key of each (row, column)."""
        offsets = np.subtract(coords, self.origin, dtype=np.int64, order="C")
        random_keys = _core.random_keys(
            offsets if self.patch == 1 else offsets // self.patch, self._key
        )
        if self.always_include is not None:
            random_keys[find(self.always_include, coords) >= 0] = 0
        return random_keys

    def drawn_in(self, block: Block) -> Array:
        """Give the indices of the drawn pixels of a block."""
        if (
            isinstance(window := block.window_or_coords, Window)
            and self.always_include is None
            and self.patch == 1
        ):
            top, left = (window.top, window.left) - self.origin
            height, width, _ = block.values.shape
            return _core.keys_below(top, left, height, width, self._key, self.rate)
        return np.flatnonzero(self.random_keys(block.coords) < self.rate)

    def draw(self, pixels: Pixels) -> Pixels:
        """Select the drawn ones among these pixels."""
        return pixels.select(self.random_keys(pixels.coords) < self.rate)

    def order(self, coords: Array) -> Array:
        """Sort positions by key, so that any leading part of a sample is a fair sample too."""
        keys = self.random_keys(coords)
        order = np.argsort(keys)
        if np.diff(keys[order]).all():
            return order
        return np.lexsort((coords[:, 1], coords[:, 0], keys))

    @property
    def _key(self) -> int:
        return (self.seed + 1) * 0x9E3779B97F4A7C15 % 2**64


class ReservoirSample(NamedTuple):
    """The spectra of the `size` pixels that have the lowest keys, in the order of their keys."""

    values: Array
    random_keys: Array
    size: int

    @classmethod
    def of(cls, block: Block, pixels: Array, bands: Array, size: int) -> ReservoirSample:
        """Sample the pixels of a block that have these indices."""
        random_keys = HashSampler(np.zeros(2, np.int64), 1.0).random_keys(block.coords_of(pixels))
        drawn = _lowest(random_keys, size)
        return cls(block.take(pixels[drawn], bands), random_keys[drawn], size)

    def joined(self, other: ReservoirSample) -> ReservoirSample:
        """Give the sample of the pixels of both."""
        random_keys = np.concatenate([self.random_keys, other.random_keys])
        drawn = _lowest(random_keys, self.size)
        return ReservoirSample(
            np.concatenate([self.values, other.values])[drawn], random_keys[drawn], self.size
        )


def _lowest(random_keys: Array, size: int) -> Array:
    """Give the indices of the `size` lowest keys, lowest first."""
    some = (
        np.argpartition(random_keys, size)[:size]
        if len(random_keys) > size
        else np.arange(len(random_keys))
    )
    return some[np.argsort(random_keys[some])]


DISTANT = 4
"""The lag of the pairs of pixels that show whether a scene is fine-grained."""


class SpectraSample(NamedTuple):
    """Stored spectra in random order, each with that of a pixel close by."""

    values: Array
    """(n, n_bands)"""
    coords: Array
    """(n, 2)"""
    neighbors: Array
    """(n, n_bands): the spectrum of a neighbour of each pixel, or zeros."""
    lags: Array
    """How far the neighbour lies along a row or a column: 1, `DISTANT`, or 0 if there is none."""


def shuffled(parts: Iterable[tuple[Array, ...] | None], sampler: HashSampler) -> list[Array]:
    """Join the tiles' draws, each a tuple of values, coords and perhaps more, in key order."""
    columns = _concatenated(parts)
    order = sampler.order(columns[1])
    if (order[1:] > order[:-1]).all():
        return columns
    return [column.take(order, axis=0) for column in columns]


def draw_spectra(
    sampler: HashSampler, tile: Tile, keeps: Callable[[Pixels], Array] | None = None
) -> SpectraSample:
    """Draw spectra from a tile with a halo of `DISTANT`, less any that `keeps` rejects."""
    block = tile.block
    drawn = sampler.drawn_in(block)
    drawn = drawn[tile.in_core[drawn]]
    if keeps is not None and len(drawn):
        # Before it is thinned, the sample may be too large to hold at once.
        pieces = np.array_split(drawn, math.ceil(len(drawn) * len(tile.bands) / CHUNK_VALUES))
        spectra = (Pixels(block.take(one, tile.bands), block.coords_of(one)) for one in pieces)
        drawn = drawn[np.concatenate([keeps(piece) for piece in spectra])]
    drawn = drawn[sampler.order(block.coords_of(drawn))]  # One tile then needs no shuffling.
    found, values = _valid_spectra(tile, drawn)
    coords = block.coords_of(drawn[found])

    # Half of the pixels try the neighbour to their right first, and half the one below, so that
    # neither axis is favoured. One in four takes a distant neighbour.
    digits = (sampler.random_keys(coords) * 2.0**40).astype(np.int64)
    lag = np.where(digits // 2 % 4, 1, DISTANT)
    step = np.column_stack([digits % 2, 1 - digits % 2]) * lag[:, None]
    first_choice = block.find(coords + step)
    neighbors = block.take(np.maximum(first_choice, 0), tile.bands)
    exists = (first_choice >= 0) & block.unmasked[first_choice]
    if not tile.is_complete:
        exists &= tile.have_all_bands(neighbors)
    rows = np.flatnonzero(~exists)
    neighbors[rows] = 0
    found, others = _valid_spectra(tile, block.find(coords[rows] + step[rows, ::-1]))
    neighbors[rows[found]], exists[rows[found]] = others, True
    return SpectraSample(values, coords, neighbors, (lag * exists).astype(np.int8))


def _valid_spectra(tile: Tile, pixels: Array) -> tuple[Array, Array]:
    """Find which of these pixel indices are valid pixels, and give the spectra of those."""
    found = np.flatnonzero(pixels >= 0)
    found = found[tile.block.unmasked[pixels[found]]]
    values = tile.block.take(pixels[found], tile.bands)
    if tile.is_complete:
        return found, values
    whole = tile.have_all_bands(values)
    return found[whole], values[whole]


def draw_features(
    sampler: HashSampler, extractor: FeatureExtractor, tile: Tile, keep: bool = True
) -> Pixels | None:
    """Give the features of a tile's drawn pixels. With `keep`, the tile may cache them all."""
    if tile.cache is None or not keep:
        # If few pixels are drawn, only their surroundings are worth filtering.
        block = tile.block
        drawn = sampler.drawn_in(block)
        drawn = block.coords_of(drawn[tile.in_core[drawn]])
        if len(drawn) * (2 * extractor.halo + 1) ** 2 < 2 * len(block.coords):
            unmasked = block.unmasked & within_reach(block.coords, drawn, extractor.halo)
            tile = replace(tile, block=replace(block, unmasked=unmasked), cache=None)
    pixels = tile.features(extractor, keep)
    return None if pixels is None else sampler.draw(pixels)


def distinct_in_tile(most: int, tile: Tile) -> Pixels | None:
    """Find the first `most` distinct spectra of a tile."""
    found, coords = None, tile.block.coords[tile.valid]
    for values in tile.block.chunks(tile.valid, tile.bands):
        chunk, coords = Pixels(values, coords[: len(values)]), coords[len(values) :]
        found = first_distinct(most, *filter(None, (found, chunk)))
        if len(found.values) == most:
            break
    return found


def first_distinct(most: int, *parts: Pixels) -> Pixels:
    """Find the first `most` distinct spectra of all the parts, in row-major order."""
    joined = Pixels(*map(np.concatenate, zip(*parts, strict=True)))
    joined = joined.select(np.lexsort(joined.coords.T[::-1]))
    return joined.select(unique_row_indices(joined.values)[:most])


N_NEIGHBORS = 2
"""How many neighbours `StratifiedSampler` draws for each pixel."""


class PairedSample(NamedTuple):
    """The features of evenly spread pixels, and of neighbours of each."""

    pixels: Pixels
    """The drawn pixels and their neighbours, each once."""
    drawn: Array
    """The rows of `pixels` that were drawn."""
    pairs: Array
    """(2, n_pairs): rows of `pixels`, each a drawn pixel and a neighbour of that pixel."""
    pixels_per_draw: int = 1
    """The area of the boxes from which one pixel each was drawn."""
    is_whole_scene: bool = False
    """Whether every pixel of the scene had its place in the sample."""


@dataclass(frozen=True)
class StratifiedSampler:
    """Draws one position from each box of a grid, and then `N_NEIGHBORS` positions around it."""

    origin: Array
    """The row and column of a corner of the grid."""
    steps: tuple[int, int]
    """The height and width of a box."""
    reach: int
    """Neighbours lie within so many rows and columns."""
    always_include: Array | None
    """Sorted positions that are drawn in any case."""

    def draw(self, coords: Array) -> tuple[Array, Array]:
        """Give the `drawn` and the `pairs` of a `PairedSample`, as rows of the sorted `coords`."""
        forced = np.empty(0, np.int64)
        if self.always_include is not None:
            forced = find(coords, self.always_include)
        top, left = self.origin.tolist()
        return _core.stratified_sample(
            coords, (top, left), self.steps, self.reach, forced[forced >= 0]
        )


def draw_pairs(
    sampler: StratifiedSampler,
    extractor: FeatureExtractor,
    keeps: Callable[[Pixels], Array] | None,
    tile: Tile,
) -> Pixels | None:
    """Give the features of a tile's drawn pixels and neighbours, less any that `keeps` rejects."""
    pixels = tile.features(extractor)
    if pixels is None:
        return None
    if sampler.steps != (1, 1):
        # A pixel of the core may be the neighbour of one that was drawn in the halo.
        drawn, pairs = sampler.draw(tile.valid_coords)
        is_wanted = np.zeros(len(tile.valid_coords), bool)
        is_wanted[drawn] = is_wanted[pairs[1]] = True
        pixels = pixels.select(is_wanted[tile.valid_in_core])
    return pixels if keeps is None else pixels.select(keeps(pixels))


def join_pairs(sampler: StratifiedSampler, parts: Iterable[Pixels | None]) -> PairedSample:
    """Join what `draw_pairs` gave for each tile, and find each drawn pixel's neighbours in it."""
    pixels = Pixels(*_concatenated(parts))
    rows, columns = pixels.coords.T
    ranks = (rows << 32) + columns
    if (ranks[1:] < ranks[:-1]).any():
        pixels = pixels.select(np.argsort(ranks, kind="stable"))
    return PairedSample(pixels, *sampler.draw(pixels.coords), math.prod(sampler.steps))


_MAX_OUTLIERS = 4096
_OUTLIER_SQUARE_SIDE = 8
_MAX_PRIORITY = 1e6


class OutlierSample(NamedTuple):
    """Up to `_MAX_OUTLIERS` outliers in row-major order, drawn by priority sampling.

    An outlier's rank is its key divided by its priority, and the lowest ranks are kept. The pixels
    of a small square share one key, so a kept outlier usually keeps its neighbours.
    """

    features: Array
    coords: Array
    priorities: Array
    ranks: Array

    @classmethod
    def of(cls, pixels: Pixels, priorities: Array, origin: Array) -> OutlierSample:
        """Sample these outliers, each of which has a positive priority."""
        sampler = HashSampler(origin, 1, seed=2, patch=_OUTLIER_SQUARE_SIDE)
        priorities = np.minimum(priorities, _MAX_PRIORITY, dtype=np.float64)
        ranks = sampler.random_keys(pixels.coords) / priorities
        return cls(*pixels, priorities, ranks)._trimmed()

    @property
    def weights(self) -> Array:
        """How many outliers each one stands for: the inverse of its chance of being kept."""
        if len(self.ranks) < _MAX_OUTLIERS:
            return np.ones(len(self.ranks))
        return np.asarray(1 / np.clip(self.ranks.max() * self.priorities, 1e-12, 1))

    def joined(self, other: OutlierSample) -> OutlierSample:
        """Give the sample of the outliers of both."""
        both = OutlierSample(*_concatenated([self, other]))
        order = np.lexsort(both.coords.T[::-1])
        return OutlierSample(*(part[order] for part in both))._trimmed()

    def _trimmed(self) -> OutlierSample:
        if len(self.ranks) <= _MAX_OUTLIERS:
            return self
        kept = np.sort(np.argsort(self.ranks, kind="stable")[:_MAX_OUTLIERS])
        return OutlierSample(*(part[kept] for part in self))


def _concatenated(parts: Iterable[tuple[Array, ...] | None]) -> list[Array]:
    """Join tuples of arrays field by field. A part that is None is skipped."""
    fields = zip(*filter(None, parts), strict=True)
    return [arrays[0] if len(arrays) == 1 else np.concatenate(arrays) for arrays in fields]
