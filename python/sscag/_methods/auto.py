"""The default method: SSCAG that reads its scales off the scene and fuses several graphs."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .. import _core
from .._labeller import AnchorSet, Embedder, FusedGraph, Labeller
from .._stages.embedding import leading_spectrum
from .._stages.graph import gram_matrix
from .._stages.kmeans import kmeans, lloyd
from .._tiling.plan import Needs
from .._tiling.sampling import first_occurrences, sample_features
from .job import Job, Learned, Options
from .views import clean_sample, learn_view, roughness
from .whitened_front import WhitenedFront

DEFAULTS: Options = {
    "windows": (3, 7, 11, 15),
    "gamma": None,
    "n_anchors": 128,
    "n_neighbors": 5,
    "alpha": 0.6,
    "radius": 3,
    "spatial": None,
}


@dataclass(frozen=True)
class Recipe:
    """The method's constants. A pair holds the values at `spatial` 0 and 1."""

    whitened_ridge: float = 0.003
    whitened_components: int = 14
    plain_ridge: float = 10.0
    plain_components: int = 8
    gamma: tuple[float, float] = (0.6, 0.06)
    graphs: tuple[tuple[int, float], ...] = ((0, 1.4), (0, 0.35), (1, 0.35))
    """The view of each graph, and its weight of position at `spatial` 1."""
    vectors_per_cluster: float = 1.5
    diffusion_steps: float = 3.0
    feature_weight: tuple[float, float] = (4.0, 0.25)


RECIPE = Recipe()

_SAMPLE_PIXELS = 16_000
_NO_GRAIN = 0.6


def learn(job: Job, options: Options, recipe: Recipe = RECIPE) -> Learned:
    run, rng = job.run, job.rng()
    with run.monitor.stage("views"):
        front, grain = _learn_front(job, options, recipe)
    size = max(_SAMPLE_PIXELS, 10 * options["n_anchors"])
    sample = sample_features(run, job.survey, front, job.lottery(size))
    n_clusters = job.n_clusters or 8
    spatial = options["spatial"]
    if spatial is None:
        spatial = _ramp(math.log(n_clusters), math.log(4), math.log(16)) * _ramp(grain, 0.7, 0.35)
    origin = job.survey.origin
    with run.monitor.stage("graph"):
        extent = math.sqrt(sample.coords.var(axis=0).sum())
        sets = []
        for view, weight in recipe.graphs:
            columns = front.columns[view]
            spread = math.sqrt(sample.values[:, columns].var(axis=0).sum())
            empty = AnchorSet(
                columns.start, columns.stop, np.empty(0), spatial * weight * spread / extent
            )
            points = empty.points(sample.select(rng.permutation(len(sample.values))[:6000]), origin)
            start = points[
                first_occurrences(points[: 4 * options["n_anchors"]])[: options["n_anchors"]]
            ]
            sets.append(
                AnchorSet(
                    empty.start,
                    empty.stop,
                    lloyd(points, start, run.n_threads, 3)[0],
                    empty.position_scale,
                )
            )
        graph = FusedGraph(tuple(sets), options["n_neighbors"])
        links = graph.links(sample, origin, run.n_threads)
        gram = gram_matrix(_core.graph_gram(*links, graph.n_anchors, run.n_threads))
    with run.monitor.stage("embedding"):
        values, table = leading_spectrum(gram, round(recipe.vectors_per_cluster * n_clusters))
        plain = sample.values[:, front.columns[-1]]
        weight = _between(recipe.feature_weight, spatial) / math.sqrt(plain.var(axis=0).sum())
        embedder = Embedder(
            graph,
            (table * values**recipe.diffusion_steps).astype(np.float32),
            True,
            np.full(plain.shape[1], weight, np.float32),
        )
    with run.monitor.stage("k-means"):
        centres = kmeans(
            embedder.embed(sample, links, run.n_threads), n_clusters, rng, run.n_threads
        )
    return Learned(front, Labeller(centres, embedder), {"spatial": spatial, "gamma": front.gamma})


def needs(options: Options, n_bands: int, n_clusters: int) -> Needs:
    n_features = RECIPE.whitened_components + RECIPE.plain_components
    return Needs(
        halo=options["windows"][-1] // 2 + options["radius"],
        feature_bytes=4 * n_features,
        work_bytes=16 * n_features + 8 * options["n_neighbors"],
        learning_bytes=48 * (3 * options["n_anchors"]) ** 2 + 300_000 * n_bands,
    )


def _learn_front(job: Job, options: Options, recipe: Recipe) -> tuple[WhitenedFront, float]:
    sample = clean_sample(job.sample)
    plain = learn_view(sample, False, recipe.plain_ridge, recipe.plain_components)
    is_image = roughness(plain, sample, sample.adjacent, 1) < _NO_GRAIN
    ridge = recipe.whitened_ridge if is_image else recipe.plain_ridge
    whitened = learn_view(sample, True, ridge, recipe.whitened_components)
    spatial, gamma = options["spatial"], options["gamma"]
    if gamma is None:
        gamma = _between(recipe.gamma, 0.5 if spatial is None else spatial)
    front = WhitenedFront(
        sample.unit,
        (whitened, plain),
        options["windows"] if is_image else (1,),
        gamma,
        options["radius"],
        options["n_neighbors"],
        options["alpha"] if is_image else 0.0,
    )
    return front, roughness(plain, sample, sample.nearby, recipe.plain_components)


def _ramp(value: float, zero: float, one: float) -> float:
    return min(1.0, max(0.0, (value - zero) / (one - zero)))


def _between(ends: tuple[float, float], share: float) -> float:
    return float(ends[0] * (ends[1] / ends[0]) ** share)
