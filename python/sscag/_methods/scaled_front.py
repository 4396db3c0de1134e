"""The features of the paper and its baselines: spectra scaled to [0, 1], then spatial context."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from .. import _core
from .._grid import find
from .._monitor import Monitor
from .._tiling.survey import Survey
from .._tiling.tile import Pixels
from .._types import Array
from .units import to_float32, unit_for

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
            scaled = (to_float32(values, self.unit) - self.low) * self.factor
        # Another scene may exceed the fitted range, by any amount.
        return np.asarray(np.clip(scaled, -1e6, 1e6, out=scaled))


@dataclass(frozen=True, eq=False)
class ScaledFront:
    """(x + α·x̃) / (1 + α), whose plain anchor graph is that of Eq. 6."""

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

    def prepare(self, values: Array, n_threads: int) -> Array:
        return self.scale.apply(values)

    def features(self, prepared: Pixels, n_threads: int, monitor: Monitor) -> Array:
        spectra, coords = prepared
        windows, searches_scales = list(self.filter_windows), self.context == "spatial-spectral"
        if windows:
            with monitor.stage("filter") as progress:
                filtered = _core.weighted_mean_filter(
                    spectra, coords, windows, self.gamma, not searches_scales, n_threads, progress
                )
                spectra = filtered.mean(axis=0) if searches_scales else filtered
        if self.context == "none":
            return spectra
        with monitor.stage("neighbours") as progress:
            if self.context == "window mean":
                window = [2 * (self.radius or 0) + 1]
                mean = _core.weighted_mean_filter(spectra, coords, window, 0.0, True, n_threads)
                return (spectra + np.float32(self.alpha) * mean) / np.float32(1 + self.alpha)
            if self.context == "surrounding mean":
                neighbors = _surrounding(coords, self.radius or 0)
            else:
                # With a patch of one pixel, Eq. 3 is the plain spectral distance.
                patches, targets, sizes = (
                    (prepared.values, filtered, windows)
                    if searches_scales
                    else (spectra, spectra[None], [1])
                )
                neighbors, _ = _core.spatial_spectral_neighbors(
                    patches,
                    targets,
                    coords,
                    sizes,
                    self.n_neighbors,
                    self.radius,
                    n_threads,
                    progress,
                )
            return _core.blend_neighbors(spectra, neighbors, self.alpha, n_threads)


def _surrounding(coords: Array, radius: int) -> Array:
    steps = range(-radius, radius + 1)
    offsets = [(down, right) for down in steps for right in steps if down or right]
    return np.column_stack([find(coords, coords + step).astype(np.int32) for step in offsets])
