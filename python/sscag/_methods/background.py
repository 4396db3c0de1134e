"""Finds a large plain background, and thins it out of the samples (majority undersampling).

Laboratory images are often nine tenths tray or belt. In a fair sample, such a background would set
the noise estimate, take most of the anchors, and make every object look like a rare material. So
the default method learns from samples in which the background is a minority. Every pixel is still
labelled, and the background still gets its cluster.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._base.types import Array
from .._base.values import to_float32
from .._tiling.sampling import HashSampler, SpectraSample
from .._tiling.tile import Pixels
from .hyperparameters import Hyperparameters
from .mnf import Projection, components, squared_lengths

_TESTED_PIXELS = 600
_MIN_PIXELS = 8  # On each side, for a median to mean something.
_RADIUS = 9  # The background's squared radius, as a multiple of its median squared distance.
_SQUARE_SIDE = 8
_SAMPLING_KEY = 7  # Any seed that the other samplers do not use.


@dataclass(frozen=True, eq=False)
class Background:
    """A ball in the space of a projection's components that holds most of a scene's pixels."""

    centre: Array
    """(n_components,)"""
    squared_radius: float
    share: float
    """The share of the scene's pixels that lie in the ball."""
    kept: float
    """The share of those pixels that a thinned sample keeps."""
    origin: Array
    """The scene's first row and column, from which positions are hashed."""

    @property
    def sample_share(self) -> float:
        """The share of all the pixels that a thinned sample keeps."""
        return 1 - self.share * (1 - self.kept)

    def contains(self, features: Array) -> Array:
        """Mark the rows of features, (n, n_components), that are background."""
        return np.asarray(squared_lengths(features - self.centre) <= self.squared_radius)

    def keeps(self, pixels: Pixels, side: int = _SQUARE_SIDE) -> Array:
        """Mark the pixels that stay in a thinned sample.

        The background is kept or dropped in squares of this side, so that a pixel which stays
        usually keeps its neighbours.
        """
        keys = HashSampler(self.origin, 1, _SAMPLING_KEY, patch=side).random_keys(pixels.coords)
        return np.asarray((keys < self.kept) | ~self.contains(pixels.values))

    def in_projection(self, projection: Projection, spectra: Array) -> Background:
        """Describe the background in another projection, given some of its float32 spectra."""
        features = components(spectra, [projection], 1)
        centre = np.median(features, axis=0)
        squares = squared_lengths(features - centre)
        radius = max(float(np.quantile(squares, 0.99)), 1e-4)
        return Background(centre, radius, self.share, self.kept, self.origin)


def find_background(
    sample: SpectraSample,
    unit: float,
    projection: Projection,
    origin: Array,
    hyperparameters: Hyperparameters,
) -> Background | None:
    """Find a background that covers most of the scene and varies little more than its noise.

    Parameters
    ----------
    sample : SpectraSample
        A fair sample of the scene.
    unit, projection
        How stored values become components.
    origin : ndarray of shape (2,)
        The scene's first row and column.
    hyperparameters : Hyperparameters

    Returns
    -------
    Background or None
        None if there is no such background, or nothing stands out from it.
    """
    head = slice(_TESTED_PIXELS)
    features = components(to_float32(sample.values[head], unit), [projection], 1)
    # Whatever covers most of the scene holds the median, and the quarter of the pixels nearest it.
    centre = np.sort(features, axis=0)[len(features) // 2]
    squares = squared_lengths(features - centre)
    radius = _RADIUS * _median(squares, 4)
    radius = max(_RADIUS * _median(squares[squares <= radius]), 1e-4)
    is_inside = squares <= radius
    has_neighbor = is_inside & (sample.lags[head] == 1)
    if is_inside.mean() < hyperparameters.background_share or has_neighbor.sum() < _MIN_PIXELS:
        return None

    variance = _median(squares[is_inside])
    neighbors = components(to_float32(sample.neighbors[head][has_neighbor], unit), [projection], 1)
    noise = _median(squared_lengths(neighbors - features[has_neighbor])) / 2
    if variance > hyperparameters.background_variation * noise + 1e-6:
        return None

    # The rest of the scene may be small, so the whole sample measures it.
    squares = squared_lengths(components(to_float32(sample.values, unit), [projection], 1) - centre)
    others = squares[squares > radius]
    if (
        len(others) < _MIN_PIXELS
        or _median(others) < hyperparameters.background_contrast * variance
    ):
        return None
    share, wanted = 1 - len(others) / len(squares), hyperparameters.thinned_share
    return Background(centre, radius, share, (1 - share) / share * wanted / (1 - wanted), origin)


def _median(values: Array, divisor: int = 2) -> float:
    """Give the middle one of the values or, with a divisor of 4, their lower quartile."""
    return float(np.partition(values, len(values) // divisor)[len(values) // divisor])
