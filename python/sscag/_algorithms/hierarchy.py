"""Agglomerative (bottom-up) hierarchical clustering of groups of points.

`summarise` reduces a sample of pixels to `Groups`: sizes, means, covariances and contacts in the
image. `Groups.tree` merges the groups two at a time, by a cost that extends Ward's, and gives a
`Tree`, or dendrogram, which can be cut into any number of clusters. docs/method.md has the cost.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .. import _core
from .._base.types import Array


@dataclass(frozen=True, eq=False)
class Tree:
    """A dendrogram, as the list of its merges.

    Attributes
    ----------
    merges : ndarray of shape (n_leaves - 1, 2)
        At each step, the group of the second leaf joins the larger group of the first leaf. The
        merged group then goes by that first leaf.
    heights : ndarray of shape (n_leaves - 1,)
        The logarithm of each step's cost.
    """

    merges: Array
    heights: Array

    @property
    def n_leaves(self) -> int:
        """How many leaves the tree has."""
        return len(self.merges) + 1

    def cut(self, n_groups: int) -> Array:
        """Stop merging at `n_groups` groups, and give each leaf's group, numbered from 0."""
        owner = list(range(self.n_leaves))
        for kept, joined in self.merges[: self.n_leaves - n_groups][::-1].tolist():
            owner[joined] = owner[kept]
        return np.unique(owner, return_inverse=True)[1]

    def truncate(self, ids: Array) -> Tree | None:
        """Give the top of the tree, whose leaves are clusters.

        `ids` holds each leaf's cluster. The result is None if those are not a cut of this tree.
        """
        count = int(ids.max()) + 1
        done = self.n_leaves - count
        if np.ptp(ids[self.merges[:done]], axis=1).any():
            return None
        return Tree(ids[self.merges[done:]], self.heights[done:])

    def gap_scores(self, most: int) -> dict[int, float]:
        """Score each number of groups, from 2 to `most`, by the gap in the merge costs after it.

        The gap is how much more the next merge costs than any earlier one. Costs rise even in a
        continuum, about as the inverse cube of the groups left, so that rise is subtracted.
        """
        ahead, behind = self.heights[::-1], np.maximum.accumulate(self.heights)[::-1]
        gaps = (ahead[:-1] - behind[1:])[: most - 1]
        gaps -= 3 * np.log1p(1 / np.arange(1, len(gaps) + 1))
        return dict(enumerate(gaps.tolist(), 2))


@dataclass(frozen=True)
class MergeCost:
    """The constants in the cost of merging two groups, which is::

    distance² × size^1.4 × border ÷ (spread^0.65 × affinity^1.75)
    """

    spread: float = 0.65
    """The exponent of the groups' variance along the line between their means."""
    spread_floor: float = 0.025
    """Added to that variance, as a share of the total variance."""
    size: float = 1.4
    """The exponent of Ward's n₁n₂ ÷ (n₁ + n₂)."""
    affinity: float = 1.75
    """The exponent of how often the groups' pixels are neighbours with no edge between them."""
    floor: float = 0.0035
    """Added to the affinity, and to the size of a compact group that a clear gap sets apart."""
    sharp_edge: float = 0.36
    """A border is gradual if the jump across it is below this share of the means' distance."""
    contact_floor: float = 0.001
    """Groups with less contact than this count as having a sharp border."""
    gap: float = 25.0
    """Groups have a clear gap if their squared distance is so many times their variance."""


@dataclass(frozen=True)
class Groups:
    """A summary of m groups of points in d dimensions. Sums are divided by the sample's size.

    Attributes
    ----------
    sizes : ndarray of shape (m,)
        Each group's share of the points.
    means, scatter : ndarray of shapes (m, d) and (m, d, d)
        The means, and the sums of products about them, scaled to a total variance of 1.
    unwhitened_means : ndarray of shape (m, d)
        The means in the units of the points, in which the jumps are measured.
    variances : ndarray of shape (m,)
        The mean squared distance of a group's points from their mean, in the same units.
    links : ndarray of shape (3, m, m)
        Three sums over the pairs of neighbouring pixels that join two groups: their affinity,
        their number (contacts), and the distances between their points (jumps).
    foreground : ndarray of shape (m,)
        Marks the groups that count toward the total variance. A background far from the rest
        would swell that variance, and with it the floors in the cost, which are shares of it.
    """

    sizes: Array
    means: Array
    scatter: Array
    unwhitened_means: Array
    variances: Array
    links: Array
    foreground: Array

    @property
    def contacts(self) -> Array:
        """The share of the pairs of neighbouring pixels that joins each two groups, (m, m)."""
        return np.asarray(self.links[1])

    def tree(self, cost: MergeCost) -> Tree:
        """Merge the groups two at a time, the cheapest pair first, until one is left."""
        merged = _core.merge_groups(
            self.sizes, self.means, self.scatter, self.unwhitened_means, self.links, cost
        )
        return Tree(*merged)

    def whiten_within_clusters(self, coarse_labels: Array, ridge: float) -> Groups:
        """Whiten by the covariance within clusters, as linear discriminant analysis does.

        `coarse_labels` holds each group's cluster. `ridge` times the mean variance is added in
        every direction.
        """
        members = (coarse_labels == np.unique(coarse_labels)[:, None]) * self.sizes
        apart = self.means - (members @ self.means / members.sum(axis=1)[:, None])[coarse_labels]
        within = self.scatter.sum(axis=0) + (apart.T * self.sizes) @ apart
        variances, axes = np.linalg.eigh(within)
        axes /= np.sqrt(np.maximum(variances + ridge * variances.mean(), 1e-12))
        whitened = replace(self, means=self.means @ axes, scatter=axes.T @ self.scatter @ axes)
        return whitened._with_unit_variance()

    def _with_unit_variance(self) -> Groups:
        sizes = self.sizes * self.foreground
        apart = self.means - sizes @ self.means / sizes.sum()
        within = np.einsum("ijj->i", self.scatter) @ self.foreground
        variance = (within + sizes @ np.square(apart).sum(axis=1)) / sizes.sum() or 1.0
        return replace(self, means=apart / np.sqrt(variance), scatter=self.scatter / variance)


def summarise(
    points: Array,
    subclusters: Array,
    drawn: Array,
    pairs: Array,
    overlap: Array,
    edge: float,
    weights: Array | None = None,
    foreground: Array | None = None,
    n_threads: int = 1,
) -> Groups:
    """Summarise the groups of a sample of pixels.

    Parameters
    ----------
    points : float32 ndarray of shape (n, d)
    subclusters : int32 ndarray of shape (n,)
        Each point's group.
    drawn : ndarray of int
        The rows of `points` that make up the groups. Each group must have one.
    pairs : int64 ndarray of shape (2, n_pairs)
        Rows of `points` whose pixels are neighbours in the image.
    overlap : ndarray of shape (m, m)
        The affinity that the groups have whether or not they touch.
    edge : float
        A pair's affinity is exp(−squared jump ÷ (`edge` × the median squared jump)).
    weights : ndarray of shape (n,), optional
        How much each point, and each pair that starts from it, adds to the sizes and the links.
    foreground : bool ndarray of shape (m,), optional
        See `Groups`. The default, also if none is marked, is all the groups.
    n_threads : int

    Returns
    -------
    Groups
    """
    count, labels, rows = len(overlap), subclusters.take(drawn), points.take(drawn, axis=0)
    sums, counts = _core.group_sums(rows, labels, count, n_threads)
    means = sums / counts[:, None]
    covariances = _core.group_scatter(rows, labels, means.astype(np.float32))
    covariances /= counts[:, None, None]
    sizes = counts if weights is None else np.bincount(labels, weights.take(drawn), count)
    sizes = sizes / sizes.sum()

    links = np.zeros((3, count, count))
    if pairs.size:
        squares = _core.pair_distances(points, pairs, n_threads)
        typical = np.median(squares[:: max(1, len(squares) // 4001)])
        affinities = np.exp(squares / -max(edge * typical, 1e-6 * squares.mean(), 1e-30))
        terms: list[Array | None] = [affinities, None, np.sqrt(squares)]
        if weights is not None:
            pair_weights = weights.take(pairs[0])
            terms = [pair_weights if term is None else pair_weights * term for term in terms]
        keys = subclusters.take(pairs[0]) * np.intp(count) + subclusters.take(pairs[1])
        for link, term in zip(links, terms, strict=True):
            link += np.bincount(keys, term, link.size).reshape(link.shape)
        links = (links + links.transpose(0, 2, 1)) / (2 * links[1].sum())
    links[0] += overlap
    scatter, variances = covariances * sizes[:, None, None], np.einsum("ijj->i", covariances)
    if foreground is None or not foreground.any():
        foreground = np.ones(count, bool)
    return Groups(sizes, means, scatter, means, variances, links, foreground)._with_unit_variance()
