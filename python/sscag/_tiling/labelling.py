"""The last pass: a label for each pixel, and each cluster's size and mean spectrum."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from .. import _core
from .._base.types import Array
from .._base.units import to_float32
from .run import Run
from .spill import SpilledRaster
from .survey import Survey
from .tile import Front, Pixels, Tile


class Rule(Protocol):
    def label(self, pixels: Pixels, origin: Array, n_threads: int) -> tuple[Array, Array]:
        """Each pixel's cluster and confidence."""


@dataclass
class Labelling:
    labels: Any
    confidence: Any
    sizes: Array
    spectra: Array
    ids: Array
    """The id in `labels` of each of the rule's clusters."""


class _TileLabels(NamedTuple):
    labels: Array
    confidence: Array
    sizes: Array
    sums: Array


def label_scene(
    run: Run, survey: Survey, front: Front, rule: Rule, n_clusters: int, ids: Array | None = None
) -> Labelling:
    """Clusters are numbered by `ids`, or else by falling size."""
    source, bands = run.source, survey.selection.bands
    allocate: Any = SpilledRaster if run.plan.spill_labels else np.empty
    labels = allocate(source.output_shape, np.int32)
    confidence = allocate(source.output_shape, np.float32)
    sizes, sums = np.zeros(n_clusters, np.int64), np.zeros((n_clusters, len(bands)))

    task = partial(_label_tile, front, rule, survey.origin, n_clusters)
    parts = run.map("labelling", task, survey.selection, front.halo)
    for part, window in zip(parts, run.windows, strict=True):
        source.place(labels, window, part.labels)
        source.place(confidence, window, part.confidence)
        sizes += part.sizes
        sums += part.sums

    if ids is None:
        ids = np.argsort(np.argsort(-sizes, kind="stable")).astype(np.int32)
    _renumber(labels, ids)
    by_id = np.argsort(ids)
    spectra = np.full((n_clusters, source.scene.shape[2]), np.nan)
    spectra[:, bands] = sums / np.where(sizes, sizes, np.nan)[:, None]
    spectra[:, list(survey.constants)] = list(survey.constants.values())
    return Labelling(labels, confidence, sizes[by_id], spectra[by_id], ids)


def _label_tile(
    front: Front, rule: Rule, origin: Array, n_clusters: int, tile: Tile
) -> _TileLabels:
    in_core, bands = tile.in_core, tile.selection.bands
    n_pixels = int(in_core.sum())
    labels, confidence = np.full(n_pixels, -1, np.int16), np.full(n_pixels, np.nan, np.float32)
    sizes, sums = np.zeros(n_clusters, np.int64), np.zeros((n_clusters, len(bands)))
    if (pixels := tile.features(front)) is not None:
        found, certainty = rule.label(pixels, origin, tile.n_threads)
        valid = tile.valid[in_core]
        labels[valid], confidence[valid] = found, certainty
        sizes, start = np.bincount(found, minlength=n_clusters), 0
        for values in tile.block.chunks(tile.valid & in_core, bands, tile.n_threads):
            own = found[start : start + len(values)]
            sums += _cluster_sums(values, own, n_clusters, tile.n_threads)
            start += len(values)
    return _TileLabels(labels, confidence, sizes, sums)


def _cluster_sums(values: Array, labels: Array, n_clusters: int, n_threads: int) -> Array:
    if np.can_cast(values.dtype, np.float32):
        return _core.group_sums(to_float32(values), labels, n_clusters, n_threads)[0]
    members = labels == np.arange(n_clusters)[:, None]
    with np.errstate(over="ignore"):
        return np.asarray(members @ values.astype(np.float64, copy=False))


def _renumber(labels: Any, ids: Array) -> None:
    table = np.append(ids, -1).astype(np.int32)  # -1 indexes the last entry, and stays -1.
    n_rows, row_size = labels.shape[0], int(np.prod(labels.shape[1:]))
    step = max(1, (1 << 18) // row_size)
    for top in range(0, n_rows, step):
        labels[top : top + step] = table[labels[top : top + step]]
