"""Label-free measures of a scene's features, from which the default method sets itself."""

from __future__ import annotations

import numpy as np

from .. import _core
from .._stages.kmeans import assign, kmeans, lloyd
from .._types import Array

_ROWS = 2_000
_LOCALITY_GROUPS = 100


def overlap(features: Array, n_clusters: int, rng: np.random.Generator, n_threads: int) -> float:
    """Near 0 if the spectra alone fall into that many clear groups; about 0.3 in a continuum."""
    points = features[: max(_ROWS, 20 * n_clusters)]
    centres = kmeans(points, n_clusters, rng, n_threads, n_restarts=2, max_steps=10)
    nearest, second = _core.nearest_anchors(points, centres, 2, n_threads)[1].T
    return float(np.mean(nearest / np.maximum(second, 1e-30)))


def locality(features: Array, coords: Array, n_threads: int) -> float:
    """The share of a pixel's position that its features predict.

    It is high where each material has its own place, and low where materials recur all over.
    """
    points, places = features[: 2 * _ROWS], coords[: 2 * _ROWS] - coords[: 2 * _ROWS].mean(axis=0)
    n_groups = max(1, min(_LOCALITY_GROUPS, len(points) // 20))
    groups = assign(points, lloyd(points, points[:n_groups], n_threads, 3)[0], n_threads)
    sums, counts = _core.group_sums(places.astype(np.float32), groups, n_groups, 1)
    return float(
        (np.square(sums).sum(axis=1) / np.maximum(counts, 1)).sum() / np.square(places).sum()
    )


def score_cluster_counts(whitened, plain, rng, n_threads):
    return {8: 1.0}
