"""The labelling pass: each pixel's subcluster, and each subcluster's size and mean spectrum.

The pass also counts the pixels that are unlike what the model learned (distance-based novelty
detection). A pixel's *novelty* is its squared distance from the nearest anchor, divided by the
largest squared distance that is still ordinary there. A pixel with a novelty above 1 is *novel*.

This is the only pass that is sure to see every pixel, so a fit can ask it for an `Audit` of what
the fit's samples may have missed.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from .. import _core
from .._base.progress import LAST_STAGE
from .._base.types import Array, Raster
from .._base.values import to_float32
from .plan import MemoryRequirements
from .sampling import OutlierSample
from .sources import Source
from .stats import SceneStats, value_range
from .temp_files import TempFile, TempFileArray
from .tile import FeatureExtractor, Pixels, Tile, Window
from .tiled_scene import TiledScene

_WHOLE_LEAF_PRIORITY = 16.0
"""The sampling priority of a pixel whose whole subcluster is collected, in multiples of a limit."""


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
    """An assigner that states its own memory needs, because it has no entry in `METHODS`."""

    def memory_requirements(self, extractor: FeatureExtractor) -> MemoryRequirements:
        """Give what one labelling pass with this extractor needs."""


def inlier_score(novelty: Array) -> Array:
    """Give the factor by which novelty lowers confidence: 1 up to a novelty of 1, then 1 ÷ it."""
    return np.asarray(1 / np.maximum(novelty, np.float32(1)))


@dataclass(frozen=True, eq=False)
class Assignment:
    """What the labelling pass found in one scene."""

    subclusters: Raster
    """Each pixel's subcluster, or -1 where the pixel has no label."""
    raw_confidence: Raster
    """What `Assigner.confidence` turns into each pixel's confidence, or NaN."""
    sizes: Array
    """(n_subclusters,): how many pixels each subcluster has."""
    means: Raster
    """(n_subclusters, n_stored_bands): their mean spectra."""
    n_unmasked: int = 0
    """Pixels that no mask hides."""
    n_novel: int = 0
    """Pixels that are unlike what the model learned."""

    @property
    def spectra(self) -> Array:
        """The `means` as an array in memory."""
        return np.asarray(self.means)


@dataclass(eq=False)
class Audit:
    """What a fit's samples may have missed. `assign_pixels` fills this in.

    Attributes
    ----------
    outlier_limits : ndarray of shape (n_subclusters,) or None
        A pixel is an outlier if its novelty is above its subcluster's limit. None collects none.
    outliers : OutlierSample or None
        A sample of the outliers, if there are any.
    n_labelled : int
        How many pixels got a label.
    band_ranges : ndarray of shape (2, n_source_bands) or None
        The range of each band over the labelled pixels, if the statistics came from strips alone.
        It is NaN for a band that is neither in use nor constant in the strips.
    """

    outlier_limits: Array | None = None
    outliers: OutlierSample | None = None
    n_labelled: int = 0
    band_ranges: Array | None = None

    def add(self, part: _TileLabels) -> None:
        """Take in what one tile has shown."""
        self.n_labelled += int(part.sizes.sum())
        if part.outliers is not None:
            self.outliers = part.outliers.joined(self.outliers) if self.outliers else part.outliers
        if part.band_ranges is not None:
            known = part.band_ranges if self.band_ranges is None else self.band_ranges
            low, high = (
                np.fmin(known[0], part.band_ranges[0]),
                np.fmax(known[1], part.band_ranges[1]),
            )
            self.band_ranges = np.stack([low, high])


class _TileLabels(NamedTuple):
    """The parts of an `Assignment` and of an `Audit` that come from one tile."""

    subclusters: Array
    raw_confidence: Array
    sizes: Array
    sums: Array
    n_unmasked: int
    n_novel: int = 0
    outliers: OutlierSample | None = None
    band_ranges: Array | None = None


def assign_pixels(
    tiles: TiledScene, extractor: FeatureExtractor, assigner: Assigner, audit: Audit | None = None
) -> list[Assignment]:
    """Assign every pixel to its subcluster.

    Parameters
    ----------
    tiles : TiledScene
        Open tiles, with their statistics.
    extractor, assigner
        The model's two steps.
    audit : Audit, optional
        It is filled in along the way.

    Returns
    -------
    list of Assignment
        One for each scene of `tiles`.
    """
    stats, watched_bands = tiles.stats, None
    if audit is not None and stats.is_partial:
        watched_bands = np.union1d(stats.bands, np.array(list(stats.constants), np.int64))
    outlier_limits = None if audit is None else audit.outlier_limits
    task = partial(_label_tile, extractor, assigner, stats.origin, outlier_limits, watched_bands)
    results = tiles.map(LAST_STAGE, task, extractor.halo)
    located = zip(results, map(tiles.source.locate, tiles.windows), strict=True)
    # The maps of all the scenes share one file.
    temp_file = TempFile() if tiles.plan.labels_on_disk else None
    count = assigner.n_subclusters
    return [
        _join_tiles(tiles.source.parts[index], group, stats, count, temp_file, audit)
        for index, group in groupby(located, lambda tile: tile[1][0])
    ]


def sums_by_label(values: Array, labels: Array, n_subclusters: int, n_threads: int) -> Array:
    """Sum the rows of `values`, (n, n_bands), that have each label. The sums are float64."""
    if np.can_cast(values.dtype, np.float32):
        return _core.group_sums(to_float32(values), labels, n_subclusters, n_threads)[0]
    from scipy import sparse

    ones, pixels = np.ones(len(labels)), np.arange(len(labels) + 1)
    members = sparse.csc_matrix((ones, labels, pixels), (n_subclusters, len(labels)))
    return np.asarray(members @ values.astype(np.float64, copy=False))


def _join_tiles(
    source: Source,
    tiles: Iterable[tuple[_TileLabels, tuple[int, Window]]],
    stats: SceneStats,
    n_subclusters: int,
    temp_file: TempFile | None,
    audit: Audit | None,
) -> Assignment:
    """Put the tiles of one scene together."""
    allocate: Any = partial(TempFileArray, temp_file=temp_file) if temp_file else np.empty
    subclusters = allocate(source.output_shape, np.int16)
    raw_confidence = allocate(source.output_shape, np.float32)
    bands = stats.bands
    sizes, sums = np.zeros(n_subclusters, np.int64), np.zeros((n_subclusters, len(bands)))
    n_unmasked = n_novel = 0
    for part, (_, window) in tiles:
        source.place(subclusters, window, part.subclusters)
        source.place(raw_confidence, window, part.raw_confidence)
        sizes += part.sizes
        sums += part.sums
        n_unmasked += part.n_unmasked
        n_novel += part.n_novel
        if audit is not None:
            audit.add(part)

    spectra = np.full((n_subclusters, source.n_bands), np.nan)
    spectra[:, bands] = sums / np.where(sizes, sizes, np.nan)[:, None]
    spectra[:, list(stats.constants)] = list(stats.constants.values())
    means = allocate((n_subclusters, source.scene.shape[2]), np.float64)
    means[0:n_subclusters] = source.to_input_units(spectra)
    return Assignment(subclusters, raw_confidence, sizes, means, n_unmasked, n_novel)


def _label_tile(
    extractor: FeatureExtractor,
    assigner: Assigner,
    origin: Array,
    outlier_limits: Array | None,
    watched_bands: Array | None,
    tile: Tile,
) -> _TileLabels:
    """Label the core of one tile. With `watched_bands`, also find the range of those bands."""
    count, n_pixels = assigner.n_subclusters, np.count_nonzero(tile.in_core)
    n_unmasked = int(np.count_nonzero(tile.block.unmasked & tile.in_core))

    def spread_over_core(values: Array, fill: float) -> Array:
        if len(values) == n_pixels:
            return values
        whole = np.full(n_pixels, fill, values.dtype)
        whole[tile.valid[tile.in_core]] = values
        return whole

    labels, raw_confidence = np.empty(0, np.int32), np.empty(0, np.float32)
    sums, band_ranges, n_novel, outliers = np.zeros((count, len(tile.bands))), None, 0, None
    if (pixels := tile.features(extractor)) is not None:
        labels, raw_confidence, *novelty = assigner.assign(pixels, origin, tile.n_threads)
        sums, band_ranges = _sums_and_range(tile, labels, count, watched_bands)
        labels = labels.astype(np.intp)  # NumPy would otherwise convert them for each use.
        if novelty:
            n_novel = int(np.count_nonzero(novelty[0] > 1))
            if outlier_limits is not None:
                outliers = _sample_outliers(pixels, labels, novelty[0], outlier_limits, origin)
    return _TileLabels(
        spread_over_core(labels.astype(np.int16), -1),
        spread_over_core(raw_confidence, np.nan),
        np.bincount(labels, minlength=count),
        sums,
        n_unmasked,
        n_novel,
        outliers,
        band_ranges,
    )


def _sums_and_range(
    tile: Tile, labels: Array, n_subclusters: int, watched_bands: Array | None
) -> tuple[Array, Array | None]:
    """Sum the spectra of each subcluster, and find the `Audit.band_ranges` in the same pass."""
    block, wanted, n_threads = tile.block, tile.valid & tile.in_core, tile.n_threads
    is_watched = watched_bands is not None
    bands = tile.bands if watched_bands is None else watched_bands
    found: Array | None = None
    if block.is_native:
        mask = wanted.view(np.uint8)
        sums, found = _core.sum_stored(
            block.values, mask, bands, labels, n_subclusters, is_watched, n_threads
        )
    else:
        sums, start = np.zeros((n_subclusters, len(bands))), 0
        for values in block.chunks(wanted, bands, n_threads):
            stop = start + len(values)
            sums += sums_by_label(values, labels[start:stop], n_subclusters, n_threads)
            start = stop
            if is_watched:
                ends = value_range(values, n_threads)
                found = ends if found is None else value_range(np.vstack([found, ends]), 1)
    if found is None:
        return sums, None
    band_ranges = np.full((2, block.values.shape[2]), np.nan)
    # A band that lacks a value may hold anything in the other pixels.
    band_ranges[:, bands] = np.where(np.isnan(found), [[-np.inf], [np.inf]], found)
    return sums[:, np.searchsorted(bands, tile.bands)], band_ranges


def _sample_outliers(
    pixels: Pixels, labels: Array, novelty: Array, limits: Array, origin: Array
) -> OutlierSample | None:
    """Sample the pixels whose novelty is above their subcluster's limit, the most novel first."""
    rows = np.flatnonzero(novelty > limits.take(labels))
    if not len(rows):
        return None
    limits = limits[labels[rows]]
    priorities = np.where(limits > 0, novelty[rows] / limits, _WHOLE_LEAF_PRIORITY)
    return OutlierSample.of(pixels.select(rows), priorities, origin)
