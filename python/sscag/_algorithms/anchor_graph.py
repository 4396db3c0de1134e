"""Anchor graphs and their spectral embedding.

An anchor graph links each pixel to a few of m anchors. It is a sparse (pixels, m) matrix Z,
held as each pixel's anchor indices and weights. Spectral clustering needs the leading singular
vectors of A = Z·Λ^(-1/2), where Λ holds Z's column sums. They follow from the small matrix ZᵀZ.

SciPy takes longer to import than a small scene takes to fit, so it is imported where it is used.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .. import _core
from .._base.types import Array
from .kmeans import assign, kmeans, lloyd

if TYPE_CHECKING:
    from scipy import sparse


def spread_anchors(points: Array, count: int, n_threads: int) -> Array:
    """Choose up to `count` anchors: the first distinct rows, moved by three steps of k-means."""
    distinct = unique_row_indices(points[: 4 * count])
    if len(distinct) < count:
        distinct = unique_row_indices(points)
    return lloyd(points, points[distinct[:count]], n_threads, max_steps=3)[0]


def kmeans_plusplus_anchors(
    points: Array, count: int, rng: np.random.Generator, n_threads: int
) -> Array:
    """Choose up to `count` anchors by k-means++, and move them by one step of k-means.

    k-means++ gives an anchor even to a small group of points, if it lies far from the others.
    An anchor that ends up nearest to no point is dropped.
    """
    seeds = points[_core.spread_seeds(points, rng.random(count))]
    anchors = lloyd(points, seeds, n_threads, max_steps=1)[0]
    is_used = np.bincount(assign(points, anchors, n_threads), minlength=len(anchors)) > 0
    return np.asarray(anchors[is_used])


def unique_row_indices(rows: Array) -> Array:
    """Give the increasing indices of the rows that equal no earlier row."""
    rows = np.ascontiguousarray(rows + rows.dtype.type(0))  # -0.0 becomes 0.0.
    as_bytes = rows.view(np.dtype((np.void, rows.shape[1] * rows.itemsize))).ravel()
    return np.sort(np.unique(as_bytes, return_index=True)[1])


def to_sparse(indices: Array, weights: Array, n_anchors: int) -> sparse.csr_matrix:
    """Build Z from each pixel's anchor indices and weights, both of shape (pixels, k)."""
    from scipy import sparse

    starts = np.arange(0, indices.size + 1, indices.shape[1])
    graph = sparse.csr_matrix(
        (weights.ravel(), indices.ravel(), starts), shape=(len(indices), n_anchors)
    )
    graph.sort_indices()
    return graph


def gram_matrix(fixed_point: Array) -> Array:
    """Convert ZᵀZ from the exact integer sums of `_core.graph_gram` to floats."""
    return np.asarray(fixed_point * 2.0**-_core.GRAM_BITS)


_SHIFT = 1e-4  # How far above the largest eigenvalue, 1, the inversion is centred.
_NULL = 1e-10  # Smaller squared singular values are rounding error.
_MISSED = 1e-7  # The tolerance of the check that no eigenvalue was missed.
_MAX_RESTARTS = 100
_MANY_VECTORS = 100


class Eigenpairs(NamedTuple):
    """The leading singular values and vectors of an anchor graph."""

    values: Array
    """Squared singular values, largest first."""
    table: Array
    """(anchors, components), such that F = Z @ table."""


def embed_graph(graph: sparse.csr_matrix, n_components: int) -> tuple[Array, Array]:
    """Give the embedding F, (pixels, n_components), and the singular values of a whole graph."""
    from scipy import sparse

    graph = sparse.diags(1 / np.asarray(graph.sum(axis=1, dtype=np.float64)).ravel()) @ graph
    values, table = top_eigenpairs((graph.T @ graph).toarray(), n_components)
    return graph @ table, np.sqrt(values)


def top_eigenpairs(gram: Array, n_components: int, anchors: Array | None = None) -> Eigenpairs:
    """Solve Eq. 22 given ZᵀZ. Unused anchors, and columns past the rank, get zeros.

    If the graph has more connected components than `n_components`, some are joined: the nearest
    if `anchors` says where they lie, and else the smallest.
    """
    degrees = gram.sum(axis=1)  # Λ, since the rows of Z sum to 1.
    used = np.flatnonzero(degrees > 0)
    root = np.sqrt(degrees[used])
    matrix = gram.copy() if len(used) == len(gram) else gram[np.ix_(used, used)]
    matrix /= root
    matrix /= root[:, None]

    # Each connected component has the eigenvalue 1 and a known vector. ARPACK can miss repeats.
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
    """Give the connected component of each node of a graph, from its dense adjacency matrix."""
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    # Built by hand, this is several times faster than scipy's conversion of a dense matrix.
    linked = matrix > 0
    columns = (np.flatnonzero(linked) % len(matrix)).astype(np.int32)
    starts = np.concatenate([[0], np.cumsum(np.count_nonzero(linked, axis=1))])
    graph = sparse.csr_matrix((np.ones(len(columns)), columns, starts), matrix.shape)
    return np.asarray(connected_components(graph, connection="strong")[1])


def _join_components(part: Array, degrees: Array, n_groups: int, anchors: Array | None) -> Array:
    """Group the connected components `part` into `n_groups`, and give each anchor's group."""
    mass = np.bincount(part, degrees)
    if anchors is None:
        rank = np.argsort(np.argsort(-mass, kind="stable"))
        return np.minimum(rank[part], n_groups - 1)
    middles = np.zeros((len(mass), anchors.shape[1]))
    np.add.at(middles, part, anchors * degrees[:, None])
    points = (middles / mass[:, None])[part].astype(np.float32)
    return assign(points, kmeans(points, n_groups, np.random.default_rng(0), n_threads=1), 1)


def _largest_eigenpairs(matrix: Array, count: int) -> tuple[Array, Array]:
    """Find the top eigenvalues and vectors of a symmetric matrix with eigenvalues in [0, 1]."""
    from scipy import linalg
    from scipy.sparse.linalg import ArpackError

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
    """Find the top eigenpairs by ARPACK in shift-invert mode.

    The inverse Cholesky factor of (1 + shift)·I − matrix has the same vectors as the matrix, and
    spreads apart the values that crowd just below 1.
    """
    from scipy import linalg
    from scipy.sparse.linalg import LinearOperator, svds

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
