"""How often `predict` warns of unlike values: on fair scenes, and on scenes in another form.

A model is fitted on each half of each labelled scene, and judges parts of the other half. The first
table is of the check for other units or band orders. The second is of all the warnings together,
for the default method and for a model that was taught a few pixels of each class.
"""

from __future__ import annotations

import argparse
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from itertools import product

import numpy as np
from scenes import LabelledScene, labelled_scenes

import sscag
from sscag._base.types import Array
from sscag._preprocessing.drift import diagnose_shift

_PIXELS = 192  # As many as `predict` compares.


def trials(
    half: LabelledScene, bands: Array, rng: np.random.Generator
) -> Iterator[tuple[str, Array, str | None]]:
    """Yield a name, some spectra, and the words that the warning should have, if any."""

    def drawn(where: Array) -> Array:
        rows, columns = rng.permutation(np.argwhere(where))[:_PIXELS].T
        return np.asarray(half.cube[rows, columns][:, bands], float)

    spectra = drawn(half.valid)
    yield "the other half", spectra, None
    for light in (0.7, 1.4):
        yield "light × 0.7 or 1.4", spectra * light, None
    for centre in rng.permutation(np.argwhere(half.valid))[:4]:
        is_near = np.abs(np.indices(half.valid.shape).T - centre).max(axis=2).T <= 8
        yield "a crop of 17 × 17", drawn(half.valid & is_near), None
    for material in np.unique(half.truth[half.valid & (half.truth > 0)]):
        yield "one material", drawn(half.valid & (half.truth == material)), None
    for factor in (1e-4, 0.01, 100, 1e4):
        yield "× 100 or 10,000, either way", spectra * factor, "units"
    for factor in (0.25, 4):
        yield "× 4, either way", spectra * factor, "units"
    for sign in (-1, 1):
        yield "± half a typical value", spectra + sign * np.median(np.abs(spectra)) / 2, "offset"
    yield "bands reversed", spectra[:, ::-1], "order"
    yield "bands shuffled", spectra[:, rng.permutation(len(bands))], "order"


def whole_trials(first: LabelledScene, second: LabelledScene) -> Iterator[tuple[str, Array, Array]]:
    """Yield the name, cube and mask of scenes that a model of the `first` half may be given."""
    cube, valid, rng = first.cube.astype(np.float32), first.valid, np.random.default_rng(0)
    row, column = np.maximum(rng.choice(np.argwhere(valid)) - 8, 0)
    crop = np.s_[row : row + 17, column : column + 17]
    yield "a crop of the fitted half", cube[crop], valid[crop]
    steps = np.diff(cube, axis=1)[valid[:, 1:] & valid[:, :-1]]
    noise = np.median(np.abs(steps), axis=0) / 4 * rng.standard_normal(cube.shape, np.float32)
    yield "the fitted half with more noise", cube + noise, valid
    yield "the fitted half in light × 1.2", cube * 1.2, valid
    yield "the other half", second.cube, second.valid
    # Haze is bright, and brightest in the first bands.
    haze = 2 * np.abs(cube[valid]).mean() * np.linspace(1, 0.3, cube.shape[2], dtype=np.float32)
    for share in (0.2, 0.5):
        yield f"the fitted half under {share:.0%} haze", (1 - share) * cube + share * haze, valid


def count_warnings(lists_all: bool) -> None:
    """Print how often `predict` warns, and how often it is silent about a map of one class."""
    counts: dict[str, Counter[str]] = {}
    for name, scene in labelled_scenes().items():
        middle = int(np.median(np.nonzero(scene.valid)[0]))
        parts = zip(*(np.split(array, [middle]) for array in scene), strict=True)
        first, second = (LabelledScene(*part) for part in parts)
        is_answered = np.random.default_rng(0).random(first.truth.shape) < 200 / np.count_nonzero(
            first.truth
        )
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            fit = sscag.fit(first.cube, n_clusters=scene.n_classes, mask=first.valid)
            models = {"default": fit.model}
            if first.n_classes > 1:
                models["taught"] = fit.teach(first.truth * is_answered * first.valid).model
            for (trial, cube, valid), kind in product(whole_trials(first, second), models):
                caught.clear()
                sizes = models[kind].apply(cube, mask=valid, progress=False).sizes
                warns = any(one.category is sscag.DataShiftWarning for one in caught)
                is_one_class = "haze" in trial and sizes.max() > 0.95 * sizes.sum()
                found = counts.setdefault(f"{trial} | {kind}", Counter())
                found.update(trials=1, warned=warns, silent=int(is_one_class and not warns))
                if lists_all and warns != ("haze" in trial):
                    print(f"{name}, {trial}, {kind}: {'warned' if warns else 'silent'}")
    print("| Second scene | Model | Trials | Warned | Hazy, 95% one class, and silent |")
    print("|---|---|---|---|---|")
    for row, found in counts.items():
        print(f"| {row} | {found['trials']} | {found['warned']} | {found['silent']} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--misses", action="store_true", help="list each wrong verdict")
    lists_misses = parser.parse_args().misses
    tried, warned, named = (Counter[str]() for _ in range(3))
    rng = np.random.default_rng(0)
    for name, scene in labelled_scenes().items():
        for axis in (0, 1):
            middle = int(np.median(np.nonzero(scene.valid)[axis]))
            parts = zip(*(np.split(array, [middle], axis) for array in scene), strict=True)
            halves = [LabelledScene(*part) for part in parts]
            for first, second in (halves, halves[::-1]):
                fit = sscag.fit(first.cube, n_clusters=2, mask=first.valid, method="kmeans")
                learned = fit.model._preprocessor
                assert learned.training_spectra is not None
                for trial, spectra, wanted in trials(second, learned.bands, rng):
                    words = diagnose_shift(spectra, learned.training_spectra)
                    is_right = bool(words and re.search(wanted, words)) if wanted else not words
                    tried[trial] += 1
                    warned[trial] += words is not None
                    named[trial] += is_right and wanted is not None
                    if lists_misses and not is_right:
                        print(f"{name}, {trial}: {words}")
    print("| Second scene | Trials | Warned | Cause named |\n|---|---|---|---|")
    for trial, count in tried.items():
        print(f"| {trial} | {count} | {warned[trial]} | {named[trial]} |")
    print()
    count_warnings(lists_misses)


if __name__ == "__main__":
    main()
