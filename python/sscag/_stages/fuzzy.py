"""Fuzzy c-means with exponent 2."""

from __future__ import annotations

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from .._base.types import Array
from .kmeans import kmeans

_CHUNK_ROWS = 2_048
_WARM_UP_ROWS = 15_000
_MAX_STEPS = 300
_TOLERANCE = 1e-6
# A step minimises a round bowl that lies above the cost, so any stride below 2 still descends.
_STRIDE = np.float32(1.8)


def fuzzy_centres(
    points: Array, offsets: Array, n_clusters: int, rng: np.random.Generator, n_threads: int
) -> Array:
    """Minimise Σ u²·(‖point − centre‖² + offset), from k-means centres and first on a sample."""
    middle = points.mean(axis=0, dtype=np.float64).astype(np.float32)
    points = points - middle
    centres = kmeans(points, n_clusters, rng, n_threads, max_steps=10)
    if len(points) > 2 * (size := max(_WARM_UP_ROWS, 50 * n_clusters)):
        drawn = rng.choice(len(points), size, replace=False)
        centres = _settle(points[drawn], offsets[drawn], centres, n_threads)
    return np.asarray(_settle(points, offsets, centres, n_threads) + middle)


def fuzzy_steps(
    points: Array, offsets: Array, centres: Array, n_threads: int
) -> Iterator[tuple[Array, float]]:
    """The weighted means of each step, and the cost of the centres that gave the weights."""
    constants = np.einsum("ij,ij->i", points, points) + offsets
    chunks = [slice(start, start + _CHUNK_ROWS) for start in range(0, len(points), _CHUNK_ROWS)]
    parts = [points[rows] for rows in chunks], [constants[rows] for rows in chunks]
    with ThreadPoolExecutor(n_threads) as pool:
        apply = pool.map if n_threads > 1 else map
        for _ in range(_MAX_STEPS):
            sums, weights, cost = np.zeros(centres.shape), np.zeros((len(centres), 1)), 0.0
            for part in apply(partial(_weighted_sums, centres), *parts):
                sums += part[0]
                weights[:, 0] += part[1]
                cost += part[2]
            means = np.divide(sums, weights, out=centres.astype(np.float64), where=weights > 0)
            yield means.astype(np.float32), cost
            centres = centres + _STRIDE * (means - centres).astype(np.float32)


def _settle(points: Array, offsets: Array, centres: Array, n_threads: int) -> Array:
    previous = np.inf
    for means, cost in fuzzy_steps(points, offsets, centres, n_threads):
        if cost >= previous * (1 - _TOLERANCE):
            return means
        previous = cost
    return means


def _weighted_sums(centres: Array, points: Array, constants: Array) -> tuple[Array, Array, float]:
    squares = (-2 * centres) @ points.T
    squares += constants
    squares += np.einsum("ij,ij->i", centres, centres)[:, None]
    closeness = np.reciprocal(np.maximum(squares, np.float32(1e-12), out=squares), out=squares)
    least_costs = 1 / closeness.sum(axis=0)
    closeness *= least_costs
    weights = np.square(closeness, out=closeness)
    return weights @ points, weights.sum(axis=1), float(least_costs.sum(dtype=np.float64))
