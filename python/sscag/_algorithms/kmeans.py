"""k-means (Lloyd's algorithm with greedy k-means++ seeding) and fuzzy c-means, on float32 rows.

scikit-learn is not a requirement of the package, and the compiled nearest-anchor search is a faster
inner loop, so both are written out here.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from .. import _core
from .._base.types import Array

_RESTART_ROWS = 2_000
_RESTART_ROWS_PER_CLUSTER = 40


def kmeans(
    points: Array,
    n_clusters: int,
    rng: np.random.Generator,
    n_threads: int,
    n_restarts: int = 10,
    restart_rows: int = _RESTART_ROWS,
    max_steps: int = 100,
    tolerance: float = 1e-4,
) -> Array:
    """Find centres for the points: the best of several starts on a sample, refined on them all.

    Parameters
    ----------
    points : float32 ndarray of shape (n, d)
    n_clusters : int
    rng : numpy.random.Generator
    n_threads : int
    n_restarts, restart_rows : int
        How many starts to try, and on a sample of at least how many points.
    max_steps, tolerance
        When each run stops. See `lloyd`.

    Returns
    -------
    float32 ndarray of shape (n_clusters, d)
    """
    size = max(restart_rows, _RESTART_ROWS_PER_CLUSTER * n_clusters)
    sample = points if len(points) <= size else points[rng.choice(len(points), size, replace=False)]
    runs = [
        lloyd(sample, start, n_threads, max_steps, tolerance)
        for start in seed_centres(sample, n_clusters, rng, n_restarts)
    ]
    best, _ = min(runs, key=lambda run: run[1])
    return lloyd(points, best, n_threads, max_steps, tolerance)[0]


def assign(points: Array, centres: Array, n_threads: int) -> Array:
    """Give the index of each point's nearest centre."""
    return _core.nearest_anchors(points, centres, 1, n_threads)[0].ravel()


def lloyd(
    points: Array, centres: Array, n_threads: int, max_steps: int, tolerance: float = 0.0
) -> tuple[Array, float]:
    """Run Lloyd's algorithm from these centres, and give the new centres and their cost.

    It stops after `max_steps`, or once a step lowers the cost by less than the share `tolerance`.
    """
    cost = math.inf
    for _ in range(max_steps):
        nearest, squares = _core.nearest_anchors(points, centres, 1, n_threads)
        sums, counts = _core.group_sums(points, nearest.ravel(), len(centres), n_threads)
        centres = (sums / np.maximum(counts, 1)[:, None]).astype(np.float32)
        previous, cost = cost, float(squares.sum(dtype=np.float64))
        if not counts.all():
            _restart_empty(centres, np.flatnonzero(counts == 0), points, squares.ravel())
        if cost >= previous * (1 - tolerance) and (counts.all() or cost >= previous):
            break
    return centres, cost


def seed_centres(points: Array, n_clusters: int, rng: np.random.Generator, n_starts: int) -> Array:
    """Choose starting centres by greedy k-means++. The result is (n_starts, n_clusters, d)."""
    centred = points - points.mean(axis=0)
    norms = np.einsum("ij,ij->i", centred, centred)
    # With these two columns, one product gives the squared distances.
    right = np.vstack([centred.T, norms, np.ones_like(norms)])
    left = np.column_stack([-2 * centred, np.ones_like(norms), norms])

    n_trials, starts = 2 + int(math.log(n_clusters)), np.arange(n_starts)
    chosen = np.empty((n_starts, n_clusters), np.intp)
    chosen[:, 0] = rng.integers(len(points), size=n_starts)
    nearest = left[chosen[:, 0]] @ right
    for step in range(1, n_clusters):
        totals = np.cumsum(np.maximum(nearest, 0), axis=1)
        draws = rng.random((n_starts, n_trials), np.float32) * totals[:, -1:]
        trials = np.array(
            [total.searchsorted(draw) for total, draw in zip(totals, draws, strict=True)]
        )
        after = (left[trials.ravel()] @ right).reshape(n_starts, n_trials, -1)
        np.minimum(after, nearest[:, None], out=after)
        best = after.sum(axis=2).argmin(axis=1)
        chosen[:, step], nearest = trials[starts, best], after[starts, best]
    return np.asarray(points[chosen])


def _restart_empty(centres: Array, empty: Array, points: Array, squares: Array) -> None:
    """Move the centres that have no point to the points that lie farthest from any centre."""
    for centre in empty:
        centres[centre] = points[squares.argmax()]
        squares = np.minimum(squares, np.square(points - centres[centre]).sum(axis=1))


_CHUNK_ROWS = 2_048
_WARM_UP_ROWS = 15_000
_MAX_STEPS = 300
_TOLERANCE = 1e-6
# Steps are over-relaxed. Each minimises a quadratic upper bound on the cost, so any stride below 2
# still descends.
_STRIDE = np.float32(1.8)


def fuzzy_centres(
    points: Array, offsets: Array, n_clusters: int, rng: np.random.Generator, n_threads: int
) -> Array:
    """Find the centres of fuzzy c-means with the exponent 2, of shape (n_clusters, d).

    They minimise Σ u²·(‖point − centre‖² + offset), where u is a point's membership of a cluster
    and `offsets` holds a number for each point. The search starts from k-means, on a sample.
    """
    middle = points.mean(axis=0, dtype=np.float64).astype(np.float32)
    points = points - middle
    centres = kmeans(points, n_clusters, rng, n_threads, max_steps=10)
    if len(points) > 2 * (size := max(_WARM_UP_ROWS, 50 * n_clusters)):
        drawn = rng.choice(len(points), size, replace=False)
        centres = _converge(points[drawn], offsets[drawn], centres, n_threads)
    return np.asarray(_converge(points, offsets, centres, n_threads) + middle)


def fuzzy_steps(
    points: Array, offsets: Array, centres: Array, n_threads: int
) -> Iterator[tuple[Array, float]]:
    """Yield the new centres of each step of fuzzy c-means, with the cost of the old ones."""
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


def _converge(points: Array, offsets: Array, centres: Array, n_threads: int) -> Array:
    """Take steps of fuzzy c-means until the cost stops falling, and give the centres."""
    previous = np.inf
    for means, cost in fuzzy_steps(points, offsets, centres, n_threads):
        if cost >= previous * (1 - _TOLERANCE):
            return means
        previous = cost
    return means


def _weighted_sums(centres: Array, points: Array, constants: Array) -> tuple[Array, Array, float]:
    """Give the sums of u²·point and of u² for each cluster, and the cost, for some points."""
    squares = (-2 * centres) @ points.T
    squares += constants
    squares += np.einsum("ij,ij->i", centres, centres)[:, None]
    closeness = np.reciprocal(np.maximum(squares, np.float32(1e-12), out=squares), out=squares)
    least_costs = 1 / closeness.sum(axis=0)
    closeness *= least_costs
    weights = np.square(closeness, out=closeness)
    return weights @ points, weights.sum(axis=1), float(least_costs.sum(dtype=np.float64))
