"""The taught classifier, whose class scores are linear in a pixel's kernel with some answers.

The kernel is a weighted sum of exponential kernels, one for each view of `features.py`. A pixel's
position plays no part.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from .. import _core
from .._base.types import Array
from .._methods.assigners import raw_confidence_as_is
from .._tiling.labelling import inlier_score
from .._tiling.plan import MemoryRequirements
from .._tiling.tile import FeatureExtractor, Pixels
from .features import feature_requirements

Kernel: TypeAlias = tuple[tuple[int, Array, float], ...]
"""For each view: its first feature, the matrix that defines its distances, and its weight."""


@dataclass(frozen=True, eq=False)
class SceneAnchors:
    """Points that cover the taught scene in the first view, to detect pixels unlike it."""

    points: Array
    ordinary_distance: float
    """The largest squared distance from the nearest point that is still ordinary."""

    def nearest(self, features: Array, n_threads: int) -> tuple[Array, Array]:
        """Give each pixel's nearest point, and its novelty: above 1 if that point is far away."""
        first_view = np.ascontiguousarray(features[:, : self.points.shape[1]])
        indices, squares = _core.nearest_anchors(first_view, self.points, 1, n_threads)
        return indices[:, 0], squares[:, 0] / np.float32(self.ordinary_distance)


@dataclass(frozen=True, eq=False)
class KernelClassifier:
    """The `Assigner` of a taught model. Its subclusters are the classes."""

    kernel: Kernel
    centres: Array
    """(n_centres, n_features): the features of some answered pixels."""
    coefficients: Array
    """(n_centres + 1, n_classes): each centre's part in each score, and then the intercepts."""
    anchors: SceneAnchors

    @property
    def n_subclusters(self) -> int:
        return int(self.coefficients.shape[1])

    @property
    def uses_position(self) -> bool:
        return False

    def without_position(self) -> KernelClassifier:
        return self

    def confidence(self, ids: Array) -> Callable[[Array, Array], Array]:
        return raw_confidence_as_is

    def memory_requirements(self, extractor: FeatureExtractor) -> MemoryRequirements:
        """Give what one labelling pass needs."""
        held = 2 * (self.centres.nbytes + self.coefficients.nbytes)
        return feature_requirements(self.centres.shape[1], extractor.halo, held)

    def classify(self, features: Array, n_threads: int) -> tuple[Array, Array, Array]:
        """Give each row's class, its margin over the next class, and its largest kernel value."""
        return _core.kernel_classify(
            features, self.centres, self.kernel, self.coefficients, n_threads
        )

    def assign(self, pixels: Pixels, origin: Array, n_threads: int) -> tuple[Array, Array, Array]:
        """Give each pixel's class, confidence and novelty.

        The confidence is the margin, times the kernel value with the most similar answer. So it is
        low in a class that nobody named. It falls further for a pixel unlike the taught scene.
        """
        classes, confidence, similarities = self.classify(pixels.values, n_threads)
        novelty = self.anchors.nearest(pixels.values, n_threads)[1]
        confidence *= similarities * inlier_score(novelty)
        return classes, confidence, novelty
