"""All that a model holds, and the ways to group its cells into clusters."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base import checks
from .._base.legend import Legend
from .._base.types import Array
from .._output.colors import palette, tree_colors
from .._stages.tree import Tree
from .._tiling.corrections import Intake
from .._tiling.plan import Needs
from .._tiling.tile import Front
from . import METHODS
from .labeller import StoredRule
from .taught.rule import TaughtRule


@dataclass(frozen=True, eq=False)
class ModelState:
    params: dict[str, Any]
    n_bands: int
    bands: Array
    """The bands in use."""
    wavelengths: Array | None
    nodata: Any
    front: Front
    labeller: StoredRule
    ids: Array
    """The cluster id of each of the labeller's cells."""
    fingerprint: str | None
    """Of the fitted scene, if position counts in it."""
    tree: Tree | None = None
    cell_sizes: Array | None = None
    """The fitted pixels in each leaf of the tree, by which every cut is numbered."""
    legend: Legend | None = None
    """Set once clusters have names."""
    intake: Intake | None = None
    """How a scene's values are corrected and checked."""

    @property
    def n_clusters(self) -> int:
        return int(self.ids.max()) + 1

    def needs(self) -> Needs:
        """Of labelling a scene."""
        if isinstance(self.labeller, TaughtRule):
            return self.labeller.needs(self.front)
        needs = METHODS[self.params["method"]].needs(self.params, len(self.bands), self.n_clusters)
        # One pass computes the features, so nothing is learned, and only a search spans the scene.
        is_whole = self.params["method"] == "sscag"
        return replace(needs, learning_bytes=0, whole_scene=needs.whole_scene if is_whole else None)

    def full_legend(self) -> Legend:
        if self.legend:
            return self.legend
        tree = self.cluster_tree()
        return Legend.unnamed(tree_colors(tree) if tree else palette(self.n_clusters))

    def cluster_tree(self) -> Tree | None:
        """How the clusters would merge further."""
        return self.tree and self.tree.above(self.ids)

    def cut(self, n_clusters: Any) -> ModelState:
        if self.tree is None or self.cell_sizes is None:
            raise ValueError(
                "This model has no tree to cut. Only a fit by the default method has one, not a "
                "baseline, a taught model or a version 1 file: fit again with the number you want."
            )
        count = checks.whole_number("n_clusters", n_clusters, 1)
        if count > self.tree.n_leaves:
            raise ValueError(
                f"This tree has {self.tree.n_leaves} leaves, so it cannot give {count} clusters. "
                f"Ask for fewer, or fit again with n_clusters={count}."
            )
        ids = by_falling_size(self.tree.cut(count), self.cell_sizes)
        return replace(self, params={**self.params, "n_clusters": count}, ids=ids, legend=None)

    def named(self, names: Any) -> tuple[ModelState, Array]:
        """The state in which clusters of one name are one, and each old cluster's new id."""
        old = self.full_legend()
        given = _checked_names(names, self.n_clusters)
        renamed = [given.get(i, name) for i, name in enumerate(old.names)]
        place = {name: i for i, name in enumerate(dict.fromkeys(renamed))}
        merged = np.array([place[name] for name in renamed], np.int32)
        first = np.unique(merged, return_index=True)[1]
        is_taught = "n_answers" in self.params
        classes = old.classes[first] if is_taught else np.arange(1, len(first) + 1)
        legend = Legend(tuple(place), classes, old.colors[first])
        params = {**self.params, "n_clusters": len(first)}
        return replace(self, params=params, ids=merged[self.ids], legend=legend), merged


def by_falling_size(groups: Array, cell_sizes: Array) -> Array:
    """Each cell's cluster id, where the largest group is 0."""
    sizes = np.bincount(groups, cell_sizes)
    return np.argsort(np.argsort(-sizes, kind="stable")).astype(np.int32)[groups]


def _checked_names(names: Any, n_clusters: int) -> dict[int, str]:
    if isinstance(names, list | tuple) and len(names) == n_clusters:
        names = dict(enumerate(names))
    if not isinstance(names, Mapping):
        raise ValueError(
            'names must map cluster ids to names, as in {0: "water", 3: "forest"}, or list a name '
            f"for each of the {n_clusters} clusters."
        )
    for key, name in names.items():
        if checks.whole_number("A cluster id", key, 0) >= n_clusters:
            raise ValueError(f"There is no cluster {key}: the ids run from 0 to {n_clusters - 1}.")
        if not isinstance(name, str) or not name.strip():
            raise ValueError(f"The name of cluster {key} must be some text, not {name!r}.")
    return {int(key): str(name) for key, name in names.items()}
