"""Groups the answered pixels into patches, and picks a stratified sample of them to fit.

A patch is a connected group of answered pixels of one class, such as a polygon, a brush stroke or a
lone point. The pixels of a patch are much alike, so cross-validation leaves out whole patches.
Patches depend on the pixels alone, so every form of the same answers gives the same map.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .._base.types import Array
from .settings import Hyperparameters

BYTES_PER_ANSWER = 120
"""The memory that grouping and sampling take for each answered pixel."""


@dataclass(frozen=True, eq=False)
class TrainingSet:
    """The fitted pixels. Any leading part of them is spread evenly over classes and patches."""

    features: Array
    classes: Array
    patches: Array
    """Each pixel's patch, numbered from 0."""
    weights: Array
    """1 for a lone answer, and less where answers lie close together."""
    cell_shares: Array
    """The share of the answers in each pixel's cell that are of the pixel's class."""
    n_strata: int
    """How many cells have fitted pixels, counting each class in a cell apart."""

    def with_shared_noise(self, patches: Array, variances: Array) -> TrainingSet:
        """Give the set in which the pixels of each of these patches share one more error.

        The `variances` of the errors are multiples of that of a lone answer.
        """
        added = np.zeros(self.patches.max() + 1)
        added[patches] = variances
        factors = 1 + added * np.bincount(self.patches, self.weights)
        return replace(self, weights=self.weights / factors[self.patches])

    @property
    def n_classes(self) -> int:
        return int(self.classes.max()) + 1

    @property
    def class_of_patch(self) -> Array:
        classes = np.empty(self.patches.max() + 1, self.classes.dtype)
        classes[self.patches] = self.classes
        return classes


def find_patches(coords: Array, classes: Array) -> Array:
    """Number the 8-connected patches of one class, among distinct pixels in row-major order.

    This is run-length connected-component labelling, so it needs no array the size of the scene.
    """
    width = int(coords[:, 1].max()) + 3
    keys = coords[:, 0] * width + coords[:, 1]
    starts_run = np.append(True, (np.diff(keys) != 1) | (np.diff(classes) != 0))
    firsts, lasts = keys[starts_run], keys[np.append(starts_run[1:], True)]
    run_classes = classes[starts_run]
    del keys

    # Each run touches the runs from `low` up to `high` in the next row.
    low = lasts.searchsorted(firsts + (width - 1)).astype(np.int32)
    counts = firsts.searchsorted(lasts + (width + 1), "right").astype(np.int32) - low
    above = np.repeat(np.arange(len(firsts), dtype=np.int32), counts)
    below = np.arange(len(above), dtype=np.int32)
    below += (low + counts - np.cumsum(counts, dtype=np.int32))[above]
    is_linked = run_classes[above] == run_classes[below]
    above, below = above[is_linked], below[is_linked]
    links = sparse.coo_matrix((np.ones(len(above), bool), (above, below)), (len(firsts),) * 2)
    patch_of_run = connected_components(links, directed=False)[1]
    return np.asarray(patch_of_run[np.cumsum(starts_run, dtype=np.int32) - 1])


def choose_fitted(
    offsets: Array, classes: Array, random_keys: Array, hyperparameters: Hyperparameters
) -> tuple[Array, Array, Array, int]:
    """Draw a sample of the answers that is stratified by class and by square cell of the scene.

    `offsets` are the answers' rows and columns from the scene's origin.

    Returns
    -------
    indices : ndarray of shape (n_fitted,)
        One pixel of every stratum, and then the others. Both parts take from each class in turn.
    weights : ndarray of shape (n_fitted,)
        A cell weighs the square root of its number of fitted pixels, because they are not
        independent. Its classes share that weight as they share its answers, so a stray pixel
        inside a patch of another class counts for little.
    cell_shares : ndarray of shape (n_fitted,)
        The share of its cell's answers that each pixel's class has.
    n_strata : int
        The length of the first part.
    """
    corners = offsets // hyperparameters.cell_size
    corners -= corners.min(axis=0)
    cells = _numbered(corners[:, 0] * (corners[:, 1].max() + 1) + corners[:, 1])
    del corners
    strata = _numbered(cells * (classes.max() + 1) + classes)
    least_keys = np.ones(strata.max() + 1)
    np.minimum.at(least_keys, strata, random_keys)
    is_first = random_keys == least_keys[strata]

    order, counts = np.lexsort((random_keys - is_first, classes)), np.bincount(classes)
    turns = np.arange(len(order)) - np.repeat(np.cumsum(counts) - counts, counts)
    most = max(hyperparameters.n_fitted, len(counts))
    fitted = order[turns < most][np.argsort(turns[turns < most], kind="stable")[:most]]
    fitted = fitted[np.argsort(~is_first[fitted], kind="stable")]

    def sizes(groups: Array, among: Array | slice) -> Array:
        return np.asarray(np.bincount(groups[among])[groups[fitted]])

    shares = sizes(strata, slice(None)) / sizes(cells, slice(None))
    weights = shares * np.sqrt(sizes(cells, fitted)) / sizes(strata, fitted)
    return fitted, weights, shares, int(is_first[fitted].sum())


def _numbered(keys: Array) -> Array:
    """Number the distinct keys from 0."""
    return np.asarray(np.unique(keys).searchsorted(keys))
