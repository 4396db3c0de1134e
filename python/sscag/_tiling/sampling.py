"""Draws pixels by a hash of their position, so that tiles and row order change nothing.

A few spectra, drawn during a pass that has another purpose and before the pixels are counted.

Samples of spectra and of features, which are the same however the scene is tiled.

A sample of features that is spread evenly over the scene, with pixels close by as partners.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .. import _core
from .._algorithms.anchor_graph import unique_row_indices
from .._base.grid import cube_coordinates, find, within_reach
from .._base.types import Array
from .tile import Block, FeatureExtractor, Pixels, Tile, Window


@dataclass(frozen=True)
class HashSampler:
    """Gives each position a ticket in [0, 1), and draws those below `rate`."""

    origin: Array
    rate: float
    seed: int = 0
    always_include: Array | None = None
    """Sorted positions that are always drawn, and come first."""
    patch: int = 1
    """Positions share a ticket in squares of this side."""

    def random_keys(self, coords: Array) -> Array:
        offsets = np.subtract(coords, self.origin, dtype=np.int64, order="C")
        random_keys = _core.random_keys(
            offsets if self.patch == 1 else offsets // self.patch, self._key
        )
        if self.always_include is not None:
            random_keys[find(self.always_include, coords) >= 0] = 0
        return random_keys

    def drawn_in(self, block: Block) -> Array:
        """The indices of the block's drawn pixels."""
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
        return pixels.select(self.random_keys(pixels.coords) < self.rate)

    def order(self, coords: Array) -> Array:
        """The order in which any leading part of a sample is a fair sample too."""
        return np.lexsort((coords[:, 1], coords[:, 0], self.random_keys(coords)))

    @property
    def _key(self) -> int:
        return (self.seed + 1) * 0x9E3779B97F4A7C15 % 2**64


class ReservoirSample(NamedTuple):
    """The pixels with the lowest tickets, which are the same however the scene is tiled."""

    values: Array
    random_keys: Array
    size: int

    @classmethod
    def of(cls, block: Block, pixels: Array, bands: Array, size: int) -> ReservoirSample:
        """From among these pixels of a block."""
        random_keys = HashSampler(np.zeros(2, np.int64), 1.0).random_keys(block.coords_of(pixels))
        drawn = _lowest(random_keys, size)
        return cls(block.take(pixels[drawn], bands), random_keys[drawn], size)

    def joined(self, other: ReservoirSample) -> ReservoirSample:
        random_keys = np.concatenate([self.random_keys, other.random_keys])
        drawn = _lowest(random_keys, self.size)
        return ReservoirSample(
            np.concatenate([self.values, other.values])[drawn], random_keys[drawn], self.size
        )


def _lowest(random_keys: Array, size: int) -> Array:
    some = (
        np.argpartition(random_keys, size)[:size]
        if len(random_keys) > size
        else np.arange(len(random_keys))
    )
    return some[np.argsort(random_keys[some])]


DISTANT = 4


class SpectraSample(NamedTuple):
    """Stored spectra in random order, each with that of a pixel close by."""

    values: Array
    coords: Array
    neighbors: Array
    lags: Array
    """How far the partner lies along a row or a column: 1, `DISTANT`, or 0 where there is none."""


def shuffled(parts: Iterable[tuple[Array, ...] | None], sampler: HashSampler) -> list[Array]:
    """Join the tiles' draws, each a tuple of values, coords and perhaps more, in ticket order."""
    columns = [np.concatenate(column) for column in zip(*filter(None, parts), strict=True)]
    order = sampler.order(columns[1])
    return [column.take(order, axis=0) for column in columns]


def draw_spectra(sampler: HashSampler, tile: Tile) -> SpectraSample:
    block = tile.block
    drawn = sampler.drawn_in(block)
    drawn = drawn[tile.in_core[drawn]]
    found, values = _valid_spectra(tile, drawn)
    coords = block.coords_of(drawn[found])

    # Half look right first and half down, so that neither axis is favoured.
    # One in four looks further.
    digits = (sampler.random_keys(coords) * 2.0**40).astype(np.int64)
    lag = np.where(digits // 2 % 4, 1, DISTANT)
    step = np.column_stack([digits % 2, 1 - digits % 2]) * lag[:, None]
    neighbors, lags = np.zeros_like(values), np.zeros(len(values), np.int8)
    for direction in (step, step[:, ::-1]):
        rows = np.flatnonzero(lags == 0)
        found, others = _valid_spectra(tile, block.find(coords[rows] + direction[rows]))
        neighbors[rows[found]], lags[rows[found]] = others, lag[rows[found]]
    return SpectraSample(values, coords, neighbors, lags)


def _valid_spectra(tile: Tile, pixels: Array) -> tuple[Array, Array]:
    """Which of these pixels exist and are valid, and their spectra. The rest are never read."""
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
    if tile.cache is None or not keep:
        block = tile.block
        drawn = sampler.drawn_in(block)
        drawn = block.coords_of(drawn[tile.in_core[drawn]])
        if len(drawn) * (2 * extractor.halo + 1) ** 2 < 2 * len(block.coords):
            unmasked = block.unmasked & within_reach(block.coords, drawn, extractor.halo)
            tile = replace(tile, block=replace(block, unmasked=unmasked), cache=None)
    pixels = tile.features(extractor, keep)
    return None if pixels is None else sampler.draw(pixels)


def distinct_in_tile(most: int, tile: Tile) -> Pixels | None:
    found, coords = None, tile.block.coords[tile.valid]
    for values in tile.block.chunks(tile.valid, tile.bands):
        chunk, coords = Pixels(values, coords[: len(values)]), coords[len(values) :]
        found = first_distinct(most, *filter(None, (found, chunk)))
        if len(found.values) == most:
            break
    return found


def first_distinct(most: int, *parts: Pixels) -> Pixels:
    joined = Pixels(*map(np.concatenate, zip(*parts, strict=True)))
    joined = joined.select(np.lexsort(joined.coords.T[::-1]))
    return joined.select(unique_row_indices(joined.values)[:most])


N_NEIGHBORS = 2


class PairedSample(NamedTuple):
    pixels: Pixels
    """The drawn pixels and their partners, each once."""
    drawn: Array
    pairs: Array
    """(2, pairs): drawn pixels and their partners. Like `drawn`, they are rows of `pixels`."""


@dataclass(frozen=True)
class StratifiedSampler:
    """Draws one position from each box of `steps` rows and columns."""

    origin: Array
    steps: Array
    reach: int
    always_include: Array | None

    def drawn_among(self, coords: Array) -> Array:
        """The indices of the drawn ones."""
        chosen = np.ones(len(coords), bool)
        if self.steps.max() > 1:
            picks = self._pick((coords - self.origin) // self.steps)
            chosen = (picks[:, 0] == coords[:, 0]) & (picks[:, 1] == coords[:, 1])
        if self.always_include is not None:
            chosen |= find(self.always_include, coords) >= 0
        return np.flatnonzero(chosen)

    def drawn_in(self, block: Block) -> Array:
        """The drawn positions, and perhaps some just outside. A rectangle needs no search."""
        if self.always_include is not None or not isinstance(
            window := block.window_or_coords, Window
        ):
            return block.coords_of(self.drawn_among(block.coords))
        corners = np.array([[window.top, window.left], [window.bottom - 1, window.right - 1]])
        first, last = (corners - self.origin) // self.steps
        return self._pick(cube_coordinates(*first, *(last - first + 1)))

    def neighbors(self, drawn: Array) -> Array:
        """(N_NEIGHBORS, drawn, 2): other positions within reach."""
        side = 2 * self.reach + 1
        random_keys = HashSampler(self.origin, 1, seed=1).random_keys(drawn)
        steps = np.empty((N_NEIGHBORS, *drawn.shape), np.int64)
        for partner in steps:
            random_keys, choice = np.modf(random_keys * (side * side - 1))
            choice += choice >= side * side // 2  # Skips the pixel itself.
            partner[:, 0], partner[:, 1] = np.divmod(choice.astype(np.int64), side)
        return np.asarray(steps + (drawn - self.reach))

    def _pick(self, boxes: Array) -> Array:
        random_keys = HashSampler(np.zeros(2, np.int64), 1).random_keys(boxes)
        across, down = np.modf(random_keys * self.steps[0])
        within = np.column_stack([down, across * self.steps[1]]).astype(np.int64)
        return np.asarray(self.origin + boxes * self.steps + within)


def join_pairs(sampler: StratifiedSampler, parts: Iterable[Pixels | None]) -> PairedSample:
    """Join what `draw_pairs` gave for each tile, and find each drawn pixel's neighbours in it."""
    pixels = Pixels(*map(np.concatenate, zip(*filter(None, parts), strict=True)))
    rows, columns = pixels.coords.T
    pixels = pixels.select(np.argsort((rows << 32) + columns, kind="stable"))
    drawn = sampler.drawn_among(pixels.coords)
    neighbors = find(pixels.coords, sampler.neighbors(pixels.coords.take(drawn, axis=0)))
    exists = neighbors >= 0
    pairs = np.stack([np.broadcast_to(drawn, neighbors.shape)[exists], neighbors[exists]])
    return PairedSample(pixels, drawn, pairs)


def draw_pairs(
    sampler: StratifiedSampler, extractor: FeatureExtractor, tile: Tile
) -> Pixels | None:
    pixels = tile.features(extractor)
    if pixels is None or sampler.steps.max() == 1:
        return pixels
    block, drawn = tile.block, sampler.drawn_in(tile.block)
    wanted = np.zeros(len(block.unmasked) + 1, bool)  # -1 marks the spare last entry.
    wanted[block.find(np.vstack([drawn, *sampler.neighbors(drawn)]))] = True
    return pixels.select(wanted[:-1][tile.valid & tile.in_core])
