"""Finds rare materials, which an even sample of the scene would miss.

`find_anomalies` looks for spectra that the scene's principal components reconstruct badly, so that
the features can make room for them. `find_rare_clusters` looks for small groups of pixels that a
clear gap parts from all others (single-linkage clustering), so that each can get a question.
"""

from __future__ import annotations

from functools import partial, reduce

import numpy as np

from .. import _core
from .._base.types import Array
from .._base.values import to_float32
from .._methods.mnf import CleanSample, Projection, components, squared_lengths
from .._tiling.tile import CHUNK_VALUES, Pixels, Tile
from .._tiling.tiled_scene import TiledScene
from .settings import Hyperparameters

_MOST_ANOMALIES = 64
_MOST_AXES = 8
_SKETCH_SIZE = 24


def _residual_projection(sample: CleanSample) -> Projection:
    """Project onto random directions that the sample's main principal components leave out.

    The squared length of the result estimates a spectrum's reconstruction error, for each band
    and in units of the noise, at a fraction of the cost (a random sketch).
    """
    spectra, rng = sample.spectra[:1000], np.random.default_rng(0)
    # Without a floor under the noise, rounding errors would pass for anomalies.
    noise, (rows, others) = np.float32(0.01) * spectra.std(axis=0), sample.adjacent
    if len(rows):
        steps = np.abs(others[:200] - sample.spectra[rows[:200]])
        noise = np.maximum(noise, np.median(steps, axis=0))
    scale, mean = (noise > 0) / np.where(noise > 0, noise, np.float32(1)), spectra.mean(axis=0)
    scaled = (spectra - mean) * scale
    # Two steps of randomised subspace iteration, whose cost is linear in the bands.
    basis = rng.standard_normal((len(mean), 2 * _MOST_AXES), np.float32)
    for _ in range(2):
        basis = np.linalg.qr(scaled.T @ (scaled @ basis))[0]
    _, lengths, directions = np.linalg.svd(scaled @ basis, full_matrices=False)
    # An axis that is little above the noise could go to an anomaly that is in the sample.
    axes = basis @ directions[: np.clip(np.sum(lengths**2 > 10 * len(spectra)), 1, _MOST_AXES)].T
    sketch = np.linalg.qr(rng.standard_normal((len(mean), _SKETCH_SIZE)))[0]
    sketch = (sketch - axes @ (axes.T @ sketch)) * scale[:, None] / np.sqrt(sketch.shape[1])
    limit = np.full(sketch.shape[1], 1e6, np.float32)
    return Projection(None, mean, np.ascontiguousarray(sketch, np.float32), -limit, limit)


def find_anomalies(
    tiles: TiledScene, sample: CleanSample, hyperparameters: Hyperparameters
) -> Pixels:
    """Find the most anomalous pixels, and give their spectra in the sample's unit."""
    if min(sample.spectra.shape) <= 2 * _MOST_AXES:  # The features keep nearly all of so few bands.
        return Pixels(sample.spectra[:0], np.empty((0, 2), np.int64))
    residuals = _residual_projection(sample)
    typical = float(np.median(squared_lengths(components(sample.spectra, [residuals], 1))))
    threshold = hyperparameters.anomaly_threshold * max(typical, 0.1)
    task = partial(_anomalies_in, residuals, sample.unit, threshold, tiles.stats.origin)
    found = reduce(_most_anomalous, tiles.map("sampling", task, 1))
    found = found.select(np.lexsort(found.coords.T[::-1]))
    # Clipping keeps a patch of hot pixels from taking over the features.
    low, high = _core.column_range(sample.spectra, 1)
    return Pixels(np.clip(found.values[:, 1:], 2 * low - high, 2 * high - low), found.coords)


def _anomalies_in(
    residuals: Projection, unit: float, threshold: float, origin: Array, tile: Tile
) -> Pixels:
    """Give a tile's anomalies, each as its reconstruction error followed by its spectrum.

    The pixels below and to the right must be anomalous too, as those beside a spike of noise are
    not. A material thus covers several pixels, and it is enough to try every second row and column.
    """
    block, bands = tile.block, tile.bands

    def errors_at(pixels: Array) -> Array:
        errors, step = np.zeros(len(pixels), np.float32), max(1, CHUNK_VALUES // len(bands))
        exist = np.flatnonzero((pixels >= 0) & tile.valid[pixels])
        for start in range(0, len(exist), step):
            rows = exist[start : start + step]
            spectra = to_float32(block.take(pixels[rows], bands), unit)
            errors[rows] = squared_lengths(components(spectra, [residuals], tile.n_threads))
        return errors

    rows, columns = block.coords.T
    is_tried = ((rows - origin[0]) | (columns - origin[1])) & 1 == 0
    pixels = np.flatnonzero(is_tried & tile.in_core)
    errors = errors_at(pixels)
    for step in np.eye(2, dtype=np.int64):
        pixels, errors = pixels[errors > threshold], errors[errors > threshold]
        errors = np.minimum(errors, errors_at(block.find(block.coords[pixels] + step)))
    best = np.argsort(-errors, kind="stable")[:_MOST_ANOMALIES]
    best = best[errors[best] > threshold]
    spectra = to_float32(block.take(pixels[best], bands), unit)
    return Pixels(np.column_stack([errors[best], spectra]), block.coords[pixels[best]])


def _most_anomalous(first: Pixels, second: Pixels) -> Pixels:
    both = Pixels(*map(np.concatenate, zip(first, second, strict=True)))
    return both.select(np.lexsort((*both.coords.T[::-1], -both.values[:, 0]))[:_MOST_ANOMALIES])


def find_rare_clusters(
    points: Array, areas: Array, anchors: Array, hyperparameters: Hyperparameters
) -> Array:
    """Give each anchor's rare cluster, numbered from the largest, or -1 if it is in none.

    `points` is a sample of the scene, in which each row stands for so many `areas` of pixels.
    """
    from scipy.cluster.hierarchy import linkage

    if len(anchors) < 2:
        return np.full(len(anchors), -1)
    nearest, squares = (part[:, 0] for part in _core.nearest_anchors(points, anchors, 1, 1))
    weights = np.ones(len(points)), squares, areas / areas.sum()
    totals = np.array([np.bincount(nearest, one, len(anchors)) for one in weights])
    members, heights = [[anchor] for anchor in range(len(anchors))], [0.0] * len(anchors)
    shares = np.zeros(len(anchors))  # The area of each anchor's cluster, which also identifies it.
    for first, second, gap, _ in linkage(anchors, "single"):
        for group in (int(first), int(second)):
            count, scatter, share = totals[:, members[group]].sum(axis=1)
            # A projection puts adjacent pixels about 1 apart, so noise alone has a width of √½.
            width = np.sqrt(max(scatter / max(count, 1), 0.5))
            # A gap like those inside the group would only mark the thin end of a continuum.
            is_apart = gap > max(hyperparameters.rare_gap * width, 1.5 * heights[group])
            if is_apart and count >= 4 and share <= hyperparameters.rare_share:
                shares[members[group]] = share + 1e-15 * group
        members.append(members[int(first)] + members[int(second)])
        heights.append(gap)
    return np.where(shares > 0, np.unique(-shares, return_inverse=True)[1], -1)
