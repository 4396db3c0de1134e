"""The default method: a tree over the anchors of the filtered scene."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from .. import _core
from .._base.types import Array
from .._stages.graph import covering_anchors, first_occurrences, gram_matrix
from .._stages.merging import Groups, MergeCost, summarise
from .._stages.tree import Tree
from .._tiling.pairs import N_PARTNERS, PairedSample, sample_pairs
from .._tiling.plan import Needs
from .job import Job, Learned, Options
from .labeller import AnchorSet, FusedGraph
from .leaf_rule import LeafRule
from .strided_front import StridedFront, reach_of
from .views import MAX_BINS, clean_sample, is_fine_grained, is_image, learn_view

DEFAULTS: Options = {
    "windows": None,
    "gamma": None,
    "n_anchors": 128,
    "n_neighbors": 4,
    "alpha": 0.0,
    "radius": 2,
    "spatial": 0.0,
}

_WINDOWS = (3, 5, 9)
_SAMPLE_PIXELS = 24_000
_LEAST_LEAVES = 64
_MOST_CHOSEN = 30
_RELEASED_STAGES = ("settings", "neighbours", "embedding", "k-means")  # Programs look them up.


@dataclass(frozen=True)
class Recipe:
    """The constants that are no options. `bench/accuracy.py` shows what each part is worth."""

    root: bool = True
    ridge: float = 1.0
    """Added to the variance that is discounted, in every direction, as a multiple of its mean."""
    n_components: int = 10
    n_bins: int = 64
    gamma: float = 0.25
    """Of the filter's first pass. It halves at `spatial` 1."""
    edge: float = 2.0
    overlap: float = 0.01
    """The weight of the anchor graph in the affinity, against that of adjacency."""
    cost: MergeCost = field(default_factory=MergeCost)
    n_unions: int = 20
    """The groups of a first tree, whose inner variation the second discounts. 0 keeps the first."""
    position: float = 0.25
    """The spread of the position against that of the features, at `spatial` 1."""


RECIPE = Recipe()


def learn(job: Job, options: Options, recipe: Recipe = RECIPE) -> Learned:
    monitor, n_threads = job.run.monitor, job.run.n_threads
    with monitor.stage("views"):
        front = _learn_front(job, options, recipe)
    size = _sample_size(options)
    sample = sample_pairs(job.run, job.survey, front, size, options["radius"], job.reserved)
    if not front.halo and options["windows"] != (1,):
        sample = sample._replace(pairs=sample.pairs[:, :0])
    with monitor.stage("anchors"):
        space, points = _learn_anchors(job, sample, options, recipe)
    with monitor.stage("graph"):
        count = len(space.anchors)
        k = min(options["n_neighbors"], max(1, count // 8))
        whole = FusedGraph((AnchorSet(0, points.shape[1], space.anchors),), k)
        indices, weights = whole.links(
            sample.pixels._replace(values=points), job.survey.origin, n_threads
        )
        drawn = indices.take(sample.drawn, axis=0), weights.take(sample.drawn, axis=0)
        gram = gram_matrix(_core.graph_gram(*drawn, count, n_threads)) / len(sample.drawn)
        cells = np.ascontiguousarray(indices[:, 0])
        overlap = gram * (recipe.overlap if sample.pairs.size else 1)
        groups = summarise(points, cells, sample.drawn, sample.pairs, overlap, recipe.edge)
    with monitor.stage("tree"):
        tree = grow_tree(groups, recipe)

    n_clusters, evidence = job.n_clusters, None
    if n_clusters is None:
        # Distinct spectra bound the number: the filter makes more where they meet.
        most = min(_MOST_CHOSEN, max(2, len(first_occurrences(job.sample.values))))
        evidence = tree.steps_up(most) or {2: 0.0}
        n_clusters = max(evidence, key=evidence.__getitem__)
    settings = {
        "windows": front.windows,
        "gamma": front.gammas[0],
        "alpha": front.alpha,
        "n_anchors": count,
        "position": options["spatial"],
        "n_clusters": min(n_clusters, count),
    }
    for stage in _RELEASED_STAGES:
        monitor.timings.setdefault(stage, 0.0)
    rule = LeafRule(space, _walk(gram + groups.links[1]))
    return Learned(front, rule, settings, evidence, graph=FusedGraph((space,), k), tree=tree)


def grow_tree(groups: Groups, recipe: Recipe) -> Tree:
    tree = groups.tree(recipe.cost)
    if not 0 < recipe.n_unions < tree.n_leaves:
        return tree
    return groups.discounting(tree.cut(recipe.n_unions), recipe.ridge).tree(recipe.cost)


def needs(options: Options, n_bands: int, n_clusters: int) -> Needs:
    row_bytes = 4 * RECIPE.n_components
    n_sampled = 2 * (1 + N_PARTNERS) * _sample_size(options)
    per_sampled = 3 * row_bytes + 16 * options["n_neighbors"] + 64
    reach = reach_of(options["windows"] or _WINDOWS, options["alpha"], options["radius"])
    return Needs(
        halo=max(reach, options["radius"]),
        feature_bytes=row_bytes,
        work_bytes=4 * row_bytes + (8 * options["n_neighbors"] if options["alpha"] else 0),
        learning_bytes=120 * options["n_anchors"] ** 2
        + 120_000 * n_bands
        + n_sampled * per_sampled,
        # Positions, and the digest that knows their scene again, need a survey of all of it.
        learns_from_strips=not options["spatial"],
    )


def _learn_front(job: Job, options: Options, recipe: Recipe) -> StridedFront:
    sample = clean_sample(job.sample)
    # Summing a few bands steadies the noise estimate. Summing many would blur narrow peaks.
    n_bins = min(max(recipe.n_bins, sample.spectra.shape[1] // 4), MAX_BINS)
    view = learn_view(sample, recipe.root, recipe.ridge, recipe.n_components, n_bins)
    if not is_image(view, sample):
        # Adjacent pixels with nothing in common can show no noise and offer no context.
        view = learn_view(sample, recipe.root, 1e3, recipe.n_components, n_bins)
        return StridedFront(sample.unit, view, (1,), (0.0,))
    windows, gamma = options["windows"], options["gamma"]
    if windows is None:
        # Wide windows would mix the grains of a fine-grained scene.
        windows = _WINDOWS[:1] if is_fine_grained(view, sample) else _WINDOWS
    if gamma is None:
        gamma = recipe.gamma / 2 ** options["spatial"]
    # Each pass leaves less noise, so the next can tell a weaker edge from it.
    gammas = tuple(gamma * 2.0**done for done in range(len(windows)))
    blending = options["alpha"], options["n_neighbors"], options["radius"]
    return StridedFront(sample.unit, view, windows, gammas, *blending)


def _sample_size(options: Options) -> int:
    return max(_SAMPLE_PIXELS, 10 * int(options["n_anchors"]))


def _learn_anchors(
    job: Job, sample: PairedSample, options: Options, recipe: Recipe
) -> tuple[AnchorSet, Array]:
    """The anchors, and the sample's points among them."""
    features, coords = sample.pixels
    scale = options["spatial"] and (
        options["spatial"] * recipe.position * _spread(features) / (_spread(coords) or 1)
    )
    space = AnchorSet(0, features.shape[1], np.empty(0), float(np.float32(scale)))
    points = space.points(sample.pixels, job.survey.origin)
    # A leaf of a small scene still needs a few pixels, to show its spread.
    most = max(len(sample.drawn) // 8, _LEAST_LEAVES, job.n_clusters or 0)
    count, drawn = min(options["n_anchors"], most), points.take(sample.drawn, axis=0)
    anchors = covering_anchors(drawn, count, job.rng(), job.run.n_threads)
    return replace(space, anchors=anchors), points


def _walk(links: Array) -> Array:
    return np.asarray(links / links.sum(axis=1, keepdims=True), np.float32)


def _spread(rows: Array) -> float:
    return math.sqrt(np.ascontiguousarray(rows.T, np.float64).var(axis=1).sum())
