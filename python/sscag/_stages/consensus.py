"""The partition that many k-means runs agree on.

The run with the lowest cost changes with the seed wherever several are almost as good. What most
runs agree on does not.
"""

from __future__ import annotations

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import squareform

from .. import _core
from .._types import Array
from .kmeans import assign, kmeans, lloyd, seed_centres

_CELLS = 300
_CELLS_PER_CLUSTER = 4
_SEEDING_ROWS = 1_000
_MAX_STEPS = 20
_MAX_CLUSTERS = 64  # Beyond this the runs agree on little, and the votes grow large.


def consensus_kmeans(
    points: Array, n_clusters: int, rng: np.random.Generator, n_threads: int, n_runs: int
) -> Array:
    """Centres for float32 rows that come in random order."""
    if n_runs == 1 or not 1 < n_clusters <= _MAX_CLUSTERS:
        return kmeans(points, n_clusters, rng, n_threads, n_restarts=10 if n_runs == 1 else 2)
    cells, sizes = _cells(points, n_threads)
    if len(cells) < _CELLS_PER_CLUSTER * n_clusters:
        return kmeans(points, n_clusters, rng, n_threads)
    starts = seed_centres(_spaced(points, _SEEDING_ROWS), n_clusters, rng, n_runs)
    votes = _weighted_runs(cells, sizes, starts).reshape(-1, len(cells)).T
    members = _agreed_members(votes, sizes, n_clusters)
    return lloyd(points, _means(members, sizes, cells), n_threads, max_steps=3)[0]


def _spaced(points: Array, count: int) -> Array:
    return np.ascontiguousarray(points[:: max(1, len(points) // count)][:count])


def _cells(points: Array, n_threads: int) -> tuple[Array, Array]:
    """The means and sizes of many small groups, which stand in for the points."""
    centres, _ = lloyd(points, _spaced(points, _CELLS), n_threads, max_steps=1)
    groups = assign(points, centres, n_threads)
    sums, sizes = _core.group_sums(points, groups, len(centres), n_threads)
    used = sizes > 0
    return (sums[used] / sizes[used, None]).astype(np.float32), sizes[used].astype(np.float32)


def _weighted_runs(cells: Array, sizes: Array, centres: Array) -> Array:
    """Lloyd's steps from every start at once. Returns (runs, clusters, cells) of 0 and 1."""
    n_runs, n_clusters, n_columns = centres.shape
    middle = cells.mean(axis=0)
    cells, centres = cells - middle, centres.reshape(-1, n_columns) - middle
    clusters, nearest = np.arange(n_clusters)[:, None], np.empty(0)
    for _ in range(_MAX_STEPS):
        scores = np.square(centres).sum(axis=1) / 2 - cells @ centres.T
        previous, nearest = nearest, scores.reshape(-1, n_runs, n_clusters).argmin(axis=2)
        members = (nearest.T[:, None] == clusters).reshape(-1, len(cells))
        if np.array_equal(nearest, previous):
            break
        centres = np.where(members.any(axis=1)[:, None], _means(members, sizes, cells), centres)
    return np.asarray(members.reshape(n_runs, n_clusters, -1), np.float32)


def _agreed_members(votes: Array, sizes: Array, n_clusters: int) -> Array:
    """Ward's grouping of the cells by their votes, refined by k-means. (clusters, cells)."""
    # Ward's method has no weights, so heavy cells are repeated and light ones left out.
    totals = np.cumsum(sizes)
    drawn = votes[totals.searchsorted((np.arange(len(sizes)) + 0.5) * totals[-1] / len(sizes))]
    together = drawn @ drawn.T
    tree = linkage(squareform(np.sqrt(together[0, 0] - together), checks=False), "ward")
    members = fcluster(tree, n_clusters, "maxclust") == np.arange(1, n_clusters + 1)[:, None]
    start = _means(members, np.ones_like(sizes), drawn)
    return np.asarray(_weighted_runs(votes, sizes, start[None])[0])


def _means(members: Array, sizes: Array, rows: Array) -> Array:
    weights = members * sizes
    return np.asarray(weights @ rows / np.maximum(weights.sum(axis=1), 1)[:, None])
