"""Builds a tree over anchors from the bottom up."""

from __future__ import annotations

import numpy as np

from .._base.types import Array
from .tree import Tree


def merge_anchors(sizes: Array, means: Array, links: Array) -> Tree:
    m, n, means, links = len(sizes), sizes.astype(float), means.astype(float), links.astype(float)
    live = np.ones(m, bool)

    def costs(i: int) -> Array:
        shared, touching, smooth = links[:, i] / np.sqrt(n[i] * n)
        cost = np.square(means - means[i]).sum(axis=1) ** 0.7 * (n[i] * n / (n[i] + n)) ** 1.3
        cost *= (touching + 0.03) ** 0.7 / (shared + 3.5e-4) ** 0.25 / (smooth + 3.5e-4) ** 0.95
        return np.where(live & (np.arange(m) != i), cost, np.inf)

    table = np.array([costs(i) for i in range(m)])
    merges, heights = np.empty((m - 1, 2), np.int32), np.empty(m - 1)
    for step in range(m - 1):
        i, j = sorted(divmod(int(table.argmin()), m), key=lambda leaf: -n[leaf])
        merges[step], heights[step], live[j] = (i, j), table[i, j], False
        means[i] = (n[i] * means[i] + n[j] * means[j]) / (n[i] + n[j])
        n[i] += n[j]
        links[:, i] += links[:, j]
        links[:, :, i] += links[:, :, j]
        table[j] = table[:, j] = np.inf
        table[i] = table[:, i] = costs(i)
    return Tree(merges, heights)
