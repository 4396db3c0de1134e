"""The legend of a map: the name, raster value and colour of each cluster or class."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .types import Array


@dataclass(frozen=True, eq=False)
class Legend:
    """The name, raster value and colour of each id, in the order of the ids."""

    names: tuple[str, ...]
    classes: Array
    """(n,): the distinct values that a raster file stores. They need not be in any order."""
    colors: Array
    """(n, 3) uint8: red, green and blue."""
    keeps_values: bool = False
    """Whether each class keeps its value when classes merge, as those of a taught map do."""
    has_user_values: bool = False
    """Whether the values came from the user, so that they can be compared with a truth's."""
    has_user_colors: bool = False
    """Whether the user chose colours, which a later renaming must then leave alone."""

    @classmethod
    def unnamed(cls, colors: Array) -> Legend:
        """Make the legend of clusters that nobody has named."""
        names = tuple(map(default_name, range(len(colors))))
        return cls(names, np.arange(1, len(colors) + 1), colors)

    @property
    def is_named(self) -> bool:
        """Whether any cluster has a name other than its default one."""
        return any(name != default_name(i) for i, name in enumerate(self.names))


def default_name(cluster_id: int) -> str:
    """Give the name of a cluster that nobody has named."""
    return f"Cluster {cluster_id}"
