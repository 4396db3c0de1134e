"""The parts of models that only earlier releases made. They are loaded and applied, never learned.

`V1Features` belongs to the default method in model format 1. `RawAndFilteredFeatures` and
`AnchorClassifier` belong to taught models in format 2. Stored models must keep their labels, so the
arithmetic here must not change.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise

import numpy as np

from .. import _core
from .._base.grid import find
from .._base.progress import Monitor
from .._base.types import Array
from .._base.values import to_float32
from .._tiling.plan import MemoryRequirements
from .._tiling.tile import FeatureExtractor, Pixels
from .assigners import AnchorGraph, raw_confidence_as_is
from .mnf import Projection, components

_PATCH = 3
_V2_MOST_FEATURES = 64
_CHUNK_PIXELS = 1 << 13
_CHUNK_SCORES = 1 << 17


@dataclass(frozen=True, eq=False)
class V1Features:
    """Projections, each filtered by the paper's weighted mean and blended with its neighbours."""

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
        """Where each projection lies among the features."""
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
            # One search serves every projection.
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


@dataclass(frozen=True, eq=False)
class RawAndFilteredFeatures:
    """Projections after the paper's weighted mean filter, followed by the same ones unfiltered."""

    unit: float
    projections: tuple[Projection, ...]
    windows: tuple[int, ...]
    gamma: float

    @property
    def halo(self) -> int:
        return self.windows[-1] // 2

    @property
    def is_zero_copy(self) -> bool:
        return False

    def transform_spectra(self, values: Array, n_threads: int) -> Array:
        return components(to_float32(values, self.unit), self.projections, n_threads)

    def filter_spatially(self, prepared: Pixels, n_threads: int, monitor: Monitor) -> Array:
        values, coords = prepared
        features = np.empty((len(values), 2 * values.shape[1]), np.float32)
        features[:, values.shape[1] :] = values
        ends = accumulate((one.matrix.shape[1] for one in self.projections), initial=0)
        with monitor.stage("filter"):
            for start, stop in pairwise(ends):
                projected = np.ascontiguousarray(values[:, start:stop])
                features[:, start:stop] = _core.weighted_mean_filter(
                    projected, coords, self.windows, self.gamma, True, n_threads
                )
        return features


@dataclass(frozen=True, eq=False)
class AnchorClassifier:
    """Class scores stored at the anchors of a graph, and interpolated to each pixel."""

    graph: AnchorGraph
    """The sets of anchors in which position counts come last."""
    reach: float
    """The largest squared distance from the first set's anchors that is still ordinary."""
    table: Array
    """(anchors, classes + 1): each anchor's scores, and how much of it the answers explain."""
    scores_without_position: Array | None = None
    """The table for other scenes, over the sets of anchors without position."""
    answered: Array | None = None
    """(pixels, 3), sorted: each answer's row and column from the origin, and its class."""

    @property
    def n_subclusters(self) -> int:
        return int(self.table.shape[1]) - 1

    @property
    def uses_position(self) -> bool:
        return self.scores_without_position is not None

    def without_position(self) -> AnchorClassifier:
        if self.scores_without_position is None:
            return self
        sets = tuple(one for one in self.graph.sets if not one.position_scale)
        graph = replace(self.graph, sets=sets)
        return AnchorClassifier(graph, self.reach, self.scores_without_position)

    def confidence(self, ids: Array) -> Callable[[Array, Array], Array]:
        return raw_confidence_as_is

    def memory_requirements(self, extractor: FeatureExtractor) -> MemoryRequirements:
        held = 512 * _CHUNK_PIXELS + (0 if self.answered is None else 4 * self.answered.nbytes)
        return MemoryRequirements(
            extractor.halo, 4 * _V2_MOST_FEATURES, 10 * _V2_MOST_FEATURES, held
        )

    def assign(self, pixels: Pixels, origin: Array, n_threads: int) -> tuple[Array, ...]:
        """Give each pixel's class, confidence and novelty. Answered pixels keep their answers."""
        step = min(_CHUNK_PIXELS, max(1, _CHUNK_SCORES // self.table.shape[1]))
        chunks = (
            Pixels(*(part[start : start + step] for part in pixels))
            for start in range(0, len(pixels.coords), step)
        )
        parts = [self._assign_chunk(chunk, origin, n_threads) for chunk in chunks]
        classes, confidence, novelty = map(np.concatenate, zip(*parts, strict=True))
        if self.answered is not None:
            top, bottom = pixels.coords[[0, -1], 0] - origin[0]
            near = self.answered[slice(*self.answered[:, 0].searchsorted([top, bottom + 1]))]
            found = find(pixels.coords, near[:, :2] + origin)
            classes[found[found >= 0]], confidence[found[found >= 0]] = near[found >= 0, 2], 1
        return classes, confidence, novelty

    def _assign_chunk(
        self, pixels: Pixels, origin: Array, n_threads: int
    ) -> tuple[Array, Array, Array]:
        first_set, reach = self.graph.sets[0], np.float32(self.reach)
        points = first_set.points(pixels, origin)
        squares = _core.nearest_anchors(points, first_set.anchors, 1, n_threads)[1][:, 0]
        links = self.graph.nearest_anchors(pixels, origin, n_threads)
        *scores, explained = np.ascontiguousarray(
            _core.graph_product(*links, self.table, n_threads).T
        )
        classes, first, second = np.zeros(len(points), np.int32), scores[0], np.float32(0)
        for index, score in enumerate(scores[1:], 1):
            classes[score > first] = index
            first, second = np.maximum(first, score), np.maximum(second, np.minimum(first, score))
        confidence = reach / np.maximum(squares, reach)
        confidence *= np.clip(first - second, 0, 1) * np.clip(explained, 0, 1)
        # The reach is a 99th percentile, so a scene like the taught one often goes a little beyond.
        return classes, confidence, squares / (4 * reach)
