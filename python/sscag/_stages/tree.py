"""A hierarchy as a plain array of merges, and its cuts."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._base.types import Array


@dataclass(frozen=True, eq=False)
class Tree:
    merges: Array
    """(leaves - 1, 2): at each step the group of the second leaf joins that of the first.

    The first is the larger. A group goes by the leaf that it has kept so far.
    """
    heights: Array
    """The logarithm of what each step cost."""

    @property
    def n_leaves(self) -> int:
        return len(self.merges) + 1

    def cut(self, n_groups: int) -> Array:
        """Each leaf's group, from 0."""
        owner = np.arange(self.n_leaves)
        for kept, joined in self.merges[: self.n_leaves - n_groups][::-1].tolist():
            owner[joined] = owner[kept]
        return np.unique(owner, return_inverse=True)[1]

    def above(self, ids: Array) -> Tree | None:
        """The tree whose leaves are the clusters `ids`, or None if those are no cut of this one."""
        count = int(ids.max()) + 1
        done = self.n_leaves - count
        if np.ptp(ids[self.merges[:done]], axis=1).any():
            return None
        return Tree(ids[self.merges[done:]], self.heights[done:])

    def steps_up(self, most: int) -> dict[int, float]:
        """For 2 to `most` groups: how much dearer the next merge is than any that made them.

        Costs rise even in a continuum, about as the inverse cube of the groups left, so the steps
        are measured against that.
        """
        ahead, behind = self.heights[::-1], np.maximum.accumulate(self.heights)[::-1]
        steps = (ahead[:-1] - behind[1:])[: most - 1]
        steps -= 3 * np.log1p(1 / np.arange(1, len(steps) + 1))
        return dict(enumerate(steps.tolist(), 2))
