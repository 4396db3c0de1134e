"""Fits over many seeds and settings that pay for each neighbour search once."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from time import perf_counter
from typing import Any, NamedTuple

import sscag
from sscag._api.fitting import finish
from sscag._api.pipeline import Resources, running, start_job
from sscag._base.types import Array
from sscag._methods import resolve_options
from sscag._methods.graph_methods import cluster_graph, sscag_front, sscag_needs
from sscag._methods.job import Options
from sscag._methods.scaled_front import ScaledFront
from sscag._tiling.opening import open_source
from sscag._tiling.tile import Pixels, Tile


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
class _RememberingFront(ScaledFront):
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
        options = resolve_options("sscag", settings, self.n_clusters)
        source = open_source(self.cube)
        needs = sscag_needs(options, self.cube.shape[2], self.n_clusters)
        with running(source, needs, resources := Resources(progress=False)) as run:
            job = start_job(run, self.n_clusters, 0)
            front = _RememberingFront(**vars(sscag_front(job, options)), searches=self.searches)
            for kept in (front, front.without_context()):
                task = partial(Tile.features, front=kept)
                list(run.map("features", task, job.survey.selection, kept.halo))
            shared = perf_counter() - start + self.searches.seconds_saved - saved
            for seed in seeds:
                start, job = perf_counter(), replace(job, seed=seed)
                learned = cluster_graph(job, front, options)
                (result,) = finish(
                    [source], job, learned, {"method": "sscag", **options}, resources
                )
                fits.append(Fit(result.labels, shared + perf_counter() - start))
        return fits
