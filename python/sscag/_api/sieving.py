"""`Result.sieve`: the sieved labels, and the sizes and spectra that go with them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from .._base.strips import strips
from .._base.types import Array
from .._output.cluster_map import ClusterMap
from .._output.room import room_for
from .._output.sieve import MinArea, sieve_bytes, sieved
from .._tiling.plan import Needs
from .._tiling.sources import RowSource
from .._tiling.tile import Tile
from .pipeline import revisiting
from .subject import Subject

_READING_ONLY = Needs(halo=0, feature_bytes=0, work_bytes=32, learning_bytes=0)


def sieve(
    subject: Subject, clusters: ClusterMap, min_area: int | str
) -> tuple[Array, Array, Array]:
    size = MinArea.parse(min_area).pixels(clusters.place, clusters.labels)
    if isinstance(subject.source, RowSource):
        labels = _sieved_rows(subject.source, clusters, size)
    else:
        labels = sieved(clusters.labels, size, clusters.max_memory)
    sizes, is_changed = np.zeros(clusters.n_clusters, np.int64), False
    for (_, new), (_, old) in zip(strips(labels), strips(clusters.labels), strict=True):
        sizes += np.bincount(new[new >= 0], minlength=len(sizes))
        is_changed = is_changed or not np.array_equal(new, old)
    spectra = clusters.spectra.copy()
    if is_changed:
        means = _mean_spectra(subject, labels, sizes)
        # A constant band is not read again, and keeps its value.
        spectra = np.where(np.isnan(means), spectra, means)
        spectra[sizes == 0] = np.nan
    return labels.astype(np.int32), sizes, spectra


def _sieved_rows(source: RowSource, clusters: ClusterMap, size: int) -> Array:
    # Wide gaps close to one pixel, so that memory does not follow the bounding box.
    cells = []
    for axis in source.coords.T:
        levels, level_of = np.unique(axis, return_inverse=True)
        cells.append(np.cumsum(np.minimum(np.diff(levels, prepend=levels[0]), 2))[level_of])
    height, width = (int(axis.max()) + 1 for axis in cells)
    room_for(sieve_bytes(height * width, 0), clusters.max_memory, "Sieving this map")
    raster, labels = np.full((height, width), -1, np.int16), np.array(clusters.labels[:])
    raster[tuple(cells)] = labels[source.order]
    labels[source.order] = sieved(raster, size, clusters.max_memory)[tuple(cells)]
    return labels


def _mean_spectra(subject: Subject, labels: Array, sizes: Array) -> Array:
    source, bands = subject.source, subject.state.bands

    def sums_of(tile: Tile) -> Array:
        own = labels.ravel()[source.positions(tile.block.coords)]
        is_labelled = own >= 0
        own, sums = own[is_labelled], np.zeros((len(sizes), len(bands)))
        for values in tile.block.chunks(is_labelled, bands, tile.n_threads):
            count = len(values)
            parts = np.ones(count), own[:count], np.arange(count + 1)
            sums += sparse.csc_matrix(parts, (len(sizes), count)) @ values.astype(np.float64)
            own = own[count:]
        return sums

    # The labels are here, so the scene is read here too.
    resources = replace(subject.resources, client=None)
    with revisiting(source, subject.state, resources, _READING_ONLY) as (run, selection):
        sums = sum(run.map("sieving", sums_of, selection))
    return source.reported(sums / np.where(sizes, sizes, np.nan)[:, None], bands)
