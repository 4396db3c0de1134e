"""The default method's accuracy on labelled scenes, and what each of its parts adds.

    SSCAG_DATA=folder python bench/accuracy.py [PART ...] [--seeds 5]

The folder holds `scenes/*.npz`, each with the arrays `cube`, `gt` and `valid`. Every valid pixel
is clustered, into as many clusters as there are classes. Labels reach nothing but the score.
"""

from __future__ import annotations

import argparse
from collections.abc import Callable
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from other_scenes import other_scenes, top_and_bottom
from report import mean_and_spread, table
from scenes import LabelledScene, labelled_scenes
from sklearn.cluster import KMeans

import sscag
from sscag._base.types import Array
from sscag._methods import METHODS, auto
from sscag._methods.recipe import PLAIN, WHITENED, Recipe
from sscag._output.plot import compare_maps

Scenes = dict[str, LabelledScene]

_ALWAYS = (-2.0, -1.0)  # A ramp that every value has passed.
ABLATIONS: dict[str, dict[str, Any]] = {
    "Nothing": {},
    "Noise whitening": {"whitened_ridge": Recipe.plain_ridge},
    "The square root": {"whitened_root": False},
    "The filter": {"windows": 1},
    "The neighbour step": {"alpha": 0},
    "Fusion (one graph)": {"graphs": ((WHITENED, 0.6),)},
    "Position": {"graphs": ((WHITENED, 0), (WHITENED, 0), (PLAIN, 0))},
    "The cues (`spatial=1`)": {"spatial": 1},
    "The cues (`spatial=0.5`)": {"spatial": 0.5},
    "The cues (`spatial=0`)": {"spatial": 0},
    "Diffusion weights": {"diffusion_steps": 0},
    "The appended components": {"feature_weight": (1e-9, 1e-9)},
    "Thinning": {"thinning": 0},
    "Consensus": {"consensus": False},
}
# What `left_out` draws its recipes from. `_ALWAYS` switches a cue off.
CANDIDATES: dict[str, tuple[Any, ...]] = {
    "whitened_ridge": (0.001, 0.01, 0.1),
    "gamma": ((0.15, 0.15), (0.5, 0.03), (1.0, 0.1)),
    "graphs": tuple(
        tuple((view, scale * weight) for view, weight in Recipe.graphs) for scale in (0.4, 1, 2)
    ),
    "diffusion_steps": (1, 3, 10),
    "feature_weight": ((1, 0.3), (4, 0.6), (8, 2)),
    "thinning": (0, 1, 2),
    "grain": ((0.7, 0.35), (0.5, 0.2), _ALWAYS),
    "cluster_counts": ((5, 14), (3, 10), (0.1, 0.2)),
    "overlap": ((0.05, 0.15), _ALWAYS),
    "locality": ((0.25, 0.5), _ALWAYS),
    "continuum": ((0.25, 0.35), _ALWAYS),
}
_N_CANDIDATES = 120


def fit(scene: LabelledScene, seed: int, **changes: Any) -> sscag.Result:
    """The default fit. `changes` are fields of the recipe, or arguments of `sscag.fit`."""
    constants = {one.name: changes.pop(one.name) for one in fields(Recipe) if one.name in changes}
    method = replace(METHODS["auto"], learn=partial(auto.learn, recipe=Recipe(**constants)))
    options: dict[str, Any] = {"n_clusters": scene.n_classes, **changes}
    with patch.dict(METHODS, auto=method):
        return sscag.fit(scene.cube, mask=scene.valid, random_state=seed, progress=False, **options)


def oa(scene: LabelledScene, labels: Array) -> float:
    return sscag.score(np.where(scene.valid, scene.truth, 0), labels).oa


def accuracies(scenes: Scenes, seeds: range, **changes: Any) -> Array:
    """(scenes, seeds)."""
    return np.array(
        [[oa(one, fit(one, seed, **changes).labels) for seed in seeds] for one in scenes.values()]
    )


def kmeans_accuracies(scenes: Scenes, seeds: range) -> Array:
    def accuracy(scene: LabelledScene, seed: int) -> float:
        labels, pixels = np.full(scene.truth.shape, -1), scene.cube[scene.valid].astype(np.float32)
        labels[scene.valid] = KMeans(scene.n_classes, random_state=seed).fit_predict(pixels)
        return oa(scene, labels)

    return np.array([[accuracy(one, seed) for seed in seeds] for one in scenes.values()])


def headline(scenes: Scenes, seeds: range) -> str:
    columns = accuracies(scenes, seeds), kmeans_accuracies(scenes, seeds)
    rows = [
        [name, str(scene.n_classes), *map(mean_and_spread, runs)]
        + [f"{fit(scene, 0).params[setting]:.2f}" for setting in ("spatial", "position")]
        for (name, scene), *runs in zip(scenes.items(), *columns, strict=True)
    ]
    rows.append(["Mean", "", *map(_over_scenes, columns), "", ""])
    return table("OA", ["Scene", "c", "Default", "KMeans", "`spatial`", "`position`"], rows)


def others(scenes: Scenes, seeds: range) -> str:
    rows = []
    for family, members in other_scenes(scenes).items():
        ours, peer = accuracies(members, seeds), kmeans_accuracies(members, seeds)
        behind = dict(zip(members, peer.mean(axis=1) - ours.mean(axis=1), strict=True))
        losses = ", ".join(f"{name} ({gap:.2f})" for name, gap in behind.items() if gap > 0.005)
        rows.append([family, str(len(members)), _over_scenes(ours), _over_scenes(peer), losses])
    return table("Other scenes", ["Family", "Scenes", "Default", "KMeans", "KMeans wins on"], rows)


def parts(scenes: Scenes, seeds: range) -> str:
    rows = []
    for name, changes in ABLATIONS.items():
        found = accuracies(scenes, seeds, **changes)
        rows.append([name, _over_scenes(found), *(f"{mean:.2f}" for mean in found.mean(axis=1))])
    return table("What each part adds", ["Left out", "Mean", *scenes], rows)


def left_out(scenes: Scenes, seeds: range) -> str:
    """Choose among random recipes on all scenes but one, and score that one."""
    rng = np.random.default_rng(0)
    recipes = [
        {name: values[rng.integers(len(values))] for name, values in CANDIDATES.items()}
        for _ in range(_N_CANDIDATES)
    ]
    trials = np.array([accuracies(scenes, range(100, 101), **one)[:, 0] for one in recipes])
    found = []
    for index, (name, scene) in enumerate(scenes.items()):
        best = np.delete(trials, index, axis=1).sum(axis=1).argmax()
        found.append(accuracies({name: scene}, seeds, **recipes[best])[0])
    rows = [
        ["Chosen without it", _over_scenes(found), *(f"{np.mean(runs):.3f}" for runs in found)],
        ["Any recipe", f"{trials.mean():.3f}", *(f"{mean:.3f}" for mean in trials.mean(axis=0))],
    ]
    return table("Scenes left out", ["Recipe", "Mean", *scenes], rows)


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


def draw_spatial(scene: LabelledScene, path: Path) -> None:
    maps = {f"spatial={value}": fit(scene, 0, spatial=value).labels for value in (0, 0.5, 1)}
    compare_maps(scene.truth, maps).savefig(path, dpi=90)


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
    return oa(bottom, labels), oa(bottom, fit(bottom, seed).labels)


def _over_scenes(runs: Any) -> str:
    """The mean, and the seeds' standard deviation averaged over the scenes."""
    return f"{np.mean(runs):.3f} ± {np.std(runs, axis=1).mean():.3f}"


PARTS: dict[str, Callable[[Scenes, range], str]] = {
    part.__name__.replace("_", "-"): part for part in (headline, others, parts, left_out, steering)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of: {', '.join(PARTS)}")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--plot", type=Path, help="draw what `spatial` does to Indian Pines")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"no part is called {unknown.pop()!r}; choose from: {', '.join(PARTS)}")
    scenes = labelled_scenes()
    if arguments.plot:
        draw_spatial(scenes["indian_pines"], arguments.plot)
    for name in arguments.parts or PARTS:
        print(PARTS[name](scenes, range(arguments.seeds)), flush=True)


if __name__ == "__main__":
    main()
