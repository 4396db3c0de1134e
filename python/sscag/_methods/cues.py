"""Label-free measures of a scene's features, from which the default method sets itself.

They take rows in random order and no seed, so that a scene always gets the same settings.
"""

from __future__ import annotations

import numpy as np

from .. import _core
from .._base.types import Array
from .._stages.embedding import leading_spectrum
from .._stages.graph import first_occurrences, gram_matrix, spread_anchors
from .._stages.kmeans import assign, kmeans

_ROWS = 2_000
_LOCALITY_GROUPS = 100
_MOST_CLUSTERS = 30
_COUNTING_ANCHORS = 150
_COUNTING_GRAPHS = 4
_LEAST_GAP = 0.001  # A graph in many pieces has no gaps, and then the overlap decides.


def overlap(features: Array, n_clusters: int, n_threads: int) -> float:
    """Near 0 if the spectra alone fall into that many clear groups; about 0.3 in a continuum."""
    if n_clusters == 1:
        return 0.0
    points, rng = features[: max(_ROWS, 20 * n_clusters)], np.random.default_rng(0)
    centres = kmeans(points, n_clusters, rng, n_threads, n_restarts=2, max_steps=10)
    nearest, second = _core.nearest_anchors(points, centres, 2, n_threads)[1].T
    return float(np.mean(nearest / np.maximum(second, 1e-30)))


def locality(features: Array, coords: Array, n_threads: int) -> float:
    """The share of a pixel's position that its features predict.

    It is high where each material has its own place, and low where materials recur all over.
    """
    points, places = features[: 2 * _ROWS], coords[: 2 * _ROWS] - coords[: 2 * _ROWS].mean(axis=0)
    centres = spread_anchors(points, max(1, min(_LOCALITY_GROUPS, len(points) // 20)), n_threads)
    groups = assign(points, centres, n_threads)
    sums, counts = _core.group_sums(places.astype(np.float32), groups, len(centres), 1)
    explained = (np.square(sums).sum(axis=1) / np.maximum(counts, 1)).sum()
    return float(explained / np.square(places).sum())


def score_cluster_counts(features: Array, spectra: Array, n_threads: int) -> dict[int, float]:
    """Each count's gap in the anchor graph's spectrum, for how much its clusters would overlap.

    The gap alone also finds structure within clear groups, and the overlap alone favours two.
    No count exceeds the distinct `spectra`.
    """
    rng, n_anchors = np.random.default_rng(0), min(_COUNTING_ANCHORS, max(2, len(features) // 4))
    values, most = [], min(_MOST_CLUSTERS, max(2, len(first_occurrences(spectra[:_ROWS]))))
    for _ in range(_COUNTING_GRAPHS):
        points = rng.permutation(features[: 3 * _ROWS])
        anchors = spread_anchors(points, n_anchors, n_threads)
        if len(anchors) < 2:
            return {2: 0.0}
        links = _core.anchor_graph(points, anchors, min(5, 1 + len(anchors) // 16), n_threads)
        gram = gram_matrix(_core.graph_gram(*links, len(anchors), n_threads))
        values.append(leading_spectrum(gram, _MOST_CLUSTERS + 1).values)
        most = min(most, len(anchors))
    gaps = -np.diff(np.mean(values, axis=0)) + _LEAST_GAP
    return {
        count: float(gaps[count - 1] / np.sqrt(overlap(features, count, n_threads) + 1e-6))
        for count in range(2, most + 1)
    }
