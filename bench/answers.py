"""What a few answers buy: accuracy beside supervised peers, wrong answers, other scenes, time.

python bench/answers.py [curve] [wrong] [elsewhere] [speed] [--seeds N] [--scenes NAME...]

Questions are chosen among the labelled pixels, and answered from the ground truth.
"""

from __future__ import annotations

import argparse
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any, TypeAlias

import numpy as np
from report import Study, draw_studies, mean_and_spread, table
from scenes import LabelledScene, labelled_scenes, mirrored_cube, mirrored_truth
from sklearn.ensemble import RandomForestClassifier
from sklearn.metrics import f1_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from timing import machine, median_seconds, timed

import sscag
from sscag._base.types import Array

Scenes: TypeAlias = dict[str, LabelledScene]

ROUNDS = (1, 2, 3, 5, 10)
PROTOCOL_ROUNDS = 3
MOST_SCORED = 20_000  # For the peers, which take long to predict.


def fitted(scene: LabelledScene, seed: int) -> sscag.Result:
    return sscag.fit(scene.cube, n_clusters=scene.n_classes, mask=scene.valid, random_state=seed)


def rounds_of_answers(result: sscag.Result, scene: LabelledScene) -> Iterator[Array]:
    """The answers after each round of as many questions as there are classes."""
    answers = np.zeros(scene.truth.shape, np.int32)
    while True:
        asked = tuple(result.suggest(scene.n_classes, answers, among=scene.truth > 0).T)
        answers[asked] = scene.truth[asked]
        yield answers.copy()


def protocol_answers(result: sscag.Result, scene: LabelledScene) -> Array:
    return next(islice(rounds_of_answers(result, scene), PROTOCOL_ROUNDS - 1, None))


def classes_of(result: sscag.Result, scene: LabelledScene) -> Array:
    return np.asarray(result.classes[result.labels][scene.valid & (scene.truth > 0)])


def truth_of(scene: LabelledScene) -> Array:
    return np.asarray(scene.truth[scene.valid & (scene.truth > 0)])


def oa_and_f1(truth: Array, found: Array) -> tuple[float, float]:
    f1 = f1_score(truth, found, labels=np.unique(truth), average="macro")
    return float(np.mean(truth == found)), float(f1)


def peer_scores(scene: LabelledScene, per_class: int, seed: int) -> list[tuple[float, float]]:
    """A random forest and an SVM, given so many random labelled pixels of every class."""
    spectra, truth = scene.cube[scene.valid & (scene.truth > 0)], truth_of(scene)
    order = np.random.default_rng(seed).permutation(len(truth))
    known = np.concatenate([order[truth[order] == one][:per_class] for one in np.unique(truth)])
    scored = order[:MOST_SCORED]
    peers = RandomForestClassifier(random_state=seed), make_pipeline(StandardScaler(), SVC(C=100))
    found = [peer.fit(spectra[known], truth[known]).predict(spectra[scored]) for peer in peers]
    return [oa_and_f1(truth[scored], one) for one in found]


def curve(scenes: Scenes, options: argparse.Namespace) -> None:
    names = ("suggest and teach", "Random forest", "SVM")
    scores = np.empty((len(scenes), len(ROUNDS), options.seeds, len(names), 2))
    for i, scene in enumerate(scenes.values()):
        for seed in range(options.seeds):
            result = fitted(scene, seed)
            answers = list(islice(rounds_of_answers(result, scene), ROUNDS[-1]))
            for j, n_rounds in enumerate(ROUNDS):
                taught = classes_of(result.teach(answers[n_rounds - 1]), scene)
                own = oa_and_f1(truth_of(scene), taught)
                scores[i, j, seed] = [own, *peer_scores(scene, n_rounds, seed)]

    protocol = scores[:, ROUNDS.index(PROTOCOL_ROUNDS)]
    parts = {**dict(zip(scenes, protocol, strict=True)), "**Mean**": protocol.mean(axis=0)}
    rows = [
        [name, *map(mean_and_spread, part[:, 0].T), *map("{:.3f}".format, part[:, 1:, 0].mean(0))]
        for name, part in parts.items()
    ]
    print(table("Three answers for each class", ["Scene", "OA", "F1", *names[1:]], rows))
    studies = [
        Study(
            f"Mean {measure} over {len(scenes)} scenes",
            "Answers for each class",
            measure,
            ROUNDS,
            {name: scores[:, :, :, i, k].mean(axis=0) for i, name in enumerate(names)},
        )
        for k, measure in enumerate(("OA", "F1"))
    ]
    print(*(study.table() for study in studies), sep="\n")
    if options.plot:
        figure = draw_studies(studies)
        for axes in figure.axes:
            axes.legend(frameon=False, fontsize=8, loc="lower right")
        figure.savefig(options.plot, dpi=110)


def wrong(scenes: Scenes, options: argparse.Namespace) -> None:
    """Every tenth answer gets another class. Were the harm local, it would be about a tenth."""

    def measure(scene: LabelledScene, seed: int) -> list[float]:
        result, rng, truth = fitted(scene, seed), np.random.default_rng(seed), truth_of(scene)
        answers = protocol_answers(result, scene)
        spoiled, places = answers.copy(), rng.permutation(np.argwhere(answers))
        n_wrong = max(1, round(len(places) / 10))
        for place in map(tuple, places[:n_wrong]):
            spoiled[place] = rng.choice(np.setdiff1d(truth, answers[place]))
        before, after = (classes_of(result.teach(one), scene) for one in (answers, spoiled))
        accuracies = [np.mean(one == truth) for one in (before, after)]
        return [n_wrong / len(places), *accuracies, np.mean(before != after)]

    header = ["Answers wrong", "OA with none wrong", "OA", "Pixels changed"]
    print_means("One wrong answer in ten", header, scenes, options.seeds, measure)


def elsewhere(scenes: Scenes, options: argparse.Namespace) -> None:
    """The scene less its first row is another one, in which position and answers are no use."""

    def measure(scene: LabelledScene, seed: int) -> list[float]:
        result = fitted(scene, seed)
        taught = result.teach(protocol_answers(result, scene))
        other = LabelledScene(*(part[scene.valid.any(axis=1).argmax() + 1 :] for part in scene))
        applied = taught.model.apply(other.cube, mask=other.valid)
        pairs = (taught, scene), (applied, other)
        return [np.mean(classes_of(*pair) == truth_of(pair[1])) for pair in pairs]

    print_means(
        "Without position", ["OA, taught", "OA, as another scene"], scenes, options.seeds, measure
    )


def speed(scenes: Scenes, options: argparse.Namespace) -> None:
    cube, truth = mirrored_cube((610, 340, 103)), mirrored_truth((610, 340))
    scene = LabelledScene(cube, truth, np.ones(truth.shape, bool))
    result = sscag.fit(cube, n_clusters=scene.n_classes)
    first = timed(result.suggest)
    answers = protocol_answers(result, scene)
    fit, one_round = median_seconds(
        lambda seed: sscag.fit(cube, n_clusters=scene.n_classes, random_state=seed).labels,
        lambda _: (result.suggest(scene.n_classes, answers), result.teach(answers).labels),
    )
    times = {"Fit": fit, "First suggest": first, "A later round of suggest and teach": one_round}
    rows = [[name, f"{seconds:.3f}", f"{seconds / fit:.2f}"] for name, seconds in times.items()]
    print(table(f"610×340×103 ({machine()})", ["", "Seconds", "Fits"], rows))


def print_means(
    title: str,
    header: list[str],
    scenes: Scenes,
    n_seeds: int,
    measure: Callable[[LabelledScene, int], Any],
) -> None:
    means = {
        name: np.mean([measure(scene, seed) for seed in range(n_seeds)], axis=0)
        for name, scene in scenes.items()
    }
    means["**Mean**"] = np.mean(list(means.values()), axis=0)
    rows = [[name, *map("{:.3f}".format, values)] for name, values in means.items()]
    print(table(title, ["Scene", *header], rows))


def main() -> None:
    parts = {part.__name__: part for part in (curve, wrong, elsewhere, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; by default all")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--scenes", nargs="+")
    parser.add_argument("--plot", help="where to save the picture of the curve")
    options = parser.parse_args()
    scenes = labelled_scenes()
    for name in options.parts or parts:
        parts[name]({one: scenes[one] for one in options.scenes or scenes}, options)


if __name__ == "__main__":
    main()
