"""What a map's clusters are called, and how they are stored and shown."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .types import Array


@dataclass(frozen=True, eq=False)
class Legend:
    """An entry for each cluster id."""

    names: tuple[str, ...]
    classes: Array
    """The value in a raster file, where 0 means no label."""
    colors: Array
    """(clusters, 3) uint8."""
    keeps_values: bool = False
    """Whether each class keeps its value when classes merge, as those of a taught map do."""

    @classmethod
    def unnamed(cls, colors: Array) -> Legend:
        names = tuple(f"Cluster {i}" for i in range(len(colors)))
        return cls(names, np.arange(1, len(colors) + 1), colors)
