"""The default method's features: a few components of each view, filtered and blended."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np

from .. import _core
from .._monitor import Monitor
from .._tiling.tile import Pixels
from .._types import Array
from .units import to_float32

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

    def apply(self, spectra: Array, n_threads: int) -> Array:
        values = spectra if self.floor is None else root_above(spectra, self.floor)
        components = _core.project(values, self.offset, self.matrix, n_threads)
        low, high = self._widened(_CLIP_MARGIN)
        # This tames hot pixels and, unlike clip, replaces the NaN of an overflow.
        return np.asarray(np.fmin(np.fmax(components, low, out=components), high, out=components))

    def is_outside(self, components: Array) -> Array:
        low, high = self._widened(_CLIP_MARGIN / 4)
        return np.asarray(((components < low) | (components > high)).any(axis=1))

    def _widened(self, share: float) -> tuple[Array, Array]:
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
        spectra = to_float32(values, self.unit)
        return np.hstack([view.apply(spectra, n_threads) for view in self.views])

    def features(self, prepared: Pixels, n_threads: int, monitor: Monitor) -> Array:
        components, coords = prepared
        views = [np.ascontiguousarray(components[:, columns]) for columns in self.columns]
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


def root_above(spectra: Array, floor: Array) -> Array:
    heights = spectra - floor
    return np.asarray(np.sqrt(np.maximum(heights, 0, out=heights), out=heights))
