"""Fuzzy c-means with exponent 2."""

from __future__ import annotations

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from .._types import Array
from .kmeans import kmeans

_CHUNK_ROWS = 4_096
_WARM_UP_ROWS = 20_000
_MAX_STEPS = 300
_TOLERANCE = 1e-6


def fuzzy_centres(
    points: Array, offsets: Array, n_clusters: int, rng: np.random.Generator, n_threads: int
) -> Array:
    """Minimise Σ u²·(‖point − centre‖² + offset), from k-means centres and first on a sample."""
    middle = points.mean(axis=0, dtype=np.float64).astype(np.float32)
    points = points - middle
    drawn = rng.permutation(len(points))[: max(_WARM_UP_ROWS, 50 * n_clusters)]
    centres = kmeans(points[drawn], n_clusters, rng, n_threads)
    for rows in [drawn, slice(None)] if len(drawn) < len(points) else [slice(None)]:
        previous = np.inf
        for centres, cost in fuzzy_steps(points[rows], offsets[rows], centres, n_threads):  # noqa: B020, B007
            if cost >= previous * (1 - _TOLERANCE):
                break
            previous = cost
    return centres + middle


def fuzzy_steps(
    points: Array, offsets: Array, centres: Array, n_threads: int
) -> Iterator[tuple[Array, float]]:
    """The new centres of each step, and the cost of those before them."""
    constants = np.einsum("ij,ij->i", points, points) + offsets
    chunks = [slice(start, start + _CHUNK_ROWS) for start in range(0, len(points), _CHUNK_ROWS)]
    parts = [points[rows] for rows in chunks], [constants[rows] for rows in chunks]
    with ThreadPoolExecutor(n_threads) as pool:
        for _ in range(_MAX_STEPS):
            results = zip(*pool.map(partial(_weighted_sums, centres), *parts), strict=True)
            sums, weights, cost = (np.sum(part, axis=0, dtype=np.float64) for part in results)
            centres = (sums / np.maximum(weights, 1e-30)[:, None]).astype(np.float32)
            yield centres, float(cost)


def _weighted_sums(centres: Array, points: Array, constants: Array) -> tuple[Array, Array, float]:
    squares = (-2 * centres) @ points.T
    squares += constants
    squares += np.einsum("ij,ij->i", centres, centres)[:, None]
    closeness = 1 / np.maximum(squares, np.float32(1e-12))
    least_costs = 1 / closeness.sum(axis=0)
    weights = np.square(closeness * least_costs)
    return weights @ points, weights.sum(axis=1), least_costs.sum(dtype=np.float64)
