"""The partition that many k-means runs agree on.

The run with the lowest cost changes with the seed wherever several are almost as good. What most
runs agree on does not.
"""

from __future__ import annotations

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import squareform

from .. import _core
from .._base.types import Array
from .kmeans import assign, kmeans, lloyd, seed_centres

_RUNS = 24
_CELLS = 300
_OUTLYING_CELLS = 40
_CELLS_PER_CLUSTER = 4
_MAX_STEPS = 20
_CLEARLY_WORSE = 1.4  # Times the best run's cost.


def consensus_kmeans(
    points: Array, n_clusters: int, rng: np.random.Generator, n_threads: int
) -> Array:
    """Centres for float32 rows that come in random order."""
    cells, sizes = _cells(points, rng, n_threads)
    if n_clusters == 1 or len(cells) < _CELLS_PER_CLUSTER * n_clusters:
        return kmeans(points, n_clusters, rng, n_threads, n_restarts=3)
    runs = _weighted_runs(cells, sizes, seed_centres(cells, n_clusters, rng, _RUNS, sizes))
    agreed = _agreed_members(runs.reshape(-1, len(cells)).T, sizes, n_clusters)

    # Votes ignore distance, so they may lose a small group that lies far from the rest.
    members = np.concatenate([runs, agreed[None]])
    centres = _means(members, sizes, cells)
    costs = np.square(members.swapaxes(1, 2) @ centres - cells).sum(axis=2) @ sizes
    chosen = costs.argmin() if costs[-1] > _CLEARLY_WORSE * costs.min() else -1
    return lloyd(points, centres[chosen], n_threads, max_steps=10, tolerance=1e-4)[0]


def evenly_drawn(weights: Array) -> Array:
    """As many indices as there are weights, each as often as its weight deserves."""
    totals = np.cumsum(weights, dtype=np.float64)
    return np.asarray(
        totals.searchsorted((np.arange(len(totals)) + 0.5) * totals[-1] / len(totals))
    )


def _cells(points: Array, rng: np.random.Generator, n_threads: int) -> tuple[Array, Array]:
    """The means and sizes of many small groups, which stand in for the points."""
    centres = np.ascontiguousarray(points[:: max(1, len(points) // _CELLS)][:_CELLS])
    nearest, squares = _core.nearest_anchors(points, centres, 1, n_threads)
    totals = np.cumsum(squares, dtype=np.float64)
    outlying = points[totals.searchsorted(rng.random(_OUTLYING_CELLS) * totals[-1])]
    centres = np.vstack([_groups(points, nearest.ravel(), n_threads)[0], outlying])
    return _groups(points, assign(points, centres, n_threads), n_threads)


def _groups(points: Array, labels: Array, n_threads: int) -> tuple[Array, Array]:
    sums, sizes = _core.group_sums(points, labels, int(labels.max()) + 1, n_threads)
    used = sizes > 0
    return (sums[used] / sizes[used, None]).astype(np.float32), sizes[used].astype(np.float32)


def _weighted_runs(cells: Array, sizes: Array, centres: Array) -> Array:
    """Lloyd's steps from every start at once. Returns (runs, clusters, cells) of 0 and 1."""
    n_runs, n_clusters, n_columns = centres.shape
    middle = cells.mean(axis=0)
    cells, centres = cells - middle, centres - middle
    clusters, moving = np.arange(n_clusters)[:, None], np.arange(n_runs)
    nearest = np.full((n_runs, len(cells)), -1)
    for _ in range(_MAX_STEPS):
        current = centres[moving].reshape(-1, n_columns)
        scores = np.square(current).sum(axis=1) / 2 - cells @ current.T
        found = scores.reshape(-1, len(moving), n_clusters).argmin(axis=2).T
        changed = (found != nearest[moving]).any(axis=1)
        nearest[moving] = found
        if not len(moving := moving[changed]):
            break
        members = nearest[moving, None] == clusters
        means = _means(members, sizes, cells)
        centres[moving] = np.where(members.any(axis=2, keepdims=True), means, centres[moving])
    return np.asarray(nearest[:, None] == clusters, np.float32)


def _agreed_members(votes: Array, sizes: Array, n_clusters: int) -> Array:
    """Ward's grouping of the cells by their votes, refined by k-means. (clusters, cells)."""
    # Ward's method has no weights, so heavy cells are repeated and light ones left out.
    drawn = votes[evenly_drawn(sizes)]
    together = drawn @ drawn.T
    tree = linkage(squareform(np.sqrt(together[0, 0] - together), checks=False), "ward")
    members = fcluster(tree, n_clusters, "maxclust") == np.arange(1, n_clusters + 1)[:, None]
    start = _means(members, np.ones_like(sizes), drawn)
    return np.asarray(_weighted_runs(votes, sizes, start[None])[0])


def _means(members: Array, sizes: Array, rows: Array) -> Array:
    weights = members * sizes
    return np.asarray(weights @ rows / np.maximum(weights.sum(axis=-1, keepdims=True), 1))
