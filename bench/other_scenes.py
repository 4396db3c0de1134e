"""Scenes unlike the labelled ones, made from them: fewer bands, parts, and simulated layouts."""

from __future__ import annotations

import numpy as np
from scenes import LabelledScene
from scipy import ndimage

from sscag._base.types import Array

# Shares of a 400-2500 nm spectrum, close to the six reflective bands of Landsat.
_SIX_BANDS = ((0.03, 0.06), (0.07, 0.10), (0.12, 0.15), (0.20, 0.26), (0.58, 0.68), (0.82, 0.94))
_SIDE = 140


def other_scenes(scenes: dict[str, LabelledScene]) -> dict[str, dict[str, LabelledScene]]:
    """Families of scenes, by name."""
    hyperspectral = {name: one for name, one in scenes.items() if one.cube.shape[2] > 50}
    whole = {name: one for name, one in hyperspectral.items() if one.valid.all()}
    halves = {
        f"{name} {side}": half
        for name, one in scenes.items()
        for side, half in zip(("top", "bottom"), top_and_bottom(one), strict=True)
    }
    return {
        "Six bands": {name: six_bands(one) for name, one in hyperspectral.items()},
        "Halves": halves,
        "Pixels shuffled": {name: shuffled(one) for name, one in scenes.items()},
        "Simulated, fine-grained": {name: fine_grained(one) for name, one in whole.items()},
        "Simulated, urban": {name: urban(one) for name, one in whole.items()},
    }


def laboratory_scenes() -> dict[str, dict[str, LabelledScene]]:
    """Families that are simulated from nothing."""
    makers = {"objects": objects, "specks": specks}
    return {name: {str(seed): make(seed) for seed in range(8)} for name, make in makers.items()}


def objects(seed: int) -> LabelledScene:
    """Three similar kinds of object on a background, under light that falls off by a sixth."""
    rng, (rows, columns) = np.random.default_rng(seed), np.indices((100, 150))
    is_object = np.hypot(rows % 33 - 16, columns % 25 - 12) < 5
    truth = 1 + is_object * (1 + (rows // 33 + columns // 25) % 3)
    spectra = _curves(rng, 4, 0.02) + np.array([[0.4], [0], [0], [0]])
    light = 1 - (rows / 100 if seed % 2 else np.square(columns / 150)) / 6
    return _lit(truth, spectra, light, rng)


def specks(seed: int) -> LabelledScene:
    """Three shaded materials, and a fourth that covers 0.03% of the scene."""
    rng, truth = np.random.default_rng(seed), 1 + np.indices((300, 300))[0] // 100
    for top, left in rng.integers(290, size=(3, 2)):
        truth[top : top + 3, left : left + 3] = 4
    shade = ndimage.gaussian_filter(rng.standard_normal(truth.shape), 2 + seed)
    return _lit(truth, _curves(rng, 4, 0.05), 1 + 0.03 * shade / shade.std(), rng)


def _curves(rng: np.random.Generator, count: int, depth: float) -> Array:
    waves = ndimage.gaussian_filter1d(rng.standard_normal((count, 40)), 3)
    return np.asarray(0.5 + depth * (waves - waves.mean(axis=1, keepdims=True)) / waves.std())


def _lit(truth: Array, spectra: Array, light: Array, rng: np.random.Generator) -> LabelledScene:
    cube = spectra[truth - 1] * light[:, :, None]
    return LabelledScene(cube + rng.normal(0, 0.01, cube.shape), truth, np.ones(truth.shape, bool))


def six_bands(scene: LabelledScene) -> LabelledScene:
    n_bands = scene.cube.shape[2]
    runs = [slice(round(start * n_bands), round(stop * n_bands)) for start, stop in _SIX_BANDS]
    bands = [scene.cube[:, :, run].mean(axis=2, dtype=np.float32) for run in runs]
    return scene._replace(cube=np.dstack(bands))


def shuffled(scene: LabelledScene) -> LabelledScene:
    """Spectra with no surroundings, as in a table."""
    pixels = np.random.default_rng(0).permutation(np.argwhere(scene.valid))[: _SIDE**2]
    rows, columns = pixels[: len(pixels) // 50 * 50].reshape(-1, 50, 2).T
    return LabelledScene(*(array[rows, columns] for array in scene))


def top_and_bottom(scene: LabelledScene) -> tuple[LabelledScene, LabelledScene]:
    """Cut where half of the labelled pixels lie above."""
    cut = int(np.median(np.nonzero(scene.valid & (scene.truth > 0))[0]))
    top, bottom = (
        LabelledScene(*(array[rows] for array in scene)) for rows in (slice(cut), slice(cut, None))
    )
    return top, bottom


def fine_grained(scene: LabelledScene, n_classes: int = 6) -> LabelledScene:
    """Patches a few pixels across."""
    rng = np.random.default_rng(0)
    noise = rng.standard_normal((n_classes, _SIDE, _SIDE))
    return _painted(ndimage.gaussian_filter(noise, (0, 1.5, 1.5)).argmax(axis=0), scene, rng)


def urban(scene: LabelledScene, n_classes: int = 8) -> LabelledScene:
    """Thin streets between blocks with small rectangular roofs."""
    rng = np.random.default_rng(1)
    layout = np.kron(rng.integers(1, 3, (_SIDE // 20,) * 2), np.ones((20, 20), int))
    for _ in range(_SIDE**2 // 45):
        (top, left), (height, width) = rng.integers(_SIDE, size=2), rng.integers(3, 9, 2)
        layout[top : top + height, left : left + width] = rng.integers(3, n_classes)
    streets = np.arange(_SIDE) % 20 < 2
    layout[streets], layout[:, streets] = 0, 0
    return _painted(layout, scene, rng)


def _painted(layout: Array, scene: LabelledScene, rng: np.random.Generator) -> LabelledScene:
    """Fill each region with real pixels of one of the largest classes, and blur as optics do."""
    ids, counts = np.unique(scene.truth[scene.truth > 0], return_counts=True)
    ids = ids[np.argsort(-counts, kind="stable")][: layout.max() + 1]
    truth = ids[layout % len(ids)]
    cube = np.empty((*layout.shape, scene.cube.shape[2]), np.float32)
    for number in ids:
        cube[truth == number] = rng.choice(
            scene.cube[scene.truth == number], np.sum(truth == number)
        )
    cube = ndimage.gaussian_filter(cube, (0.45, 0.45, 0))
    return LabelledScene(cube, truth, np.ones(truth.shape, bool))
