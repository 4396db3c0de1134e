"""Builds a tree over anchors from the bottom up. docs/method.md explains the cost."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .. import _core
from .._base.types import Array
from .tree import Tree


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
    """The means in the space where jumps are measured, which `discounting` leaves alone."""
    links: Array
    """(3, groups, groups): affinity, the contacts in the image, and the jumps across those."""

    def tree(self, cost: MergeCost) -> Tree:
        merged = _core.merge_groups(
            self.sizes, self.means, self.scatter, self.places, self.links, cost
        )
        return Tree(*merged)

    def discounting(self, unions: Array, ridge: float) -> Groups:
        """The groups in a space that shrinks the directions in which their `unions` vary within."""
        members = (unions == np.unique(unions)[:, None]) * self.sizes
        apart = self.means - (members @ self.means / members.sum(axis=1)[:, None])[unions]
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
    points: Array, cells: Array, drawn: Array, pairs: Array, overlap: Array, edge: float
) -> Groups:
    """The groups of the `drawn` points, each of which must have one.

    Args:
        pairs: (2, n) points that lie close together in the image.
        overlap: the affinity that the groups have whether or not they touch.
        edge: a squared jump of this many times the median is an edge, across which pairs lose
            their affinity.
    """
    count, own, rows = len(overlap), cells.take(drawn), points.take(drawn, axis=0)
    sums, sizes = _core.group_sums(rows, own, count, 1)
    means = sums / sizes[:, None]
    scatter = _core.group_scatter(rows, own, means.astype(np.float32)) / len(drawn)

    links = np.zeros((3, count, count))
    if pairs.size:
        steps = points.take(pairs[0], axis=0) - points.take(pairs[1], axis=0)
        squares = np.einsum("ij,ij->i", steps, steps)
        typical = np.median(squares[:: max(1, len(squares) // 4001)])
        alike = np.exp(squares / -max(edge * typical, 1e-6 * squares.mean(), 1e-30))
        keys = cells.take(pairs[0]) * count + cells.take(pairs[1])
        for link, weights in zip(links, (alike, None, np.sqrt(squares)), strict=True):
            link += np.bincount(keys, weights, link.size).reshape(link.shape)
        links = (links + links.transpose(0, 2, 1)) / pairs.size
    links[0] += overlap
    return Groups(sizes / len(drawn), means, scatter, means, links)._unit()
