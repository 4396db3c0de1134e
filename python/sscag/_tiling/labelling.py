"""The last pass: a cell for each pixel, and each cell's size and mean spectrum."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import sparse

from .. import _core
from .._base.types import Array, Raster
from .._base.units import to_float32
from .run import Run
from .sources import Source, Window
from .spill import Spill, SpilledRaster
from .survey import Survey
from .tile import Front, Pixels, Tile


class Rule(Protocol):
    """Puts each pixel in a cell: a centre, a leaf or a class. Clusters are unions of cells."""

    @property
    def n_cells(self) -> int: ...

    def label(self, pixels: Pixels, origin: Array, n_threads: int) -> tuple[Array, Array]:
        """Each pixel's cell, and a float32 mark from which its confidence follows."""


@dataclass(frozen=True, eq=False)
class Labelling:
    cells: Raster
    """-1 where there is no pixel."""
    marks: Raster
    """NaN where there is no pixel."""
    sizes: Array
    means: Raster
    """The pixels in each cell, and their mean in every stored band."""
    n_shown: int = 0
    """Pixels that no mask hides."""

    @property
    def spectra(self) -> Array:
        return np.asarray(self.means)


class _TileLabels(NamedTuple):
    cells: Array
    marks: Array
    sizes: Array
    sums: Array
    n_shown: int


def label_scene(run: Run, survey: Survey, front: Front, rule: Rule) -> Labelling:
    (labelling,) = label_scenes(run, survey, front, rule)
    return labelling


def label_scenes(run: Run, survey: Survey, front: Front, rule: Rule) -> list[Labelling]:
    """One for each part of the source. Those that are spilled share one file."""
    task = partial(_label_tile, front, rule, survey.origin)
    results = run.map("labelling", task, survey.selection, front.halo)
    tiles = zip(results, map(run.source.locate, run.windows), strict=True)
    spill = Spill() if run.plan.spill_labels else None
    return [
        _gathered(run.source.parts[index], group, survey, rule.n_cells, spill)
        for index, group in groupby(tiles, lambda tile: tile[1][0])
    ]


def _gathered(
    source: Source,
    tiles: Iterable[tuple[_TileLabels, tuple[int, Window]]],
    survey: Survey,
    n_cells: int,
    spill: Spill | None,
) -> Labelling:
    allocate: Any = partial(SpilledRaster, spill=spill) if spill else np.empty
    cells = allocate(source.output_shape, np.int16)
    marks = allocate(source.output_shape, np.float32)
    bands = survey.selection.bands
    sizes, sums = np.zeros(n_cells, np.int64), np.zeros((n_cells, len(bands)))
    n_shown = 0
    for part, (_, window) in tiles:
        n_shown += part.n_shown
        source.place(cells, window, part.cells)
        source.place(marks, window, part.marks)
        sizes += part.sizes
        sums += part.sums

    spectra = np.full((n_cells, source.n_bands), np.nan)
    spectra[:, bands] = sums / np.where(sizes, sizes, np.nan)[:, None]
    spectra[:, list(survey.constants)] = list(survey.constants.values())
    means = allocate((n_cells, source.scene.shape[2]), np.float64)
    means[0:n_cells] = source.reported(spectra)
    return Labelling(cells, marks, sizes, means, n_shown)


def _label_tile(front: Front, rule: Rule, origin: Array, tile: Tile) -> _TileLabels:
    block, in_core, bands, n_cells = tile.block, tile.in_core, tile.selection.bands, rule.n_cells
    found, marked, start = np.empty(0, np.int32), np.empty(0, np.float32), 0
    sums = np.zeros((n_cells, len(bands)))
    if (pixels := tile.features(front)) is not None:
        found, marked = rule.label(pixels, origin, tile.n_threads)
        for values in block.chunks(tile.valid & in_core, bands, tile.n_threads, True):
            own = found[start : start + len(values)]
            sums += _cell_sums(values, own, n_cells, tile.n_threads)
            start += len(values)
    cells, marks, n_pixels = found.astype(np.int16), marked, np.count_nonzero(in_core)
    if len(found) < n_pixels:
        cells, marks = np.full(n_pixels, -1, np.int16), np.full(n_pixels, np.nan, np.float32)
        valid = tile.valid[in_core]
        cells[valid], marks[valid] = found, marked
    n_shown = int(np.count_nonzero(block.shown & in_core))
    return _TileLabels(cells, marks, np.bincount(found, minlength=n_cells), sums, n_shown)


def _cell_sums(values: Array, labels: Array, n_cells: int, n_threads: int) -> Array:
    if np.can_cast(values.dtype, np.float32):
        return _core.group_sums(to_float32(values), labels, n_cells, n_threads)[0]
    ones, pixels = np.ones(len(labels)), np.arange(len(labels) + 1)
    members = sparse.csc_matrix((ones, labels, pixels), (n_cells, len(labels)))
    return np.asarray(members @ values.astype(np.float64, copy=False))
