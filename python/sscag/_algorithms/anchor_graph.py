"""Anchors, and their graph Z, held as each pixel's k anchor indices and weights.

The leading singular vectors of A = Z·Λ^(-1/2), found from the small matrix ZᵀZ.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import ArpackError, LinearOperator, svds

from .. import _core
from .._base.types import Array
from .kmeans import assign, kmeans, lloyd


def spread_anchors(points: Array, count: int, n_threads: int) -> Array:
    """The first distinct rows, moved by a few steps of k-means. There may be fewer than asked."""
    distinct = unique_row_indices(points[: 4 * count])
    if len(distinct) < count:
        distinct = unique_row_indices(points)
    return lloyd(points, points[distinct[:count]], n_threads, max_steps=3)[0]


def kmeans_plusplus_anchors(
    points: Array, count: int, rng: np.random.Generator, n_threads: int
) -> Array:
    """k-means++ seeds, so that a small far group gets one, moved by a step of k-means.

    Each is the nearest for some point, so there may be fewer than asked.
    """
    seeds = points[_core.spread_seeds(points, rng.random(count))]
    anchors = lloyd(points, seeds, n_threads, max_steps=1)[0]
    is_used = np.bincount(assign(points, anchors, n_threads), minlength=len(anchors)) > 0
    return np.asarray(anchors[is_used])


def unique_row_indices(rows: Array) -> Array:
    """The increasing indices of the rows that equal no earlier row."""
    rows = np.ascontiguousarray(rows + rows.dtype.type(0))  # -0.0 becomes 0.0.
    as_bytes = rows.view(np.dtype((np.void, rows.shape[1] * rows.itemsize))).ravel()
    return np.sort(np.unique(as_bytes, return_index=True)[1])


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


_SHIFT = 1e-4
_NULL = 1e-10  # Smaller squared singular values are rounding error.
_MISSED = 1e-7
_MAX_RESTARTS = 100
_MANY_VECTORS = 100


class Eigenpairs(NamedTuple):
    values: Array
    """Squared singular values, largest first."""
    table: Array
    """(anchors, components), such that F = Z @ table."""


def embed_graph(graph: sparse.csr_matrix, n_components: int) -> tuple[Array, Array]:
    """F and the singular values of a whole graph."""
    graph = sparse.diags(1 / np.asarray(graph.sum(axis=1, dtype=np.float64)).ravel()) @ graph
    values, table = top_eigenpairs((graph.T @ graph).toarray(), n_components)
    return graph @ table, np.sqrt(values)


def top_eigenpairs(gram: Array, n_components: int, anchors: Array | None = None) -> Eigenpairs:
    """Solve Eq. 22 given ZᵀZ. Anchors that nobody picks, and columns past the rank, are zero.

    Components beyond `n_components` are joined: by nearness if `anchors` says where they lie.
    """
    degrees = gram.sum(axis=1)  # Λ, since the rows of Z sum to 1.
    used = np.flatnonzero(degrees > 0)
    root = np.sqrt(degrees[used])
    matrix = gram.copy() if len(used) == len(gram) else gram[np.ix_(used, used)]
    matrix /= root
    matrix /= root[:, None]

    # Each component has the value 1 and a known vector. ARPACK would miss some of the repeats.
    part = _components(matrix)
    if part.max() >= n_components:
        points = None if anchors is None else anchors[used]
        part = _join_components(part, degrees[used], n_components, points)
    vectors = (part[:, None] == np.unique(part)) * root[:, None]
    vectors /= np.linalg.norm(vectors, axis=0)
    values = np.ones(vectors.shape[1])

    if (wanted := min(n_components, len(used)) - len(values)) > 0:
        matrix -= vectors @ vectors.T
        more_values, more_vectors = _largest_eigenpairs(matrix, wanted)
        real = more_values > _NULL
        values = np.concatenate([values, np.minimum(more_values[real], 1)])
        vectors = np.hstack([vectors, more_vectors[:, real]])

    vectors *= np.sign(vectors[np.abs(vectors).argmax(axis=0), np.arange(len(values))])
    table = np.zeros((len(gram), n_components))
    table[used, : len(values)] = vectors / root[:, None] / np.sqrt(values)
    return Eigenpairs(np.pad(values, (0, n_components - len(values))), table)


def _components(matrix: Array) -> Array:
    # Built by hand, this is several times faster than scipy's conversion of a dense matrix.
    linked = matrix > 0
    columns = (np.flatnonzero(linked) % len(matrix)).astype(np.int32)
    starts = np.concatenate([[0], np.cumsum(np.count_nonzero(linked, axis=1))])
    graph = sparse.csr_matrix((np.ones(len(columns)), columns, starts), matrix.shape)
    return np.asarray(connected_components(graph, connection="strong")[1])


def _join_components(part: Array, degrees: Array, n_groups: int, anchors: Array | None) -> Array:
    mass = np.bincount(part, degrees)
    if anchors is None:
        rank = np.argsort(np.argsort(-mass, kind="stable"))
        return np.minimum(rank[part], n_groups - 1)
    middles = np.zeros((len(mass), anchors.shape[1]))
    np.add.at(middles, part, anchors * degrees[:, None])
    points = (middles / mass[:, None])[part].astype(np.float32)
    return assign(points, kmeans(points, n_groups, np.random.default_rng(0), n_threads=1), 1)


def _largest_eigenpairs(matrix: Array, count: int) -> tuple[Array, Array]:
    """Largest first, for a symmetric matrix with eigenvalues in [0, 1]."""
    size = len(matrix)
    # For hundreds of vectors, or most of a small matrix's, the dense solver is far quicker.
    if 3 * count < size - 1 and (count <= _MANY_VECTORS or 20 * count < size):
        try:
            values, vectors = _shift_invert(matrix, count)
            # A Cholesky factor exists only if no eigenvalue above the last found was missed.
            rest = (vectors * values) @ vectors.T - matrix
            rest.flat[:: size + 1] += values[-1] + _MISSED
            linalg.cholesky(rest.T, overwrite_a=True, check_finite=False)
        except (ArpackError, linalg.LinAlgError):
            pass
        else:
            return values, vectors
    values, vectors = linalg.eigh(matrix, driver="evd")
    return values[::-1][:count], vectors[:, ::-1][:, :count]


def _shift_invert(matrix: Array, count: int) -> tuple[Array, Array]:
    """`svds` of the inverse Cholesky factor of (1 + shift)·I − matrix.

    It has the same vectors, and spreads apart the values that crowd just below 1.
    """
    size = len(matrix)
    shifted = -matrix
    shifted.flat[:: size + 1] += 1 + _SHIFT
    factor = linalg.cholesky(shifted.T, lower=True, overwrite_a=True, check_finite=False)

    def solve(vectors: Array, transposed: int = 0) -> Array:
        solution: Array = linalg.lapack.dtrtrs(factor, vectors, lower=1, trans=transposed)[0]
        return solution

    inverse = LinearOperator(
        (size, size), solve, rmatvec=lambda v: solve(v, 1), matmat=solve, dtype=np.float64
    )
    start = np.random.default_rng(0).standard_normal(size)
    _, singular, rows = svds(inverse, count, tol=1e-5, v0=start, maxiter=_MAX_RESTARTS)
    order = np.argsort(-singular)
    return 1 + _SHIFT - singular[order] ** -2, rows[order].T
