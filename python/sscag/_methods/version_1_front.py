"""The features of the default method's version 1 models. They are loaded, never learned."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np

from .. import _core
from .._base.monitor import Monitor
from .._base.types import Array
from .._base.units import to_float32
from .._tiling.tile import Pixels
from .projection import View, components

_PATCH = 3


@dataclass(frozen=True, eq=False)
class WhitenedFront:
    unit: float
    views: tuple[View, ...]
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
        ends = accumulate((view.matrix.shape[1] for view in self.views), initial=0)
        return [slice(start, stop) for start, stop in pairwise(ends)]

    @property
    def is_frugal(self) -> bool:
        return False

    def prepare(self, values: Array, n_threads: int) -> Array:
        return components(to_float32(values, self.unit), self.views, n_threads)

    def features(self, prepared: Pixels, n_threads: int, monitor: Monitor) -> Array:
        values, coords = prepared
        views = [np.ascontiguousarray(values[:, columns]) for columns in self.columns]
        with monitor.stage("filter"):
            filtered = [
                _core.weighted_mean_filter(view, coords, self.windows, self.gamma, True, n_threads)
                for view in views
            ]
        if not self.alpha:
            return np.hstack(filtered)
        with monitor.stage("neighbours"):
            # One search serves every view.
            neighbors, _ = _core.spatial_spectral_neighbors(
                views[-1],
                filtered[-1][None],
                coords,
                [_PATCH],
                self.n_neighbors,
                self.radius,
                n_threads,
            )
            del views
            return _core.blend_neighbors(np.hstack(filtered), neighbors, self.alpha, n_threads)
