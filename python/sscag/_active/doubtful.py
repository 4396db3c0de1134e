"""Finds the answers that the other answers contradict, by leave-one-patch-out cross-validation."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from .._base.types import Array
from .hyperparameters import Hyperparameters
from .training_set import TrainingSet

_OVERRULED_NOISE = 10.0
"""So far above the kernel's variance of 1 that a patch with this noise has no effect."""
_MOST_ROUNDS = 20


@dataclass(frozen=True)
class DoubtfulAnswer:
    """A point or polygon whose pixels look like another class than the one that it was given.

    Such an answer is often a slip, or is older than the scene. It counts for little in the map.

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
    row: float
    column: float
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
    features `basis`. A wrong patch also casts doubt on the right ones that are like it, so the worst
    are set aside first.

    A doubtful patch may still be right, as a user's correction of the map is. So it keeps just the
    weight that it needs to hold its own pixels, and it spreads no further. It is overruled only if
    it cannot be told from the other class at all.
    """
    classes, n_pixels = training.class_of_patch, len(training.patches)
    averaging = 1 / np.bincount(training.patches)[training.patches]
    means = sparse.csr_matrix((averaging, (training.patches, np.arange(n_pixels)))) @ basis
    is_trusted, n_trusted = np.ones(len(classes), bool), np.bincount(classes)
    found: list[tuple[int, int, float]] = []
    for _ in range(_MOST_ROUNDS):
        rivals, margins, variances = _predict_left_out(means, classes, is_trusted, hyperparameters)
        # The only patch of a class is beyond doubt, since the others cannot but contradict it.
        margins[~is_trusted | (n_trusted[classes] < 2)] = 0
        z_scores = margins / np.sqrt(variances + hyperparameters.noise)
        suspects = np.flatnonzero(margins > hyperparameters.doubt_margin)
        if not len(suspects):
            break
        suspects = suspects[np.argsort(-z_scores[suspects], kind="stable")]
        for patch in suspects[: 1 + len(suspects) // 4].tolist():
            if n_trusted[classes[patch]] > 1:
                n_trusted[classes[patch]] -= 1
                is_trusted[patch] = False
                is_overruled = z_scores[patch] > hyperparameters.overruling_z_score
                noise = (
                    _OVERRULED_NOISE if is_overruled else 0.7 * variances[patch] / margins[patch]
                )
                found.append((patch, rivals[patch], noise))
    patches, looks_like, noises = np.reshape(found, (-1, 3)).T
    return Contradictions(patches.astype(np.intp), looks_like.astype(np.intp), noises)


def _predict_left_out(
    means: Array, classes: Array, is_trusted: Array, hyperparameters: Hyperparameters
) -> tuple[Array, Array, Array]:
    """Give each patch's best other class, that class's margin, and the prediction's variance."""
    noise, patches = hyperparameters.noise, np.arange(len(classes))
    trusted = means * is_trusted[:, None]
    factor = linalg.cholesky(trusted.T @ trusted + noise * np.eye(means.shape[1]), lower=True)
    whitened = linalg.solve_triangular(factor, trusted.T, lower=True).T
    leverages = np.square(whitened).sum(axis=1)
    members = sparse.csr_matrix((np.ones(len(classes)), (classes, patches)))
    scores = whitened @ (members @ whitened).T
    # Without the patch itself, its scores are these divided by 1 − leverage.
    own_scores = scores[patches, classes] - leverages
    scores[patches, classes] = -np.inf
    rivals = scores.argmax(axis=1)
    margins = (scores[patches, rivals] - own_scores) / (1 - leverages)
    return rivals, margins, noise * leverages / (1 - leverages)
