"""Score the readings that the paper leaves open, changing one at a time from method="sscag".

    SSCAG_DATA=FOLDER python bench/readings.py

The classic seven scenes all get the paper's settings for Indian Pines. Those of more than 30,000
pixels are searched within a radius of 7, because seven searches over all pairs would take too long.
"""

from __future__ import annotations

import argparse
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from report import table
from scenes import CLASSIC, LabelledScene, labelled_scenes
from scipy import sparse

import sscag
from sscag import _core
from sscag._algorithms.anchor_graph import top_eigenpairs
from sscag._algorithms.kmeans import assign, kmeans, lloyd
from sscag._base.types import Array
from sscag._methods.registry import METHODS
from sscag._system import serial_blas, thread_count

_SETTINGS = METHODS["sscag"].defaults
WINDOWS, K, ALPHA = list(_SETTINGS["windows"]), _SETTINGS["n_neighbors"], _SETTINGS["alpha"]
_MOST_PIXELS_FOR_ALL_PAIRS = 30_000
_RADIUS = 7
_KMEANS_ROWS = 30_000


@dataclass(frozen=True)
class Terms:
    """What Eq. 6 is given for one graph."""

    x: Array
    x_tilde: Array
    anchor_source: Array
    refine_anchors: bool = False

    @property
    def blended(self) -> Array:
        return np.asarray((self.x + ALPHA * self.x_tilde) / (1 + ALPHA))


Reading: TypeAlias = tuple[str, list[Terms]]


def to_unit_range(values: Array, axis: int | None) -> Array:
    span = np.ptp(values, axis=axis, keepdims=True)
    scaled = (values - values.min(axis=axis, keepdims=True)) / np.where(span > 0, span, 1)
    return np.ascontiguousarray(scaled, np.float32)


def neighbor_mean(spectra: Array, neighbors: Array) -> Array:
    """x̃. A pixel stands in for the neighbours that it lacks."""
    own = np.arange(len(spectra))
    return np.asarray(sum(spectra[np.where(one >= 0, one, own)] for one in neighbors.T) / K)


def readings(values: Array, coords: Array, radius: int | None) -> Iterator[Reading]:
    """The reading that the package takes comes first."""
    n_threads = thread_count(None)

    def filtered(X: Array) -> Array:
        return _core.weighted_mean_filter(X, coords, WINDOWS, _SETTINGS["gamma"], False, n_threads)

    def search(X: Array, scales: Array, windows: list[int], radius: int | None = radius) -> Array:
        return _core.spatial_spectral_neighbors(X, scales, coords, windows, K, radius, n_threads)[0]

    def terms(x: Array, neighbors: Array) -> Terms:
        return Terms(x, neighbor_mean(x, neighbors), x)

    X = to_unit_range(values, axis=0)
    scales = filtered(X)
    x, nearest = scales.mean(axis=0), search(X, scales, WINDOWS)
    taken = terms(x, nearest)
    yield 'method="sscag"', [taken]

    for name, axis in [("one range for the cube", None), ("pixel by pixel", 1)]:
        other = to_unit_range(values, axis)
        smooth = filtered(other)
        yield f"Scaling: {name}", [terms(smooth.mean(axis=0), search(other, smooth, WINDOWS))]

    each = [terms(one, search(X, one[None], [w])) for one, w in zip(scales, WINDOWS, strict=True)]
    pooled = np.mean([one.x_tilde for one in each], axis=0)
    yield "Scales: k neighbours from each, pooled", [Terms(x, pooled, x)]
    yield "Scales: a graph for each, averaged", each
    yield "Scales: spectra joined end to end", [terms(np.hstack(list(scales)), nearest)]

    yield "Eq. 6: x and anchors unfiltered", [Terms(X, taken.x_tilde, X)]
    yield "Eq. 6: x, x̃ and anchors unfiltered", [terms(X, nearest)]

    yield "Anchors: unfiltered pixels", [Terms(x, taken.x_tilde, X)]
    yield "Anchors: pixels blended with x̃", [Terms(x, taken.x_tilde, taken.blended)]
    yield "Anchors: moved by 5 k-means steps", [Terms(x, taken.x_tilde, x, refine_anchors=True)]
    yield f"Search: radius {_RADIUS}", [terms(x, search(X, scales, WINDOWS, _RADIUS))]


def cluster(graphs: list[Terms], n_clusters: int, seed: int) -> Array:
    """Eq. 6-22 and k-means. The graphs share their anchor pixels, and are averaged."""
    rng, n_threads = np.random.default_rng(seed), thread_count(None)
    order = rng.permutation(len(graphs[0].x))
    drawn, parts = order[: _SETTINGS["n_anchors"]], []
    for terms in graphs:
        anchors = terms.anchor_source[drawn]
        if terms.refine_anchors:
            anchors, _ = lloyd(terms.x[order[:_KMEANS_ROWS]], anchors, n_threads, 5)
        parts.append(sscag.anchor_graph(terms.blended, anchors, K))
    Z = sparse.csr_matrix(sum(parts) / len(parts), dtype=np.float64)
    F = (Z @ top_eigenpairs((Z.T @ Z).toarray(), n_clusters, anchors).table).astype(np.float32)
    centres = kmeans(F[order[:_KMEANS_ROWS]], n_clusters, rng, n_threads, restart_rows=5_000)
    return assign(F, centres, n_threads)


def score_readings(scene: LabelledScene, n_seeds: int, radius: int | None) -> dict[str, Array]:
    """For each reading, (seeds, 2): OA with one-to-one and with majority matching."""
    values, truth = scene.cube[scene.valid].astype(np.float64), scene.truth[scene.valid]
    coords, figures = np.ascontiguousarray(np.argwhere(scene.valid)), {}
    for name, graphs in readings(values, coords, radius):
        maps = [cluster(graphs, scene.n_classes, seed) for seed in range(n_seeds)]
        scores = [sscag.score(truth, labels) for labels in maps]
        figures[name] = np.array([(one.oa, one.purity) for one in scores])
    return figures


def report(results: dict[str, dict[str, Array]]) -> str:
    names = list(next(iter(results.values())))
    # (readings, scenes, seeds, matchings)
    figures = np.array([[scene[name] for scene in results.values()] for name in names])
    n_seeds, oa = figures.shape[2], figures[..., 0].mean(axis=2)
    rows = [
        [name, *(f"{value:.3f}" for value in [*row, row.mean()]), f"{(row > oa[0]).sum()}"]
        for name, row in zip(names, oa, strict=True)
    ]
    majority = figures[0, :, :, 1].mean(axis=1)
    cells = [f"{value:.3f}" for value in [*majority, majority.mean()]]
    rows.append([f"{names[0]}, scored by majority", *cells, ""])
    error = np.median(figures[..., 0].mean(axis=1).std(axis=1)) / np.sqrt(max(n_seeds - 1, 1))
    title = f"OA over {n_seeds} seeds (the standard error of Mean is about {error:.3f})"
    return table(title, ["Reading", *results, "Mean", "Scenes gained"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--seeds", type=int, default=5, help="how many seeds (default: 5)")
    n_seeds, results = parser.parse_args().seeds, {}
    with serial_blas():
        for name, scene in labelled_scenes(CLASSIC).items():
            radius = _RADIUS if scene.valid.sum() > _MOST_PIXELS_FOR_ALL_PAIRS else None
            print(name, file=sys.stderr, flush=True)
            label = f"{name} (radius {radius})" if radius else name
            results[label] = score_readings(scene, n_seeds, radius)
    print(report(results))


if __name__ == "__main__":
    main()
