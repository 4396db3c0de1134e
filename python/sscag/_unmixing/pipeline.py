"""The steps of unmixing a scene: find the endmembers, then solve each pixel, tile by tile."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._base.progress import LAST_STAGE
from .._base.types import Array, Raster
from .._library.alignment import physical_values, scale_and_offset, stored_values
from .._library.library_files import LibrarySource
from .._library.mean_spectra import MeanSpectra
from .._output.cluster_map import ClusterMap
from .._system.memory import memory_bound
from .._tiling.plan import MemoryRequirements
from .._tiling.sampling import HashSampler
from .._tiling.sources import CubeSource, Source
from .._tiling.temp_files import TempFile, TempFileArray, check_temp_space
from .._tiling.tile import Tile
from .._tiling.tiled_scene import ExecutionOptions, TiledScene, open_tiles
from .endmembers import Endmembers, check_endmember_count, check_model, library_endmembers
from .fractions import Fractions

_SAMPLED_PIXELS = 4_000
_SAMPLED_VALUE_BYTES = 32
_SMALL_OUTPUT_BYTES = 8 << 20


@dataclass(frozen=True, eq=False)
class MappedScene:
    """What unmixing needs of a result."""

    source: Source
    bands: Array
    """The bands of the source's blocks that the model uses."""
    execution: ExecutionOptions
    clusters: ClusterMap
    subclusters: MeanSpectra


def unmix_scene(mapped: MappedScene, library: LibrarySource | None, model: str) -> Fractions:
    """Give every valid pixel's fractions of the library's classes, or else of the clusters."""
    check_model(model)
    inputs = mapped.clusters.input_files()
    if library is None:
        endmembers = _cluster_means(mapped, model)
    else:
        comparison = mapped.subclusters.compare(library)
        endmembers = library_endmembers(comparison, model)
        inputs += comparison.aligned.library.files

    sample_bytes = _SAMPLED_PIXELS * len(mapped.bands) * _SAMPLED_VALUE_BYTES
    # A tile's result is held twice while it is gathered.
    work_bytes = 8 * (len(endmembers.names) + 1)
    memory = MemoryRequirements(0, 0, work_bytes, sample_bytes if library is None else 0)
    with open_tiles(mapped.source, memory, mapped.execution) as tiles:
        tiles.bands = mapped.bands
        reader = _PhysicalReader.of(mapped.source, endmembers.bands)
        if library is None:
            n_valid = int(mapped.subclusters.sizes.sum())
            endmembers = endmembers.purified(_sample(tiles, reader, n_valid))
        endmembers.warn_if_ambiguous()
        layers = _solve_tiles(tiles, reader, endmembers)
    spectra = stored_values(endmembers.spectra, mapped.source.scene, endmembers.bands)
    return Fractions(list(endmembers.names), spectra, model, layers, mapped.clusters, inputs)


@dataclass(frozen=True, eq=False)
class _PhysicalReader:
    """Where the endmembers' bands lie in a block, and how its values become physical values."""

    columns: Array
    """The bands of a block to read, in increasing order."""
    order: Array
    """The position of each of `columns` among the endmembers' bands."""
    gain: Array
    offset: Array
    stored_unit: float
    """The physical size of one of the scene's stored units."""

    @classmethod
    def of(cls, source: Source, bands: Array) -> _PhysicalReader:
        scene_bands = source.transform.order if source.transform else np.arange(source.n_bands)
        _, columns, order = np.intersect1d(scene_bands, bands, return_indices=True)
        columns, order = np.sort(columns), order[np.argsort(columns)]
        # The conversion is linear in each band, so two values of it give its terms.
        probes = np.arange(2.0)[:, None] * np.ones(source.n_bands)
        zero, one = physical_values(source.to_input_units(probes), source.scene)[:, bands[order]]
        unit = float(np.median(np.abs(scale_and_offset(source.scene)[0][bands])))
        return cls(columns, order, one - zero, np.ascontiguousarray(zero), unit)


def _cluster_means(mapped: MappedScene, model: str) -> Endmembers:
    clusters, bands = mapped.clusters, mapped.subclusters.bands
    filled = np.flatnonzero(clusters.sizes)
    if not len(filled):
        raise ValueError("No pixel of this map has a label, so it gives no endmembers.")
    check_endmember_count(len(filled), of_library=False)
    spectra = physical_values(clusters.spectra[filled], mapped.source.scene)[:, bands]
    return Endmembers(tuple(clusters.legend.names[i] for i in filled), bands, spectra, model)


def _sample(tiles: TiledScene, reader: _PhysicalReader, n_valid: int) -> Array:
    """Draw the physical spectra of some pixels, which are the same however the scene is tiled."""
    sampler = HashSampler(np.zeros(2, np.int64), _SAMPLED_PIXELS / n_valid, 0, None)
    parts = tiles.map("sampling", partial(_draw_from_tile, sampler, reader.columns))
    values, coords = map(np.concatenate, zip(*parts, strict=True))
    physical = values[np.lexsort(coords.T)] * reader.gain + reader.offset
    return np.asarray(physical[:, np.argsort(reader.order)])


def _draw_from_tile(sampler: HashSampler, columns: Array, tile: Tile) -> tuple[Array, Array]:
    pixels = sampler.drawn_in(tile.block)
    pixels = pixels[tile.valid[pixels]]
    return tile.block.take(pixels, columns), tile.block.coords_of(pixels)


def _solve_tiles(
    tiles: TiledScene, reader: _PhysicalReader, endmembers: Endmembers
) -> list[Raster]:
    """Give a raster for each endmember and a last one for the residual, in memory or on disk."""
    source, n_layers = tiles.source, len(endmembers.names) + 1
    n_bytes = 4 * n_layers * math.prod(source.output_shape)
    allocate: Any = np.empty
    if isinstance(source, CubeSource) and n_bytes > _output_budget(tiles):
        check_temp_space(n_bytes)
        allocate = partial(TempFileArray, temp_file=TempFile())
    layers = [allocate(source.output_shape, np.float32) for _ in range(n_layers)]
    in_block_order = Endmembers(
        endmembers.names, reader.columns, endmembers.spectra[:, reader.order], endmembers.model
    )
    results = tiles.map(LAST_STAGE, partial(_solve_tile, in_block_order, reader))
    for result, window in zip(results, tiles.windows, strict=True):
        for layer, values in zip(layers, result, strict=True):
            source.place(layer, window, values)
    return layers


def _output_budget(tiles: TiledScene) -> int:
    """Give the bytes that the fractions may take in memory, besides the tiles' share."""
    if tiles.execution.max_memory is not None or not tiles.plan.in_memory:
        return _SMALL_OUTPUT_BYTES
    bound = memory_bound(None)
    return (bound.limit - bound.used) // 8


def _solve_tile(endmembers: Endmembers, reader: _PhysicalReader, tile: Tile) -> Array:
    """Give a tile's fractions and residual as (endmembers + 1, pixels), with NaN for no data."""
    layers = np.full((len(endmembers.names) + 1, len(tile.valid)), np.nan, np.float32)
    pixels, start = np.flatnonzero(tile.valid), 0
    for values in tile.block.chunks(tile.valid, reader.columns, tile.n_threads):
        fractions, rmse = endmembers.fractions(values, reader.gain, reader.offset, tile.n_threads)
        chunk_pixels, start = pixels[start : start + len(values)], start + len(values)
        layers[:-1, chunk_pixels], layers[-1, chunk_pixels] = fractions.T, rmse / reader.stored_unit
    return layers
