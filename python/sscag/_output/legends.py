"""Makes and edits legends: the names, raster values and colours of a map's classes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from .._base import checks
from .._base.class_names import normalize_class_name, warn_of_similar_names
from .._base.legend import Legend, default_name
from .._base.types import Array, PathLike
from .class_colors import conventional_colors
from .colors import palette

Names: TypeAlias = Mapping[int, str | None] | Sequence[str | None]
"""The argument of `Result.named`."""
UserLegend: TypeAlias = Mapping[str, Any] | PathLike
"""The argument of `Result.with_legend`."""


def legend_of_classes(names: Sequence[str], values: Array, has_user_values: bool = False) -> Legend:
    """Make the legend of a taught map from its classes' names and raster values."""
    # Colours go by value where they can, so that a class keeps its colour as others are added.
    if values.min() >= 1 and values.max() <= checks.MAX_CLUSTERS:
        colors = palette(int(values.max()))[values - 1]
    else:
        colors = palette(len(values))
    colors = conventional_colors(names, colors)
    return Legend(tuple(names), values, colors, keeps_values=True, has_user_values=has_user_values)


def rename_clusters(legend: Legend, names: Names) -> tuple[Legend, Array]:
    """Name clusters, and merge those that share a name.

    Returns
    -------
    legend : Legend
        The new legend. Merged clusters take the position of the first of them.
    new_ids : ndarray of shape (n_old_clusters,)
        Each old cluster's id in the new legend, or -1 if it is left with no class.
    """
    given = _checked_names(names, len(legend.names))
    renamed = [given.get(i, name) for i, name in enumerate(legend.names)]
    keys = [name and normalize_class_name(name) for name in renamed]
    id_of_key = {key: i for i, key in enumerate(dict.fromkeys(filter(None, keys)))}
    if not id_of_key:
        raise ValueError("Every cluster was named None, which leaves no map. Name at least one.")
    new_ids = np.array([id_of_key[key] if key else -1 for key in keys], np.int32)
    first = [keys.index(key) for key in id_of_key]

    # The number in a default name must stay the id that `named` takes.
    chosen = {normalize_class_name(name) for name in given.values() if name}
    new_names = [str(renamed[old_id]) for old_id in first]
    for new_id, old_id in enumerate(first):
        is_default = old_id not in given and new_names[new_id] == default_name(old_id)
        if is_default and default_name(new_id) not in chosen:
            new_names[new_id] = default_name(new_id)
    warn_of_similar_names(new_names)

    colors = legend.colors[first]
    if not legend.has_user_colors:
        colors = conventional_colors(new_names, colors)
    values = legend.classes[first] if legend.keeps_values else np.arange(1, len(first) + 1)
    return replace(legend, names=tuple(new_names), classes=values, colors=colors), new_ids


def _checked_names(names: Any, n_clusters: int) -> dict[int, str | None]:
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
        if name is not None and not (isinstance(name, str) and normalize_class_name(name)):
            raise ValueError(
                f"The name of cluster {key} must be some text, not {name!r}. To leave the cluster "
                "with no class, name it None."
            )
    return {int(key): None if name is None else str(name) for key, name in names.items()}
