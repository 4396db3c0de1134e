"""Makes and edits legends: the names, raster values and colours of a map's classes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from .._base import checks
from .._base.legend import Legend
from .._base.types import Array
from .colors import palette

Names: TypeAlias = Mapping[int, str] | Sequence[str]


def legend_of_classes(names: Sequence[str], numbers: Array) -> Legend:
    """Make the legend of a taught map from its classes' names and increasing numbers."""
    # Colours go by number where that can be, so that a class keeps its colour as others are added.
    if numbers[-1] <= checks.MAX_CLUSTERS:
        colors = palette(int(numbers[-1]))[numbers - 1]
    else:
        colors = palette(len(numbers))
    return Legend(tuple(names), numbers, colors, keeps_values=True)


def rename_clusters(legend: Legend, names: Names) -> tuple[Legend, Array]:
    """Give the legend in which clusters of one name are one, and each old cluster's new id."""
    given = _checked_names(names, len(legend.names))
    renamed = [given.get(i, name) for i, name in enumerate(legend.names)]
    id_of_name = {name: i for i, name in enumerate(dict.fromkeys(renamed))}
    new_ids = np.array([id_of_name[name] for name in renamed], np.int32)
    first = np.unique(new_ids, return_index=True)[1]
    classes = legend.classes[first] if legend.keeps_values else np.arange(1, len(first) + 1)
    renamed_legend = replace(
        legend, names=tuple(id_of_name), classes=classes, colors=legend.colors[first]
    )
    return renamed_legend, new_ids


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
