"""Chooses the tiles, and whether the scene stays in memory, to fit a memory bound."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from .. import _system
from .._base import checks
from .._io.adapters import is_copy_on_write, is_dask_array
from .._io.scene import block_shape, reader_memory
from .dask import DaskExecutor, is_sent_by_client
from .sources import CubeSource, Source
from .temp_files import check_temp_space
from .tile import CHUNK_VALUES

_SLACK_BYTES = 40 << 20  # Modules loaded later, the readers' scratch, gaps in the heap.
_WRITER_BYTES = 64 << 20
_PICTURE_BYTES = 96 << 20
_WRITER_COLUMN_BYTES = 4096  # A row of GeoTIFF tiles, written and read back.
_OUTPUT_BYTES = 8  # A label and its confidence.
_COORDINATE_BYTES = 16
_BOOKKEEPING_BYTES = 64  # Coordinates, masks and indices of a pixel in a tile.
_CHUNK_VALUE_BYTES = 32  # The copies of a value while its chunk is scaled.
_TILE_RECORD_BYTES = 1024  # A tile's window, and the arrays that hold its part of a sample.
_CACHED_TILE_PIXELS = 1 << 16
_MAX_TILE_PIXELS = 1 << 19
_MIN_TILE_SIDE = 32
_MIN_CLUSTER_TILE_SIDE = 48
_SENT_TILE_BYTES = 32 << 20
_UNLIMITED_WORKER_BYTES = 2 << 30
_MULTI_SCENE_PIXELS_IN_MEMORY = 1 << 16  # The maps of several scenes go to disk beyond this.
_RAISE_BOUND = "Raise max_memory (--max-memory)"


@dataclass(frozen=True)
class MemoryRequirements:
    """What a method asks of memory."""

    halo: int
    feature_bytes: int
    """For each pixel whose features are kept."""
    work_bytes: int
    """For each valid pixel of the tile in hand."""
    learning_bytes: int
    whole_scene: str | None = None
    """Why the method cannot work in tiles, and what to use instead."""
    learns_from_strips: bool = False
    """Whether it can learn from some of a large scene's rows."""
    stage_costs: dict[str, float] = field(default_factory=dict)
    """Of its own long stages, in reads of the scene, for the progress."""


@dataclass(frozen=True)
class TilePlan:
    tile_height: int
    tile_width: int
    in_memory: bool
    """Whether the values and features of all tiles are kept between passes."""
    labels_on_disk: bool = False
    read_ahead: bool = False
    """Whether a row of the file's blocks is held, so that a pass decodes each block once."""
    most_in_flight: int = sys.maxsize
    """On a cluster: how many tiles this process has room to have under way."""


@dataclass(frozen=True)
class _Budget:
    """Estimates of this process's peak resident size, in bytes."""

    source: Source
    memory: MemoryRequirements
    n_threads: int
    bound: int
    start: int
    """What the process and the readers hold whatever the plan."""
    extent: tuple[int, int]
    """The most rows and columns of any one scene."""
    remedy: str
    """How to raise the bound."""

    @property
    def is_multi_scene(self) -> bool:
        return len(self.source.parts) > 1

    @property
    def n_pixels(self) -> int:
        return math.prod(self.source.output_shape)

    @property
    def stored_bytes(self) -> int:
        """Of one pixel."""
        return self.source.stored.shape[2] * self.source.stored.data.dtype.itemsize

    @property
    def value_bytes(self) -> int:
        """Of one pixel in a block."""
        return self.source.n_bands * self.source.dtype.itemsize

    @property
    def frame_bytes(self) -> int:
        return self.source.transform.frame_bytes if self.source.transform else 0

    @property
    def loaded_bytes(self) -> int:
        return 0 if self.source.is_resident else self.n_pixels * self.value_bytes

    def peak(self, plan: TilePlan, n_valid: int | None = None) -> int:
        n_valid = self.n_pixels if n_valid is None else n_valid
        held = 0 if plan.labels_on_disk else self.n_pixels * _OUTPUT_BYTES
        working = self.tile(plan, n_valid) + self.bookkeeping(plan)
        features = (
            n_valid * (self.memory.feature_bytes + _COORDINATE_BYTES) if plan.in_memory else 0
        )
        if plan.in_memory:
            # The features of a single tile are part of its work.
            working += self.loaded_bytes + (0 if self.memory.whole_scene else features)
        return self.start + held + max(working, features + self.finishing())

    def padded(self, plan: TilePlan) -> tuple[int, int]:
        """The height and width of a tile with its halo."""
        n_rows, n_columns = self.extent
        halo = self.memory.halo
        return min(plan.tile_height + 2 * halo, n_rows), min(plan.tile_width + 2 * halo, n_columns)

    def block_pixels(self, plan: TilePlan) -> int:
        if self.memory.whole_scene:
            return self.n_pixels
        return min(math.prod(self.padded(plan)), self.n_pixels)

    def tile(self, plan: TilePlan, n_valid: int) -> int:
        """Reading one tile and working on it."""
        source, pixels, n_bands = self.source, self.block_pixels(plan), self.source.stored.shape[2]
        is_cube = isinstance(source, CubeSource)
        height, width = self.padded(plan) if is_cube else (pixels, 1)
        if plan.in_memory or source.is_resident:
            read = 0 if is_cube else pixels
        elif plan.read_ahead:
            read = 2 * (height + block_shape(source.stored)[0]) * width
        else:
            # A reader may hold a window twice while it reorders it.
            read = pixels * (3 if is_dask_array(source.stored.data) else 2)
        is_converted = source.transform is not None and not plan.in_memory
        converted = pixels * (self.value_bytes + 2 * self.frame_bytes) if is_converted else 0
        kernels = self.n_threads * _kernel_bytes(self.memory, n_bands)
        return (
            read * self.stored_bytes
            + pixels * _BOOKKEEPING_BYTES
            + min(pixels, n_valid) * self.memory.work_bytes
            + max(CHUNK_VALUES, width * n_bands) * _CHUNK_VALUE_BYTES
            + converted
            + kernels
        )

    def bookkeeping(self, plan: TilePlan) -> int:
        n_tiles = self.n_pixels // (plan.tile_height * plan.tile_width)
        return _SLACK_BYTES + self.memory.learning_bytes + n_tiles * _TILE_RECORD_BYTES

    def finishing(self) -> int:
        """Saving and plotting, which come once the tiles are gone."""
        n_columns = self.source.shape[1] if isinstance(self.source, CubeSource) else 0
        # The command loads matplotlib before the run if, and only if, it is to plot.
        picture = _PICTURE_BYTES if "matplotlib" in sys.modules else 0
        return _WRITER_BYTES + picture + n_columns * _WRITER_COLUMN_BYTES


def make_plan(
    source: Source,
    memory: MemoryRequirements,
    n_threads: int,
    max_memory: Any = None,
    tile_size: Any = None,
    executor: DaskExecutor | None = None,
    is_reread: bool = True,
) -> TilePlan:
    """Raise ValueError, with the memory needed, if nothing fits.

    Only a scene that `is_reread` is worth holding in memory.
    """
    if tile_size is not None:
        tile_size = checks.whole_number("tile_size", tile_size, 1)
    scene, start = source.stored, _system.resident_memory()
    if max_memory is None:
        bound = start + _system.available_memory()
    else:
        bound = checks.byte_count(max_memory)
        if is_copy_on_write(scene.data):
            start += math.prod(scene.shape) * scene.data.dtype.itemsize
    remedy, room = _RAISE_BOUND, _system.free_address_space(n_threads)
    if room is not None and start + room < bound:
        bound, remedy = start + room, "Raise the process's limit (ulimit -v or -d)"
    if executor is None or not is_dask_array(scene.data):
        start += reader_memory(scene)
    n_rows, n_columns = (max(part.shape[axis] for part in source.parts) for axis in (0, 1))
    budget = _Budget(source, memory, n_threads, bound, start, (n_rows, n_columns), remedy)

    if memory.whole_scene:
        if executor is not None or tile_size is not None:
            raise ValueError(f"tile_size and client cannot be used: {memory.whole_scene}")
        return _as_one_tile(budget)
    if executor is None and tile_size is None and is_reread and not budget.is_multi_scene:
        pixels = min(max(_CACHED_TILE_PIXELS, budget.n_pixels // 16), _MAX_TILE_PIXELS)
        plan = TilePlan(*_tile_shape(budget, pixels), in_memory=True)
        if budget.peak(plan) <= bound:
            return plan
    tiled = _from_disk if executor is None else partial(_on_cluster, executor)
    if not isinstance(source, CubeSource):
        return tiled(budget, tile_size, False)
    may_hold = not budget.is_multi_scene or budget.n_pixels <= _MULTI_SCENE_PIXELS_IN_MEMORY
    if may_hold and budget.n_pixels * _OUTPUT_BYTES <= (bound - start) / 8:
        with suppress(ValueError):
            return tiled(budget, tile_size, False)
    plan = tiled(budget, tile_size, True)
    check_temp_space(budget.n_pixels * _OUTPUT_BYTES)
    return plan


def _as_one_tile(budget: _Budget) -> TilePlan:
    plan = TilePlan(*budget.extent, in_memory=True)
    needed = budget.peak(plan)
    if needed > budget.bound >= budget.peak(plan, n_valid=0):
        # Masked pixels cost little, so they are worth counting.
        for most, least in budget.source.valid_counts():
            needed = budget.peak(plan, most)
            if needed <= budget.bound or budget.peak(plan, least) > budget.bound:
                break
    if needed > budget.bound:
        raise _too_large(needed, budget.bound, str(budget.memory.whole_scene))
    return plan


def _from_disk(budget: _Budget, tile_size: int | None, labels_on_disk: bool) -> TilePlan:
    source, scene = budget.source, budget.source.stored
    plans = list(_shrinking(budget, tile_size, _MAX_TILE_PIXELS, labels_on_disk))
    if block_shape(scene)[0] > 1 and isinstance(source, CubeSource) and not budget.is_multi_scene:
        strips = [plan for plan in plans if plan.tile_width >= source.shape[1]]
        plans = [replace(plan, read_ahead=True) for plan in strips] + plans
    for plan in plans:
        if budget.peak(plan) <= budget.bound:
            return plan
    remedy = budget.remedy
    if tile_size:
        remedy += ", or lower tile_size (--tile-size)"
    elif is_copy_on_write(scene.data):
        remedy += ', or open the memmap with mode "r"'
    elif reader_memory(scene) > budget.bound / 2 and is_dask_array(scene.data):
        remedy += ", or give the Dask array smaller chunks"
    elif reader_memory(scene) > budget.bound / 2:
        remedy += ", or convert the file, which can only be read in large pieces, to ENVI"
    elif source.is_resident and budget.n_pixels * budget.stored_bytes > budget.bound / 2:
        remedy += ", which counts the array too, or pass the path of a file"
    raise _too_large(min(map(budget.peak, plans)), budget.bound, f"{remedy}.")


def _on_cluster(
    executor: DaskExecutor, budget: _Budget, tile_size: int | None, labels_on_disk: bool
) -> TilePlan:
    n_threads, share = executor.capacity()
    room = (share or _UNLIMITED_WORKER_BYTES) // 2  # Dask pauses a worker that nears its limit.
    pixels = max(budget.n_pixels // (4 * n_threads), _MIN_CLUSTER_TILE_SIDE**2)
    pixel_bytes = 4 * (_OUTPUT_BYTES + budget.frame_bytes)
    if is_sent_by_client(budget.source):
        pixels = min(pixels, max(_SENT_TILE_BYTES // budget.stored_bytes, _MIN_TILE_SIDE**2))
        pixel_bytes += 4 * (budget.stored_bytes + _COORDINATE_BYTES)  # Copies on the way out.
    held = budget.start + (0 if labels_on_disk else budget.n_pixels * _OUTPUT_BYTES)
    reader = 0 if is_dask_array(budget.source.stored.data) else reader_memory(budget.source.stored)
    for plan in _shrinking(budget, tile_size, min(pixels, _MAX_TILE_PIXELS), labels_on_disk):
        on_worker = reader + budget.tile(plan, budget.n_pixels)
        per_tile, here = budget.block_pixels(plan) * pixel_bytes, held + budget.bookkeeping(plan)
        needed = max(here + 2 * per_tile, held + budget.finishing())
        if needed <= budget.bound and (on_worker <= room or (tile_size and not share)):
            return replace(plan, most_in_flight=(budget.bound - here) // per_tile)
    smaller = ", or lower tile_size (--tile-size)." if tile_size else "."
    if needed > budget.bound:
        raise _too_large(needed, budget.bound, budget.remedy + smaller)
    if not share:
        return replace(plan, most_in_flight=(budget.bound - here) // per_tile)
    remedy = "That is for each thread of a Dask worker: give them more memory or fewer threads"
    raise _too_large(2 * on_worker, share, remedy + smaller)


def _shrinking(
    budget: _Budget, tile_size: int | None, pixels: int, labels_on_disk: bool
) -> Iterator[TilePlan]:
    """Tiled plans, from the largest tiles down."""
    if tile_size:
        yield TilePlan(tile_size, tile_size, False, labels_on_disk)
        return
    while pixels >= _MIN_TILE_SIDE**2:
        yield TilePlan(*_tile_shape(budget, pixels), False, labels_on_disk)
        pixels = pixels * 7 // 8


def _tile_shape(budget: _Budget, pixels: int) -> tuple[int, int]:
    """Whole rows read fastest, so a tile is a strip unless the halo would be much of it."""
    n_rows, n_columns = budget.extent
    side = math.isqrt(pixels)
    if not isinstance(budget.source, CubeSource):
        return side, side
    if pixels // n_columns >= min(max(6 * budget.memory.halo, 1), side):
        return _even_part(n_rows, pixels // n_columns), n_columns
    height = _even_part(n_rows, side)
    return height, _even_part(n_columns, pixels // height)


def _even_part(length: int, most: int) -> int:
    return math.ceil(length / math.ceil(length / most))


def _kernel_bytes(memory: MemoryRequirements, n_bands: int) -> int:
    """A thread's packed copy of the pixels around those that it is working on."""
    return (1 << 20) + (32 + 2 * min(memory.halo, 64)) ** 2 * memory.feature_bytes


def _too_large(needed: int, bound: int, remedy: str) -> ValueError:
    # A little over, since the next process will not start at quite the same size.
    needed += 4 << 20
    amount = f"{needed / 2**30 + 0.05:,.1f} GiB" if needed >= 2**30 else f"{needed >> 20} MiB"
    limit = f"{bound / 2**30:,.1f} GiB" if bound >= 2**30 else f"{bound / 2**20:.4g} MiB"
    return ValueError(
        f"This run needs about {amount} of memory, but may use {limit}. "
        f"{remedy[0].upper()}{remedy[1:]}"
    )
