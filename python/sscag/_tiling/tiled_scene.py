"""A scene cut into tiles, and the passes over them.

Every computation on a scene is a pass: a task is applied to each tile, and the results are joined.
A tile comes with a halo, a border of the pixels around it, so that spatial filters give the same
values as on the whole scene. The same tasks run in memory, from disk or on Dask workers.
"""

from __future__ import annotations

import copy
import hashlib
import math
from collections.abc import Callable, Generator, Iterator
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any, TypeVar

import numpy as np

from .. import _system
from .._base.progress import STATS_STAGE, Monitor, Reporter, make_reporter
from .._base.types import Array
from .._base.values import Nodata
from .._io.adapters import is_dask_array
from .dask import DaskExecutor, connected
from .multi_scene import MultiSceneSource
from .patches import features_in_patch, group_into_patches, pixels_at
from .plan import MemoryRequirements, TilePlan, make_plan
from .read_speed import fast_reading
from .sampling import (
    DISTANT,
    HashSampler,
    PairedSample,
    SpectraSample,
    StratifiedSampler,
    distinct_in_tile,
    draw_features,
    draw_pairs,
    draw_spectra,
    first_distinct,
    join_pairs,
    shuffled,
)
from .sources import CubeSource, Source
from .stats import SceneStats, compute_stats
from .strip_cache import ReadAhead, StripCache
from .tile import Block, FeatureExtractor, Pixels, Tile, Window

T = TypeVar("T")

_LARGE_VALUES = 1 << 27
"""A scene with more values than this may be learned from strips."""
_STRIP_ROWS = 4
_LEAST_STRIPS, _MOST_STRIPS = 8, 128
_LARGE_SCENE_PIXELS = 1 << 22
_FINGERPRINT_PIXELS = 256
_MOST_PATCHES_IN_FLIGHT = 64


@dataclass(frozen=True)
class ExecutionOptions:
    """The arguments of `sscag.fit` that change how a run goes, but never its map."""

    n_threads: int | None = None
    progress: bool | Callable[[str, float], None] | None = None
    max_memory: int | str | None = None
    tile_size: int | None = None
    client: Any = None

    def __reduce__(self) -> tuple[Any, ...]:
        # A progress function or a connection means nothing in another process.
        progress = None if callable(self.progress) else self.progress
        client = self.client if isinstance(self.client, str) else None
        return type(self), (self.n_threads, progress, self.max_memory, self.tile_size, client)


@contextmanager
def open_tiles(
    source: Source, memory: MemoryRequirements, execution: ExecutionOptions
) -> Iterator[TiledScene]:
    """Cut a scene into tiles that fit the memory bound, and get ready to work through them.

    Raises
    ------
    ValueError
        If no size of tile fits the bound. No pixel has been read by then.
    """
    with TiledScene(source, memory, execution).reopen() as tiles:
        yield tiles


class TiledScene:
    """One or several scenes, cut into tiles, with the threads or Dask workers that process them.

    Get one from `open_tiles`. Call `compute_stats` first, since the samples depend on it.

    Attributes
    ----------
    source : Source
        Gives the preprocessed values of any window.
    plan : TilePlan
        The size of the tiles, and whether values and features stay in memory.
    windows : list of Window
        The core of each tile, in the order in which `map` yields results.
    bands : ndarray of shape (n_used_bands,)
        The bands that tasks see. `compute_stats` narrows them to those that hold data.
    stats : SceneStats
        What `compute_stats` found.
    spectra : SpectraSample
        The sample that a fit draws before a method learns.
    always_include : ndarray of shape (n, 2) or None
        Pixels that every sample must hold, in a scene with few distinct spectra.
    cache : dict or None
        The features of each extractor and window, if the plan keeps them in memory.
    """

    plan: TilePlan
    stats: SceneStats
    spectra: SpectraSample

    def __init__(
        self, source: Source, memory: MemoryRequirements, execution: ExecutionOptions
    ) -> None:
        self.source, self.memory, self.execution = source, memory, execution
        self.n_threads, self.monitor = 1, Monitor()
        self.executor: DaskExecutor | None = None
        self.windows: list[Window] = []
        self.bands = np.delete(np.arange(source.n_bands), list(source.dropped))
        self.always_include: Array | None = None
        self.cache: dict[tuple[FeatureExtractor, Window], Pixels] | None = None
        self._is_complete = False
        self._loaded: Source | None = None
        self._whole: TiledScene | None = None
        self._strip_cache: StripCache | None = None

    @contextmanager
    def reopen(self, memory: MemoryRequirements | None = None) -> Iterator[TiledScene]:
        """Start another run on this scene, with new progress, timings and Dask connection.

        The run shares the statistics and the cached features. If nothing is cached, the tiles are
        planned again, for `memory` if that is given.
        """
        tiles, execution = copy.copy(self), self.execution
        tiles.memory = memory or self.memory
        tiles.n_threads = _system.thread_count(execution.n_threads)
        with (
            closing(make_reporter(execution.progress)) as reporter,
            tiles._connected(reporter) as tiles.executor,
            # BLAS sees only small matrices here, and its results vary with its threads.
            _system.serial_blas(),
        ):
            if tiles.executor is not None and execution.n_threads is None:
                tiles.n_threads = 1  # Each of Dask's worker threads takes a tile.
            tiles.monitor = Monitor(reporter)
            if not tiles.cache:
                tiles._make_plan(is_reread=True)
            n_pixels = math.prod(tiles.source.output_shape)
            with (
                nullcontext()
                if tiles.source.is_resident
                else fast_reading(n_pixels, tiles.n_threads, is_loaded_once=tiles.plan.in_memory)
            ):
                yield tiles

    def with_source(
        self, source: Source, memory: MemoryRequirements | None = None, is_reread: bool = True
    ) -> TiledScene:
        """Give the tiles of another source, within the same run.

        A scene that is not `is_reread` gets only one pass, and so is never loaded into memory.
        """
        tiles = TiledScene(source, memory or self.memory, self.execution)
        tiles.n_threads, tiles.monitor, tiles.executor = self.n_threads, self.monitor, self.executor
        tiles._make_plan(is_reread)
        return tiles

    def in_strips(self, halo: int) -> TiledScene | None:
        """Give evenly spaced strips of a large scene to learn from, or None for a small scene.

        With their halo, the strips are a third of the scene at most. They depend on the scene's
        shape alone, so the map is the same under any plan.
        """
        source, (n_rows, n_columns) = self._readable(), self.source.shape
        period = max(3 * (_STRIP_ROWS + 2 * halo), n_rows // _MOST_STRIPS)
        is_large = n_rows * n_columns * source.n_bands > _LARGE_VALUES
        if type(source) is not CubeSource or not is_large or n_rows < _LEAST_STRIPS * period:
            return None
        strips, plan = copy.copy(self), self.plan
        strips._whole, strips.cache = self, None
        height = min(_STRIP_ROWS, plan.tile_height)
        strips.windows = [
            Window(
                top,
                min(top + height, first + _STRIP_ROWS),
                left,
                min(left + plan.tile_width, n_columns),
            )
            for first in range(period // 2, n_rows - _STRIP_ROWS, period)
            for top in range(first, first + _STRIP_ROWS, height)
            for left in range(0, n_columns, plan.tile_width)
        ]
        if plan.read_ahead:
            strips._strip_cache = StripCache(source, strips.windows, halo)
        return strips

    @property
    def scene_tops(self) -> tuple[int, ...]:
        """The row at which each of several scenes starts, or nothing for a single scene."""
        return tuple(self.source.tops) if isinstance(self.source, MultiSceneSource) else ()

    def whole(self) -> TiledScene:
        """Give the tiles of the whole scene, with what these strips of it have shown."""
        if self._whole is None:
            return self
        whole = copy.copy(self._whole)
        whole.stats, whole.bands, whole.spectra = self.stats, self.bands, self.spectra
        return whole

    def unload(self) -> None:
        """Free the values that were loaded into memory. A later pass loads them again."""
        self._loaded = None
        if self._whole is not None:
            self._whole.unload()

    def map(self, stage: str, task: Callable[[Tile], T], halo: int = 0) -> Iterator[T]:
        """Apply a task to each tile, and yield the results in the order of `windows`.

        Parameters
        ----------
        stage : str
            The name of the pass, for the progress and the timings.
        task : callable
            A function of one `Tile`. It must be picklable, and so must its result.
        halo : int
            How many pixels around each tile the task needs.
        """
        source = self._readable()
        if self.executor is None:
            results = self._map_here(task, halo)
        else:
            work = partial(_apply_task, task, self._tile_settings())
            results = self.executor.map(
                stage, source, self.windows, halo, work, self.plan.most_in_flight
            )
        self.monitor.follows_kernels = len(self.windows) == 1
        with self.monitor.stage(stage), closing(results):
            for done, result in enumerate(results, 1):
                self.monitor.advance(stage, done / len(self.windows))
                yield result

    def compute_stats(
        self, required_bands: Array | None = None, n_drawn: int = 0, admits_gaps: bool = False
    ) -> SceneStats:
        """Find the bands and pixels that hold data, and use only those from now on.

        Parameters
        ----------
        required_bands : ndarray of shape (n_used_bands,), optional
            Use exactly these bands, as a fitted model must.
        n_drawn : int
            Also draw so many spectra, which saves a pass.
        admits_gaps : bool
            Let the range and the drawn spectra cover pixels that lack a few bands.
        """

        def run_pass(task: Callable[[Tile], T], bands: Array) -> Iterator[tuple[T, Window]]:
            self.bands, self._is_complete = bands, False
            return zip(self.map(STATS_STAGE, task), self.windows, strict=True)

        is_partial = self._whole is not None
        self.stats = compute_stats(
            self.source, run_pass, required_bands, n_drawn, admits_gaps, is_partial
        )
        self.bands, self._is_complete = self.stats.bands, self.stats.is_complete
        return self.stats

    def sampler(self, size: int, seed: int = 0) -> HashSampler:
        """Give a sampler that draws about `size` of the valid pixels."""
        return HashSampler(self.stats.origin, size / self.stats.n_valid, seed, self.always_include)

    def sample(self, size: int, keeps: Callable[[Pixels], Array] | None = None) -> SpectraSample:
        """Draw about `size` spectra, each with that of a pixel close by. No seed changes them.

        `keeps` is a picklable function that thins the sample: it marks the spectra that may stay.
        """
        sampler = self.sampler(size)
        parts = self.map("sampling", partial(draw_spectra, sampler, keeps=keeps), DISTANT)
        return SpectraSample(*shuffled(parts, sampler))

    def sample_features(
        self, extractor: FeatureExtractor, sampler: HashSampler, keep: bool = True
    ) -> Pixels:
        """Give the features of the pixels that `sampler` draws, in random order."""
        # A large scene keeps no features, so it pays for the surroundings of each drawn pixel.
        # If those would cover much of it, pixels are drawn in squares of four, which share theirs.
        covered = sampler.rate * (2 * extractor.halo + 1) ** 2
        is_costly = self.stats.n_valid > _LARGE_SCENE_PIXELS and covered > 0.2
        task = partial(draw_features, replace(sampler, patch=1 + is_costly), extractor, keep=keep)
        return Pixels(*shuffled(self.map("features", task, extractor.halo), sampler))

    def sample_pairs(
        self,
        extractor: FeatureExtractor,
        size: int,
        reach: int,
        keeps: Callable[[Pixels], Array] | None = None,
    ) -> PairedSample:
        """Give the features of about `size` evenly spread pixels, and of neighbours of each.

        The neighbours lie within ±`reach` rows and columns. No seed changes the sample. `keeps`
        is a picklable function that thins the sample: it marks the pixels that may stay.
        """
        spacing = self.stats.n_valid / size
        rows = max(1, round(math.sqrt(spacing)))
        steps = rows, max(1, round(spacing / rows))
        sampler = StratifiedSampler(self.stats.origin, steps, reach, self.always_include)
        task = partial(draw_pairs, sampler, extractor, keeps)
        sample = join_pairs(sampler, self.map("features", task, max(extractor.halo, reach)))
        if not len(sample.drawn):  # The valid pixels form a pattern that the sampler misses.
            return self.sample_pairs(extractor, 4 * size, reach)
        return sample._replace(is_whole_scene=steps == (1, 1) and self._whole is None)

    def distinct_spectra(self, most: int) -> Array:
        """Find where the first `most` distinct spectra occur, as (n, 2) rows and columns."""
        parts = self.map("sampling", partial(distinct_in_tile, most))
        return reduce(partial(first_distinct, most), filter(None, parts)).coords

    def all_features(self, extractor: FeatureExtractor, keep: bool = True) -> Pixels:
        """Give the features of every valid pixel, for a method that holds the whole scene."""
        task = partial(Tile.features, extractor=extractor, keep=keep)
        found = list(filter(None, self.map("features", task, extractor.halo)))
        if len(found) == 1:
            return found[0]
        return Pixels(*map(np.concatenate, zip(*found, strict=True)))

    def cached_features(self, extractor: FeatureExtractor) -> list[Pixels]:
        """Give the features that earlier passes left in memory, tile by tile."""
        return [pixels for (owner, _), pixels in (self.cache or {}).items() if owner == extractor]

    def features_at(self, extractor: FeatureExtractor, coords: Array) -> Pixels:
        """Give the features of some pixels, from the cache or else from their surroundings alone.

        Parameters
        ----------
        coords : ndarray of shape (n, 2)
            Distinct rows and columns, at least one.

        Returns
        -------
        Pixels
            The valid ones among these pixels, in the order given.
        """
        if cached := self.cached_features(extractor):
            parts = [pixels_at(pixels, coords) for pixels in cached]
        else:
            source, halo = self._loaded or self.source, extractor.halo
            cores = group_into_patches(source, coords, self.memory.work_bytes)
            work = partial(features_in_patch, extractor, coords, self._tile_settings())
            if self.executor is not None and is_dask_array(source.stored.data):
                # The chunks of a Dask array may exist only on its cluster.
                found = self.executor.map(
                    "patch", source, cores, halo, work, _MOST_PATCHES_IN_FLIGHT
                )
            else:
                found = (work(source.read(source.padded(core, halo)), core) for core in cores)
            parts = list(filter(None, found))
        if not parts:
            return Pixels(np.empty((0, 0), np.float32), coords[:0])
        pixels = Pixels(*map(np.concatenate, zip(*parts, strict=True)))
        return pixels_at(pixels.select(np.lexsort(pixels.coords.T[::-1])), coords)

    def fingerprint(self, sample: SpectraSample | None = None) -> str:
        """Compute a digest that tells this scene from any other, a crop or flip of it included.

        Any `sample` of the whole scene gives the same digest, and saves a pass.
        """
        if sample is None:
            plain = copy.copy(self)
            plain.always_include = None
            sample = plain.sample(2 * _FINGERPRINT_PIXELS)
        digest = hashlib.sha256(str(self.stats.n_valid).encode())
        offsets = sample.coords[:_FINGERPRINT_PIXELS] - self.stats.origin
        digest.update(offsets.astype("<i8").tobytes())
        with np.errstate(over="ignore"):
            digest.update(sample.values[:_FINGERPRINT_PIXELS].astype("<f4").tobytes())
        return digest.hexdigest()

    def _connected(self, reporter: Reporter) -> AbstractContextManager[DaskExecutor | None]:
        client = self.execution.client
        if client is None and not is_dask_array(self.source.stored.data):
            return nullcontext()
        return connected(client, self.source, reporter.alert, not self.memory.whole_scene)

    def _make_plan(self, is_reread: bool) -> None:
        bound, tile_size = self.execution.max_memory, self.execution.tile_size
        self.plan = plan = make_plan(
            self.source, self.memory, self.n_threads, bound, tile_size, self.executor, is_reread
        )
        self.windows = self.source.windows(plan.tile_height, plan.tile_width)
        self.cache, self._loaded = {} if plan.in_memory else None, None

    def _readable(self) -> Source:
        """Give the source to read from, which is loaded on first use if the plan has room."""
        is_wanted = self.plan.in_memory and not self.plan.rereads_file
        if self._loaded is None and is_wanted and not self.source.is_resident:
            with self.monitor.stage("reading"):
                self._loaded = self.source.loaded()
        return self._loaded or self.source

    def _tile_settings(self) -> tuple[Array, Nodata, bool, int]:
        """Give the arguments of `Tile` that are the same for every tile."""
        return self.bands, self.source.nodata, self._is_complete, self.n_threads

    def _map_here(self, task: Callable[[Tile], T], halo: int) -> Generator[T, None, None]:
        read = self._reader(halo)

        def tile(core: Window) -> Tile:
            with self.monitor.stage("reading"):
                block = read(core)
            return Tile(block, core, *self._tile_settings(), self.monitor, self.cache)

        # No name holds a tile, so it is freed before the next is read.
        return (task(tile(core)) for core in self.windows)

    def _reader(self, halo: int) -> Callable[[Window], Block]:
        """Give a function that reads the tiles of one pass in order, each with its halo."""
        source, strips = self._readable(), self._strip_cache
        if not (self.plan.read_ahead and isinstance(source, CubeSource)):
            return lambda core: source.read(source.padded(core, halo))
        ahead = ReadAhead(source)

        def read(core: Window) -> Block:
            window = source.padded(core, halo)
            values = ahead(window) if strips is None else strips.rows(core, halo, ahead)
            return source.apply_transform(source.block_of(window, values), window)

        return read


def _apply_task(
    task: Callable[[Tile], T], settings: tuple[Array, Nodata, bool, int], block: Block, core: Window
) -> T:
    return task(Tile(block, core, *settings))
