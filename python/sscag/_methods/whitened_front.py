"""The default method's features: a few components of each view, filtered and blended."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np

from .. import _core
from .._base.monitor import Monitor
from .._base.types import Array
from .._base.units import to_float32
from .._tiling.tile import Pixels

_PATCH = 3
_CLIP_MARGIN = 1.0  # Of a component's ordinary range, on each side.


@dataclass(frozen=True, eq=False)
class View:
    """A projection of the spectra, scaled so that adjacent pixels are typically 1 apart."""

    floor: Array | None
    """If set, the view starts from the square root of each value's height above this."""
    offset: Array
    matrix: Array
    low: Array
    high: Array
    """The components' range over ordinary pixels."""

    def is_outside(self, rows: Array) -> Array:
        low, high = self.widened(_CLIP_MARGIN / 4)
        return np.asarray(((rows < low) | (rows > high)).any(axis=1))

    def widened(self, share: float) -> tuple[Array, Array]:
        margin = share * (self.high - self.low + 2)
        return self.low - margin, self.high + margin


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


def components(spectra: Array, views: Sequence[View], n_threads: int) -> Array:
    """The views side by side, clipped so that a hot pixel stays within reach of the others."""
    parts = [(one.floor, one.offset, one.matrix, *one.widened(_CLIP_MARGIN)) for one in views]
    return _core.project(spectra, parts, n_threads)
