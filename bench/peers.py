"""Accuracy against time, for sscag and the libraries that people use today."""

from __future__ import annotations

import logging
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import faiss
import numpy as np
import spectral
from matplotlib.figure import Figure
from report import mean_and_spread, table
from scenes import LabelledScene, labelled_scenes
from sklearn.cluster import KMeans, SpectralClustering
from timing import REPEATS, machine, rest

import sscag
from sscag._base.types import Array

_SCENES = ("indian_pines", "salinas_a", "jasper_ridge")


def faiss_labels(pixels: Array, count: int, seed: int) -> Array:
    model = faiss.Kmeans(pixels.shape[1], count, seed=seed)
    model.train(pixels)
    return np.asarray(model.assign(pixels)[1])


def _spectral_clustering(pixels: Array, count: int, seed: int) -> Array:
    # The default affinity is a dense n×n matrix, whose kernel vanishes on values this large.
    model = SpectralClustering(count, affinity="nearest_neighbors", random_state=seed)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Graph is not fully connected")
        return np.asarray(model.fit_predict(pixels))


def _rows(cube: Array) -> Array:
    return cube.reshape(-1, cube.shape[2])


def _ours(method: str) -> Callable[[Array, int, int], Array]:
    def labels(cube: Array, count: int, seed: int) -> Array:
        return sscag.fit(cube, None, count, method=method, random_state=seed, progress=False).labels

    return labels


RIVALS: dict[str, Callable[[Array, int, int], Array]] = {
    "sscag, default": _ours("auto"),
    "sscag, as published": _ours("sscag"),
    "scikit-learn KMeans": lambda X, c, seed: KMeans(c, random_state=seed).fit_predict(_rows(X)),
    "faiss Kmeans": lambda X, c, seed: faiss_labels(_rows(X), c, seed),
    "scikit-learn SpectralClustering": lambda X, c, seed: _spectral_clustering(_rows(X), c, seed),
    "Spectral Python kmeans": lambda X, c, seed: spectral.kmeans(X, c)[0],
}


def compare(picture: Path) -> str:
    """Draw the picture, and return the table."""
    logging.getLogger("spectral").setLevel(logging.WARNING)
    scenes = {name: one for name, one in labelled_scenes().items() if name in _SCENES}
    runs = {name: _measure(scene) for name, scene in scenes.items()}
    _draw(runs).savefig(picture, dpi=110)
    header = ["Method", *(f"{name}: {what}" for name in runs for what in ("OA", "seconds"))]
    rows = [
        [rival]
        + [
            cell
            for accuracies, seconds in (scene[rival] for scene in runs.values())
            for cell in (mean_and_spread(accuracies), f"{np.median(seconds):.2g}")
        ]
        for rival in RIVALS
    ]
    return table(f"Peers: {machine()}", header, rows)


def _measure(scene: LabelledScene) -> dict[str, Array]:
    """Each rival's OA and seconds, (2, seeds)."""
    cube = np.ascontiguousarray(scene.cube, np.float32)
    runs = {name: np.empty((2, REPEATS)) for name in RIVALS}
    for seed in range(REPEATS):
        for name, rival in RIVALS.items():
            rest()
            start = time.perf_counter()
            labels = rival(cube, scene.n_classes, seed)
            seconds = time.perf_counter() - start
            oa = sscag.score(scene.truth, labels.reshape(scene.truth.shape)).oa
            runs[name][:, seed] = oa, seconds
    return runs


def _draw(runs: dict[str, dict[str, Array]]) -> Figure:
    figure = Figure(figsize=(max(7, 3.4 * len(runs)), 3.9), layout="constrained")
    panels = figure.subplots(1, len(runs), squeeze=False, sharex=True)[0]
    for axes, (scene, rivals) in zip(panels, runs.items(), strict=True):
        for marker, (name, (accuracies, seconds)) in zip("*Posd^", rivals.items(), strict=True):
            size = 14 if marker == "*" else 7
            point = np.median(seconds), accuracies.mean(), accuracies.std()
            axes.errorbar(*point, fmt=marker, markersize=size, label=name)
        axes.set(title=scene, xscale="log", xlabel="Seconds")
        axes.spines[["top", "right"]].set_visible(False)
    panels[0].set_ylabel("Overall accuracy")
    figure.legend(
        *panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False
    )
    return figure
