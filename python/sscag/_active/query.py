"""Chooses the questions: the pixels whose answers would most reduce the doubt about the others.

This is greedy variance reduction in a Gaussian process (Cohn's active learning), in which the
variance counts most where the classifier's margin is small.
"""

from __future__ import annotations

import numpy as np

from .. import _core
from .._base.types import Array
from .classifier import KernelClassifier
from .regression import prior_kernel
from .scene_sample import SceneSample

_MOST_PLANNED = 400


def choose_questions(
    sample: SceneSample,
    classifier: KernelClassifier | None,
    candidates: Array,
    areas: Array,
    count: int,
    n_threads: int,
) -> Array:
    """Give the indices of the `count` best candidates, the best first.

    Parameters
    ----------
    sample : SceneSample
        The sample of the scene.
    classifier : KernelClassifier or None
        The fit to the answers so far, if there are any.
    candidates : ndarray of shape (n, n_features)
        The features of the pixels that may be asked about, in random order.
    areas : ndarray of shape (n,)
        How many pixels each candidate stands for.
    """
    hyperparameters = sample.hyperparameters
    kinds = sample.anchors.nearest(candidates, n_threads)[0]
    pool, shares = _stratified_pool(kinds, areas, hyperparameters.n_candidates)
    features = candidates[pool]
    kernel = prior_kernel(sample) if classifier is None else classifier.kernel
    covariance = _core.kernel_matrix(features, features, kernel, n_threads)
    densities = np.square(covariance) @ shares
    stakes = np.maximum(densities, 1e-12) ** np.float32(hyperparameters.area_power - 1)
    if classifier is not None:
        centres = classifier.centres
        among_centres = _core.kernel_matrix(centres, centres, kernel, n_threads)
        among_centres += np.float32(hyperparameters.noise) * np.eye(len(centres), dtype=np.float32)
        with_centres = _core.kernel_matrix(features, centres, kernel, n_threads)
        covariance -= with_centres @ np.linalg.solve(among_centres, with_centres.T)
        margins = classifier.classify(features, n_threads)[1]
        stakes *= np.square(1 - margins) + np.float32(1e-6)
    weights = stakes * shares**hyperparameters.area_power
    n_planned = min(count, _MOST_PLANNED, len(pool))
    best = pool[_reduce_variance(covariance, weights, n_planned, hyperparameters.noise)]
    # So many questions cover the scene, whichever they are.
    others = np.setdiff1d(np.arange(len(candidates)), best) if count > len(best) else best[:0]
    return np.concatenate([best, others])[:count]


def rare_questions(sample: SceneSample, candidates: Array, asked: Array, n_asked: int) -> Array:
    """Give the index of one candidate in each of the largest rare materials not yet asked about.

    A rare material is worth little by its area, so it has a share of the questions to itself.
    `asked` holds the features of earlier questions, and `n_asked` counts them with the new ones.
    """
    of_candidates, of_asked = (
        sample.rare_cluster_of_anchor[sample.anchors.nearest(features, 1)[0]]
        for features in (candidates, asked)
    )
    clusters, first = np.unique(of_candidates, return_index=True)
    met = np.unique(of_asked[of_asked >= 0])
    n_due = n_asked // sample.hyperparameters.questions_per_rare_material - len(met)
    return first[(clusters >= 0) & ~np.isin(clusters, met)][: max(n_due, 0)]


def _stratified_pool(kinds: Array, areas: Array, size: int) -> tuple[Array, Array]:
    """Pick some candidates of every kind, and give the share of the area that each stands for."""
    totals, order = np.bincount(kinds, areas), np.argsort(kinds, kind="stable")
    ranks = np.empty(len(kinds))
    ranks[order] = np.arange(len(kinds)) - kinds[order].searchsorted(kinds[order])
    pool = np.argsort(ranks / np.sqrt(totals[kinds]), kind="stable")[:size]
    kept = np.bincount(kinds[pool], areas[pool], len(totals))
    shares = areas[pool] * totals[kinds[pool]] / kept[kinds[pool]] / totals.sum()
    return pool, shares.astype(np.float32)


def _reduce_variance(covariance: Array, weights: Array, count: int, noise: float) -> Array:
    """Choose pixels one by one, each removing the most weighted variance after those before it."""
    gains, variances = weights @ np.square(covariance), covariance.diagonal().copy()
    chosen, updates = np.empty(count, np.intp), np.empty((count, len(weights)), np.float32)
    for turn in range(count):
        noisy = np.maximum(variances, 0) + np.float32(noise)
        worth = gains / noisy
        worth[chosen[:turn]] = -np.inf
        chosen[turn] = best = worth.argmax()
        # The remaining covariance is `covariance - past.T @ past`, which is never formed.
        past = updates[:turn]
        updates[turn] = update = (covariance[best] - past[:, best] @ past) / np.sqrt(noisy[best])
        weighted = weights * update
        spread = covariance @ weighted - (past @ weighted) @ past
        gains += update * (update * (weighted @ update) - 2 * spread)
        variances -= np.square(update)
    return chosen
