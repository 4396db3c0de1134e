"""The features of the paper and its baselines: spectra scaled to [0, 1], then spatial context."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from .. import _core
from .._base.monitor import Monitor
from .._base.types import Array
from .._base.units import to_float32, unit_for
from .._tiling.survey import Survey
from .._tiling.tile import Pixels

Context = Literal["none", "window mean", "surrounding mean", "window nearest", "spatial-spectral"]


@dataclass(frozen=True, eq=False)
class BandScale:
    """Maps each band's range to [0, 1]."""

    unit: float
    low: Array
    factor: Array

    @classmethod
    def of(cls, survey: Survey) -> BandScale:
        unit = unit_for(max(-survey.low.min(), survey.high.max()))
        low, high = to_float32(survey.low, unit), to_float32(survey.high, unit)
        return cls(unit, low, 1 / np.maximum(high - low, np.float32(1e-36)))

    def apply(self, values: Array) -> Array:
        with np.errstate(over="ignore"):
            scaled = to_float32(values, self.unit) - self.low
            scaled *= self.factor
        # Another scene may exceed the fitted range, by any amount.
        return np.asarray(np.clip(scaled, -1e6, 1e6, out=scaled))


@dataclass(frozen=True)
class ScaledFront:
    """(x + α·x̃) / (1 + α), whose plain anchor graph is that of Eq. 6.

    Fronts on the same scale compare by value, so equal ones share a run's cached features.
    """

    scale: BandScale
    filter_windows: tuple[int, ...] = ()
    """x is the mean of the filter at these sizes, or else unfiltered."""
    gamma: float = 0.0
    context: Context = "none"
    """Where x̃ comes from."""
    radius: int | None = 0
    """How far x̃ looks. None is the whole scene."""
    n_neighbors: int = 0
    alpha: float = 0.0

    @property
    def halo(self) -> int:
        return max(self.filter_windows, default=1) // 2 + (self.radius or 0)

    @property
    def is_frugal(self) -> bool:
        return False

    def prepare(self, values: Array, n_threads: int) -> Array:
        return self.scale.apply(values)

    def without_context(self) -> ScaledFront:
        """The front that gives x alone."""
        return ScaledFront(self.scale, self.filter_windows, self.gamma)

    def features(self, prepared: Pixels, n_threads: int, monitor: Monitor) -> Array:
        spectra, coords = prepared
        windows, keeps_scales = list(self.filter_windows), self.context == "spatial-spectral"
        if windows:
            with monitor.stage("filter") as progress:
                filtered = _core.weighted_mean_filter(
                    spectra, coords, windows, self.gamma, not keeps_scales, n_threads, progress
                )
                spectra = filtered.mean(axis=0) if keeps_scales else filtered
        if self.context == "none":
            return spectra
        with monitor.stage("neighbours") as progress:
            if self.context in ("window mean", "surrounding mean"):
                return self._blend_window(Pixels(spectra, coords), n_threads)
            if keeps_scales:
                neighbors = self.search(prepared, filtered, windows, n_threads, progress)
            else:
                # With a patch of one pixel, Eq. 3 is the plain spectral distance.
                patches = Pixels(spectra, coords)
                neighbors = self.search(patches, spectra[None], [1], n_threads, progress)
            return _core.blend_neighbors(spectra, neighbors, self.alpha, n_threads)

    def search(
        self,
        patches: Pixels,
        filtered: Array,
        windows: list[int],
        n_threads: int,
        progress: Callable[[float], None] | None,
    ) -> Array:
        """The indices of each pixel's neighbours, nearest first."""
        values, coords = patches
        return _core.spatial_spectral_neighbors(
            values, filtered, coords, windows, self.n_neighbors, self.radius, n_threads, progress
        )[0]

    def _blend_window(self, pixels: Pixels, n_threads: int) -> Array:
        (spectra, coords), radius = pixels, self.radius or 0
        shift = _core.weighted_mean_filter(spectra, coords, [2 * radius + 1], 0.0, True, n_threads)
        shift -= spectra
        if self.context == "surrounding mean":
            # Leaving a pixel out of its window's mean moves that mean straight away from it.
            counts = _window_counts(coords, radius)
            shift *= (counts / np.maximum(counts - 1, 1)).astype(np.float32)[:, None]
        shift *= np.float32(self.alpha / (1 + self.alpha))
        shift += spectra
        return shift


def _window_counts(coords: Array, radius: int) -> Array:
    """How many pixels each pixel's window holds."""
    places = coords[:, 0] + 1j * coords[:, 1]  # Complex numbers sort in row-major order.
    counts = np.zeros(len(places), np.intp)
    for down in range(-radius, radius + 1):
        counts += places.searchsorted(places + complex(down, radius), "right")
        counts -= places.searchsorted(places + complex(down, -radius))
    return counts
