"""The default method's accuracy on labelled scenes, and what each of its parts adds.

    SSCAG_DATA=folder python bench/accuracy.py [PART ...] [--seeds 5]

The folder holds the `scenes/*.npz` that scenes.py names, with the arrays `cube`, `gt` and `valid`.
Each gets as many clusters as it has classes. Labels reach nothing but the score. Only
`headline` uses the ten scenes that are held out, so that no other part can tune on them.
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Callable, Collection
from dataclasses import fields, replace
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np
from other_scenes import laboratory_scenes, other_scenes, top_and_bottom
from report import table
from scenes import CLASSIC, HELD_OUT, TUNED_ON, LabelledScene, labelled_scenes
from sklearn.cluster import KMeans

import sscag
from sscag._algorithms.hierarchy import MergeCost
from sscag._base.types import Array
from sscag._methods import hierarchical
from sscag._methods.hyperparameters import Hyperparameters
from sscag._methods.registry import METHODS

Scenes = dict[str, LabelledScene]

ABLATIONS: dict[str, dict[str, Any]] = {
    "Nothing": {},
    "The filter": {"windows": 1},
    "Noise whitening and the second tree": {"ridge": 1e3},
    "The square root": {"root": False},
    "Summing bands": {"n_bins": 256},
    "Affinity": {"affinity": 0},
    "The anchor graph's part in it": {"overlap": 0},
    "Spread": {"spread": 0},
    "Gradual borders": {"sharp_edge": 1e-6},
    "Gaps": {"gap": 1e12},
    "The second tree": {"n_coarse_clusters": 0},
    "Nothing, with the neighbour step (`alpha=0.6`)": {"alpha": 0.6},
    "Nothing, with position (`spatial=1`)": {"spatial": 1},
}
# `left_out` draws each constant from its range, evenly in the logarithm.
RANGES: dict[str, tuple[float, float]] = {
    "ridge": (0.1, 10),
    "gamma": (0.1, 0.6),
    "edge": (1, 6),
    "spread": (0.1, 0.9),
    "size": (1, 2),
    "affinity": (0.8, 2.5),
    "floor": (0.0005, 0.01),
    "sharp_edge": (0.1, 0.5),
}
_N_CANDIDATES = 100
_MAX_FRAMED_VALUES = 5_000_000


def fit(scene: LabelledScene, seed: int, **changes: Any) -> sscag.Result:
    """Fit by the default method. `changes` are its constants, or arguments of `sscag.fit`."""

    def taken(kind: Any) -> dict[str, Any]:
        # Only as an argument of `sscag.fit` does `windows` overrule the choice by the scene.
        names = {one.name for one in fields(kind)} - {"windows"}
        return {name: changes.pop(name) for name in names if name in changes}

    hyperparameters = Hyperparameters(cost=MergeCost(**taken(MergeCost)), **taken(Hyperparameters))
    method = replace(
        METHODS["auto"], learn=partial(hierarchical.learn, hyperparameters=hyperparameters)
    )
    options: dict[str, Any] = {"n_clusters": scene.n_classes, **changes}
    with patch.dict(METHODS, auto=method):
        return sscag.fit(scene.cube, mask=scene.valid, random_state=seed, progress=False, **options)


def oa_and_f1(scene: LabelledScene, labels: Array) -> tuple[float, float]:
    score = sscag.score(np.where(scene.valid, scene.truth, 0), labels)
    return score.oa, score.f1


def scores(scenes: Scenes, seeds: range, **changes: Any) -> Array:
    """Give OA and F1, in an array of shape (2, scenes, seeds)."""
    return _scored(scenes, seeds, lambda scene, seed: fit(scene, seed, **changes).labels)


def kmeans_scores(scenes: Scenes, seeds: range) -> Array:
    def labels(scene: LabelledScene, seed: int) -> Array:
        found, pixels = np.full(scene.truth.shape, -1), scene.cube[scene.valid].astype(np.float32)
        found[scene.valid] = KMeans(scene.n_classes, random_state=seed).fit_predict(pixels)
        return found

    return _scored(scenes, seeds, labels)


def _scored(scenes: Scenes, seeds: range, labels: Callable[[LabelledScene, int], Array]) -> Array:
    runs = [[oa_and_f1(one, labels(one, seed)) for seed in seeds] for one in scenes.values()]
    return np.moveaxis(np.array(runs), 2, 0)


def headline(scenes: Scenes, seeds: range) -> str:
    """Score the default beside KMeans, also on the scenes that it was not tuned on."""
    scenes = scenes | labelled_scenes(HELD_OUT)
    ours, peer = scores(scenes, seeds), kmeans_scores(scenes, seeds)

    def cells(names: Collection[str]) -> list[str]:
        rows = [name in names for name in scenes]
        spreads = [_over_scenes(one[0, rows]) for one in (ours, peer)]
        return [*spreads, *(f"{one[1, rows].mean():.3f}" for one in (ours, peer))]

    rows = [[name, str(scene.n_classes), *cells([name])] for name, scene in scenes.items()]
    groups = {"Classic": CLASSIC, "Tuned on": TUNED_ON, "Not tuned on": HELD_OUT, "All": scenes}
    for title, names in groups.items():
        if count := len(scenes.keys() & set(names)):
            rows.append([f"{title} ({count})", "", *cells(names)])
    return table("Accuracy", ["Scene", "c", "OA", "KMeans", "F1", "KMeans"], rows)


def background(scenes: Scenes, seeds: range) -> str:
    """Measure what a dark background of eight times a scene's area costs the scene itself."""
    rows: list[list[Any]] = []
    for name, scene in scenes.items():
        if scene.cube.size > _MAX_FRAMED_VALUES:
            continue
        (height, width, n_bands), rng = scene.cube.shape, np.random.default_rng(0)
        inside = np.s_[height : 2 * height, width : 2 * width]
        cube = rng.standard_normal((3 * height, 3 * width, n_bands), np.float32) / 10 + 1
        cube *= scene.cube[scene.valid].mean(axis=0) / 10
        valid = np.ones(cube.shape[:2], bool)
        cube[inside], valid[inside] = scene.cube, scene.valid
        framed, count = LabelledScene(cube, np.zeros(valid.shape), valid), scene.n_classes + 1
        oa: list[Any] = [scores({name: scene}, seeds)[0].mean()]
        for changes in ({}, {"background_share": 1.1}):
            maps = (fit(framed, seed, n_clusters=count, **changes).labels for seed in seeds)
            oa.append(np.mean([oa_and_f1(scene, labels[inside])[0] for labels in maps]))
        rows.append([name, *oa])
    rows.append(["Mean", *np.mean([row[1:] for row in rows], axis=0)])
    cells = [[name, *(f"{value:.3f}" for value in values)] for name, *values in rows]
    header = ["Scene", "OA alone", "On the background", "The same, without thinning it"]
    return table("A large dark background", header, cells)


def others(scenes: Scenes, seeds: range) -> str:
    rows = []
    for family, members in other_scenes(scenes).items():
        ours, peer = scores(members, seeds)[0], kmeans_scores(members, seeds)[0]
        behind = dict(zip(members, peer.mean(axis=1) - ours.mean(axis=1), strict=True))
        losses = ", ".join(f"{name} ({gap:.2f})" for name, gap in behind.items() if gap > 0.02)
        rows.append([family, str(len(members)), _over_scenes(ours), _over_scenes(peer), losses])
    return table("Other scenes", ["Family", "Scenes", "Default", "KMeans", "KMeans wins on"], rows)


def parts(scenes: Scenes, seeds: range) -> str:
    rows, made = [], laboratory_scenes()
    for name, changes in ABLATIONS.items():
        oa, f1 = scores(scenes, seeds, **changes)
        means = f1.mean(), *(scores(one, seeds[:2], **changes)[1].mean() for one in made.values())
        cells = [f"{mean:.3f}" for mean in means] + [f"{mean:.2f}" for mean in oa.mean(axis=1)]
        rows.append([name, _over_scenes(oa), *cells])
    header = ["Left out", "OA", "F1", *(f"F1: {family}" for family in made), *scenes]
    return table("What each part adds", header, rows)


def left_out(scenes: Scenes, seeds: range) -> str:
    """Choose among random constants on all scenes but one, and score that one."""
    rng = np.random.default_rng(0)
    candidates = [
        {name: float(np.exp(rng.uniform(*np.log(ends)))) for name, ends in RANGES.items()}
        for _ in range(_N_CANDIDATES)
    ]
    trials = np.stack(
        [scores(scenes, range(100, 101), **one)[:, :, 0] for one in candidates], axis=2
    )
    found = []
    for index, (name, scene) in enumerate(scenes.items()):
        best = np.delete(trials[0], index, axis=0).sum(axis=0).argmax()
        found.append(scores({name: scene}, seeds, **candidates[best]))
    rows = [
        [name, f"{oa.mean():.3f}", f"{f1.mean():.3f}", *(f"{x:.2f}" for x in oa.mean(axis=1))]
        for name, (oa, f1) in (("Chosen without it", np.hstack(found)), ("Any", trials))
    ]
    return table("Scenes left out", ["Constants", "OA", "F1", *scenes], rows)


def steering(scenes: Scenes, seeds: range) -> str:
    rows = []
    for name, scene in scenes.items():
        chosen = fit(scene, 0, n_clusters="auto").n_clusters
        sure, doubtful = np.mean([_by_confidence(scene, seed) for seed in seeds], axis=0)
        applied, refitted = np.mean([_across_halves(scene, seed) for seed in seeds], axis=0)
        figures = (f"{value:.3f}" for value in (sure, doubtful, applied, refitted))
        rows.append([name, str(scene.n_classes), str(chosen), *figures])
    header = ["Scene", "Classes", '`"auto"` picks', "Confident half", "Doubtful half"]
    return table("Steering", [*header, "Other half, predicted", "Other half, fitted"], rows)


def _by_confidence(scene: LabelledScene, seed: int) -> tuple[float, float]:
    """OA of the more and the less confident half of the labelled pixels, under one matching."""
    result, scored = fit(scene, seed), scene.valid & (scene.truth > 0)
    truth, labels = scene.truth[scored], result.labels[scored]
    matching = sscag.score(truth, labels).matching
    right = (
        np.array([matching.get(label, 0) for label in range(result.n_clusters)])[labels] == truth
    )
    doubtful, sure = np.array_split(right[np.argsort(result.confidence[scored])], 2)
    return float(sure.mean()), float(doubtful.mean())


def _across_halves(scene: LabelledScene, seed: int) -> tuple[float, float]:
    """OA on the bottom half: of the top half's model, and of its own fit."""
    top, bottom = top_and_bottom(scene)
    labels = fit(top, seed).model.predict(bottom.cube, mask=bottom.valid, progress=False)
    return oa_and_f1(bottom, labels)[0], oa_and_f1(bottom, fit(bottom, seed).labels)[0]


def _over_scenes(runs: Any) -> str:
    """The mean, and the seeds' standard deviation averaged over the scenes."""
    return f"{np.mean(runs):.3f} ± {np.std(runs, axis=1).mean():.3f}"


PARTS: dict[str, Callable[[Scenes, range], str]] = {
    part.__name__.replace("_", "-"): part
    for part in (headline, background, others, parts, left_out, steering)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of: {', '.join(PARTS)}")
    parser.add_argument("--seeds", type=int, default=5)
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"no part is called {unknown.pop()!r}; choose from: {', '.join(PARTS)}")
    warnings.filterwarnings("ignore", ".*look saturated")
    scenes = labelled_scenes()
    for name in arguments.parts or PARTS:
        print(PARTS[name](scenes, range(arguments.seeds)), flush=True)


if __name__ == "__main__":
    main()
