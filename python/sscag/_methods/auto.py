"""The default method: SSCAG that reads its scales off the scene and fuses several graphs."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from .. import _core
from .._base.types import Array
from .._stages.consensus import evenly_drawn
from .._stages.embedding import leading_spectrum
from .._stages.graph import gram_matrix, spread_anchors
from .._stages.merging import merge_anchors
from .._tiling.plan import Needs
from .._tiling.sampling import sample_features
from .._tiling.tile import Pixels
from .cues import score_cluster_counts
from .job import Job, Learned, Options
from .labeller import AnchorSet, FusedGraph
from .leaf_rule import LeafRule
from .recipe import Recipe, between, ramp
from .views import clean_sample, learn_view, roughness
from .whitened_front import WhitenedFront

DEFAULTS: Options = {
    "windows": (3, 7, 11),
    "gamma": None,
    "n_anchors": 128,
    "n_neighbors": 6,
    "alpha": 0.6,
    "radius": 2,
    "spatial": None,
}
RECIPE = Recipe()

_SAMPLE_PIXELS = 16_000
_ANCHOR_PIXELS = 6_000
_PLAIN_VIEW_PIXELS = 2_000
_MOST_SPARE_VECTORS = 32
_STRAY_SHARE = 0.05
_NOT_AN_IMAGE = 0.6  # Of `roughness` between adjacent pixels.


def learn(job: Job, options: Options, recipe: Recipe = RECIPE) -> Learned:
    monitor, rng, n_threads = job.run.monitor, job.rng(), job.run.n_threads
    with monitor.stage("views"):
        front, _ = _learn_front(job, options, recipe)
    sample = _draw_sample(job, front, _sample_size(options))
    with monitor.stage("graph"):
        space = _learn_anchors(job, sample, front.columns[1], 0.0, options, rng)
        points = space.points(sample, job.survey.origin)
        used = np.unique(_core.nearest_anchors(points, space.anchors, 1, n_threads)[0])
        space = replace(space, anchors=space.anchors[used])
        graph = FusedGraph((space,), min(4, max(1, len(used) // 2)))
        links = graph.links(sample, job.survey.origin, n_threads)
        gram = gram_matrix(_core.graph_gram(*links, graph.n_anchors, n_threads))
        sizes = np.bincount(links[0][:, 0])
        tree = merge_anchors(sizes, space.anchors, np.array([gram, 0 * gram, 0 * gram]))
    n_clusters, evidence = job.n_clusters, None
    if n_clusters is None:
        evidence = score_cluster_counts(points, job.sample.values, n_threads)
        n_clusters = max(evidence, key=evidence.__getitem__)
    walk = (gram / gram.sum(axis=1, keepdims=True)).astype(np.float32)
    settings = {"windows": front.windows, "gamma": front.gamma, "alpha": front.alpha}
    settings |= {"n_anchors": len(used), "spatial": 0.0, "position": 0.0}
    settings["n_clusters"] = min(n_clusters, len(used))
    return Learned(front, LeafRule(space, walk), settings, evidence, graph=graph, tree=tree)


def needs(options: Options, n_bands: int, n_clusters: int) -> Needs:
    n_features = RECIPE.whitened_components + RECIPE.plain_components
    n_anchors = len(RECIPE.graphs) * options["n_anchors"]
    n_sampled = _sample_size(options)
    per_sampled = 24 * n_clusters + 48 * options["n_neighbors"]
    return Needs(
        halo=options["windows"][-1] // 2 + options["radius"],
        feature_bytes=4 * n_features,
        work_bytes=16 * n_features + 8 * options["n_neighbors"],
        learning_bytes=48 * n_anchors**2 + 200_000 * n_bands + n_sampled * per_sampled,
    )


def _learn_front(job: Job, options: Options, recipe: Recipe) -> tuple[WhitenedFront, float]:
    """The front, and the scene's smoothness, from 0 (fine-grained) to 1 (large patches)."""
    sample = clean_sample(job.sample)
    plain = learn_view(
        sample, False, recipe.plain_ridge, recipe.plain_components, _PLAIN_VIEW_PIXELS
    )
    # If adjacent pixels have nothing in common, they can show no noise and offer no context.
    is_image = roughness(plain, sample, sample.adjacent, 1) < _NOT_AN_IMAGE
    grain = roughness(plain, sample, sample.nearby, recipe.plain_components)
    smoothness = ramp(grain, *recipe.grain)
    ridge = recipe.whitened_ridge if is_image else recipe.plain_ridge
    whitened = learn_view(sample, recipe.whitened_root, ridge, recipe.whitened_components)
    spatial, gamma = options["spatial"], options["gamma"]
    if gamma is None:
        gamma = between(recipe.gamma, smoothness / 2 if spatial is None else spatial)
    front = WhitenedFront(
        sample.unit,
        (whitened, plain),
        options["windows"] if is_image else (1,),
        gamma,
        options["radius"],
        options["n_neighbors"],
        options["alpha"] if is_image else 0.0,
    )
    return front, smoothness


def _sample_size(options: Options) -> int:
    return max(_SAMPLE_PIXELS, 10 * int(options["n_anchors"]))


def _draw_sample(job: Job, front: WhitenedFront, size: int) -> Pixels:
    """The same pixels for every seed, less any hot ones, which would take a cluster."""
    sample = sample_features(job.run, job.survey, front, replace(job, seed=0).lottery(size))
    stray = front.views[-1].is_outside(sample.values[:, front.columns[-1]])
    return sample.select(~stray) if 0 < stray.mean() < _STRAY_SHARE else sample


def _learn_anchors(
    job: Job,
    sample: Pixels,
    columns: slice,
    position_weight: float,
    options: Options,
    rng: np.random.Generator,
) -> AnchorSet:
    count = options["n_anchors"]
    drawn = sample.select(rng.permutation(len(sample.values))[: max(_ANCHOR_PIXELS, 4 * count)])
    scale = position_weight * _spread(drawn.values[:, columns]) / (_spread(drawn.coords) or 1)
    space = AnchorSet(columns.start, columns.stop, np.empty(0), float(np.float32(scale)))
    points = space.points(drawn, job.survey.origin)
    return replace(space, anchors=spread_anchors(points, count, job.run.n_threads))


def _thinned(space: AnchorSet, sample: Pixels, job: Job, strength: float) -> Array:
    """Rows redrawn with less weight where pixels crowd, since k-means splits what is heavy."""
    points, count = space.points(sample, job.survey.origin), min(4, len(space.anchors))
    squares = _core.nearest_anchors(points, space.anchors, count, job.run.n_threads)[1].mean(axis=1)
    weights = np.minimum(squares, np.percentile(squares, 80), dtype=np.float64) ** strength
    return evenly_drawn(weights + 1e-12)


def _diffusion_table(gram: Array, n_clusters: int, recipe: Recipe) -> Array:
    """Singular vectors less their mean, the slowest to fade under diffusion weighing most."""
    spare = min(round(recipe.spare_vectors * n_clusters), _MOST_SPARE_VECTORS)
    values, table = leading_spectrum(gram, n_clusters + spare)
    degrees = gram.sum(axis=1)
    table = (table - degrees @ table / degrees.sum()) * values**recipe.diffusion_steps
    return np.asarray(table, np.float32)


def _spread(rows: Array) -> float:
    return math.sqrt(np.ascontiguousarray(rows.T, np.float64).var(axis=1).sum())
