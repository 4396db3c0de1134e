"""One fit at any number of clusters, with the names that the user gave.

The default method builds a tree (dendrogram), and each number of clusters is a cut through it.
Names are kept on the tree's leaves, so they survive when the user moves from one cut to another.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from .._api.result import Result
from .._base.types import Array
from .._output.table import cluster_areas
from .class_styles import Style, styles_of, with_styles

_DEFAULT_NAME = re.compile(r"Cluster \d+")


@dataclass(frozen=True, eq=False)
class Cut:
    """The map at one number of clusters, before and after naming."""

    plain: Result
    names: dict[int, str]
    """The name of each id of `plain` that has one."""
    named: Result
    """The map with these names and their styles. Clusters of one name are merged."""
    cluster_of_leaf: Array
    """(n_leaves,): each leaf's id in `plain`."""
    merged_ids: Array
    """(n_clusters,): the id in `named` of each id of `plain`."""
    names_held: list[list[str]]
    """For each id of `plain`, the names that its leaves carry, the largest first."""

    def leaves(self, clusters: Iterable[int]) -> list[int]:
        """List the leaves that make up some clusters of `plain`."""
        is_chosen = np.isin(self.cluster_of_leaf, list(clusters))
        return [int(leaf) for leaf in np.flatnonzero(is_chosen)]


class Clusters:
    """Makes the cuts of one result, and remembers the last few.

    Attributes
    ----------
    leaves : Result
        The finest cut. A model with no tree has only one cut, whose clusters count as leaves.
    areas : ndarray of shape (n_leaves,)
        Each leaf's square metres, or NaN without georeferencing.
    model_names : dict
        By leaf, the names that a model with no tree brings. The user's names override them.
    model_styles : dict
        The style of each class that the model names.
    """

    def __init__(self, result: Result) -> None:
        self.result = result
        n_leaves = result.model.max_clusters
        self.has_tree = n_leaves is not None
        self.leaves = result.with_clusters(n_leaves) if n_leaves else result
        self.areas = cluster_areas(self.leaves.cluster_map)
        self._given = {
            i: name for i, name in enumerate(result.names) if not _DEFAULT_NAME.fullmatch(name)
        }
        self.model_names = {} if self.has_tree else self._given
        self.model_styles = {
            name: style for name, style in styles_of(result).items() if name in self._given.values()
        }
        self._cached_cut = lru_cache(8)(self._make_cut)

    def cut(
        self,
        n_clusters: int,
        leaf_names: Mapping[int, str],
        styles: Mapping[str, Style] | None = None,
    ) -> Cut:
        """Cut the tree. A cluster takes the name that covers more than half of its pixels.

        Raises
        ------
        ValueError
            If the tree has fewer leaves than `n_clusters`.
        """
        names = tuple(sorted(leaf_names.items()))
        return self._cached_cut(n_clusters, names, tuple((styles or {}).items()))

    def starting_cut(self) -> tuple[int, dict[str, list[int]]]:
        """Find the number of clusters, and each name's leaves, that show the result as given."""
        result = self.result
        if not self.has_tree:
            return result.n_clusters, {}
        ids, count = _coarser_ids(self.leaves, result), result.n_clusters
        # Merging by name leaves fewer clusters than the cut had.
        while len({*zip(self.cut(count, {}).cluster_of_leaf, ids, strict=True)}) > count:
            count += 1
        return count, {name: np.flatnonzero(ids == i).tolist() for i, name in self._given.items()}

    def _make_cut(
        self,
        n_clusters: int,
        leaf_names: tuple[tuple[int, str], ...],
        styles: tuple[tuple[str, Style], ...],
    ) -> Cut:
        plain = self.result.with_clusters(n_clusters) if self.has_tree else self.result
        cluster_of_leaf = _coarser_ids(self.leaves, plain)
        pixels_by_name: list[Counter[str]] = [Counter() for _ in range(plain.n_clusters)]
        for leaf, name in leaf_names:
            pixels_by_name[cluster_of_leaf[leaf]][name] += int(self.leaves.sizes[leaf])
        names = {
            i: name
            for i, counts in enumerate(pixels_by_name)
            for name, count in counts.most_common(1)
            if 2 * count > plain.sizes[i] or count == plain.sizes[i]
        }
        named = with_styles(plain.named(names), dict(styles)) if names else plain
        held = [[name for name, _ in counts.most_common()] for counts in pixels_by_name]
        return Cut(plain, names, named, cluster_of_leaf, _coarser_ids(plain, named), held)


def _coarser_ids(fine: Result, coarse: Result) -> Array:
    """Give the id in `coarse` of each cluster of `fine`, where both come from one fit."""
    ids, fine_ids = np.zeros(fine.n_clusters, np.intp), fine.model.cluster_of_subcluster
    ids[fine_ids[fine_ids >= 0]] = coarse.model.cluster_of_subcluster[fine_ids >= 0]
    return ids
