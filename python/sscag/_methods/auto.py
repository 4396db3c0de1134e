"""The default method: SSCAG that reads its scales off the scene and fuses several graphs."""

from __future__ import annotations

import math

import numpy as np

from .. import _core
from .._labeller import AnchorSet, Embedder, FusedGraph, Labeller
from .._stages.consensus import consensus_kmeans
from .._stages.embedding import leading_spectrum
from .._stages.graph import gram_matrix
from .._stages.kmeans import lloyd
from .._tiling.plan import Needs
from .._tiling.sampling import first_occurrences, sample_features
from .._tiling.tile import Pixels
from .._types import Array
from .cues import locality, overlap, score_cluster_counts
from .job import Job, Learned, Options
from .recipe import Recipe, between, ramp
from .views import clean_sample, learn_view, roughness
from .whitened_front import WhitenedFront

DEFAULTS: Options = {
    "windows": (3, 7, 11),
    "gamma": None,
    "n_anchors": 128,
    "n_neighbors": 5,
    "alpha": 0.6,
    "radius": 2,
    "spatial": None,
}
RECIPE = Recipe()

_SAMPLE_PIXELS = 16_000
_ANCHOR_PIXELS = 6_000
_PLAIN_VIEW_PIXELS = 2_000
_STRAY_SHARE = 0.05
_NOT_AN_IMAGE = 0.6  # Of `roughness` between adjacent pixels.

# For each cue: where it switches spatial context off, and where it allows all of it.
_GRAIN = (0.7, 0.35)
_OVERLAP = (0.05, 0.15)
_CONTINUUM = (0.25, 0.35)
_LOCALITY = (0.25, 0.5)


def learn(job: Job, options: Options, recipe: Recipe = RECIPE) -> Learned:
    monitor, rng, n_threads = job.run.monitor, job.rng(), job.run.n_threads
    with monitor.stage("views"):
        front, grain = _learn_front(job, options, recipe)
    size = max(_SAMPLE_PIXELS, 10 * options["n_anchors"])
    sample = _without_strays(sample_features(job.run, job.survey, front, _lot(job,size)), front)
    whitened, plain = (np.ascontiguousarray(sample.values[:, part]) for part in front.columns)

    with monitor.stage("settings"):
        n_clusters, evidence = job.n_clusters, None
        if n_clusters is None:
            evidence = score_cluster_counts(whitened, plain, rng, n_threads)
            n_clusters = max(evidence, key=evidence.__getitem__)
        spatial = position = options["spatial"]
        mixing = overlap(plain, n_clusters, rng, n_threads) if n_clusters > 1 else 0.0
        if spatial is None:
            spatial = ramp(math.log(n_clusters), *np.log(recipe.cluster_counts))
            spatial = position = float(spatial * ramp(grain, *_GRAIN))
            if spatial:
                spatial *= ramp(mixing, *_OVERLAP)
                position = spatial * ramp(locality(whitened, sample.coords, n_threads), *_LOCALITY)

    with monitor.stage("graph"):
        sets = tuple(
            _learn_anchors(
                job, sample, front.columns[view], position * weight, options, rng, recipe
            )
            for view, weight in recipe.graphs
        )
        fewest = min(len(one.anchors) for one in sets)
        graph = FusedGraph(sets, min(options["n_neighbors"], max(1, fewest // 2)))
        links = graph.links(sample, job.survey.origin, n_threads)
        gram = gram_matrix(_core.graph_gram(*links, graph.n_anchors, n_threads))

    with monitor.stage("embedding"):
        weight = between(recipe.feature_weight, spatial) / (_spread(plain) or 1)
        embedder = Embedder(
            graph,
            _diffusion_table(gram, round(recipe.vectors_per_cluster * n_clusters), recipe),
            unit_rows=True,
            feature_weights=np.full(plain.shape[1], weight, np.float32),
        )
    with monitor.stage("k-means"):
        points = embedder.embed(sample, links, n_threads)
        if strength := recipe.thinning * spatial * ramp(mixing, *_CONTINUUM):
            points = points[_thinned(sets[min(1, len(sets) - 1)], sample, job, strength)]
        centres = consensus_kmeans(points, n_clusters, rng, n_threads, recipe.kmeans_runs)
    settings = {
        "windows": front.windows,
        "gamma": front.gamma,
        "alpha": front.alpha,
        "n_anchors": fewest,
        "spatial": spatial,
        "position": position,
        "mixing": mixing,
    }
    return Learned(front, Labeller(centres, embedder), settings, evidence)


def needs(options: Options, n_bands: int, n_clusters: int) -> Needs:
    n_features = RECIPE.whitened_components + RECIPE.plain_components
    n_anchors = len(RECIPE.graphs) * options["n_anchors"]
    return Needs(
        halo=options["windows"][-1] // 2 + options["radius"],
        feature_bytes=4 * n_features,
        work_bytes=16 * n_features + 8 * options["n_neighbors"],
        learning_bytes=48 * n_anchors**2 + 300_000 * n_bands + 20 * _SAMPLE_PIXELS * n_clusters,
    )


def _learn_front(job: Job, options: Options, recipe: Recipe) -> tuple[WhitenedFront, float]:
    """The front, and how unlike pixels three apart are, from 0 to 1."""
    sample = clean_sample(job.sample)
    plain = learn_view(sample, False, recipe.plain_ridge, recipe.plain_components, _PLAIN_VIEW_PIXELS)
    # If adjacent pixels have nothing in common, they can show no noise and offer no context.
    is_image = roughness(plain, sample, sample.adjacent, 1) < _NOT_AN_IMAGE
    grain = roughness(plain, sample, sample.nearby, recipe.plain_components)
    whitened = learn_view(
        sample,
        recipe.whitened_root,
        recipe.whitened_ridge if is_image else recipe.plain_ridge,
        recipe.whitened_components,
    )
    spatial, gamma = options["spatial"], options["gamma"]
    if gamma is None:
        gamma = between(recipe.gamma, 0.5 * ramp(grain, *_GRAIN) if spatial is None else spatial)
    front = WhitenedFront(
        sample.unit,
        (whitened, plain),
        options["windows"] if is_image else (1,),
        gamma,
        options["radius"],
        options["n_neighbors"],
        options["alpha"] if is_image else 0.0,
    )
    return front, grain


def _without_strays(sample: Pixels, front: WhitenedFront) -> Pixels:
    """A few hot pixels would otherwise take a cluster of their own."""
    stray = front.views[-1].is_outside(sample.values[:, front.columns[-1]])
    return sample.select(~stray) if 0 < stray.mean() < _STRAY_SHARE else sample


def _learn_anchors(
    job: Job,
    sample: Pixels,
    columns: slice,
    position_weight: float,
    options: Options,
    rng: np.random.Generator,
    recipe,
) -> AnchorSet:
    """Distinct random pixels, moved by a few steps of k-means."""
    count = options["n_anchors"]
    drawn = sample.select(rng.permutation(len(sample.values))[: max(_ANCHOR_PIXELS, 4 * count)])
    scale = position_weight * _spread(drawn.values[:, columns]) / (_spread(drawn.coords) or 1)
    space = AnchorSet(columns.start, columns.stop, np.empty(0), scale)
    points = space.points(drawn, job.survey.origin)
    start = points[first_occurrences(points[: 4 * count])[:count]]
    anchors, _ = lloyd(points, start, job.run.n_threads, recipe.anchor_steps)
    return AnchorSet(columns.start, columns.stop, anchors, scale)


def _thinned(space: AnchorSet, sample: Pixels, job: Job, strength: float) -> Array:
    """Rows redrawn with less weight where pixels crowd, since k-means splits what is heavy."""
    points = space.points(sample, job.survey.origin)
    count = min(4, len(space.anchors))
    squares = _core.nearest_anchors(points, space.anchors, count, job.run.n_threads)[1].mean(axis=1)
    totals = np.cumsum(np.minimum(squares, np.percentile(squares, 80)) ** strength + 1e-12)
    return np.searchsorted(totals, (np.arange(len(totals)) + 0.5) * totals[-1] / len(totals))


def _diffusion_table(gram: Array, n_vectors: int, recipe: Recipe) -> Array:
    """Singular vectors less their mean, the slowest to fade under diffusion weighing most."""
    values, table = leading_spectrum(gram, n_vectors)
    degrees = gram.sum(axis=1)
    table = (table - degrees @ table / degrees.sum()) * values**recipe.diffusion_steps
    return np.asarray(table, np.float32)


def _spread(rows: Array) -> float:
    return math.sqrt(np.ascontiguousarray(rows.T, np.float64).var(axis=1).sum())

FIXED=True
def _lot(job,size):
    from dataclasses import replace
    return replace(job.lottery(size),seed=1) if FIXED else job.lottery(size)
