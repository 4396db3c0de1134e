"""A hierarchy as a plain array of merges, and its cuts."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._base.types import Array


@dataclass(frozen=True, eq=False)
class Tree:
    merges: Array
    """(leaves - 1, 2): at each step the group of the second leaf joins that of the first."""
    heights: Array
    """What each step cost."""

    @property
    def n_leaves(self) -> int:
        return len(self.merges) + 1

    def cut(self, n_groups: int) -> Array:
        """Each leaf's group, from 0."""
        owner = np.arange(self.n_leaves)
        for kept, joined in self.merges[: self.n_leaves - n_groups][::-1].tolist():
            owner[joined] = owner[kept]
        return np.unique(owner, return_inverse=True)[1]
