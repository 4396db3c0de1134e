"""Fits the classifier: kernel ridge regression on one-hot classes, with a kernel for each view.

1. Patches of answers that the others contradict lose most of their weight.
2. Each view's distances are whitened by the within-class covariance of the answers, as in linear
   discriminant analysis, so that what varies inside a class counts for less.
3. Each view is weighted by its error when whole patches are left out (multiple kernel learning).

Only some answered pixels serve as kernel centres (the Nyström method), so that the time to label a
pixel is bounded however many answers there are.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import linalg, sparse

from .. import _core
from .._base.types import Array
from .classifier import Kernel, KernelClassifier, SceneAnchors
from .doubtful import Contradictions, find_contradictions
from .scene_sample import SceneSample
from .settings import Hyperparameters
from .training_set import TrainingSet

_CROSS_VALIDATED_PIXELS = 200


def regression_bytes(training: TrainingSet, hyperparameters: Hyperparameters) -> int:
    """Give an upper bound on the memory that `fit_regression` takes."""
    n_centres, n_patches = _count_centres(training, hyperparameters), training.patches.max() + 1
    n_rows = 3 * len(training.classes) + 3 * n_patches + 5 * n_centres
    return int(8 * (n_rows * n_centres + n_patches * training.n_classes))


def prior_kernel(sample: SceneSample) -> Kernel:
    """Give the kernel before any answer, in which all views and directions count alike."""
    n_features = sample.features.shape[1]
    return _whitened_kernel(sample, np.zeros((n_features, n_features)), 0)


def fit_regression(
    sample: SceneSample, training: TrainingSet, n_threads: int
) -> tuple[KernelClassifier, Contradictions]:
    """Fit a classifier to the answers, and tell which of their patches are doubtful."""
    hyperparameters = sample.hyperparameters
    centres = training.features[: _count_centres(training, hyperparameters)]
    # The answers are tested with the prior kernel, since a wrong one would bend a learned kernel.
    prior = prior_kernel(sample)
    basis = _nystroem_features(training, centres, prior, hyperparameters, n_threads)[0]
    contradictions = find_contradictions(basis, training, hyperparameters)
    del basis
    training = training.with_shared_noise(
        contradictions.patches, contradictions.noise / hyperparameters.noise
    )
    kernel = _learn_kernel(sample, training)
    basis, transform = _nystroem_features(training, centres, kernel, hyperparameters, n_threads)

    weighted = basis * (training.weights / hyperparameters.noise)[:, None]
    normal_matrix = basis.T @ weighted + np.eye(basis.shape[1])
    sums = (_one_hot(training.classes).T @ weighted).T
    coefficients = transform @ linalg.cho_solve(linalg.cho_factor(normal_matrix), sums)
    intercepts = hyperparameters.intercept_variance * coefficients.sum(axis=0)
    # A class with few answers wins too seldom, so its score is raised (logit adjustment).
    totals = np.clip(
        np.bincount(training.classes, training.weights), 1, hyperparameters.few_answers
    )
    intercepts += hyperparameters.imbalance_correction * np.log(totals.max() / totals)
    classifier = KernelClassifier(
        kernel,
        centres.copy(),
        np.ascontiguousarray(np.vstack([coefficients, intercepts]), np.float32),
        _anchors_with(sample.anchors, centres),
    )
    return classifier, contradictions


def _count_centres(training: TrainingSet, hyperparameters: Hyperparameters) -> int:
    """Give every stratum of the answers two centres, within the limits, and every class one."""
    count = max(int(np.clip(2 * training.n_strata, *hyperparameters.n_centres)), training.n_classes)
    return min(count, len(training.classes))


def _learn_kernel(sample: SceneSample, training: TrainingSet) -> Kernel:
    members, weights = _one_hot(training.classes), training.weights
    features = training.features.astype(np.float64)
    means = members.T @ (features * weights[:, None]) / (members.T @ weights)[:, None]
    residuals = (features - means[training.classes]) * np.sqrt(weights)[:, None]
    n_free = len(features) - training.n_classes
    kernel = _whitened_kernel(sample, residuals.T @ residuals, n_free)
    hyperparameters = sample.hyperparameters
    errors = _cross_validation_errors(kernel, training, hyperparameters)
    # The floor keeps views that are all nearly perfect at about equal weights.
    shares = (errors + hyperparameters.noise) ** -hyperparameters.weight_power
    shares *= (1 - hyperparameters.even_weight) / shares.sum()
    shares += hyperparameters.even_weight / len(shares)
    return tuple((*term[:2], share) for term, share in zip(kernel, shares.tolist(), strict=True))


def _whitened_kernel(sample: SceneSample, scatter: Array, n_free: int) -> Kernel:
    """Give equally weighted views, each whitened by its part of the within-class `scatter`.

    `n_free` is the degrees of freedom of the scatter. With few, it is shrunk further.
    """
    hyperparameters, terms = sample.hyperparameters, []
    for columns in sample.extractor.columns:
        within, size = scatter[columns, columns], columns.stop - columns.start
        covariance = np.eye(size)
        # Less than this is rounding error, since adjacent pixels are about 1 apart.
        if np.trace(within) > 1e-9 * n_free > 0:
            trust = n_free / (n_free + 2 * size)
            covariance *= 1 - trust + hyperparameters.shrinkage
            covariance += trust * size / np.trace(within) * within
        matrix = np.linalg.inv(np.linalg.cholesky(covariance)).T
        spread = sample.spread(columns, matrix) or 1.0
        matrix = np.ascontiguousarray(matrix * (hyperparameters.decay / spread), np.float32)
        terms.append((columns.start, matrix, 1 / len(sample.extractor.views)))
    return tuple(terms)


def _cross_validation_errors(
    kernel: Kernel, training: TrainingSet, hyperparameters: Hyperparameters
) -> Array:
    """Give each view's mean squared error when each patch in turn is left out.

    The errors have a closed form, so nothing is fitted again for each patch.
    """
    rows = slice(_CROSS_VALIDATED_PIXELS)
    features, classes = training.features[rows], training.classes[rows]
    same_patch = training.patches[rows, None] == training.patches[rows]
    # No view can predict the only patch of a class.
    has_other_patch = ((classes[:, None] == classes) & ~same_patch).any(axis=1)
    if not has_other_patch.any():
        return np.zeros(len(kernel))
    targets, errors = _one_hot(classes).toarray(), []
    weights = has_other_patch * training.weights[rows]
    shared = hyperparameters.intercept_variance + np.diag(
        hyperparameters.noise / training.weights[rows]
    )
    for start, matrix, _ in kernel:
        values = _core.kernel_matrix(features, features, [(start, matrix, 1.0)], 1)
        precision = np.linalg.inv(values + shared)
        residuals = np.linalg.solve(precision * same_patch, precision @ targets)
        errors.append(np.average(np.square(residuals).sum(axis=1), weights=weights))
    return np.array(errors)


def _nystroem_features(
    training: TrainingSet,
    centres: Array,
    kernel: Kernel,
    hyperparameters: Hyperparameters,
    n_threads: int,
) -> tuple[Array, Array]:
    """Give features of the fitted pixels whose dot products approximate the kernel.

    The centres are the first of these pixels. The second result is the matrix that makes such
    features from a pixel's kernel values with the centres, once the intercept's variance is added.
    """
    values = _core.kernel_matrix(training.features, centres, kernel, n_threads)
    shifted = values.astype(np.float64) + hyperparameters.intercept_variance
    among_centres = shifted[: shifted.shape[1]]
    eigenvalues, vectors = np.linalg.eigh((among_centres + among_centres.T) / 2)
    # Centres that coincide give eigenvalues that are only rounding errors.
    transform = vectors / np.sqrt(np.maximum(eigenvalues, 1e-3))
    return shifted @ transform, transform


def _anchors_with(anchors: SceneAnchors, centres: Array) -> SceneAnchors:
    """Add the answered pixels that are unlike all of the scene's sample."""
    is_novel = anchors.nearest(centres, 1)[1] > 1
    points = np.vstack([anchors.points, centres[is_novel, : anchors.points.shape[1]]])
    return replace(anchors, points=points)


def _one_hot(indices: Array) -> sparse.csr_matrix:
    return sparse.csr_matrix((np.ones(len(indices)), indices, np.arange(len(indices) + 1)))
