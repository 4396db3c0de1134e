"""Carries answers to the anchors: kernel ridge regression, with the kernels that suit them."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import linalg, sparse

from .. import _core
from .._base.types import Array
from .classifier import AnchorClassifier, Links, winners
from .kernels import KernelSet

NOISE = 0.05
"""The variance of an answer about the truth, against 1 for a pixel of which nothing is known."""
_MOST_STUDIED = 20_000
_MOST_SINGLES = 300
_MOST_GROUPS = 800
_EVIDENCE_GROUPS = 100
_EVIDENCE_POWER = 2.0
_SHARE_LEVELS = (0.1, 0.7, 2.5)
_MOST_SUSPICION = 4.0


@dataclass(frozen=True, eq=False)
class Posterior:
    shares: Array
    """Of the space's kernels."""
    explained: Array
    """(anchors, answers): its product with its transpose is the covariance that they remove."""
    scores: Array
    """(anchors, classes): about 1 for the right class, and 0 for all far from every answer."""
    islands: Array
    """Those that have an answer, and perhaps -1."""


def studied(ids: Array, random_keys: Array) -> Array:
    """Which answers to learn from: all, or as many of each class, in the order of their tickets."""
    return _evenly(ids, random_keys, _MOST_STUDIED)


def fit_gaussian_process(space: KernelSet, links: Links, ids: Array) -> Posterior:
    """From the links and the classes, counted from 0, of some answered pixels in random order."""
    shares = np.full(len(space.kernels), 1 / len(space.kernels))
    if not len(ids):
        nothing = np.zeros((space.graph.n_anchors, 0), np.float32)
        return Posterior(shares, nothing, nothing, ids)
    islands = np.unique(space.island_of(links))
    rows, ids, noise = _grouped(space, links, ids)
    targets = np.eye(ids.max() + 1)[ids]
    if ids.any():
        few, own = _evenly(ids, noise, _EVIDENCE_GROUPS), np.eye(len(shares))
        kernels = np.array([_covariances(space, alone, rows[few])[1] for alone in own])
        shares = _likely_shares(kernels, noise[few], targets[few])
        noise = noise + _suspicion(_covariances(space, shares, rows)[1] + np.diag(noise), targets)
        shares = _likely_shares(kernels, noise[few], targets[few])

    with_anchors, within = _covariances(space, shares, rows)
    factor = linalg.cholesky(within + np.diag(noise), lower=True).astype(np.float32)
    explained = np.ascontiguousarray(linalg.solve_triangular(factor, with_anchors, lower=True).T)
    scores = explained @ linalg.solve_triangular(factor, targets, lower=True).astype(np.float32)
    return Posterior(shares, explained, scores, islands)


def make_rule(
    space: KernelSet, lesson: Posterior, answered: Array, n_threads: int
) -> AnchorClassifier:
    explained = np.square(space.surroundings @ lesson.explained).sum(axis=1)
    known = np.minimum(explained / np.maximum(lesson.shares @ space.variances, 1e-9), 1)
    table = np.column_stack([lesson.scores, known]).astype(np.float32)
    return AnchorClassifier(
        space.graph, space.reach, table, _placeless(space, table, n_threads), answered
    )


def _covariances(space: KernelSet, shares: Array, rows: sparse.csr_matrix) -> tuple[Array, Array]:
    """Of rows of links: with the anchors, and with one another."""
    with_anchors = np.zeros(rows.shape, np.float32)
    for share, kernel in zip(shares.tolist(), space.kernels, strict=True):
        if share:
            with_anchors[:, kernel.anchors] += share * (rows[:, kernel.anchors] @ kernel.matrix)
    return with_anchors, np.asarray(rows @ with_anchors.T, np.float64)


def _grouped(space: KernelSet, links: Links, ids: Array) -> tuple[sparse.csr_matrix, Array, Array]:
    """The links, class and noise of each answer or, if they are many, of each group of like ones.

    A large polygon then counts for the ground that it covers, not for its pixels.
    """
    if len(ids) <= _MOST_SINGLES:
        return space.as_matrix(links), ids, np.full(len(ids), NOISE)
    nearest = space.nearest(links, len(space.graph.sets) - 1).astype(np.int64)
    _, first, groups, sizes = np.unique(nearest << 16 | ids, True, True, True)
    pooling = sparse.csr_matrix((1 / sizes[groups], (groups, np.arange(len(ids)))), dtype="f4")
    # Among many answers at one anchor, a few that disagree are slips or mixed pixels.
    weights = sizes / np.sqrt(np.bincount(ids)[ids[first]])
    ids, nearest = ids[first], nearest[first]
    most = np.zeros(space.graph.n_anchors)
    np.maximum.at(most, nearest, weights)
    noise = NOISE * most[nearest] / weights
    kept = _evenly(ids, noise + 1e-3 / sizes, _MOST_GROUPS)
    return pooling[kept] @ space.as_matrix(links), ids[kept], noise[kept]


def _evenly(ids: Array, priorities: Array, most: int) -> Array:
    """At most so many rows, lowest priority first, taken from each class in turn; none is lost."""
    order = np.lexsort((priorities, ids))
    ranks = np.arange(len(ids)) - ids[order].searchsorted(ids[order])
    return order[np.argsort(ranks, kind="stable")[: max(most, np.count_nonzero(ranks == 0))]]


def _likely_shares(kernels: Array, noise: Array, targets: Array) -> Array:
    """The mean of many mixtures, each weighted by how probable it makes the answers."""
    mixtures = np.array(list(product(_SHARE_LEVELS, repeat=len(kernels))))
    mixtures /= mixtures.sum(axis=1, keepdims=True)
    evidence = np.empty(len(mixtures))
    for i, covariance in enumerate(np.tensordot(mixtures, kernels, 1) + np.diag(noise)):
        factor = np.linalg.cholesky(covariance)
        misfit = np.square(linalg.solve_triangular(factor, targets, lower=True, check_finite=False))
        evidence[i] = -len(targets) / 2 * np.log(misfit.sum()) - np.log(factor.diagonal()).sum()
    weights = np.exp(_EVIDENCE_POWER * targets.shape[1] * (evidence - evidence.max()))
    return np.asarray(weights @ mixtures / weights.sum())


def _suspicion(covariance: Array, targets: Array) -> Array:
    """More noise for each answer that the others flatly contradict, so that a slip stays local.

    The only answer of a class is beyond suspicion: the others cannot but contradict it.
    """
    precision = linalg.inv(covariance, check_finite=False)
    by_others = targets - precision @ targets / precision.diagonal()[:, None]
    against = (by_others * (1 - targets)).max(axis=1) - (by_others * targets).sum(axis=1)
    has_company = targets @ targets.sum(axis=0) > 1
    return np.asarray(_MOST_SUSPICION * np.clip(against, 0, 1) ** 4 * has_company)


def _placeless(space: KernelSet, table: Array, n_threads: int) -> Array:
    """The table without position, corrected until it imitates the taught map on the sample."""
    sample, size = space.sample, space.n_placeless
    wanted = _core.graph_product(sample.indices, sample.weights, table, n_threads)
    best, lead = winners(wanted[:, :-1])
    wanted[:, :-1] = 0
    wanted[np.arange(len(best)), best] = lead
    kept = np.where(np.arange(len(table))[:, None] < size, table, np.float32(0))
    wanted -= _core.graph_product(sample.indices, sample.weights, kept, n_threads)
    sums = (space.as_matrix(sample).T @ wanted)[:size]
    correction = linalg.cho_solve((space.placeless_factor, True), sums, check_finite=False)
    # Fewer sets share a pixel's weight, so each link weighs more.
    share = np.mean([not one.position_scale for one in space.graph.sets])
    return np.ascontiguousarray((table[:size] + correction) * share, np.float32)
