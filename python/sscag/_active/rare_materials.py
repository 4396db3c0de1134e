"""Finds small patches whose spectra differ in ways that an even sample would never show.

Small groups of spectra that a clear gap parts from all others: rare materials.
"""

from __future__ import annotations

from functools import partial, reduce

import numpy as np
from scipy import linalg
from scipy.cluster.hierarchy import linkage

from .. import _core
from .._base.grid import find
from .._base.types import Array
from .._base.values import to_float32
from .._methods.mnf import CleanSample
from .._tiling.tile import Pixels, Tile
from .._tiling.tiled_scene import TiledScene

MOST_STRANGERS = 64
_COMMON_AXES = 8
_CLEAR_AXIS = 10.0  # Its variance, against about 1 for noise.
_STRANGE = 3.0  # Times the median of what the common axes leave of a spectrum.
_LEAST_NOISE = 0.01  # Of a band's spread. With less, rounding would pass for strangeness.
_AXIS_VALUES = 1 << 19  # Of the sample, from which those axes come.


def find_anomalies(tiles: TiledScene, sample: CleanSample) -> Pixels:
    """The spectra, in the sample's unit, of which its main axes explain least for the noise."""
    spectra = sample.spectra[: max(_AXIS_VALUES // sample.spectra.shape[1], 4 * _COMMON_AXES)]
    if min(spectra.shape) <= 2 * _COMMON_AXES:  # The views keep nearly all of so few bands.
        return Pixels(spectra[:0], np.empty((0, 2), np.int64))
    low, high = _core.column_range(sample.spectra, 1)
    (rows, others), offset = sample.adjacent, spectra.mean(axis=0)
    noise = np.float32(_LEAST_NOISE) * spectra.std(axis=0)
    if len(rows):
        noise = np.maximum(noise, np.median(np.abs(others - sample.spectra[rows])[:500], axis=0))
    scale = (noise > 0) / np.where(noise > 0, noise, np.float32(1))
    _, lengths, axes = linalg.svd((spectra - offset) * scale, full_matrices=False)
    # A spare axis would go to the very strangers that chanced to be in the sample.
    axes = axes[: np.clip(np.sum(lengths**2 > _CLEAR_AXIS * len(spectra)), 1, _COMMON_AXES)].T
    # Clipping keeps a patch of hot pixels from taking over the views.
    limits = 2 * low - high, 2 * high - low
    measure = partial(_left_over, limits, offset, scale, np.ascontiguousarray(axes, np.float32))
    bar = _STRANGE * max(float(np.median(measure(spectra, 1))), 0.1 * len(scale))
    task = partial(_strangest_in, measure, sample.unit, bar)
    found = reduce(_strangest, tiles.map("sampling", task, 1))
    found = found.select(np.lexsort(found.coords.T[::-1]))
    return Pixels(np.clip(found.values[:, 1:], *limits), found.coords)


def _left_over(
    limits: tuple[Array, Array], offset: Array, scale: Array, axes: Array, rows: Array, threads: int
) -> Array:
    rows = np.clip(rows, *limits)
    rows -= offset
    rows *= scale
    far = np.full(axes.shape[1], np.inf, np.float32)
    kept = _core.project(rows, [(None, np.zeros_like(offset), axes, -far, far)], threads)
    return np.asarray(np.square(rows, out=rows).sum(axis=1) - np.square(kept).sum(axis=1))


def _strangest_in(measure: partial[Array], unit: float, bar: float, tile: Tile) -> Pixels:
    """Rows of a mark and a spectrum. The next pixels must be strange too, as a spike's are not."""
    block, bands = tile.block, tile.bands
    marks = np.zeros(len(block.coords) + 1, np.float32)  # The last stands for no pixel.
    chunks = block.chunks(tile.valid, bands, tile.n_threads)
    parts = [measure(to_float32(values, unit), tile.n_threads) for values in chunks]
    marks[:-1][tile.valid] = np.concatenate([marks[:0], *parts])
    rows = np.flatnonzero((marks[:-1] > bar) & tile.in_core)
    beside = [marks[find(block.coords, block.coords[rows] + step)] for step in np.eye(2, dtype=int)]
    least = np.minimum.reduce([marks[rows], *beside])
    best = np.argsort(-least, kind="stable")[: min(MOST_STRANGERS, int(np.sum(least > bar)))]
    spectra = to_float32(block.take(rows[best], bands), unit)
    return Pixels(np.column_stack([least[best], spectra]), block.coords[rows[best]])


def _strangest(first: Pixels, second: Pixels) -> Pixels:
    both = Pixels(*map(np.concatenate, zip(first, second, strict=True)))
    return both.select(np.lexsort((*both.coords.T[::-1], -both.values[:, 0]))[:MOST_STRANGERS])


_CLEAR_GAP = 2.5  # Times the scatter of the group's pixels about their anchors.
_CLEAR_STEP = 1.5  # Times its widest inner gap, or it is just the thin end of a continuum.
_NOISE_WIDTH = 0.7  # A view puts adjacent pixels about 1 apart.
_FEWEST_PIXELS = 4
_LARGEST_SHARE = 0.02


def find_rare_clusters(points: Array, areas: Array, anchors: Array, n_threads: int) -> Array:
    """Each anchor's island, numbered from the largest, or -1."""
    nearest, squares = (part[:, 0] for part in _core.nearest_anchors(points, anchors, 1, n_threads))
    weights = (np.ones(len(points)), squares, areas / areas.sum())
    totals = np.array([np.bincount(nearest, one, len(anchors)) for one in weights])
    members, heights = [[anchor] for anchor in range(len(anchors))], [0.0] * len(anchors)
    found = np.zeros(len(anchors))  # The share of each anchor's island, which also names it.
    for first, second, gap, _ in linkage(anchors, "single"):
        for group in (int(first), int(second)):
            count, scatter, share = totals[:, members[group]].sum(axis=1)
            width = max(np.sqrt(scatter / max(count, 1)), _NOISE_WIDTH)
            is_clear = gap > _CLEAR_GAP * width and gap > _CLEAR_STEP * heights[group]
            if count >= _FEWEST_PIXELS and share <= _LARGEST_SHARE and is_clear:
                found[members[group]] = share + 1e-15 * group
        members.append(members[int(first)] + members[int(second)])
        heights.append(gap)
    return np.where(found > 0, np.unique(-found, return_inverse=True)[1], -1)
