"""Finds the pixels whose answers would most reduce the doubt about the others."""

from __future__ import annotations

import numpy as np

from .. import _core
from .._base.types import Array
from .classifier import Links, winners
from .kernels import KernelSet
from .posterior import NOISE, Posterior

_POOL = 1_200
_MOST_PLANNED = 400
_QUESTIONS_PER_ISLAND = 4
_CROWDING = 0.3  # A group of like pixels counts by its area to the power of 1 less this.


def choose_questions(
    space: KernelSet, lesson: Posterior, links: Links, areas: Array, count: int, n_threads: int
) -> Array:
    """The best of some candidates in random order, each standing for an area, best first."""
    pool, areas = _thinned(links, areas)
    indices, weights, _ = links.select(pool)

    def at_pool(table: Array) -> Array:
        return _core.graph_product(indices, weights, np.ascontiguousarray(table), n_threads)

    covariance = at_pool(at_pool(space.covariance(lesson.shares)).T)
    crowds = np.square(np.maximum(covariance, 0)) @ areas
    doubt = np.ones(len(pool), np.float32)
    if lesson.scores.size:
        explained = at_pool(lesson.explained)
        covariance -= explained @ explained.T
        doubt = np.square(1 - winners(at_pool(lesson.scores))[1]) + np.float32(1e-6)
    stakes = doubt * np.maximum(crowds, 1e-12) ** np.float32(-_CROWDING)
    best = pool[_greedy(covariance, stakes * areas, np.sqrt(stakes), min(count, _MOST_PLANNED))]
    # So many questions cover the scene whichever they are.
    others = np.setdiff1d(np.arange(len(links.indices)), best) if count > len(best) else best[:0]
    return np.concatenate([best, others])[:count]


def visit_islands(space: KernelSet, links: Links, met: Array, n_asked: int) -> Array:
    """A candidate on each of the largest islands that have not been met.

    A rare material is worth little by its area, so it has a share of the questions to itself.
    """
    islands, first = np.unique(space.island_of(links), return_index=True)
    due = n_asked // _QUESTIONS_PER_ISLAND - len(np.unique(met[met >= 0]))
    return first[(islands >= 0) & ~np.isin(islands, met)][: max(due, 0)]


def _thinned(links: Links, areas: Array) -> tuple[Array, Array]:
    """Some candidates of every kind of spectrum, and the share that each stands for."""
    kinds = links.indices[:, 0]
    counts, totals = np.bincount(kinds), np.bincount(kinds, areas)
    order = np.argsort(kinds, kind="stable")
    ranks = np.empty(len(kinds))
    ranks[order] = np.arange(len(kinds)) - kinds[order].searchsorted(kinds[order])
    pool = np.argsort(ranks / np.sqrt(totals[kinds]), kind="stable")[:_POOL]
    kept = np.bincount(kinds[pool], areas[pool], len(counts))
    shares = areas[pool] * totals[kinds[pool]] / kept[kinds[pool]] / totals.sum()
    return pool, shares.astype(np.float32)


def _greedy(covariance: Array, weights: Array, own: Array, count: int) -> Array:
    """Each in turn removes the most weighted variance, given those before it."""
    count = min(count, len(weights))
    gains, variances = weights @ np.square(covariance), covariance.diagonal().copy()
    chosen, steps = np.empty(count, np.intp), np.empty((count, len(weights)), np.float32)
    for turn in range(count):
        noisy = np.maximum(variances, 0) + np.float32(NOISE)
        worth = own * gains / noisy
        worth[chosen[:turn]] = -np.inf
        chosen[turn] = best = worth.argmax()
        # What is left of the covariance is `covariance - past.T @ past`, which is never formed.
        past = steps[:turn]
        steps[turn] = step = (covariance[best] - past[:, best] @ past) / np.sqrt(noisy[best])
        weighted = weights * step
        spread = covariance @ weighted - (past @ weighted) @ past
        gains += step * (step * (weighted @ step) - 2 * spread)
        variances -= np.square(step)
    return chosen
