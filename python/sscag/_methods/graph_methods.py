"""The published SSCAG, and the baselines that differ from it only in their features."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from .. import _core
from .._base.types import Array
from .._stages.embedding import leading_spectrum
from .._stages.graph import first_occurrences, gram_matrix
from .._stages.kmeans import kmeans
from .._tiling.lottery import Lottery
from .._tiling.plan import Needs
from .._tiling.sampling import sample_features, shuffled
from .._tiling.tile import Pixels, Tile
from .job import Job, Learned, Options
from .labeller import AnchorSet, Embedder, FusedGraph, Labeller
from .scaled_front import BandScale, ScaledFront

_SAMPLE_PIXELS = 30_000
_SLOW_ALL_PAIRS = 4e12  # n² × bands × scales: about a minute on two cores.


def sscag(job: Job, options: Options) -> Learned:
    if options["radius"] is None:
        _announce_slow_search(job, len(options["windows"]))
    return cluster_graph(job, sscag_front(job, options), options)


def sscag_front(job: Job, options: Options) -> ScaledFront:
    return ScaledFront(
        BandScale.of(job.survey),
        filter_windows=options["windows"],
        gamma=options["gamma"],
        context="spatial-spectral",
        radius=options["radius"],
        n_neighbors=options["n_neighbors"],
        alpha=options["alpha"],
    )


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


def sscag_needs(options: Options, n_bands: int, n_clusters: int) -> Needs:
    windows, radius = options["windows"], options["radius"]
    if radius is not None:
        return graph_needs(
            options, n_bands, n_clusters, windows[-1] // 2 + radius, 4 + len(windows)
        )
    # The all-pairs search holds its own packed copy of each filtered scale.
    needs = graph_needs(options, n_bands, n_clusters, windows[-1] // 2, 4 + 2 * len(windows))
    reason = (
        "the all-pairs search needs the whole scene in memory. Set radius (--radius 7) to work in "
        "tiles."
    )
    return replace(needs, whole_scene=reason, stage_costs={"graph": 300})


def fscag_needs(options: Options, n_bands: int, n_clusters: int) -> Needs:
    return graph_needs(options, n_bands, n_clusters, options["windows"][0] // 2, copies=3)


def fscs_needs(options: Options, n_bands: int, n_clusters: int) -> Needs:
    return graph_needs(options, n_bands, n_clusters, options["windows"][0] - 1, copies=4)


def graph_needs(options: Options, n_bands: int, n_clusters: int, halo: int, copies: int) -> Needs:
    """`copies` counts the float32 arrays of a tile's spectra that exist at once."""
    n_anchors, links = options["n_anchors"], 32 * options["n_neighbors"]
    sample = _sample_size(n_anchors, n_clusters) * (16 * (n_bands + n_clusters) + links)
    return Needs(
        halo=halo,
        feature_bytes=4 * n_bands,
        work_bytes=4 * n_bands * copies + links,
        learning_bytes=48 * n_anchors**2 + sample,
        stage_costs={"graph": 5 + halo},
    )


def cluster_graph(job: Job, front: ScaledFront, options: Options) -> Learned:
    """Random anchors, Z, its top singular vectors, then k-means."""
    assert job.n_clusters is not None
    run, origin = job.run, job.survey.origin
    graph = random_anchors(job, front, options)
    lottery = job.lottery(_sample_size(options["n_anchors"], job.n_clusters))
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
    return Learned(front, Labeller(centres, embedder), {"n_anchors": graph.n_anchors}, graph=graph)


def random_anchors(job: Job, front: ScaledFront, options: Options) -> FusedGraph:
    """Random pixels with distinct spectra, filtered as x is but not blended with x̃."""
    assert job.n_clusters is not None
    count = options["n_anchors"]
    lottery = job.lottery(_sample_size(count, job.n_clusters))
    plain = front.without_context()
    drawn = sample_features(job.run, job.survey, plain, lottery, keep=plain == front).values
    distinct = first_occurrences(drawn[: 2 * count])
    if len(distinct) < count:
        distinct = first_occurrences(drawn)
    anchors = drawn[distinct[:count]]
    n_neighbors = options["n_neighbors"]
    if len(anchors) < count:
        # Linked to more anchors than a cluster has, the pixels of a tiny scene would look alike.
        n_neighbors = min(n_neighbors, max(1, len(anchors) // job.n_clusters))
    return FusedGraph((AnchorSet(0, anchors.shape[1], anchors),), n_neighbors)


def _sample_size(n_anchors: int, n_clusters: int) -> int:
    """The pixels that anchors are drawn from, and that k-means sees."""
    return max(_SAMPLE_PIXELS, 2 * n_anchors, 50 * n_clusters)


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
