"""The features of the default method's version 1 models. They are loaded, never learned."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np

from .. import _core
from .._base.progress import Monitor
from .._base.types import Array
from .._base.values import to_float32
from .._tiling.tile import Pixels
from .mnf import Projection, components

_PATCH = 3


@dataclass(frozen=True, eq=False)
class V1Features:
    unit: float
    projections: tuple[Projection, ...]
    windows: tuple[int, ...]
    gamma: float
    radius: int
    n_neighbors: int
    alpha: float

    @property
    def halo(self) -> int:
        return self.windows[-1] // 2 + (self.radius if self.alpha else 0)

    @property
    def columns(self) -> list[slice]:
        """Where each view lies among the features."""
        ends = accumulate(
            (projection.matrix.shape[1] for projection in self.projections), initial=0
        )
        return [slice(start, stop) for start, stop in pairwise(ends)]

    @property
    def is_zero_copy(self) -> bool:
        return False

    def transform_spectra(self, values: Array, n_threads: int) -> Array:
        return components(to_float32(values, self.unit), self.projections, n_threads)

    def filter_spatially(self, prepared: Pixels, n_threads: int, monitor: Monitor) -> Array:
        values, coords = prepared
        projections = [np.ascontiguousarray(values[:, columns]) for columns in self.columns]
        with monitor.stage("filter"):
            filtered = [
                _core.weighted_mean_filter(
                    projection, coords, self.windows, self.gamma, True, n_threads
                )
                for projection in projections
            ]
        if not self.alpha:
            return np.hstack(filtered)
        with monitor.stage("neighbours"):
            # One search serves every view.
            neighbors, _ = _core.spatial_spectral_neighbors(
                projections[-1],
                filtered[-1][None],
                coords,
                [_PATCH],
                self.n_neighbors,
                self.radius,
                n_threads,
            )
            del projections
            return _core.blend_neighbors(np.hstack(filtered), neighbors, self.alpha, n_threads)
