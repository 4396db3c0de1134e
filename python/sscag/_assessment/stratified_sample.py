"""Stratified random sampling of a map's pixels, with permanent random numbers.

A hash of the seed and a pixel's position gives every pixel a random key, and the sample of a class
is its pixels with the smallest keys. That is a simple random sample without replacement, drawn in
one pass with little memory. It has two further uses. A larger sample with the same seed contains
the smaller one. And points that were drawn this way can be recognised from their positions alone,
whatever files they have passed through, because their keys are all small.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from .._base.rasters import strips
from .._base.types import Array, Raster

N_SEEDS = 1 << 16
"""Seeds are taken modulo this, so that `find_seed` can try them all."""
DEFAULT_FLOOR = 50
"""Olofsson et al. (2014) advise 50 to 100 points for each rare class."""

_KEY_BITS = 48
_KEY_RANGE = 1 << _KEY_BITS
_COMMON_SEEDS = 512  # These are tried first, and on all the points.
_MOST_TESTED_POINTS = 1024
_CHANCE_OF_MISTAKE = 1e-10  # For each seed that is tried.


def pixel_keys(positions: Array, seeds: Array | int) -> Array:
    """Give row-major positions their random keys: int64, uniform from 0 to 2⁴⁸.

    The hash is that of SplitMix64. It must never change, or the samples that users have
    already labelled would no longer be recognised.
    """
    offsets = (np.atleast_1d(seeds).astype(np.uint64) + np.uint64(1)) << np.uint64(44)
    state = positions.astype(np.uint64) + offsets
    state *= np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        state ^= state >> np.uint64(shift)
        state *= np.uint64(factor)
    state ^= state >> np.uint64(31)
    state >>= np.uint64(64 - _KEY_BITS)
    return np.asarray(state).view(np.int64)


def allocate(sizes: Array, n: int, floor: int) -> Array:
    """Share `n` points among classes in proportion to their sizes, but give each at least `floor`.

    No class gets more points than it has pixels. `n` must lie between the sum of the floors and the
    sum of the sizes.
    """
    least = np.minimum(sizes, floor)
    # The total grows with the common sampling rate, so bisection finds the rate that gives n.
    low, high = 0.0, 1.0
    for _ in range(64):
        rate = (low + high) / 2
        low, high = (rate, high) if np.maximum(rate * sizes, least).sum() <= n else (low, rate)
    shares = np.maximum(low * sizes, least)
    counts = np.floor(shares).astype(np.int64)
    # The points that rounding down has left over go to the largest remainders.
    remainders = np.where(counts < sizes, shares - counts, -1)
    counts[np.argsort(-remainders, kind="stable")[: n - counts.sum()]] += 1
    return counts


def size_for_target(sizes: Array, floor: int, target_se: float, accuracy: float) -> int:
    """Find the fewest points for which overall accuracy has the standard error `target_se`.

    Every class is assumed to have the user's accuracy `accuracy`, and the points to be shared by
    `allocate`. Without a floor, this is equation 13 of Olofsson et al. (2014).
    """
    weights = sizes / sizes.sum()

    def standard_error(n: int) -> float:
        counts = allocate(sizes, n, floor)
        sampled = counts < sizes  # A class whose every pixel is checked adds no error.
        variances = accuracy * (1 - accuracy) / np.maximum(counts[sampled] - 1, 1)
        return math.sqrt(weights[sampled] ** 2 @ variances)

    low, high = int(np.minimum(sizes, floor).sum()), int(sizes.sum())
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if standard_error(middle) <= target_se else (middle + 1, high)
    return low


def draw(labels: Raster, sizes: Array, counts: Array, seed: int, excluded: Array) -> Array:
    """Draw `counts[i]` pixels of each class i, and give their row-major positions, shuffled.

    `sizes` counts each class's pixels apart from those at the increasing positions `excluded`.
    """
    # Only keys under these limits are collected. The chance of finding too few is under 10⁻²⁰.
    share = np.minimum(1, (counts + 10 * np.sqrt(counts) + 50) / np.maximum(sizes, 1))
    found = list(_pixels_under(labels, (share * _KEY_RANGE).astype(np.int64), seed, excluded))
    positions, ids, keys = map(np.concatenate, zip(*found, strict=True))
    order = np.lexsort((keys, ids))
    positions, ids = positions[order], ids[order]
    rank_in_class = np.arange(len(ids)) - np.searchsorted(ids, ids)
    return np.random.default_rng(seed).permutation(positions[rank_in_class < counts[ids]])


def find_seed(positions: Array) -> int | None:
    """Find the seed with which `draw` chose these positions, or None if it did not choose them.

    Under any other seed the keys are uniform, and the sum of their negative logarithms has a gamma
    distribution. A seed is accepted if its sum is far too large for that. Most seeds are ruled out
    by the first few points, so the work does not grow with the size of the sample.
    """
    positions = np.random.default_rng(0).permutation(positions)[:_MOST_TESTED_POINTS]
    if not len(positions):
        return None
    seeds = np.arange(_COMMON_SEEDS)
    if (seed := _significant_seed(seeds, _evidence(positions, seeds), len(positions))) is not None:
        return seed
    seeds, evidence, start = np.arange(N_SEEDS), np.zeros(N_SEEDS), 0
    while start < len(positions):
        batch = positions[start : start + max(8, start)]
        evidence = evidence + _evidence(batch, seeds)
        keeps = evidence >= np.quantile(evidence, 0.75)
        seeds, evidence, start = seeds[keeps], evidence[keeps], start + len(batch)
    return _significant_seed(seeds, evidence, len(positions))


def ranks_in_class(
    labels: Raster, positions: Array, ids: Array, n_classes: int, seed: int, excluded: Array
) -> Array:
    """Give each pixel's rank, from 1, among the pixels of its class when they are sorted by key.

    The pixels at `positions` have the classes `ids`. In a whole sample from `draw`, the ranks of
    each class run from 1 without a gap.
    """
    keys = pixel_keys(positions, seed)
    limits = np.zeros(n_classes, np.int64)
    np.maximum.at(limits, ids, keys)
    # One number that sorts by class and then by key lets a single search serve all classes.
    combined = (ids.astype(np.int64) << _KEY_BITS) + keys
    order = np.argsort(combined)
    in_order, gaps = combined[order], np.zeros(len(order), np.int64)
    for _, found_ids, found_keys in _pixels_under(labels, limits, seed, excluded):
        found = (found_ids.astype(np.int64) << _KEY_BITS) + found_keys
        gaps += np.bincount(np.searchsorted(in_order, found), minlength=len(order))
    totals = np.append(0, np.cumsum(gaps))
    ranks = np.empty(len(order), np.int64)
    ranks[order] = totals[1:] - totals[np.searchsorted(ids[order], ids[order])]
    return ranks


def values_at(raster: Raster, positions: Array) -> Array:
    """Read a raster at some row-major positions, in any order."""
    order = np.argsort(positions)
    in_order, values = positions[order], np.empty(len(positions), raster.dtype)
    for top, strip in strips(raster) if len(positions) else ():
        start = top * raster.shape[1]
        first, last = np.searchsorted(in_order, [start, start + strip.size])
        values[order[first:last]] = strip.ravel()[in_order[first:last] - start]
    return values


def _evidence(positions: Array, seeds: Array) -> Array:
    """Sum, for each seed, the negative logarithms of the positions' keys as shares of the range."""
    keys = pixel_keys(positions[:, None], seeds)
    return np.asarray(-np.log((keys + 1) / _KEY_RANGE).sum(axis=0))


def _significant_seed(seeds: Array, evidence: Array, n_points: int) -> int | None:
    from scipy.special import gammaincc

    is_chance = gammaincc(n_points, evidence.max()) > _CHANCE_OF_MISTAKE
    return None if is_chance else int(seeds[evidence.argmax()])


def _pixels_under(
    labels: Raster, limits: Array, seed: int, excluded: Array
) -> Iterator[tuple[Array, Array, Array]]:
    """Give, for each strip, the positions, classes and keys of the pixels up to a class's limit."""
    limits = np.append(limits, -1)  # The last entry serves the pixels that have no class.
    for top, strip in strips(labels):
        start, ids = top * labels.shape[1], strip.ravel()
        keys = pixel_keys(np.arange(start, start + len(ids)), seed)
        is_chosen = keys <= limits[ids]
        first, last = np.searchsorted(excluded, [start, start + len(ids)])
        is_chosen[excluded[first:last] - start] = False
        chosen = np.flatnonzero(is_chosen)
        yield chosen + start, ids[chosen], keys[chosen]
