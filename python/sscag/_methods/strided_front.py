"""The default method's features: one view, filtered in passes."""

from __future__ import annotations

from dataclasses import dataclass

from .. import _core
from .._base.monitor import Monitor
from .._base.types import Array
from .._base.units import to_float32
from .._tiling.tile import Pixels
from .projection import View, components

_MOST_FUSED_REACH = 32  # Beyond this, the halo of a kernel's block would dwarf it.
_PATCH = 3


@dataclass(frozen=True, eq=False)
class StridedFront:
    unit: float
    view: View
    windows: tuple[int, ...]
    gammas: tuple[float, ...]
    alpha: float = 0.0
    """Above 0, each pixel is then blended with its `n_neighbors` nearest within `radius`."""
    n_neighbors: int = 0
    radius: int = 0

    @property
    def halo(self) -> int:
        return reach_of(self.windows, self.alpha, self.radius)

    @property
    def is_frugal(self) -> bool:
        return self.unit == 1

    def prepare(self, values: Array, n_threads: int) -> Array:
        return components(to_float32(values, self.unit), [self.view], n_threads)

    def features(self, prepared: Pixels, n_threads: int, monitor: Monitor) -> Array:
        values, coords = prepared
        together = len(self.windows) if self.halo <= _MOST_FUSED_REACH else 1
        with monitor.stage("filter"):
            for first in range(0, len(self.windows) if self.halo else 0, together):
                passes = slice(first, first + together)
                windows, gammas = self.windows[passes], self.gammas[passes]
                values = _core.strided_filter(values, coords, windows, gammas, n_threads)
        if not self.alpha:
            return values
        with monitor.stage("neighbours"):
            neighbors, _ = _core.spatial_spectral_neighbors(
                prepared.values,
                values[None],
                coords,
                [_PATCH],
                self.n_neighbors,
                self.radius,
                n_threads,
            )
            return _core.blend_neighbors(values, neighbors, self.alpha, n_threads)


def reach_of(windows: tuple[int, ...], alpha: float, radius: int) -> int:
    return sum(window // 2 for window in windows) + (radius if alpha else 0)
