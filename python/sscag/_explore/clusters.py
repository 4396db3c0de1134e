"""One fit at any number of clusters, with the names that its leaves carry."""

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

_DEFAULT_NAME = re.compile(r"Cluster \d+")


@dataclass(frozen=True, eq=False)
class Cut:
    plain: Result
    names: dict[int, str]
    named: Result
    """`plain.named(names)`."""
    of_leaf: Array
    """Each leaf's id in `plain`."""
    merged: Array
    """The id in `named` of each id in `plain`."""
    held: list[list[str]]
    """For each id in `plain`, the names that its leaves carry."""

    def leaves(self, clusters: Iterable[int]) -> list[int]:
        return [int(leaf) for leaf in np.flatnonzero(np.isin(self.of_leaf, list(clusters)))]


class Clusters:
    """The leaves are the clusters of the finest cut, or the only ones if there is no tree."""

    def __init__(self, result: Result) -> None:
        self.result = result
        n_leaves = result.model.max_clusters
        self.has_tree = n_leaves is not None
        self.leaves = result.with_clusters(n_leaves) if n_leaves else result
        self.areas = cluster_areas(self.leaves.cluster_map)
        self._recent_cut = lru_cache(8)(self._cut)

    def cut(self, n_clusters: int, leaf_names: Mapping[int, str]) -> Cut:
        """A cluster takes the name that covers more than half of its pixels."""
        return self._recent_cut(n_clusters, tuple(sorted(leaf_names.items())))

    def _cut(self, n_clusters: int, leaf_names: tuple[tuple[int, str], ...]) -> Cut:
        plain = self.result.with_clusters(n_clusters) if self.has_tree else self.result
        of_leaf = _coarser_ids(self.leaves, plain)
        held: list[Counter[str]] = [Counter() for _ in range(plain.n_clusters)]
        for leaf, name in leaf_names:
            held[of_leaf[leaf]][name] += int(self.leaves.sizes[leaf])
        names = {
            i: name
            for i, pixels in enumerate(held)
            for name, count in pixels.most_common(1)
            if 2 * count > plain.sizes[i] or count == plain.sizes[i]
        }
        named = plain.named(names) if names else plain
        listed = [[name for name, _ in pixels.most_common()] for pixels in held]
        return Cut(plain, names, named, of_leaf, _coarser_ids(plain, named), listed)

    def start(self) -> tuple[int, dict[str, list[int]]]:
        """The number of clusters, and the leaves of each name, that show the result as it came."""
        result = self.result
        if not self.has_tree:
            return result.n_clusters, {}
        ids = _coarser_ids(self.leaves, result)
        count = result.n_clusters
        # Merging by name leaves fewer clusters than the cut had.
        while len({*zip(self.cut(count, {}).of_leaf, ids, strict=True)}) > count:
            count += 1
        return count, {
            name: np.flatnonzero(ids == i).tolist()
            for i, name in enumerate(result.names)
            if not _DEFAULT_NAME.fullmatch(name)
        }


def _coarser_ids(fine: Result, coarse: Result) -> Array:
    ids = np.zeros(fine.n_clusters, np.intp)
    ids[fine.model.cluster_of_subcluster] = coarse.model.cluster_of_subcluster
    return ids
