"""A hierarchy as a plain array of merges, and its cuts.

Builds a tree over anchors from the bottom up. docs/method.md explains the cost.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .. import _core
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

    def truncate(self, ids: Array) -> Tree | None:
        """The tree whose leaves are the clusters `ids`, or None if those are no cut of this one."""
        count = int(ids.max()) + 1
        done = self.n_leaves - count
        if np.ptp(ids[self.merges[:done]], axis=1).any():
            return None
        return Tree(ids[self.merges[done:]], self.heights[done:])

    def gap_scores(self, most: int) -> dict[int, float]:
        """For 2 to `most` groups: how much dearer the next merge is than any that made them.

        Costs rise even in a continuum, about as the inverse cube of the groups left, so the steps
        are measured against that.
        """
        ahead, behind = self.heights[::-1], np.maximum.accumulate(self.heights)[::-1]
        steps = (ahead[:-1] - behind[1:])[: most - 1]
        steps -= 3 * np.log1p(1 / np.arange(1, len(steps) + 1))
        return dict(enumerate(steps.tolist(), 2))


@dataclass(frozen=True)
class MergeCost:
    """The power of each factor in the cost of joining two groups, and the floors under them."""

    spread: float = 0.65
    spread_floor: float = 0.025
    size: float = 1.4
    affinity: float = 1.75
    floor: float = 0.0035
    """Under the affinity, and under the size of a group that a clear gap parts from the other."""
    seam: float = 0.36
    """Borders less sharp than this count as gradual."""
    contact_floor: float = 0.001
    gap: float = 25.0
    """Groups this many variances apart are clearly parted."""


@dataclass(frozen=True)
class Groups:
    """Sums over a sample, as shares of it, with features scaled to a total variance of 1."""

    sizes: Array
    means: Array
    scatter: Array
    places: Array
    """The means before `whiten_within_clusters`, in the space where jumps are measured."""
    links: Array
    """(3, groups, groups): affinity, the contacts in the image, and the jumps across those."""

    def tree(self, cost: MergeCost) -> Tree:
        merged = _core.merge_groups(
            self.sizes, self.means, self.scatter, self.places, self.links, cost
        )
        return Tree(*merged)

    def whiten_within_clusters(self, coarse_labels: Array, ridge: float) -> Groups:
        """Give the groups after whitening by the covariance within the `coarse_labels`."""
        members = (coarse_labels == np.unique(coarse_labels)[:, None]) * self.sizes
        apart = self.means - (members @ self.means / members.sum(axis=1)[:, None])[coarse_labels]
        within = self.scatter.sum(axis=0) + (apart.T * self.sizes) @ apart
        variances, axes = np.linalg.eigh(within)
        axes /= np.sqrt(np.maximum(variances + ridge * variances.mean(), 1e-12))
        return replace(self, means=self.means @ axes, scatter=axes.T @ self.scatter @ axes)._unit()

    def _unit(self) -> Groups:
        apart = self.means - self.sizes @ self.means
        variance = np.einsum("ijj->", self.scatter) + self.sizes @ np.square(apart).sum(axis=1)
        variance = variance or 1.0
        return replace(self, means=apart / np.sqrt(variance), scatter=self.scatter / variance)


def summarise(
    points: Array, subclusters: Array, drawn: Array, pairs: Array, overlap: Array, edge: float
) -> Groups:
    """The groups of the `drawn` points, each of which must have one.

    Args:
        pairs: (2, n) points that lie close together in the image.
        overlap: the affinity that the groups have whether or not they touch.
        edge: a squared jump of this many times the median is an edge, across which pairs lose
            their affinity.
    """
    count, own, rows = len(overlap), subclusters.take(drawn), points.take(drawn, axis=0)
    sums, sizes = _core.group_sums(rows, own, count, 1)
    means = sums / sizes[:, None]
    scatter = _core.group_scatter(rows, own, means.astype(np.float32)) / len(drawn)

    links = np.zeros((3, count, count))
    if pairs.size:
        steps = points.take(pairs[0], axis=0) - points.take(pairs[1], axis=0)
        squares = np.einsum("ij,ij->i", steps, steps)
        typical = np.median(squares[:: max(1, len(squares) // 4001)])
        alike = np.exp(squares / -max(edge * typical, 1e-6 * squares.mean(), 1e-30))
        keys = subclusters.take(pairs[0]) * count + subclusters.take(pairs[1])
        for link, weights in zip(links, (alike, None, np.sqrt(squares)), strict=True):
            link += np.bincount(keys, weights, link.size).reshape(link.shape)
        links = (links + links.transpose(0, 2, 1)) / pairs.size
    links[0] += overlap
    return Groups(sizes / len(drawn), means, scatter, means, links)._unit()
