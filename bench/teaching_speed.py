"""The time that teaching takes at 610 × 340 × 103, beside the last release and a random forest.

python bench/teaching_speed.py

The answers are three squares of 7 × 7 pixels for each of 16 classes. The forest is scikit-learn's,
with its default settings, on as many threads as sscag has.
"""

from __future__ import annotations

import subprocess
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from answers import draw_polygons
from release import RELEASE, python_command
from report import table
from scenes import mirrored_cube, mirrored_truth
from sklearn.ensemble import RandomForestClassifier
from timing import machine, median_seconds

import sscag
from sscag import _system
from sscag._base.types import Array

SHAPE = 610, 340, 103
N_CLASSES = 16
_FIT_AND_TEACH = f"""
import sys, numpy, sscag
cube, answers = map(numpy.load, sys.argv[1:])
for seed in sys.stdin:
    result = sscag.fit(cube, n_clusters={N_CLASSES}, random_state=int(seed), progress=False)
    result.teach(answers).labels
    print(flush=True)
"""


@contextmanager
def release_teaching(cube: Array, answers: Array) -> Iterator[Callable[[int], None]]:
    """Give a function of the seed, which returns once the release has fitted and taught."""
    python, environment = python_command()
    with tempfile.TemporaryDirectory() as folder:
        paths = [str(Path(folder, name)) for name in ("cube.npy", "answers.npy")]
        np.save(paths[0], cube)
        np.save(paths[1], answers)
        command, pipe = [*python, "-c", _FIT_AND_TEACH, *paths], subprocess.PIPE
        with subprocess.Popen(
            command, stdin=pipe, stdout=pipe, text=True, env=environment
        ) as child:

            def run(seed: int) -> None:
                assert child.stdin and child.stdout
                print(seed, file=child.stdin, flush=True)
                if not child.stdout.readline():
                    raise RuntimeError(f"Release {RELEASE} failed; its message is above.")

            yield run


def main() -> None:
    cube, truth = mirrored_cube(SHAPE), mirrored_truth(SHAPE[:2])
    answers = draw_polygons(truth.astype(int), 0)

    def fit(seed: int) -> sscag.Result:
        return sscag.fit(cube, n_clusters=N_CLASSES, random_state=seed, progress=False)

    def forest(seed: int) -> Array:
        model = RandomForestClassifier(n_jobs=_system.thread_count(None), random_state=seed)
        model.fit(cube[answers > 0], answers[answers > 0])
        return np.asarray(model.predict(cube.reshape(-1, SHAPE[2])))

    result, growing = fit(0), answers.copy()

    def later_round(seed: int) -> Array:
        asked = tuple(result.suggest(N_CLASSES, growing).T)
        growing[asked] = truth[asked]
        return result.teach(growing).labels

    with release_teaching(cube, answers) as release:
        fitting, both, released, teaching, by_forest, later = median_seconds(
            lambda seed: fit(seed).labels,
            lambda seed: fit(seed).teach(answers).labels,
            release,
            lambda seed: sscag.teach(cube, answers, random_state=seed, progress=False).labels,
            forest,
            later_round,
        )
    rows: list[tuple[str, float, str]] = [
        ("A fit", fitting, ""),
        ("A fit and the first teach", both, f"{both / released:.2f} of the release"),
        (f"The same in release {RELEASE}", released, ""),
        ("sscag.teach", teaching, f"{by_forest / teaching:.1f} times as fast as the forest"),
        ("The random forest", by_forest, ""),
        ("A later round of suggest and teach", later, ""),
    ]
    lines = [[name, f"{time:.3f}", f"{time / fitting:.1f}", note] for name, time, note in rows]
    print(table(f"610×340×103 ({machine()})", ["", "Seconds", "Fits", ""], lines))


if __name__ == "__main__":
    main()
