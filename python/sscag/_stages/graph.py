"""The anchor graph Z, held as each pixel's k anchor indices and weights."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from .. import _core
from .._types import Array


def to_sparse(indices: Array, weights: Array, n_anchors: int) -> sparse.csr_matrix:
    starts = np.arange(0, indices.size + 1, indices.shape[1])
    graph = sparse.csr_matrix(
        (weights.ravel(), indices.ravel(), starts), shape=(len(indices), n_anchors)
    )
    graph.sort_indices()
    return graph


def gram_matrix(fixed_point: Array) -> Array:
    """ZᵀZ from the core's exact integer sums."""
    return np.asarray(fixed_point * 2.0**-_core.GRAM_BITS)
