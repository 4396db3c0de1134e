"""Finds the answers that the other answers contradict, by leave-one-patch-out cross-validation."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from .._base.types import Array
from .settings import Hyperparameters
from .training_set import TrainingSet

_OVERRULED_NOISE = 10.0
"""So far above the kernel's variance of 1 that a patch with this noise has no effect."""
_MOST_ROUNDS = 20


@dataclass(frozen=True)
class DoubtfulAnswer:
    """A point or polygon whose pixels look like another class than the one that it was given.

    Such an answer is often a slip, or is older than the scene. It may also be right, in a class
    that is hard to tell from another. The plainer the contradiction, the less it counts in the map.

    Attributes
    ----------
    where : str
        How to find the answer, such as "feature 12 of plots.gpkg" or "row 3, column 4".
    scene : int
        The index of its scene in the list given to `teach_scenes`, and otherwise 0.
    row, column : int or float
        One of its pixels. For a table of pixels, these are the pixel's `coords`.
    n_pixels : int
        How many pixels it covers.
    name : str
        The class that it was given.
    looks_like : str
        The class that the other answers give to its pixels.
    """

    where: str
    scene: int
    row: Any
    column: Any
    n_pixels: int
    name: str
    looks_like: str

    def __str__(self) -> str:
        return f"{self.where} is given as {self.name!r}, but looks like {self.looks_like!r}"


class Contradictions(NamedTuple):
    """The patches of a training set that the others contradict, the plainest case first."""

    patches: Array
    looks_like: Array
    """The class that the other patches give to each."""
    noise: Array
    """The variance of the error that each is taken to share among its pixels."""


def find_contradictions(
    basis: Array, training: TrainingSet, hyperparameters: Hyperparameters
) -> Contradictions:
    """Find the patches that the other patches give to another class by a wide margin.

    Each patch's mean is predicted from the others, by Gaussian process regression on the kernel
    features `basis`. A wrong patch also casts doubt on the right ones that are like it, so the
    worst are set aside first.
    """
    classes, n_pixels = training.class_of_patch, len(training.patches)
    averaging = 1 / np.bincount(training.patches)[training.patches]
    means = sparse.csr_matrix((averaging, (training.patches, np.arange(n_pixels)))) @ basis
    weights = np.bincount(training.patches, training.weights)
    # Specks among the answers of another class are tested, but are no evidence against anything.
    is_trusted = np.bincount(training.patches, training.cell_shares * averaging) > 0.49
    found: dict[int, tuple[int, int, float]] = {}

    def may_be_doubted(patches: Array | int) -> Array:
        """Tell whether the rest of a class has the weight to speak against a patch of it."""
        totals = np.bincount(classes, weights * is_trusted)[classes[patches]]
        return np.asarray(weights[patches] < 4 * (totals - weights[patches] * is_trusted[patches]))

    for _ in range(_MOST_ROUNDS):
        rivals, margins, variances = _predict_left_out(means, classes, is_trusted, hyperparameters)
        margins[list(found)] = 0
        z_scores = margins / np.sqrt(variances + hyperparameters.noise)
        suspects = np.flatnonzero(margins > hyperparameters.doubt_margin)
        suspects = suspects[may_be_doubted(suspects)]
        # Of two patches that contradict each other, the smaller is more likely the wrong one.
        suspects = suspects[np.argsort(-(z_scores / weights**0.25)[suspects], kind="stable")]
        trusted = suspects[is_trusted[suspects]]
        for patch in (trusted[: 1 + len(trusted) // 4] if len(trusted) else suspects).tolist():
            if may_be_doubted(patch):
                is_trusted[patch] = False
                noise = _added_noise(
                    margins[patch], variances[patch], z_scores[patch], hyperparameters
                )
                found[patch] = patch, rivals[patch], noise
        if not len(trusted):
            break
    patches, looks_like, noises = np.reshape(list(found.values()), (-1, 3)).T
    return Contradictions(patches.astype(np.intp), looks_like.astype(np.intp), noises)


def _added_noise(
    margin: float, variance: float, z_score: float, hyperparameters: Hyperparameters
) -> float:
    """Give the variance to add to a doubtful patch, by how certain the contradiction is.

    Within one standard deviation, the patch may well be another kind of its class, and it keeps its
    weight. Beyond a few, it cannot be told from the other class, and it is overruled. In between,
    it keeps enough weight to hold its own pixels, which it loses at a noise of variance ÷ margin.
    """
    if z_score > hyperparameters.overruling_z_score:
        return _OVERRULED_NOISE
    return float(np.clip(z_score - 1, 0, 0.7)) * variance / margin


def _predict_left_out(
    means: Array, classes: Array, is_trusted: Array, hyperparameters: Hyperparameters
) -> tuple[Array, Array, Array]:
    """Give each patch's best other class, that class's margin, and the prediction's variance."""
    noise, patches = hyperparameters.noise, np.arange(len(classes))
    trusted = means * is_trusted[:, None]
    factor = linalg.cholesky(trusted.T @ trusted + noise * np.eye(means.shape[1]), lower=True)
    whitened = linalg.solve_triangular(factor, means.T, lower=True).T
    lengths = np.square(whitened).sum(axis=1)
    leverages = lengths * is_trusted
    members = sparse.csr_matrix((is_trusted.astype(np.float64), (classes, patches)))
    scores = whitened @ (members @ whitened).T
    # Without the patch itself, its scores are these divided by 1 − leverage.
    own_scores = scores[patches, classes] - leverages
    scores[patches, classes] = -np.inf
    rivals = scores.argmax(axis=1)
    margins = (scores[patches, rivals] - own_scores) / (1 - leverages)
    return rivals, margins, noise * lengths / (1 - leverages)
