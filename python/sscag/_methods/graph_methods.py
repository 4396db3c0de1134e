"""The published SSCAG, and the baselines that differ from it only in their features."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from .. import _core
from .._labeller import AnchorSet, Embedder, FusedGraph, Labeller
from .._stages.embedding import leading_spectrum
from .._stages.graph import gram_matrix
from .._stages.kmeans import kmeans
from .._tiling.plan import Needs
from .._tiling.sampling import (
    Lottery,
    first_occurrences,
    sample_features,
    shuffled,
)
from .._tiling.tile import Pixels, Tile
from .._types import Array
from .job import Job, Learned, Options
from .scaled_front import BandScale, ScaledFront

_KMEANS_SAMPLE = 30_000
_SLOW_ALL_PAIRS = 4e12  # n² × bands × scales: about a minute on two cores.


def sscag(job: Job, options: Options) -> Learned:
    front = ScaledFront(
        BandScale.of(job.survey),
        filter_windows=options["windows"],
        gamma=options["gamma"],
        context="spatial-spectral",
        radius=options["radius"],
        n_neighbors=options["n_neighbors"],
        alpha=options["alpha"],
    )
    if front.radius is None:
        _announce_slow_search(job, len(front.filter_windows))
    return cluster_graph(job, front, options)


def fscag(job: Job, options: Options) -> Learned:
    front = ScaledFront(
        BandScale.of(job.survey),
        context="surrounding mean",
        radius=options["windows"][0] // 2,
        alpha=options["alpha"],
    )
    return cluster_graph(job, front, options)


def fscs(job: Job, options: Options) -> Learned:
    front = ScaledFront(
        BandScale.of(job.survey),
        filter_windows=options["windows"],
        gamma=options["gamma"],
        context="window nearest",
        radius=options["windows"][0] // 2,
        n_neighbors=options["n_neighbors"],
        alpha=options["alpha"],
    )
    return cluster_graph(job, front, options)


def graph_needs(options: Options, n_bands: int, n_clusters: int) -> Needs:
    windows, radius = options["windows"], options.get("radius", options["windows"][0] // 2)
    whole_scene = None
    if radius is None:
        whole_scene = (
            "the all-pairs search needs the whole scene in memory. Set radius (--radius 7) to "
            "work in tiles."
        )
    # The search holds its own packed copy of each filtered scale.
    copies = 4 + len(windows) * (2 if radius is None else 1)
    links = 16 * options["n_neighbors"] + 8 * windows[0] ** 2
    return Needs(
        halo=windows[-1] // 2 + (radius or 0),
        feature_bytes=4 * n_bands,
        work_bytes=4 * n_bands * copies + links,
        learning_bytes=48 * options["n_anchors"] ** 2
        + 12 * _KMEANS_SAMPLE * (n_bands + n_clusters),
        whole_scene=whole_scene,
    )


def cluster_graph(job: Job, front: ScaledFront, options: Options) -> Learned:
    """Random anchors, Z, its top singular vectors, then k-means."""
    assert job.n_clusters is not None
    run, origin = job.run, job.survey.origin
    graph = random_anchors(job, front, options)
    lottery = job.lottery(max(_KMEANS_SAMPLE, 50 * job.n_clusters))
    gram, draws = np.zeros((graph.n_anchors,) * 2, np.int64), []
    task = partial(_gram_and_draw, front, graph, lottery)
    for part in filter(None, run.map("graph", task, job.survey.selection, front.halo)):
        gram += part[0]
        draws.append(part[1])
    with run.monitor.stage("embedding"):
        table = leading_spectrum(gram_matrix(gram), job.n_clusters, graph.sets[0].anchors).table
        embedder = Embedder(graph, table.astype(np.float32))
    with run.monitor.stage("k-means"):
        sample = Pixels(*shuffled(draws, lottery))
        points = embedder.embed(sample, graph.links(sample, origin, run.n_threads), run.n_threads)
        centres = kmeans(points, job.n_clusters, job.rng(), run.n_threads, restart_rows=5_000)
    return Learned(front, Labeller(centres, embedder), {"n_anchors": graph.n_anchors})


def random_anchors(job: Job, front: ScaledFront, options: Options) -> FusedGraph:
    """Random pixels with distinct spectra, filtered as x is but not blended with x̃."""
    count = options["n_anchors"]
    plain = replace(front, context="none", radius=0)
    lottery = job.lottery(2 * count + 100)
    drawn = sample_features(job.run, job.survey, plain, lottery, keep=False).values
    anchors = drawn[first_occurrences(drawn)[:count]]
    # Linked to nearly all the anchors, every pixel would look alike.
    n_neighbors = min(options["n_neighbors"], max(1, len(anchors) // 2))
    return FusedGraph((AnchorSet(0, anchors.shape[1], anchors),), n_neighbors)


def _gram_and_draw(
    front: ScaledFront, graph: FusedGraph, lottery: Lottery, tile: Tile
) -> tuple[Array, Pixels] | None:
    pixels = tile.features(front)
    if pixels is None:
        return None
    links = graph.links(pixels, lottery.origin, tile.n_threads)
    return _core.graph_gram(*links, graph.n_anchors, tile.n_threads), lottery.draw(pixels)


def _announce_slow_search(job: Job, n_scales: int) -> None:
    n_pixels, n_bands = job.survey.n_valid, len(job.survey.selection.bands)
    if n_pixels**2 * max(n_bands, 50) * n_scales > _SLOW_ALL_PAIRS:
        job.run.monitor.reporter.note(
            f"The all-pairs neighbour search over {n_pixels:,} pixels may take minutes or longer: "
            "its time grows with the square of that number. Set radius (radius=7, --radius 7) to "
            "search nearby pixels only."
        )
