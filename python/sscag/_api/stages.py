"""The four steps of the published SSCAG method, as functions that users can call one by one.

They are the weighted mean filter, the spatial-spectral nearest neighbours, the anchor graph and
its spectral embedding. Equation numbers refer to the paper. Unlike `fit`, these functions use the
values as they are given, with no scaling.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .. import _core, _system
from .._algorithms.anchor_graph import embed_graph, to_sparse
from .._base import checks
from .._base.grid import cube_coordinates, grid_coordinates
from .._base.types import Array
from .._base.values import to_float32

_LARGEST_VALUE = 1e16  # Squared distances must fit in float32.


def weighted_mean_filter(
    X: ArrayLike,
    coords: ArrayLike | None = None,
    window: int = 7,
    gamma: float = 0.2,
    *,
    n_threads: int | None = None,
) -> Array:
    """Average each pixel with the similar pixels around it (Eq. 1-2 of the paper).

    Parameters
    ----------
    X : array of shape (rows, columns, bands) or (pixels, bands)
        The spectra. A pixel with a NaN, infinite or masked value is a gap.
    coords : array of shape (pixels, 2), optional
        Each pixel's row and column, in any order. A table of pixels needs them.
    window : int, default 7
        The odd side of the window, which is cut short at borders and gaps.
    gamma : float, default 0.2
        A pixel weighs exp(-gamma × its squared distance to the spectrum at the centre).
    n_threads : int, optional
        As for `sscag.fit`.

    Returns
    -------
    ndarray of float32, shaped like X
        The filtered spectra, with NaN at the gaps.

    Raises
    ------
    ValueError
        If the shapes do not fit, the window is even, or no pixel is valid.

    Examples
    --------
    Noise is smoothed, and the edge stays:

    >>> line = np.array([0.0, 0.2, 0.1, 9.0, 9.2]).reshape(1, 5, 1)
    >>> filtered = sscag.weighted_mean_filter(line, window=3)
    >>> [f"{value:.1f}" for value in filtered.ravel()]
    ['0.1', '0.1', '0.1', '9.1', '9.1']
    """
    windows, gamma = [checks.window_size(window)], checks.real_number("gamma", gamma)
    n_threads = _system.thread_count(n_threads)
    rows, present = _rows("X", X)
    grid, order = _layout(np.shape(X), coords, present)
    filtered = _core.weighted_mean_filter(_take(rows, order), grid, windows, gamma, True, n_threads)
    return _in_input_order(filtered, order, len(rows), np.nan).reshape(np.shape(X))


def spatial_spectral_neighbors(
    X: ArrayLike,
    filtered: ArrayLike,
    coords: ArrayLike | None = None,
    window: int = 7,
    k: int = 5,
    radius: int | None = None,
    *,
    n_threads: int | None = None,
) -> tuple[Array, Array]:
    """Find each pixel's k nearest neighbours by the spatial-spectral distance (Eq. 3-5).

    Parameters
    ----------
    X, coords, window, n_threads
        As for `weighted_mean_filter`.
    filtered : array shaped like X
        X after `weighted_mean_filter` with the same `window`.
    k : int, default 5
        How many neighbours.
    radius : int, optional
        Search only within so many rows and columns. By default all pairs are searched, exactly.

    Returns
    -------
    indices : ndarray of shape (pixels, k)
        The neighbours' rows in X, nearest first. A cube's pixels count in row-major order, which
        also breaks ties. A missing neighbour is -1.
    distances : ndarray of shape (pixels, k)
        Their distances. That of a missing neighbour is infinite.

    Raises
    ------
    ValueError
        If the shapes do not fit, an argument is out of range, or no pixel is valid.
    """
    windows = [checks.window_size(window)]
    k = checks.whole_number("k", k, 1, checks.MAX_NEIGHBORS)
    if radius is not None:
        radius = checks.whole_number("radius", radius, 1, checks.MAX_RADIUS)
    n_threads = _system.thread_count(n_threads)
    if np.shape(filtered) != np.shape(X):
        raise ValueError(
            f"filtered has shape {np.shape(filtered)}, but X has {np.shape(X)}. "
            "Pass the result of weighted_mean_filter(X, ...)."
        )
    (rows, present), (smooth, smooth_present) = _rows("X", X), _rows("filtered", filtered)
    grid, order = _layout(np.shape(X), coords, present & smooth_present)
    found, distances = _core.spatial_spectral_neighbors(
        _take(rows, order), _take(smooth, order)[None], grid, windows, k, radius, n_threads
    )
    found = np.where(found >= 0, order[found], -1).astype(np.int32)
    return (
        _in_input_order(found, order, len(rows), -1),
        _in_input_order(distances, order, len(rows), np.inf),
    )


def anchor_graph(
    X: ArrayLike, anchors: ArrayLike, k: int = 5, *, n_threads: int | None = None
) -> sparse.csr_matrix:
    """Link each pixel to its k nearest anchors, with the weights of Eq. 16.

    Parameters
    ----------
    X : array of shape (pixels, bands) or (rows, columns, bands)
        The spectra. A cube's pixels count in row-major order.
    anchors : array of shape (m, bands)
        More than k representative spectra.
    k : int, default 5
        How many anchors each pixel is linked to.
    n_threads : int, optional
        As for `sscag.fit`.

    Returns
    -------
    scipy.sparse.csr_matrix of shape (pixels, m)
        The graph Z, whose rows sum to 1.

    Raises
    ------
    ValueError
        If the shapes do not fit, there are too few anchors, or a value is missing.
    """
    k = checks.whole_number("k", k, 1, checks.MAX_NEIGHBORS)
    n_threads = _system.thread_count(n_threads)
    (rows, present), (points, points_present) = _rows("X", X), _rows("anchors", anchors)
    if np.ndim(anchors) != 2 or points.shape[1] != rows.shape[1]:
        raise ValueError(
            f"anchors must have shape (m, {rows.shape[1]}) to match X of shape {np.shape(X)}, "
            f"not {np.shape(anchors)}."
        )
    checks.whole_number("the number of anchors", len(points), 1, checks.MAX_ANCHORS)
    if k >= len(points):
        raise ValueError(
            f"k={k} needs at least {k + 1} anchors, but there are {len(points)}. "
            "Lower k or add anchors."
        )
    if not (present.all() and points_present.all()):
        raise ValueError("X or anchors holds NaN, infinite or masked values. Drop those rows.")
    return to_sparse(*_core.anchor_graph(rows, points, k, n_threads), len(points))


def spectral_embedding(Z: Any, n_components: int) -> tuple[Array, Array]:
    """Embed the pixels by the leading singular vectors of an anchor graph (Eq. 17-22).

    These are the left singular vectors of Z·Λ^(-1/2), where Λ holds the column sums of Z.

    Parameters
    ----------
    Z : array or sparse matrix of shape (pixels, m)
        A graph whose rows sum to 1, as `anchor_graph` makes it.
    n_components : int
        How many vectors.

    Returns
    -------
    F : ndarray of shape (pixels, n_components)
        The embedding. Columns beyond the rank of Z are zero.
    singular_values : ndarray of shape (n_components,)
        Largest first, and zero beyond the rank of Z.

    Raises
    ------
    ValueError
        If Z is no such graph, or is too small for so many vectors.

    Notes
    -----
    Each connected component of the graph has the singular value 1. If there are more components
    than `n_components`, the smallest ones share one vector.
    """
    if np.ndim(Z) != 2 or 0 in np.shape(Z):
        raise ValueError(f"Z must be a matrix of pixels by anchors, not of shape {np.shape(Z)}.")
    graph = sparse.csr_matrix(Z, dtype=np.float64, copy=True)
    graph.check_format()
    checks.whole_number("the number of anchors", graph.shape[1], 1, checks.MAX_ANCHORS)
    if checks.whole_number("n_components", n_components, 1) > min(graph.shape):
        raise ValueError(
            f"n_components={n_components} is more than a graph of shape {graph.shape} has. "
            "Lower it or add anchors."
        )
    if not ((graph.data >= 0).all() and np.allclose(graph.sum(axis=1), 1, rtol=0, atol=1e-3)):
        raise ValueError(
            "Z must be nonnegative with rows that sum to 1, as anchor_graph makes it. "
            "Divide each row by its sum."
        )
    return embed_graph(graph, int(n_components))


def _rows(name: str, X: Any) -> tuple[Array, Array]:
    """Give the spectra as float32 rows, and mark the rows that have every band."""
    values = np.asarray(X)
    if values.ndim not in (2, 3) or 0 in values.shape or values.dtype.kind not in "biuf":
        raise ValueError(
            f"{name} must hold real numbers in shape (pixels, bands) or (rows, columns, bands), "
            f"not {values.dtype} in shape {values.shape}."
        )
    checks.band_count(values.shape[-1])
    values = values.reshape(-1, values.shape[-1])
    present = np.ones(len(values), bool)
    if np.ma.is_masked(X):
        present = ~X.mask.reshape(values.shape).any(axis=1)
    rows = to_float32(values)
    # One quick sum clears ordinary data of both NaN and huge values.
    if not np.vdot(rows, rows) < _LARGEST_VALUE**2:
        present &= np.isfinite(values).all(axis=1)
        if np.abs(rows[present]).max(initial=0) > _LARGEST_VALUE:
            raise ValueError(
                f"{name} holds values beyond ±{_LARGEST_VALUE:g}, too large for distances in "
                "float32. Rescale it, or set fill values to NaN."
            )
    return rows, present


def _layout(shape: tuple[int, ...], coords: Any, present: Array) -> tuple[Array, Array]:
    """Give the sorted coordinates of the valid pixels, and the input row of each."""
    if (coords is None) != (len(shape) == 3):
        raise ValueError(
            f"X has shape {shape}. Pass (pixels, bands) with coords, or a cube "
            "(rows, columns, bands) without."
        )
    if not present.any():
        raise ValueError("There is no valid pixel: every one has a NaN, infinite or masked value.")
    if coords is None:
        grid, order = cube_coordinates(0, 0, *shape[:2]), np.arange(len(present))
    else:
        grid, order = grid_coordinates(coords, shape[0])
    kept = present[order]
    return (grid, order) if kept.all() else (grid[kept], order[kept])


def _is_identity(order: Array, n_rows: int) -> bool:
    return len(order) == n_rows and bool((np.diff(order) > 0).all())


def _take(rows: Array, order: Array) -> Array:
    return rows if _is_identity(order, len(rows)) else rows[order]


def _in_input_order(values: Array, order: Array, n_rows: int, fill: float) -> Array:
    if _is_identity(order, n_rows):
        return values
    result = np.full((n_rows, values.shape[1]), fill, values.dtype)
    result[order] = values
    return result
