"""The anchor graph Z and the spectral embedding F of all the pixels of a fit.

Together they can outweigh the cube, so a result builds them only when they are asked for.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from .. import _system
from .._algorithms.anchor_graph import embed_graph, to_sparse
from .._base.types import Array
from .._methods.assigners import AnchorGraph
from .._tiling.sources import Source
from .._tiling.tile import Pixels

if TYPE_CHECKING:
    from scipy import sparse


@dataclass(frozen=True, eq=False)
class PixelGraph:
    """The features that a fit kept in memory, with the anchors that they are linked to."""

    source: Source
    features: list[Pixels]
    anchors: AnchorGraph
    origin: Array
    n_threads: int
    fitted_embedding: Array | None
    """F in row-major order, for a method whose F is not the graph's singular vectors."""

    @cached_property
    def matrix(self) -> sparse.csr_matrix:
        """Z, of shape (labelled pixels, anchors in use), with its rows in the input's order."""
        links = [
            self.anchors.nearest_anchors(pixels, self.origin, self.n_threads)
            for pixels in self.features
        ]
        order = self._input_order()
        indices, weights = (np.concatenate(part)[order] for part in zip(*links, strict=True))
        graph = to_sparse(indices, weights, self.anchors.n_anchors)
        return graph[:, np.flatnonzero(graph.sum(axis=0))]

    def embedding(self, n_components: int) -> Array:
        """Compute F, of shape (labelled pixels, n_components), with the rows of `matrix`."""
        if self.fitted_embedding is not None:
            return self.fitted_embedding[self._input_order()]
        with _system.serial_blas():
            return embed_graph(self.matrix, n_components)[0]

    def _input_order(self) -> Array:
        positions = [self.source.positions(pixels.coords) for pixels in self.features]
        return np.argsort(np.concatenate(positions))
