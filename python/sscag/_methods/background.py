"""Finds a large plain background, and thins it out of the samples (majority undersampling).

Laboratory images are often nine tenths tray or belt. In a fair sample, such a background would set
the noise estimate, take most of the anchors, and make every object look like a rare material. So
the default method learns from samples in which the background is a minority. Every pixel is still
labelled, and the background still gets its cluster.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._base.types import Array
from .._base.values import to_float32
from .._tiling.sampling import HashSampler, SpectraSample
from .._tiling.tile import Pixels
from .._tiling.tiled_scene import TiledScene
from .hyperparameters import Hyperparameters
from .mnf import Projection, components, squared_lengths

_TESTED_PIXELS = 600
_MIN_PIXELS = 8  # On each side, for a median to mean something.
_RADIUS = 9  # The background's squared radius, as a multiple of its median squared distance.
_MIN_RADIUS = 1e-4  # A background without noise still has rounding errors.
_MAX_GROWTH = 50  # A sample grows at most so many times, to make up for the thinning.
_SQUARE_SIDE = 8
_SAMPLING_SEED = 7  # Any seed that the other samplers do not use.


@dataclass(frozen=True, eq=False)
class Background:
    """A ball, in the space of a projection's components, that holds most of a scene's pixels.

    Attributes
    ----------
    unit, projection
        How stored values become components.
    centre : ndarray of shape (n_components,)
    squared_radius : float
    share : float
        The share of the scene's pixels that lie in the ball.
    origin : ndarray of shape (2,)
        The scene's first row and column, from which positions are hashed.
    """

    unit: float
    projection: Projection
    centre: Array
    squared_radius: float
    share: float
    origin: Array

    def contains(self, features: Array) -> Array:
        """Mark the rows of features, (n, n_components), that are background."""
        return np.asarray(squared_lengths(features - self.centre) <= self.squared_radius)

    def thinning(
        self, size: int, wanted_share: float, side: int = _SQUARE_SIDE
    ) -> tuple[int, Callable[[Pixels], Array]]:
        """Plan a sample of `size` pixels in which the background has the `wanted_share`.

        Returns
        -------
        n_drawn : int
            How many pixels to draw.
        keeps : callable
            Marks the drawn pixels that stay, given their features. It keeps or drops background in
            squares of this `side`, so that a pixel which stays usually keeps its neighbours.
        """
        rate = (1 - self.share) / self.share * wanted_share / (1 - wanted_share)
        sampler = HashSampler(self.origin, rate, _SAMPLING_SEED, patch=side)
        growth = min((1 - wanted_share) / (1 - self.share), _MAX_GROWTH)
        return round(size * growth), partial(self._keeps, sampler)

    def resample(self, tiles: TiledScene, wanted_share: float) -> SpectraSample:
        """Draw the scene's sample of spectra again, with the background thinned to this share."""
        size, keeps = self.thinning(len(tiles.spectra.values), wanted_share, side=1)
        return tiles.sample(size, partial(self._keeps_spectra, keeps))

    def in_projection(
        self, unit: float, projection: Projection, sample: SpectraSample
    ) -> Background:
        """Describe the same background in another projection, given a fair sample of the scene."""
        is_inside = self.contains(_project(sample.values, self.unit, self.projection))
        features = _project(sample.values, unit, projection)[is_inside]
        centre = np.median(features, axis=0)
        radius = max(float(np.quantile(squared_lengths(features - centre), 0.99)), _MIN_RADIUS)
        return Background(unit, projection, centre, radius, self.share, self.origin)

    def limit_noise(self, most: float) -> Background:
        """Shrink the background's projection until its `squared_radius` is at most `most`.

        The filter smooths only differences of a few units. A background that is much noisier than
        the rest of the scene would otherwise stay a wide cloud, and be split into clusters.
        """
        projection = self.projection
        scale = np.float32(min(np.sqrt(most / self.squared_radius), 1))
        low, high = projection.low * scale, projection.high * scale
        shrunk = replace(projection, matrix=projection.matrix * scale, low=low, high=high)
        radius = float(self.squared_radius * scale**2)
        return replace(self, projection=shrunk, centre=self.centre * scale, squared_radius=radius)

    def _keeps(self, sampler: HashSampler, pixels: Pixels) -> Array:
        is_drawn = sampler.random_keys(pixels.coords) < sampler.rate
        return np.asarray(is_drawn | ~self.contains(pixels.values))

    def _keeps_spectra(self, keeps: Callable[[Pixels], Array], spectra: Pixels) -> Array:
        return keeps(Pixels(_project(spectra.values, self.unit, self.projection), spectra.coords))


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
    features = _project(sample.values[head], unit, projection)
    # Whatever covers most of the scene holds the median, and the quarter of the pixels nearest it.
    centre = np.sort(features, axis=0)[len(features) // 2]
    squares = squared_lengths(features - centre)
    radius = _RADIUS * _median(squares, 4)
    radius = max(_RADIUS * _median(squares[squares <= radius]), _MIN_RADIUS)
    is_inside = squares <= radius
    has_neighbor = is_inside & (sample.lags[head] == 1)
    if is_inside.mean() < hyperparameters.background_share or has_neighbor.sum() < _MIN_PIXELS:
        return None

    variance = _median(squares[is_inside])
    neighbors = _project(sample.neighbors[head][has_neighbor], unit, projection)
    noise_squares = squared_lengths(neighbors - features[has_neighbor]) / 2
    noise = _median(noise_squares)
    if variance > hyperparameters.background_variation * noise + 1e-6:
        return None
    # The ball need only hold the noise. A faint material just beyond it is not background.
    tail = np.quantile(noise_squares, 0.9) * max(variance / (noise or 1), 1)
    radius = max(min(radius, 2 * float(tail)), _MIN_RADIUS)

    # The rest of the scene may be small, so the whole sample measures it.
    squares = squared_lengths(_project(sample.values, unit, projection) - centre)
    others = squares[squares > radius]
    if (
        len(others) < _MIN_PIXELS
        or _median(others) < hyperparameters.background_contrast * variance
    ):
        return None
    # Objects are patches. In a table of shuffled pixels, any common material would look plain.
    beside = _project(sample.neighbors[(squares > radius) & (sample.lags == 1)], unit, projection)
    if 2 * np.count_nonzero(squared_lengths(beside - centre) > radius) <= len(beside):
        return None
    return Background(unit, projection, centre, radius, 1 - len(others) / len(squares), origin)


def _project(values: Array, unit: float, projection: Projection) -> Array:
    return components(to_float32(values, unit), [projection], 1)


def _median(values: Array, divisor: int = 2) -> float:
    """Give the middle one of the values or, with a divisor of 4, their lower quartile."""
    return float(np.partition(values, len(values) // divisor)[len(values) // divisor])
