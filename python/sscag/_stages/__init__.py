"""The steps of the algorithm, on arrays held in memory."""

from .public import (
    anchor_graph,
    spatial_spectral_neighbors,
    spectral_embedding,
    weighted_mean_filter,
)

__all__ = [
    "anchor_graph",
    "spatial_spectral_neighbors",
    "spectral_embedding",
    "weighted_mean_filter",
]
