"""Each pixel's spectrum in a few views, both as it is and blended with its surroundings."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import accumulate, pairwise

import numpy as np

from .. import _core
from .._base.progress import Monitor
from .._base.types import Array
from .._base.values import to_float32
from .._methods.mnf import CleanSample, Projection, components, fit_mnf, is_image
from .._tiling.tile import Pixels

WINDOWS = (3, 7, 11)
_GAMMA = 0.12
# Whether each view starts from square roots, its ridge, and its components: see `fit_mnf`.
_WHITENED, _MIDDLE, _PLAIN = (True, 0.01, 12), (True, 1.0, 12), (False, 50.0, 8)
N_FEATURES = 2 * (_WHITENED[2] + _MIDDLE[2] + _PLAIN[2])
_STRANGER_SHARE = 0.02

SMOOTH_WHITENED, SMOOTH_MIDDLE, SMOOTH_PLAIN, OWN_WHITENED, OWN_MIDDLE, OWN_PLAIN = range(6)


@dataclass(frozen=True, eq=False)
class RawAndFilteredFeatures:
    """Fields need the filter, and grains and mixed pixels are lost in it: the answers choose."""

    unit: float
    projections: tuple[Projection, ...]
    windows: tuple[int, ...]
    gamma: float

    @property
    def halo(self) -> int:
        return self.windows[-1] // 2

    @property
    def columns(self) -> list[slice]:
        """Where each view lies among the features: first all filtered, then all as they are."""
        ends = accumulate(
            (projection.matrix.shape[1] for projection in 2 * self.projections), initial=0
        )
        return [slice(start, stop) for start, stop in pairwise(ends)]

    @property
    def is_zero_copy(self) -> bool:
        return False

    def transform_spectra(self, values: Array, n_threads: int) -> Array:
        return components(to_float32(values, self.unit), self.projections, n_threads)

    def filter_spatially(self, prepared: Pixels, n_threads: int, monitor: Monitor) -> Array:
        values, coords = prepared
        features = np.empty((len(values), 2 * values.shape[1]), np.float32)
        features[:, values.shape[1] :] = values
        with monitor.stage("filter"):
            for columns in self.columns[: len(self.projections)]:
                projection = np.ascontiguousarray(values[:, columns])
                features[:, columns] = _core.weighted_mean_filter(
                    projection, coords, self.windows, self.gamma, True, n_threads
                )
        return features


def learn_extractor(sample: CleanSample, strangers: Array) -> RawAndFilteredFeatures:
    plain = fit_mnf(sample, *_PLAIN)
    # If adjacent pixels have nothing in common, they can show no noise and offer no context.
    has_context = is_image(plain, sample)
    # One view makes room for rare materials. In all, they would crowd out what tells crops apart.
    widened = sample
    if len(strangers):
        repeated = np.arange(int(_STRANGER_SHARE * len(sample.spectra))) % len(strangers)
        widened = replace(sample, spectra=np.vstack([sample.spectra, strangers[repeated]]))
    projections = [
        fit_mnf(own, root, ridge if has_context else _PLAIN[1], size)
        for own, (root, ridge, size) in ((sample, _WHITENED), (widened, _MIDDLE))
    ]
    return RawAndFilteredFeatures(
        sample.unit, (*projections, plain), WINDOWS if has_context else (1,), _GAMMA
    )
