"""From a pixel's links to its class: a product with a small table."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .. import _core
from .._base.grid import find
from .._base.types import Array
from .._methods.assigners import AnchorGraph, raw_confidence_as_is
from .._tiling.plan import MemoryRequirements
from .._tiling.tile import FeatureExtractor, Pixels
from .features import N_FEATURES

_CHUNK_VALUES = 1 << 17
_LINKED_ROWS = 1 << 13


class Links(NamedTuple):
    """All that `suggest` and `teach` need of some pixels."""

    indices: Array
    weights: Array
    familiarity: Array
    """1 near the anchors, falling to 0 for a spectrum unlike any in the taught scene."""

    def select(self, rows: Array | slice) -> Links:
        return Links(*(part[rows] for part in self))

    @classmethod
    def joined(cls, parts: Sequence[Links]) -> Links:
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


def link(graph: AnchorGraph, reach: float, pixels: Pixels, origin: Array, n_threads: int) -> Links:
    """`reach` is the squared distance from the first set's anchors that is still ordinary."""
    first = graph.sets[0]
    squares = _core.nearest_anchors(first.points(pixels, origin), first.anchors, 1, n_threads)[1]
    familiarity = np.float32(reach) / np.maximum(squares[:, 0], np.float32(reach))
    return Links(*graph.nearest_anchors(pixels, origin, n_threads), familiarity)


@dataclass(frozen=True, eq=False)
class AnchorClassifier:
    graph: AnchorGraph
    """The sets in which position counts come last."""
    reach: float
    table: Array
    """(anchors, classes + 1): each anchor's scores, then how much of it the answers explain."""
    scores_without_position: Array | None = None
    """For other scenes, over the sets without position."""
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
        return AnchorClassifier(
            replace(self.graph, sets=sets), self.reach, self.scores_without_position
        )

    def confidence(self, ids: Array) -> Callable[[Array, Array], Array]:
        return raw_confidence_as_is

    def memory_requirements(self, extractor: FeatureExtractor) -> MemoryRequirements:
        held = 0 if self.answered is None else 4 * self.answered.nbytes
        return MemoryRequirements(
            extractor.halo, 4 * N_FEATURES, 10 * N_FEATURES, held + 512 * _LINKED_ROWS
        )

    def assign(self, pixels: Pixels, origin: Array, n_threads: int) -> tuple[Array, Array]:
        parts = []
        for start in range(0, len(pixels.coords), _LINKED_ROWS):
            chunk = Pixels(*(part[start : start + _LINKED_ROWS] for part in pixels))
            links = link(self.graph, self.reach, chunk, origin, n_threads)
            parts.append(self.label_linked(links, chunk.coords, origin, n_threads))
        classes, confidence = map(np.concatenate, zip(*parts, strict=True))
        return classes, confidence

    def label_linked(
        self, links: Links, coords: Array, origin: Array, n_threads: int
    ) -> tuple[Array, Array]:
        """Classes, and confidence: the winner's lead, less where the answers say little."""
        classes, confidence = np.empty(len(coords), np.int32), links.familiarity.copy()
        step = max(1, _CHUNK_VALUES // self.table.shape[1])
        for start in range(0, len(coords), step):
            rows = slice(start, start + step)
            indices, weights, _ = links.select(rows)
            scores = _core.graph_product(indices, weights, self.table, n_threads)
            classes[rows], lead = winners(scores[:, :-1])
            confidence[rows] *= lead * np.clip(scores[:, -1], 0, 1)
        if self.answered is not None:
            top, bottom = coords[[0, -1], 0] - origin[0]
            near = self.answered[slice(*self.answered[:, 0].searchsorted([top, bottom + 1]))]
            found = find(coords, near[:, :2] + origin)
            classes[found[found >= 0]], confidence[found[found >= 0]] = near[found >= 0, 2], 1
        return classes, confidence


def winners(scores: Array) -> tuple[Array, Array]:
    """Each row's best column, and its lead, from 0 to 1, over the next best or over 0."""
    columns = np.ascontiguousarray(scores.T)
    best, first, second = np.zeros(len(scores), np.int32), columns[0], np.zeros_like(columns[0])
    for index, column in enumerate(columns[1:], 1):
        # Arithmetic on whole columns is several times as fast as sorting short rows.
        np.maximum(best, (column > first) * np.int32(index), out=best)
        np.maximum(second, np.minimum(first, column), out=second)
        first = np.maximum(first, column)
    return best, np.clip(first - second, 0, 1)
