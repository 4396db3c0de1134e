"""Edits to single pixels of a finished map, and the cluster statistics that follow from them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._base.rasters import strips
from .._base.types import Array, Raster
from .._output.cluster_map import ClusterMap
from .._output.sieve import MinArea, sieve_bytes, sieved
from .._system.memory import check_memory
from .._tiling.labelling import sums_by_label
from .._tiling.plan import MemoryRequirements
from .._tiling.sources import CubeSource, PixelTableSource, Source
from .._tiling.tile import Tile
from .._tiling.tiled_scene import ExecutionOptions, open_tiles

_READING_ONLY = MemoryRequirements(halo=0, feature_bytes=0, work_bytes=32, learning_bytes=0)


def sieve_labels(source: Source, clusters: ClusterMap, min_area: int | str) -> Array:
    """Give the int32 labels in which each patch under `min_area` has joined a neighbour."""
    size = MinArea.parse(min_area).pixels(clusters.georeference, clusters.labels)
    if isinstance(source, PixelTableSource):
        return _sieve_table(source, clusters, size).astype(np.int32)
    return sieved(clusters.labels, size, clusters.max_memory).astype(np.int32)


def measure_clusters(
    labels: Raster, before: ClusterMap, source: Source, bands: Array, execution: ExecutionOptions
) -> tuple[Array, Array]:
    """Give each cluster's size and mean spectrum under new labels.

    The scene is read again only if the labels differ from those `before`.
    """
    sizes, is_changed = np.zeros(before.n_clusters, np.int64), False
    for (_, new), (_, old) in zip(strips(labels), strips(before.labels), strict=True):
        sizes += np.bincount(new[new >= 0], minlength=len(sizes))
        is_changed = is_changed or not np.array_equal(new, old)
    if not is_changed:
        return sizes, before.spectra.copy()
    sums = _sum_spectra(labels, len(sizes), source, bands, execution)
    means = source.to_input_units(sums / np.where(sizes, sizes, np.nan)[:, None], bands)
    # A constant band is not read again, and keeps its value.
    spectra = np.where(np.isnan(means), before.spectra, means)
    spectra[sizes == 0] = np.nan
    return sizes, spectra


def _sieve_table(source: PixelTableSource, clusters: ClusterMap, size: int) -> Array:
    # Wide gaps shrink to one pixel, so that memory does not grow with the bounding box.
    index = []
    for axis in source.coords.T:
        levels, level_of = np.unique(axis, return_inverse=True)
        index.append(np.cumsum(np.minimum(np.diff(levels, prepend=levels[0]), 2))[level_of])
    height, width = (int(axis.max()) + 1 for axis in index)
    check_memory(sieve_bytes(height * width, 0), clusters.max_memory, "Sieving this map")
    raster, labels = np.full((height, width), -1, np.int16), np.array(clusters.labels[:])
    raster[tuple(index)] = labels[source.order]
    labels[source.order] = sieved(raster, size, clusters.max_memory)[tuple(index)]
    return labels


def _sum_spectra(
    labels: Raster, n_clusters: int, source: Source, bands: Array, execution: ExecutionOptions
) -> Array:
    """Sum the preprocessed spectra of each cluster, as (n_clusters, used bands)."""

    def sum_tile(tile: Tile) -> Array:
        if isinstance(source, CubeSource):
            ids = np.ravel(labels[tile.core.slices])
        else:
            ids = labels[source.positions(tile.block.coords)]
        is_labelled = ids >= 0
        ids, sums = ids[is_labelled].astype(np.int32), np.zeros((n_clusters, len(bands)))
        for values in tile.block.chunks(is_labelled, bands, tile.n_threads):
            sums += sums_by_label(values, ids[: len(values)], n_clusters, tile.n_threads)
            ids = ids[len(values) :]
        return sums

    # The labels are in this process, so the scene is read here too.
    with open_tiles(source, _READING_ONLY, replace(execution, client=None)) as tiles:
        return np.asarray(sum(tiles.map("sieving", sum_tile)))
