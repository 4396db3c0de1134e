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
from .hyperparameters import Hyperparameters

BYTES_PER_ANSWER = 120
"""The memory that grouping and sampling take for each answered pixel."""


@dataclass(frozen=True, eq=False)
class TrainingSet:
    """The fitted pixels. Any leading part of them is spread evenly over classes and patches."""

    features: Array
    classes: Array
    patches: Array
    """Each pixel's patch, numbered from 0."""
    noise: Array
    """The variance of each answer, which is larger where many answers lie close together."""
    n_cells: int
    """How many separate places were answered, counting each class apart."""

    @classmethod
    def of(
        cls,
        features: Array,
        offsets: Array,
        classes: Array,
        patches: Array,
        hyperparameters: Hyperparameters,
    ) -> TrainingSet:
        """Make the set of some pixels, whose `offsets` are rows and columns from the origin."""
        patches = np.unique(patches, return_inverse=True)[1]
        # Cells count from each patch's corner, so that a small patch is never split.
        corners = np.full((patches.max() + 1, 2), np.iinfo(np.int64).max)
        np.minimum.at(corners, patches, offsets)
        cells = (offsets - corners[patches]) // hyperparameters.cell_size
        keys = (patches.astype(np.int64) << 44) + (cells[:, 0] << 22) + cells[:, 1]
        _, cell_of_pixel, counts = np.unique(keys, return_inverse=True, return_counts=True)
        noise = hyperparameters.noise * np.sqrt(counts[cell_of_pixel])
        return cls(features, classes, patches, noise, len(counts))

    def with_shared_noise(self, patches: Array, variances: Array | float) -> TrainingSet:
        """Give the set in which these patches weigh as if all their pixels shared one more error."""
        added = np.zeros(self.patches.max() + 1)
        added[patches] = variances
        return replace(self, noise=self.noise + (added * np.bincount(self.patches))[self.patches])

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


def choose_fitted(classes: Array, patches: Array, random_keys: Array, most: int) -> Array:
    """Give the indices of at most `most` pixels, taking from each class in turn.

    Within a class, one pixel of every patch comes first. After that, a patch's share of the pixels
    grows with the square root of its size.
    """
    least_keys = np.ones(patches.max() + 1)
    np.minimum.at(least_keys, patches, random_keys)
    scales = np.sqrt(np.bincount(patches))
    priorities = random_keys * scales[patches]
    is_first = random_keys == least_keys[patches]
    priorities[is_first] = -1 - priorities[is_first]
    order = np.lexsort((priorities, classes))
    counts = np.bincount(classes)
    ranks = np.arange(len(order)) - np.repeat(np.cumsum(counts) - counts, counts)
    order, ranks = order[ranks < most], ranks[ranks < most]
    return np.asarray(order[np.argsort(ranks, kind="stable")[: max(most, len(counts))]])
