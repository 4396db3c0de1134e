"""Small groups of spectra that a clear gap parts from all others: rare materials."""

from __future__ import annotations

import numpy as np
from scipy.cluster.hierarchy import linkage

from ... import _core
from ..._base.types import Array

_CLEAR_GAP = 2.5  # Times the scatter of the group's pixels about their anchors.
_CLEAR_STEP = 1.5  # Times its widest inner gap, or it is just the thin end of a continuum.
_NOISE_WIDTH = 0.7  # A view puts adjacent pixels about 1 apart.
_FEWEST_PIXELS = 4
_LARGEST_SHARE = 0.02


def find_islands(points: Array, areas: Array, anchors: Array, n_threads: int) -> Array:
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
