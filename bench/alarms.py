"""How often `predict` warns of unlike values: on fair scenes, and on scenes in another form.

A model is fitted on each half of each labelled scene, and judges parts of the other half.
"""

from __future__ import annotations

import argparse
import re
from collections import Counter
from collections.abc import Iterator

import numpy as np
from scenes import LabelledScene, labelled_scenes

import sscag
from sscag._base.types import Array
from sscag._preprocessing.drift import diagnose_shift

_PIXELS = 192  # As many as `predict` compares.


def trials(
    half: LabelledScene, bands: Array, rng: np.random.Generator
) -> Iterator[tuple[str, Array, str | None]]:
    """A name, some spectra, and the words that should be heard."""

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


if __name__ == "__main__":
    main()
