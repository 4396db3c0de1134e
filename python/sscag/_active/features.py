"""The classifier's features: several views of each pixel, side by side.

Fields are best told apart after an edge-preserving filter, grains and mixed pixels without one, and
towns and forests by their texture. So all of these are kept, and the answers decide their weights.
The projections (minimum noise fraction, MNF) and the filter are those of the default method.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import TypeAlias

import numpy as np

from .. import _core
from .._base.progress import Monitor
from .._base.types import Array
from .._base.values import to_float32
from .._methods.mnf import MAX_BINS, CleanSample, Projection, components, fit_mnf, is_image
from .._tiling.plan import MemoryRequirements
from .._tiling.tile import Pixels, ProjectionArrays
from .settings import Hyperparameters

WINDOWS = (3, 5, 9)
"""The windows of the default method's filter."""

ViewSettings: TypeAlias = tuple[int, int, tuple[int, ...], tuple[float, ...], bool]
"""A view as `_core.spatial_views` takes it."""


@dataclass(frozen=True, eq=False)
class MultiViewFeatures:
    """The `FeatureExtractor` of a taught model."""

    unit: float
    projections: tuple[Projection, ...]
    views: tuple[ViewSettings, ...]

    @property
    def halo(self) -> int:
        return max(sum(window // 2 for window in view[2]) for view in self.views)

    @property
    def columns(self) -> list[slice]:
        """Where each view lies among the features."""
        widths = [(stop - start) * (1 + is_texture) for start, stop, _, _, is_texture in self.views]
        return [slice(*ends) for ends in pairwise(accumulate(widths, initial=0))]

    @property
    def is_zero_copy(self) -> bool:
        return self.unit == 1

    def stored_projections(self) -> list[ProjectionArrays] | None:
        """Give `transform_spectra` in a form that the core can apply to stored values directly."""
        return [one.arrays for one in self.projections] if self.unit == 1 else None

    def transform_spectra(self, values: Array, n_threads: int) -> Array:
        return components(to_float32(values, self.unit), self.projections, n_threads)

    def filter_spatially(self, prepared: Pixels, n_threads: int, monitor: Monitor) -> Array:
        with monitor.stage("filter"):
            return _core.spatial_views(prepared.values, prepared.coords, self.views, n_threads)


def feature_requirements(n_features: int, halo: int, learning_bytes: int) -> MemoryRequirements:
    """Give the memory that a pass with so many features needs."""
    # A tile holds its features, a copy of those in its core, and the filter's inputs.
    return MemoryRequirements(
        halo, 4 * n_features, 10 * n_features, learning_bytes, learns_from_strips=True
    )


def count_features(hyperparameters: Hyperparameters) -> int:
    """Give the most features that a pixel can have."""
    texture = 2 * hyperparameters.n_texture_components
    sizes = [one.n_components for one in hyperparameters.projections]
    return sum(
        texture if view.kind == "texture" else sizes[view.projection]
        for view in hyperparameters.views
    )


def learn_features(
    sample: CleanSample, anomalies: Array, hyperparameters: Hyperparameters
) -> MultiViewFeatures:
    """Fit the projections to a sample of spectra, and lay out the views.

    `anomalies` holds spectra of rare materials, of shape (n, bands). They are repeated in the
    sample, so that the projections make room for them.
    """
    if len(anomalies):
        repeated = np.arange(int(hyperparameters.rare_share * len(sample.spectra))) % len(anomalies)
        sample = replace(sample, spectra=np.vstack([sample.spectra, anomalies[repeated]]))
    n_bins = min(max(64, sample.spectra.shape[1] // 4), MAX_BINS)
    *others, last = hyperparameters.projections
    plain = fit_mnf(sample, *last, n_bins)
    # Adjacent pixels that have nothing in common can show no noise, and offer no context.
    has_context = is_image(plain, sample)
    projections = [
        fit_mnf(sample, root, ridge if has_context else last.ridge, count, n_bins)
        for root, ridge, count in others
    ]
    projections.append(plain)

    starts = list(accumulate((one.matrix.shape[1] for one in projections), initial=0))
    views: list[ViewSettings] = []
    for view in hyperparameters.views:
        start, stop = starts[view.projection : view.projection + 2]
        is_texture = view.kind == "texture"
        if is_texture:
            stop = min(stop, start + hyperparameters.n_texture_components)
        windows = WINDOWS[: view.n_passes] if has_context else ()
        # Each pass leaves less noise, so the next can tell a weaker edge from it.
        gammas = tuple(view.gamma * 2.0**done for done in range(len(windows)))
        if has_context or not is_texture:
            views.append((start, stop, windows, gammas, is_texture))
    return MultiViewFeatures(sample.unit, tuple(projections), tuple(dict.fromkeys(views)))
