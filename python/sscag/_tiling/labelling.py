"""The labelling pass: each pixel's subcluster, and each subcluster's size and mean spectrum.

The pass also counts the pixels that are unlike what the model learned (distance-based novelty
detection). A pixel's *novelty* is its squared distance from the nearest anchor, divided by the
largest squared distance that is still ordinary there. A pixel with a novelty above 1 is *novel*.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
from scipy import sparse

from .. import _core
from .._base.progress import LAST_STAGE
from .._base.types import Array, Raster
from .._base.values import to_float32
from .plan import MemoryRequirements
from .sources import Source
from .stats import SceneStats
from .temp_files import TempFile, TempFileArray
from .tile import FeatureExtractor, Pixels, Tile, Window
from .tiled_scene import TiledScene


class Assigner(Protocol):
    """Assigns each pixel, by its features, to a subcluster: a centre, an anchor or a class.

    A cluster is a union of subclusters, as in scikit-learn's `Birch`. So clusters can be cut anew,
    merged and named without reading the scene again.
    """

    @property
    def n_subclusters(self) -> int:
        """How many subclusters there are."""

    @property
    def uses_position(self) -> bool:
        """Whether a pixel's row and column enter its label."""

    def without_position(self) -> Assigner:
        """Give the assigner for any scene but the fitted one."""

    def assign(self, pixels: Pixels, origin: Array, n_threads: int) -> tuple[Array, ...]:
        """Give each pixel's subcluster (int32) and raw confidence (float32), of shape (n,) each.

        An assigner that can tell how far a pixel lies from what it learned adds a third array,
        the novelty (float32). Its confidence should then include the `inlier_score`.
        """

    def confidence(self, ids: Array) -> Callable[[Array, Array], Array]:
        """Give a picklable function from subclusters and raw confidences to confidences.

        `ids` holds the cluster of each subcluster, on which the confidence may depend.
        """


@runtime_checkable
class StatesMemory(Protocol):
    """An assigner that no clustering method made, and which so must state its own memory needs."""

    def memory_requirements(self, extractor: FeatureExtractor) -> MemoryRequirements:
        """Give what one labelling pass with this extractor needs."""


def inlier_score(novelty: Array) -> Array:
    """Give the factor by which novelty lowers confidence: 1 up to a novelty of 1, then 1 ÷ it."""
    return np.asarray(1 / np.maximum(novelty, np.float32(1)))


@dataclass(frozen=True, eq=False)
class Assignment:
    subclusters: Raster
    """-1 where there is no pixel."""
    raw_confidence: Raster
    """NaN where there is no pixel."""
    sizes: Array
    means: Raster
    """The pixels in each cell, and their mean in every stored band."""
    n_unmasked: int = 0
    """Pixels that no mask hides."""
    n_novel: int = 0
    """Pixels that are unlike what the model learned."""

    @property
    def spectra(self) -> Array:
        return np.asarray(self.means)


class _TileLabels(NamedTuple):
    subclusters: Array
    raw_confidence: Array
    sizes: Array
    sums: Array
    n_unmasked: int
    n_novel: int


def assign_pixels(
    tiles: TiledScene, extractor: FeatureExtractor, assigner: Assigner
) -> list[Assignment]:
    """Assign every pixel to its subcluster, and give an `Assignment` for each scene."""
    task = partial(_label_tile, extractor, assigner, tiles.stats.origin)
    results = tiles.map(LAST_STAGE, task, extractor.halo)
    located = zip(results, map(tiles.source.locate, tiles.windows), strict=True)
    # The maps of all the scenes share one file.
    temp_file = TempFile() if tiles.plan.labels_on_disk else None
    return [
        _gathered(tiles.source.parts[index], group, tiles.stats, assigner.n_subclusters, temp_file)
        for index, group in groupby(located, lambda tile: tile[1][0])
    ]


def _gathered(
    source: Source,
    tiles: Iterable[tuple[_TileLabels, tuple[int, Window]]],
    stats: SceneStats,
    n_subclusters: int,
    temp_file: TempFile | None,
) -> Assignment:
    allocate: Any = partial(TempFileArray, temp_file=temp_file) if temp_file else np.empty
    subclusters = allocate(source.output_shape, np.int16)
    raw_confidence = allocate(source.output_shape, np.float32)
    bands = stats.bands
    sizes, sums = np.zeros(n_subclusters, np.int64), np.zeros((n_subclusters, len(bands)))
    n_unmasked = n_novel = 0
    for part, (_, window) in tiles:
        n_unmasked += part.n_unmasked
        n_novel += part.n_novel
        source.place(subclusters, window, part.subclusters)
        source.place(raw_confidence, window, part.raw_confidence)
        sizes += part.sizes
        sums += part.sums

    spectra = np.full((n_subclusters, source.n_bands), np.nan)
    spectra[:, bands] = sums / np.where(sizes, sizes, np.nan)[:, None]
    spectra[:, list(stats.constants)] = list(stats.constants.values())
    means = allocate((n_subclusters, source.scene.shape[2]), np.float64)
    means[0:n_subclusters] = source.to_input_units(spectra)
    return Assignment(subclusters, raw_confidence, sizes, means, n_unmasked, n_novel)


def _label_tile(
    extractor: FeatureExtractor, assigner: Assigner, origin: Array, tile: Tile
) -> _TileLabels:
    block, in_core, bands, n_subclusters = (
        tile.block,
        tile.in_core,
        tile.bands,
        assigner.n_subclusters,
    )
    found, marked, start = np.empty(0, np.int32), np.empty(0, np.float32), 0
    sums, n_novel = np.zeros((n_subclusters, len(bands))), 0
    if (pixels := tile.features(extractor)) is not None:
        found, marked, *novelty = assigner.assign(pixels, origin, tile.n_threads)
        n_novel = int(np.count_nonzero(novelty[0] > 1)) if novelty else 0
        for values in block.chunks(tile.valid & in_core, bands, tile.n_threads, True):
            own = found[start : start + len(values)]
            sums += sums_by_label(values, own, n_subclusters, tile.n_threads)
            start += len(values)
    subclusters, raw_confidence, n_pixels = (
        found.astype(np.int16),
        marked,
        np.count_nonzero(in_core),
    )
    if len(found) < n_pixels:
        subclusters, raw_confidence = (
            np.full(n_pixels, -1, np.int16),
            np.full(n_pixels, np.nan, np.float32),
        )
        valid = tile.valid[in_core]
        subclusters[valid], raw_confidence[valid] = found, marked
    n_unmasked = int(np.count_nonzero(block.unmasked & in_core))
    return _TileLabels(
        subclusters,
        raw_confidence,
        np.bincount(found, minlength=n_subclusters),
        sums,
        n_unmasked,
        n_novel,
    )


def sums_by_label(values: Array, labels: Array, n_subclusters: int, n_threads: int) -> Array:
    if np.can_cast(values.dtype, np.float32):
        return _core.group_sums(to_float32(values), labels, n_subclusters, n_threads)[0]
    ones, pixels = np.ones(len(labels)), np.arange(len(labels) + 1)
    members = sparse.csc_matrix((ones, labels, pixels), (n_subclusters, len(labels)))
    return np.asarray(members @ values.astype(np.float64, copy=False))
