"""Gives each subcluster the nearest class of a library (minimum-distance classification)."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from .._algorithms.hierarchy import Tree
from .._base.errors import LibraryWarning, warn
from .._base.types import Array
from .similarity import Comparison

_MANY_CLASSES = 50


class Identification(NamedTuple):
    """The classes that a library gives to the subclusters of a model."""

    names: list[str]
    """The classes that occur, in alphabetical order."""
    numbers: Array
    """Each class's position in the whole library, from 1, so that all scenes agree."""
    class_of_subcluster: Array
    distances: Array
    """(subclusters, classes + 1). The last column is the nearest class that does not occur."""


def classify_subclusters(
    comparison: Comparison, has_pixels: Array, tree: Tree | None
) -> Identification:
    """Find the nearest class of each subcluster.

    Parameters
    ----------
    comparison : Comparison
        The library beside the mean spectra of the subclusters that have pixels.
    has_pixels : ndarray of bool, of shape (subclusters,)
        Whether each subcluster has pixels. After `Model.apply`, some may have none.
    tree : Tree or None
        How the subclusters merge. An empty one takes the class of one that it merges with.
    """
    _warn_of_unused_fields(comparison)
    names, _ = comparison.aligned.classes()
    row_of = np.cumsum(has_pixels) - 1
    distances = comparison.class_distances()[row_of[_nearest_with_pixels(has_pixels, tree)]]
    used, class_of_subcluster = np.unique(distances.argmin(axis=1), return_inverse=True)
    others = np.delete(distances, used, axis=1).min(axis=1, initial=np.inf)
    all_names = sorted(set(comparison.aligned.library.classes) - {""})
    used_names = [names[index] for index in used.tolist()]
    return Identification(
        names=used_names,
        numbers=np.array([all_names.index(name) + 1 for name in used_names]),
        class_of_subcluster=class_of_subcluster.astype(np.int32),
        distances=np.column_stack([distances[:, used], others]),
    )


def lead_over_second_class(distances: Array, ids: Array) -> Callable[[Array, Array], Array]:
    """Give the confidence of an identified map, as a function of each pixel's subcluster.

    The confidence is 1 − the distance to the nearest class ÷ that to the second. Classes that
    were merged afterwards, by giving them one name, no longer compete.

    Parameters
    ----------
    distances : ndarray of shape (subclusters, classes + 1)
        As in `Identification`.
    ids : ndarray of shape (subclusters,)
        The present cluster of each subcluster.
    """
    cluster_of_class = np.full(distances.shape[1], -2)
    cluster_of_class[distances.argmin(axis=1)] = ids
    second = np.where(cluster_of_class == ids[:, None], np.inf, distances).min(axis=1)
    ratio = np.divide(distances.min(axis=1), second, np.ones(len(ids)), where=second > 0)
    return partial(_look_up, np.append(1 - ratio, np.nan))


def _look_up(table: Array, subclusters: Array, raw_confidence: Array) -> Array:
    return np.asarray(table[subclusters])


def _nearest_with_pixels(has_pixels: Array, tree: Tree | None) -> Array:
    """Map each empty subcluster to the nearest in the tree that has pixels. Others stay."""
    nearest = np.where(has_pixels, np.arange(len(has_pixels)), -1)
    group = np.arange(len(has_pixels))
    for kept, joined in [] if tree is None else tree.merges.tolist():
        group[group == joined] = kept
        known = nearest[kept] if nearest[kept] >= 0 else nearest[joined]
        nearest[(group == kept) & (nearest < 0)] = known
    return np.asarray(np.where(nearest < 0, has_pixels.argmax(), nearest))


def _warn_of_unused_fields(comparison: Comparison) -> None:
    library = comparison.aligned.library
    n_classes = len(set(library.classes))
    coarser = [key for key, texts in library.fields.items() if 1 < len(set(texts)) <= _MANY_CLASSES]
    has_only_names = library.classes == library.names and n_classes > _MANY_CLASSES
    if comparison.mode == "cover" and has_only_names and coarser:
        warn(
            f"Each of the library's {n_classes:,} names counts as a class. For a map of land "
            f"cover, read it with field= (--field), one of: {', '.join(coarser)[:500]}.",
            LibraryWarning,
        )
