"""The tile plan: the size of the tiles, and what stays in memory, under a memory bound.

`_Budget` estimates the peak resident size of a candidate plan. `make_plan` first tries to hold the
whole scene in memory, and otherwise takes the largest tiles that fit. The plan changes the speed of
a run, never its map.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from .._base import checks
from .._io.adapters import is_copy_on_write, is_dask_array
from .._io.lazy import LazyCube
from .._io.scene import block_shape, reader_memory
from .._system.memory import memory_bound, memory_refusal
from .block_cache import DECODED_AT_ONCE_BYTES
from .dask import DaskExecutor, is_sent_by_client
from .sources import CubeSource, Source
from .temp_files import MAP_BYTES_PER_PIXEL, check_temp_space
from .tile import CHUNK_VALUES

_SLACK_BYTES = 40 << 20  # Modules loaded later, the readers' scratch, gaps in the heap.
_WRITER_BYTES = 64 << 20
_PICTURE_BYTES = 96 << 20
_WRITER_COLUMN_BYTES = 4096  # A row of GeoTIFF tiles, written and read back.
_COORDINATE_BYTES = 16
_BOOKKEEPING_BYTES = 64  # Coordinates, masks and indices of a pixel in a tile.
_CHUNK_VALUE_BYTES = 32  # The copies of a value while its chunk is scaled.
_TILE_RECORD_BYTES = 1024  # A tile's window, and the arrays that hold its part of a sample.
_CACHED_TILE_PIXELS = 1 << 16
_MAX_TILE_PIXELS = 1 << 19
_AMPLE_TILE_BYTES = 64 << 20
_MIN_TILE_SIDE = 32
_MIN_DASK_TILE_SIDE = 48
_SENT_TILE_BYTES = 32 << 20
_UNLIMITED_WORKER_BYTES = 2 << 30
_MULTI_SCENE_PIXELS_IN_MEMORY = 1 << 16  # The maps of several scenes go to disk beyond this.
_MOST_LOADED_RAW_BYTES = 256 << 20


@dataclass(frozen=True)
class MemoryRequirements:
    """The memory that a method needs, which the method states before any pixel is read."""

    halo: int
    """The pixels around a tile that its features depend on, on each side."""
    feature_bytes: int
    """The bytes of one pixel's features."""
    work_bytes: int
    """The scratch bytes for each valid pixel of the tile that is being processed."""
    learning_bytes: int
    """The bytes for the samples and for learning from them, whatever the scene's size."""
    whole_scene: str | None = None
    """If the method cannot work in tiles, a message that says why and what to use instead."""
    learns_from_strips: bool = False
    """Whether the method can learn from some of a large scene's rows."""
    stage_costs: dict[str, float] = field(default_factory=dict)
    """The time of each long stage of the method, in reads of the scene, for the progress bar."""


@dataclass(frozen=True)
class TilePlan:
    """The size of a scene's tiles without their halo, and what is kept between passes."""

    tile_height: int
    tile_width: int
    in_memory: bool
    """Whether the features of all tiles, and usually their values, are kept between passes."""
    labels_on_disk: bool = False
    """Whether the map goes to a temporary file."""
    read_ahead: bool = False
    """Whether a row of the file's blocks is held, so that a pass decodes each block once."""
    most_in_flight: int = sys.maxsize
    """With Dask, the most tiles that this process has the memory to have under way."""
    rereads_file: bool = False
    """Whether an `in_memory` plan keeps only the features, and leaves the values in their file."""


@dataclass(frozen=True)
class _Budget:
    """Estimates of this process's peak resident size, in bytes."""

    source: Source
    memory: MemoryRequirements
    n_threads: int
    bound: int
    """The most bytes that the process may hold."""
    baseline: int
    """The bytes that the process and the readers hold under any plan."""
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
        """The bytes of one pixel as the file stores it."""
        return self.source.stored.shape[2] * self.source.stored.data.dtype.itemsize

    @property
    def value_bytes(self) -> int:
        """The bytes of one pixel after preprocessing."""
        return self.source.n_bands * self.source.dtype.itemsize

    @property
    def frame_bytes(self) -> int:
        """The bytes of white and dark reference frames for one pixel."""
        return self.source.transform.frame_bytes if self.source.transform else 0

    @property
    def loaded_bytes(self) -> int:
        """The bytes that loading the whole scene would add."""
        return 0 if self.source.is_resident else self.n_pixels * self.value_bytes

    def peak(self, plan: TilePlan, n_valid: int | None = None) -> int:
        """Estimate the peak of a run with `n_valid` valid pixels; by default all are valid."""
        n_valid = self.n_pixels if n_valid is None else n_valid
        map_bytes = 0 if plan.labels_on_disk else self.n_pixels * MAP_BYTES_PER_PIXEL
        working = self.tile(plan, n_valid) + self.bookkeeping(plan)
        features = (
            n_valid * (self.memory.feature_bytes + _COORDINATE_BYTES) if plan.in_memory else 0
        )
        if plan.in_memory:
            # The features of a single tile are part of its work.
            working += 0 if self.memory.whole_scene else features
            working += 0 if plan.rereads_file else self.loaded_bytes
        return self.baseline + map_bytes + max(working, features + self.finishing())

    def padded(self, plan: TilePlan) -> tuple[int, int]:
        """Give the height and width of a tile with its halo."""
        n_rows, n_columns = self.extent
        halo = self.memory.halo
        return min(plan.tile_height + 2 * halo, n_rows), min(plan.tile_width + 2 * halo, n_columns)

    def block_pixels(self, plan: TilePlan) -> int:
        """Give the most pixels that are read and processed together."""
        if self.memory.whole_scene:
            return self.n_pixels
        return min(math.prod(self.padded(plan)), self.n_pixels)

    def tile(self, plan: TilePlan, n_valid: int) -> int:
        """Estimate the bytes for reading one tile and processing it."""
        source, pixels, n_bands = self.source, self.block_pixels(plan), self.source.stored.shape[2]
        is_cube = isinstance(source, CubeSource)
        height, width = self.padded(plan) if is_cube else (pixels, 1)
        if (plan.in_memory and not plan.rereads_file) or source.is_resident:
            pixels_read = 0 if is_cube else pixels
        elif plan.read_ahead:
            pixels_read = 2 * (height + block_shape(source.stored)[0]) * width
        else:
            # A reader may hold a window twice while it reorders it.
            pixels_read = pixels * (3 if is_dask_array(source.stored.data) else 2)
        is_converted = source.transform is not None and not plan.in_memory
        converted = pixels * (self.value_bytes + 2 * self.frame_bytes) if is_converted else 0
        kernels = self.n_threads * _kernel_bytes(self.memory, n_bands)
        return (
            pixels_read * self.stored_bytes
            + pixels * _BOOKKEEPING_BYTES
            + min(pixels, n_valid) * self.memory.work_bytes
            + max(CHUNK_VALUES, width * n_bands) * _CHUNK_VALUE_BYTES
            + converted
            + kernels
        )

    def bookkeeping(self, plan: TilePlan) -> int:
        """Estimate the bytes that last throughout the passes: samples, records and slack."""
        n_tiles = self.n_pixels // (plan.tile_height * plan.tile_width)
        return _SLACK_BYTES + self.memory.learning_bytes + n_tiles * _TILE_RECORD_BYTES

    def finishing(self) -> int:
        """Estimate the bytes for saving and plotting, which come after the tiles are freed."""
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
    """Choose the fastest plan whose estimated peak fits the memory bound.

    Parameters
    ----------
    source : Source
        The scene or scenes.
    memory : MemoryRequirements
        What the method needs.
    n_threads : int
        The threads that work on each tile.
    max_memory, tile_size : optional
        The arguments of `sscag.fit`, not yet validated.
    executor : DaskExecutor, optional
        The Dask workers, whose memory then limits the tiles too.
    is_reread : bool
        Whether the scene gets several passes. If not, it is never held in memory.

    Raises
    ------
    ValueError
        If no plan fits. The message says how much memory is needed.
    OSError
        If the map must go to the temporary folder, and does not fit there.
    """
    if tile_size is not None:
        tile_size = checks.whole_number("tile_size", tile_size, 1)
    scene = source.stored
    pending_bytes = 0
    if max_memory is not None and is_copy_on_write(scene.data):
        pending_bytes = math.prod(scene.shape) * scene.data.dtype.itemsize
    baseline, bound, remedy = memory_bound(max_memory, n_threads, pending_bytes)
    if not is_dask_array(scene.data):
        # A file whose reader holds memory may be compressed, and so go through the block cache.
        baseline += reader_memory(scene) + min(reader_memory(scene), DECODED_AT_ONCE_BYTES)
    elif executor is None:
        baseline += reader_memory(scene)
    n_rows, n_columns = (max(part.shape[axis] for part in source.parts) for axis in (0, 1))
    budget = _Budget(source, memory, n_threads, bound, baseline, (n_rows, n_columns), remedy)

    if memory.whole_scene:
        if executor is not None or tile_size is not None:
            raise ValueError(f"tile_size and client cannot be used: {memory.whole_scene}")
        return _as_one_tile(budget)
    if executor is None and tile_size is None and is_reread and not budget.is_multi_scene:
        pixels = min(max(_CACHED_TILE_PIXELS, budget.n_pixels // 16), _MAX_TILE_PIXELS)
        shape, rereads_file = _tile_shape(budget, pixels), _is_cheap_to_reread(budget)
        plan = TilePlan(*shape, in_memory=True, rereads_file=rereads_file)
        # Features are kept for later calls such as `teach`, and only slow the fit itself. So a
        # run whose bound is too low for the scene's values does not spend it on features either.
        judged = plan if max_memory is None else replace(plan, rereads_file=False)
        if max(budget.peak(plan), budget.peak(judged)) <= bound:
            return plan
    tiled = _from_disk if executor is None else partial(_on_dask, executor)
    if not isinstance(source, CubeSource):
        return tiled(budget, tile_size, False)
    may_hold = not budget.is_multi_scene or budget.n_pixels <= _MULTI_SCENE_PIXELS_IN_MEMORY
    if may_hold and budget.n_pixels * MAP_BYTES_PER_PIXEL <= (bound - baseline) / 8:
        with suppress(ValueError):
            return tiled(budget, tile_size, False)
    plan = tiled(budget, tile_size, True)
    check_temp_space(budget.n_pixels * MAP_BYTES_PER_PIXEL)
    return plan


def _is_cheap_to_reread(budget: _Budget) -> bool:
    """Tell whether reading the file on each pass is quicker than loading it once.

    That holds for a large uncompressed file that is learned from strips: the operating system
    caches the file anyway, and a second copy costs more than the few passes do.
    """
    source, data = budget.source, budget.source.stored.data
    return (
        isinstance(source, CubeSource)
        and isinstance(data, LazyCube)
        and data.stored.is_raw
        and data.nbytes > _MOST_LOADED_RAW_BYTES
        and source.transform is None
        and budget.memory.learns_from_strips
    )


def _as_one_tile(budget: _Budget) -> TilePlan:
    """Plan for a method that needs the whole scene at once."""
    plan = TilePlan(*budget.extent, in_memory=True)
    needed = budget.peak(plan)
    if needed > budget.bound >= budget.peak(plan, n_valid=0):
        # The scene would fit if enough of it were masked or missing, so count its valid pixels.
        for most, least in budget.source.valid_counts():
            needed = budget.peak(plan, most)
            if needed <= budget.bound or budget.peak(plan, least) > budget.bound:
                break
    if needed > budget.bound:
        raise _too_large(needed, budget.bound, str(budget.memory.whole_scene))
    return plan


def _from_disk(budget: _Budget, tile_size: int | None, labels_on_disk: bool) -> TilePlan:
    """Plan the largest tiles that fit, for a scene that this process reads on each pass."""
    source, scene = budget.source, budget.source.stored
    # A larger tile is worth its memory only while it makes the halo a smaller part of the work.
    thin_halo_pixels = 16 * max(budget.memory.halo, 1) * budget.extent[1]
    pixels = max(_AMPLE_TILE_BYTES // budget.stored_bytes, thin_halo_pixels, _MIN_TILE_SIDE**2)
    plans = list(_candidate_plans(budget, tile_size, min(pixels, _MAX_TILE_PIXELS), labels_on_disk))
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


def _on_dask(
    executor: DaskExecutor, budget: _Budget, tile_size: int | None, labels_on_disk: bool
) -> TilePlan:
    """Plan tiles that fit both a worker's thread and this process, which gathers the results."""
    n_threads, worker_limit = executor.capacity()
    # Only half of the limit is used, since Dask pauses a worker that nears it.
    allowed = (worker_limit or _UNLIMITED_WORKER_BYTES) // 2
    pixels = max(budget.n_pixels // (4 * n_threads), _MIN_DASK_TILE_SIDE**2)
    pixel_bytes = 4 * (MAP_BYTES_PER_PIXEL + budget.frame_bytes)
    if is_sent_by_client(budget.source):
        pixels = min(pixels, max(_SENT_TILE_BYTES // budget.stored_bytes, _MIN_TILE_SIDE**2))
        pixel_bytes += 4 * (budget.stored_bytes + _COORDINATE_BYTES)  # Dask copies what it sends.
    map_bytes = budget.baseline + (0 if labels_on_disk else budget.n_pixels * MAP_BYTES_PER_PIXEL)
    reader = 0 if is_dask_array(budget.source.stored.data) else reader_memory(budget.source.stored)
    for plan in _candidate_plans(budget, tile_size, min(pixels, _MAX_TILE_PIXELS), labels_on_disk):
        on_worker = reader + budget.tile(plan, budget.n_pixels)
        per_tile, on_client = (
            budget.block_pixels(plan) * pixel_bytes,
            map_bytes + budget.bookkeeping(plan),
        )
        needed = max(on_client + 2 * per_tile, map_bytes + budget.finishing())
        if needed <= budget.bound and (on_worker <= allowed or (tile_size and not worker_limit)):
            return replace(plan, most_in_flight=(budget.bound - on_client) // per_tile)
    smaller = ", or lower tile_size (--tile-size)." if tile_size else "."
    if needed > budget.bound:
        raise _too_large(needed, budget.bound, budget.remedy + smaller)
    if not worker_limit:
        return replace(plan, most_in_flight=(budget.bound - on_client) // per_tile)
    remedy = "That is for each thread of a Dask worker: give them more memory or fewer threads"
    raise _too_large(2 * on_worker, worker_limit, remedy + smaller)


def _candidate_plans(
    budget: _Budget, tile_size: int | None, pixels: int, labels_on_disk: bool
) -> Iterator[TilePlan]:
    """Yield tiled plans, from tiles of `pixels` pixels down to the smallest."""
    if tile_size:
        yield TilePlan(tile_size, tile_size, False, labels_on_disk)
        return
    while pixels >= _MIN_TILE_SIDE**2:
        yield TilePlan(*_tile_shape(budget, pixels), False, labels_on_disk)
        pixels = pixels * 7 // 8


def _tile_shape(budget: _Budget, pixels: int) -> tuple[int, int]:
    """Give the height and width of a tile of about this many pixels.

    Whole rows read fastest, so a tile spans the scene's width unless the halo would then be much of
    the tile.
    """
    n_rows, n_columns = budget.extent
    side = math.isqrt(pixels)
    if not isinstance(budget.source, CubeSource):
        return side, side
    if pixels // n_columns >= min(max(6 * budget.memory.halo, 1), side):
        return _even_part(n_rows, pixels // n_columns), n_columns
    height = _even_part(n_rows, side)
    return height, _even_part(n_columns, pixels // height)


def _even_part(length: int, most: int) -> int:
    """Give the size of the fewest equal parts of `length` that are no longer than `most`."""
    return math.ceil(length / math.ceil(length / most))


def _kernel_bytes(memory: MemoryRequirements, n_bands: int) -> int:
    """Estimate one thread's packed copy of the pixels around those that it is filtering."""
    return (1 << 20) + (32 + 2 * min(memory.halo, 64)) ** 2 * memory.feature_bytes


def _too_large(needed: int, bound: int, remedy: str) -> ValueError:
    return memory_refusal("This run", needed, bound, remedy)
