"""How alike any two pixels are, in several senses, as covariances between anchors."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import accumulate

import numpy as np
from scipy import linalg, sparse
from scipy.spatial.distance import cdist

from .. import _core
from .._algorithms.anchor_graph import to_sparse
from .._algorithms.kmeans import lloyd
from .._base.types import Array
from .._methods.assigners import AnchorGraph, AnchorSet
from .._tiling.tile import Pixels
from .classifier import Links, link
from .features import OWN_MIDDLE, OWN_PLAIN, SMOOTH_MIDDLE, SMOOTH_WHITENED, RawAndFilteredFeatures
from .rare_materials import MOST_STRANGERS, find_rare_clusters
from .training_sample import Sample

# Each set's view and its number of anchors. The last also has position.
_SETS = (
    (SMOOTH_MIDDLE, 256),
    (OWN_PLAIN, 256),
    (OWN_MIDDLE, 256),
    (SMOOTH_WHITENED, 256),
    (SMOOTH_WHITENED, 512),
)
_ISLAND_SET = 2
_NEIGHBORS = 4
N_LINKS = len(_SETS) * _NEIGHBORS
_POSITION = 2.0  # Its spread, against that of the view.
_FADING = 0.03  # What diffusion loses at each step.
_SEEDING_PIXELS = 4_000
_PIXELS_PER_ANCHOR = 8
_ORDINARY_SHARE = 0.99
_DISTILLING_RIDGE = 0.02


@dataclass(frozen=True, eq=False)
class Kernel:
    """Interpolated by their links, it gives the covariance of pixels, about 1 for each itself."""

    anchors: slice
    matrix: Array


@dataclass(frozen=True, eq=False)
class KernelSet:
    graph: AnchorGraph
    reach: float
    kernels: tuple[Kernel, ...]
    sample: Links
    surroundings: sparse.csr_matrix
    """For each anchor, the mean links of the pixels around it."""
    variances: Array
    """(kernels, anchors): those of the `surroundings`."""
    placeless_factor: Array
    """The Cholesky factor for a regression on the sample's links to anchors without position."""
    islands: Array
    """Of the anchors in the set `_ISLAND_SET`: see `find_rare_clusters`."""

    @property
    def n_placeless(self) -> int:
        return len(self.placeless_factor)

    def nearest(self, links: Links, index: int) -> Array:
        """Each pixel's nearest anchor in one set, counted within that set."""
        sets = self.graph.sets
        start = sum(len(one.anchors) for one in sets[:index])
        return np.asarray(links.indices[:, index * links.indices.shape[1] // len(sets)] - start)

    def island_of(self, links: Links) -> Array:
        return np.asarray(self.islands[self.nearest(links, _ISLAND_SET)])

    def as_matrix(self, links: Links) -> sparse.csr_matrix:
        return to_sparse(links.indices.copy(), links.weights.copy(), self.graph.n_anchors)

    def covariance(self, shares: Array) -> Array:
        """Between all anchors, for this mixture of the kernels."""
        total = np.zeros((self.graph.n_anchors,) * 2, np.float32)
        for share, kernel in zip(shares.astype(np.float32), self.kernels, strict=True):
            total[kernel.anchors, kernel.anchors] += share * kernel.matrix
        return total


def learn_space(
    extractor: RawAndFilteredFeatures,
    sample: Sample,
    origin: Array,
    rng: np.random.Generator,
    n_threads: int,
) -> KernelSet:
    pixels, areas = Pixels(sample.features, sample.coords), 1 / sample.chances
    sets, spreads = [], []
    for index, (view, count) in enumerate(_SETS):
        columns = extractor.columns[view]
        spreads.append(_spread(sample.features[:, columns], areas))
        one = AnchorSet(columns.start, columns.stop, np.empty(0))
        if index == len(_SETS) - 1 and extractor.halo:
            scale = _POSITION * spreads[-1] / _spread(sample.coords, areas)
            one = replace(one, position_scale=float(np.float32(scale)))
        anchors = _covering_anchors(one.points(pixels, origin), count, rng, n_threads)
        sets.append(replace(one, anchors=anchors))
    graph = AnchorGraph(tuple(sets), _NEIGHBORS)

    squares = _core.nearest_anchors(sets[0].points(pixels, origin), sets[0].anchors, 1, n_threads)
    reach = max(float(np.quantile(squares[1], _ORDINARY_SHARE)), 0.01 * spreads[0] ** 2)
    links = link(graph, reach, pixels, origin, n_threads)
    rows = to_sparse(links.indices.copy(), links.weights.copy(), graph.n_anchors)
    gram = (rows.T @ rows).tocsr()

    ends = list(accumulate((len(one.anchors) for one in sets), initial=0))
    by_distance = [
        Kernel(slice(ends[i], ends[i + 1]), _decaying(sets[i].anchors / spreads[i])) for i in (0, 1)
    ]
    by_density = [
        Kernel(anchors, _diffusion(gram[anchors, anchors].toarray()))
        for anchors in (slice(ends[2], ends[4]), slice(ends[4], ends[5]))
    ]
    kernels = tuple(_normalised(kernel, links) for kernel in by_distance + by_density)

    surroundings = sparse.diags(1 / np.maximum(np.ravel(gram.sum(axis=1)), 1e-9)).tocsr() @ gram
    parts = [(surroundings[:, kernel.anchors], kernel.matrix) for kernel in kernels]
    variances = np.array([np.ravel(rows.multiply(rows @ matrix).sum(1)) for rows, matrix in parts])
    placeless = slice(ends[-2] if extractor.halo else ends[-1])
    ridge = _DISTILLING_RIDGE * sparse.identity(placeless.stop)
    normal = (gram[placeless, placeless] + ridge).toarray("F")
    factor = linalg.cholesky(normal, lower=True, overwrite_a=True)
    own = sets[_ISLAND_SET]
    islands = find_rare_clusters(own.points(pixels, origin), areas, own.anchors, n_threads)
    return KernelSet(
        graph, reach, kernels, links, surroundings, variances, factor.astype(np.float32), islands
    )


def _spread(rows: Array, areas: Array) -> float:
    centred = rows - np.average(rows, axis=0, weights=areas)
    return float(np.sqrt(np.average(np.square(centred).sum(axis=1), weights=areas))) or 1.0


def _covering_anchors(points: Array, count: int, rng: np.random.Generator, n_threads: int) -> Array:
    """Seeded by squared distance, so that a small far group gets one, and then moved a little."""
    count = min(count, max(len(points) // _PIXELS_PER_ANCHOR, 64))
    # The strangers, which lead the sample, are too few to leave to chance.
    drawn = np.append(rng.permutation(len(points))[:_SEEDING_PIXELS], np.arange(MOST_STRANGERS))
    rows = points[drawn[drawn < len(points)]].astype(np.float64)
    norms = np.square(rows).sum(axis=1)
    chosen, gaps = [0], np.full(len(rows), np.inf)
    while len(chosen) < count:
        gaps = np.minimum(gaps, norms - 2 * (rows @ rows[chosen[-1]]) + norms[chosen[-1]])
        totals = np.cumsum(np.where(gaps > 1e-9 * norms, gaps, 0))
        if not totals[-1]:
            break
        chosen.append(int(totals.searchsorted(rng.random() * totals[-1], "right")))
    anchors = lloyd(points, rows[chosen].astype(np.float32), n_threads, max_steps=3)[0]
    # A graph needs an anchor beyond those that it links to.
    return anchors if len(anchors) > 1 else np.vstack([anchors, anchors + 1])


def _decaying(anchors: Array) -> Array:
    return np.asarray(np.exp(-cdist(anchors, anchors)), np.float32)


def _diffusion(gram: Array) -> Array:
    """High between anchors that many pixels join, less the part that all have in common."""
    degrees = np.maximum(gram.sum(axis=1), 1e-4)
    scale, common = degrees**-0.5, np.sqrt(degrees / degrees.sum())
    precision = (1 + _FADING) * np.eye(len(gram), dtype=np.float32) - gram * scale * scale[:, None]
    return np.asarray(
        linalg.inv(precision + 10 * np.outer(common, common)) * scale * scale[:, None]
    )


def _normalised(kernel: Kernel, links: Links) -> Kernel:
    """Scaled at each anchor so that the pixels around it have a variance of about 1."""
    start, size = kernel.anchors.start, len(kernel.matrix)
    own = (links.indices[0] >= start) & (links.indices[0] < start + size)
    indices, weights = links.indices[:, own] - start, links.weights[:, own]
    between = kernel.matrix[indices[:, :, None], indices[:, None]]
    variances = np.einsum("ij,ijk,ik->i", weights, between, weights)
    sums, totals = (
        np.bincount(indices.ravel(), part.ravel(), size)
        for part in (weights * variances[:, None], weights)
    )
    scale = np.sqrt((totals + 1e-3) / (sums + 1e-3 * variances.mean()))
    matrix = (kernel.matrix + kernel.matrix.T) / 2 * scale * scale[:, None]
    return Kernel(kernel.anchors, np.ascontiguousarray(matrix, np.float32))
