"""Finds the patches in a strip of labels, by connected-component labelling of runs of pixels."""

from __future__ import annotations

import numpy as np

from .._base.types import Array


def find_patches(labels: Array, joined: Array) -> tuple[Array, int]:
    """Number the 8-connected patches of equal labels.

    Parameters
    ----------
    labels : ndarray of shape (rows, columns)
        The labels, with -1 for none.
    joined : ndarray of shape (columns,)
        Pixels of the first row that have the same number here are connected somewhere above.

    Returns
    -------
    patches : ndarray of shape (rows, columns)
        Each pixel's patch from 0, or -1 where there is no label.
    count : int
        The number of patches.
    """
    from scipy import sparse  # SciPy is slow to import, and most commands never get here.
    from scipy.sparse.csgraph import connected_components

    width = labels.shape[1]
    starts = labels >= 0
    starts[:, 1:] &= labels[:, 1:] != labels[:, :-1]
    runs = np.cumsum(starts, dtype=np.int32).reshape(labels.shape) - 1
    runs[labels < 0] = -1
    n_runs = int(starts.sum())

    heads = np.flatnonzero(starts[0])
    _, first, group = np.unique(joined[heads], return_index=True, return_inverse=True)
    links = [(runs[0, heads], runs[0, heads[first[group]]])]
    left, right, whole = slice(0, width - 1), slice(1, width), slice(0, width)
    for above, below in (whole, whole), (left, right), (right, left):
        # Two runs that touch do so where one of them starts.
        touch = starts[:-1, above] | starts[1:, below]
        touch &= labels[:-1, above] == labels[1:, below]
        links.append((runs[:-1, above][touch], runs[1:, below][touch]))
    ends = np.hstack(links)
    graph = sparse.coo_matrix((np.ones(ends.shape[1], bool), tuple(ends)), (n_runs, n_runs))
    count, patch_of_run = connected_components(graph, directed=False)
    return np.append(patch_of_run, -1).astype(np.int32)[runs], count
