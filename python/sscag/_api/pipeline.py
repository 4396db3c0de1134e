"""The one path from a source to a result, shared by every method and by `Model.apply`."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from .. import _system
from .._base.monitor import Monitor
from .._base.progress import make_reporter
from .._base.types import Array
from .._methods.job import Job
from .._methods.labeller import FusedGraph
from .._methods.model_state import ModelState
from .._stages.embedding import embed_graph
from .._stages.graph import first_occurrences, to_sparse
from .._tiling.cluster import Cluster, connected
from .._tiling.labelling import Labelling
from .._tiling.plan import Needs, Plan, make_plan
from .._tiling.run import Run
from .._tiling.sampling import SpectraSample, distinct_spectra, sample_spectra
from .._tiling.sources import Source
from .._tiling.survey import Survey, survey_scene
from .._tiling.tile import Pixels, Selection

_SAMPLE_PIXELS = 4_000
_LEAST_STRIP_PIXELS = 12_000
_FINGERPRINT_PIXELS = 256


@dataclass(frozen=True)
class Resources:
    """The arguments that change how a run goes, but never its map."""

    n_threads: int | None = None
    progress: bool | Callable[[str, float], None] | None = None
    max_memory: int | str | None = None
    tile_size: int | None = None
    client: Any = None


@dataclass(frozen=True)
class Report:
    """What was left out of a fit, and why."""

    n_pixels: int
    """Pixels in the input."""
    n_valid: int
    """Pixels that got a label."""
    dropped_bands: dict[int, str] = field(default_factory=dict)
    """The reason for each unused band, by its index from 0."""
    dropped_pixels: dict[str, int] = field(default_factory=dict)
    """The number of unlabelled pixels for each reason."""


@dataclass(frozen=True)
class Session:
    """The threads, workers and progress that the runs of one call share."""

    resources: Resources
    n_threads: int
    monitor: Monitor
    cluster: Cluster | None

    def plan(self, source: Source, needs: Needs, is_reread: bool = True) -> Plan:
        bound, tile_size = self.resources.max_memory, self.resources.tile_size
        return make_plan(source, needs, self.n_threads, bound, tile_size, self.cluster, is_reread)

    def run(self, source: Source, needs: Needs, is_reread: bool = True) -> Run:
        """Plan a run, or refuse it before any work."""
        plan = self.plan(source, needs, is_reread)
        return Run(source, plan, self.n_threads, self.monitor, self.cluster)


@contextmanager
def session_for(source: Source, needs: Needs, resources: Resources) -> Iterator[Session]:
    n_threads = _system.thread_count(resources.n_threads)
    with (
        closing(make_reporter(resources.progress)) as reporter,
        connected(resources.client, source, reporter.alert, not needs.whole_scene) as cluster,
        # BLAS sees only small matrices here, and its results vary with its threads.
        _system.serial_blas(),
    ):
        if cluster is not None and resources.n_threads is None:
            n_threads = 1  # Each of Dask's worker threads takes a tile.
        yield Session(resources, n_threads, Monitor(reporter), cluster)


@contextmanager
def running(source: Source, needs: Needs, resources: Resources) -> Iterator[Run]:
    with session_for(source, needs, resources) as session:
        yield session.run(source, needs)


@contextmanager
def revisiting(
    source: Source, state: ModelState, resources: Resources, needs: Needs | None = None
) -> Iterator[tuple[Run, Selection]]:
    """A run over a result's scene, and the selection under which its model sees it."""
    with running(source, needs or state.needs(), resources) as run:
        yield run, Selection(state.bands, source.nodata)


def start_job(run: Run, n_clusters: int | None, seed: int, strips: Run | None = None) -> Job:
    """Survey and sample the scene, or just its `strips` if they hold enough."""
    if strips is not None:
        # Whatever is wrong with the strips, only the whole scene can confirm it.
        with suppress(ValueError):
            job = start_job(strips, n_clusters, seed)
            if job.reserved is None and job.survey.n_valid >= _LEAST_STRIP_PIXELS:
                return job
    survey = survey_scene(run)
    sample = sample_spectra(run, survey, _SAMPLE_PIXELS)
    wanted, reserved = n_clusters or 2, None
    plenty = 2 * wanted
    if len(first_occurrences(sample.values[: 20 * plenty])) < plenty:
        reserved = distinct_spectra(run, survey, plenty)
        if len(reserved) < wanted:
            raise ValueError(
                f"n_clusters={wanted} is more than the {len(reserved)} distinct spectra among the "
                f"{survey.n_valid:,} valid pixels. Ask for {len(reserved)} or fewer."
            )
        sample = sample_spectra(run, survey, _SAMPLE_PIXELS, reserved)
    return Job(run, survey, sample, n_clusters, seed, reserved)


def fingerprint(run: Run, survey: Survey, sample: SpectraSample | None = None) -> str:
    """A digest that tells the fitted scene from any other, a crop or flip of it included."""
    if sample is None:
        sample = sample_spectra(run, survey, 2 * _FINGERPRINT_PIXELS)
    digest = hashlib.sha256(str(survey.n_valid).encode())
    digest.update((sample.coords[:_FINGERPRINT_PIXELS] - survey.origin).astype("<i8").tobytes())
    with np.errstate(over="ignore"):
        digest.update(sample.values[:_FINGERPRINT_PIXELS].astype("<f4").tobytes())
    return digest.hexdigest()


def make_report(source: Source, survey: Survey, labelling: Labelling) -> Report:
    """Of one of the surveyed scenes, in its own band numbers."""
    n_pixels, n_shown = int(np.prod(source.output_shape)), labelling.n_shown
    n_valid = int(labelling.sizes.sum())
    dropped = {"masked": n_pixels - n_shown, "NaN, infinite or nodata": n_shown - n_valid}
    reasons = {reason: count for reason, count in dropped.items() if count}
    bands = survey.dropped_bands
    if source.conversion is not None:
        order = source.conversion.unpacking.order
        known = {int(order[band]): reason for band, reason in bands.items()}
        unused = np.setdiff1d(np.arange(source.scene.shape[2]), order[survey.selection.bands])
        bands = {band: known.get(band, "not used by the model") for band in unused.tolist()}
    return Report(n_pixels, n_valid, bands, reasons)


@dataclass(frozen=True)
class WholeGraph:
    """Builds Z and F for all pixels, in input order, from the features that a fit kept."""

    source: Source
    tiles: list[Pixels]
    graph: FusedGraph
    origin: Array
    n_components: int
    n_threads: int
    embedding: Array | None

    def __call__(self) -> tuple[sparse.csr_matrix, Array]:
        links = [self.graph.links(pixels, self.origin, self.n_threads) for pixels in self.tiles]
        order = np.argsort(np.concatenate([self.source.positions(p.coords) for p in self.tiles]))
        indices, weights = (np.concatenate(part)[order] for part in zip(*links, strict=True))
        graph = to_sparse(indices, weights, self.graph.n_anchors)
        graph = graph[:, np.flatnonzero(graph.sum(axis=0))]
        if self.embedding is not None:
            return graph, self.embedding[order]
        with _system.serial_blas():
            return graph, embed_graph(graph, self.n_components)[0]
