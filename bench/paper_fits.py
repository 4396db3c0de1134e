"""Fits over many seeds and settings that pay for each neighbour search once."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from time import perf_counter
from typing import Any, NamedTuple

import sscag
from sscag._api.fit_pipeline import label_fitted
from sscag._base.types import Array
from sscag._methods.base import Options
from sscag._methods.registry import resolve_options
from sscag._methods.spectral import (
    SpatialSpectralFeatures,
    cluster_graph,
    sscag_features,
    sscag_memory,
)
from sscag._preprocessing.preprocessor import Preprocessor
from sscag._tiling.tile import Pixels
from sscag._tiling.tiled_scene import ExecutionOptions, open_tiles
from sscag._tiling.user_input import open_source


class Fit(NamedTuple):
    labels: Array
    seconds: float
    """What the fit would take alone: shared work counts in full."""


@dataclass
class Searches:
    """The neighbours found so far in one scene, and how long each search took."""

    found: dict[Any, tuple[Array, float]] = field(default_factory=dict)
    seconds_saved: float = 0.0


@dataclass(frozen=True)
class _CachedSearchFeatures(SpatialSpectralFeatures):
    """The neighbours depend on neither α nor the anchors."""

    searches: Searches = field(default_factory=Searches, compare=False)

    def search(
        self,
        patches: Pixels,
        filtered: Array,
        windows: list[int],
        n_threads: int,
        progress: Callable[[float], None] | None,
    ) -> Array:
        tile = patches.coords[[0, -1]].tobytes()
        key = self.filter_windows, self.gamma, self.n_neighbors, self.radius, tile
        if key in self.searches.found:
            self.searches.seconds_saved += self.searches.found[key][1]
        else:
            start = perf_counter()
            neighbors = super().search(patches, filtered, windows, n_threads, progress)
            self.searches.found[key] = neighbors, perf_counter() - start
        return self.searches.found[key][0]


class Fitter:
    """Gives the labels that `sscag.fit` gives."""

    def __init__(self, cube: Array, n_clusters: int) -> None:
        self.cube, self.n_clusters, self.searches = cube, n_clusters, Searches()

    def fits(self, method: str, settings: Options, seeds: Iterable[int]) -> list[Fit]:
        if method == "sscag":
            return self._sscag_fits(settings, seeds)
        return [self.fresh_fit(method, settings, seed) for seed in seeds]

    def fresh_fit(self, method: str, settings: Options, seed: int) -> Fit:
        start = perf_counter()
        result = sscag.fit(
            self.cube,
            None,
            self.n_clusters,
            method=method,
            random_state=seed,
            progress=False,
            **settings,
        )
        return Fit(result.labels, perf_counter() - start)

    def _sscag_fits(self, settings: Options, seeds: Iterable[int]) -> list[Fit]:
        """All seeds work on one run, whose cache keeps the features."""
        start, saved, fits = perf_counter(), self.searches.seconds_saved, []
        options = {"method": "sscag", **resolve_options("sscag", settings, self.n_clusters)}
        options["n_clusters"] = self.n_clusters
        sources = [open_source(self.cube)]
        preprocessor = Preprocessor.from_scenes(sources)
        memory = sscag_memory(options, self.cube.shape[2], self.n_clusters)
        source = preprocessor.for_scenes(sources, [""], memory.halo)
        with open_tiles(source, memory, ExecutionOptions(progress=False)) as tiles:
            preprocessor, tiles = preprocessor.fit(tiles, sources, [""], self.n_clusters)
            plain = sscag_features(tiles, options)
            extractor = _CachedSearchFeatures(**vars(plain), searches=self.searches)
            for kept in (extractor, extractor.without_context()):
                tiles.all_features(kept)
            shared = perf_counter() - start + self.searches.seconds_saved - saved
            for seed in seeds:
                start, options["random_state"] = perf_counter(), seed
                clustering = cluster_graph(tiles, extractor, options)
                (result,), _ = label_fitted(tiles, preprocessor, clustering, options)
                fits.append(Fit(result.labels, shared + perf_counter() - start))
        return fits
