"""From a pixel's features to its leaf of the tree: the nearest anchor."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .. import _core
from .._base.types import Array
from .._tiling.tile import Pixels
from .labeller import AnchorSet


@dataclass(frozen=True, eq=False)
class LeafRule:
    space: AnchorSet
    walk: Array
    """(anchors, anchors): where a step from each anchor leads. Rows sum to 1."""

    @property
    def n_cells(self) -> int:
        return len(self.space.anchors)

    @property
    def uses_position(self) -> bool:
        return bool(self.space.position_scale)

    def without_position(self) -> LeafRule:
        return replace(self, space=self.space.without_position())

    def label(self, pixels: Pixels, origin: Array, n_threads: int) -> tuple[Array, Array]:
        """The nearest anchor. The mark is the next one's index, plus its share of the pixel."""
        points, count = self.space.points(pixels, origin), min(2, self.n_cells)
        nearest, squares = _core.nearest_anchors(points, self.space.anchors, count, n_threads)
        share = squares[:, 0] / np.maximum(squares[:, -1], np.float32(1e-30)) * np.float32(0.5)
        return nearest[:, 0].copy(), np.add(nearest[:, -1], share, dtype=np.float32)

    def confidence(self, ids: Array) -> Callable[[Array, Array], Array]:
        """The chance that a step from the pixel's two anchors ends in its own cluster."""
        arrivals = self.walk @ (ids[:, None] == np.arange(ids.max() + 1)).astype(np.float32)
        return partial(_chance_of_staying, arrivals, ids)


def _chance_of_staying(arrivals: Array, ids: Array, cells: Array, marks: Array) -> Array:
    share, second = np.modf(np.where(cells < 0, 0, marks))
    own = ids[cells]
    chance = (1 - share) * arrivals[cells, own] + share * arrivals[second.astype(np.intp), own]
    return np.where(cells < 0, np.nan, np.clip(chance, 0, 1))
