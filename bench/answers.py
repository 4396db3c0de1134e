"""The accuracy of taught maps, on ground that nobody answered and in the answered fields.

python bench/answers.py [unanswered] [same_fields] [north_carolina] [wrong] [parts]

unanswered      The figures to lead with. Answers come only from the black squares of a 4 × 4
                checkerboard, and only the white ones are scored. They are three small polygons for
                each class, or three suggested clicks. Two random forests get the same answers.
same_fields     Three suggested clicks for each class, and then every labelled pixel is scored.
north_carolina  Real training polygons, scored against the land cover of every pixel.
wrong           What one polygon of a wrong class costs, and whether it is named as doubtful.
parts           The first protocol again, without one part of the classifier at a time.

Set SSCAG_DATA to the folder of reference data. `bench/teaching_speed.py` measures the time.
"""

from __future__ import annotations

import argparse
import os
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias
from unittest.mock import patch

import numpy as np
from report import table
from scenes import CLASSIC, OTHERS, LabelledScene, labelled_scenes
from scipy import ndimage
from sklearn.ensemble import RandomForestClassifier
from sklearn.metrics import f1_score

import sscag
from sscag._active import learner
from sscag._base.types import Array

Scenes: TypeAlias = dict[str, LabelledScene]

TUNED = (
    *("botswana_labelled_only", "eds_as14", "eds_vq4", "indian_pines", "jasper_ridge"),
    *("landsat7_chiapas", "landsat7_nc", "landsat_mss_statlog", "moffett", "nir_coffee"),
    *("nir_powders", "polsar_flevoland", "s2_amazon", "s2_leipzig", "s2_slovenia"),
    *("salami_day28", "salinas_a"),
)
HELD_OUT = (
    *("enmap_potsdam", "landsat5_para", "landsat8_cloud", "naip_river", "paviau_subset"),
    *("s2_carolina_marsh", "salami", "salinas_pca3"),
)
"""Every third scene by name. None of the classifier's constants was chosen on these."""
WAYS = ("polygons", "clicks")
MOST_SCORED = 8_000


@dataclass(frozen=True)
class Trial:
    """One scene, with its truth divided into a part to answer from and a part to score."""

    scene: LabelledScene
    seed: int
    known: Array
    scored: Array

    def fit(self) -> sscag.Result:
        cube, _, valid = self.scene
        return sscag.fit(cube, n_clusters=4, mask=valid, random_state=self.seed, progress=False)

    def answers(self, way: str, result: sscag.Result) -> Array:
        return (
            draw_polygons(self.known, self.seed) if way == "polygons" else click(result, self.known)
        )

    def score(self, found: Array) -> tuple[float, float]:
        """Give the OA and the mean F1 of the classes found at the scored pixels."""
        truth = self.scored[self.scored > 0]
        f1 = f1_score(truth, found, labels=np.unique(truth), average="macro")
        return float(np.mean(found == truth)), float(f1)

    def score_map(self, taught: sscag.Result) -> tuple[float, float]:
        return self.score(taught.classes[taught.labels[self.scored > 0]])


def checkerboard_trials(scene: LabelledScene, n_seeds: int) -> Iterator[Trial]:
    """Yield a trial for each seed that leaves two classes to score. Odd seeds swap the colours."""
    truth = np.where(scene.valid, scene.truth, 0).astype(int)
    down, across = (4 * np.arange(length) // length for length in truth.shape)
    for seed in range(n_seeds):
        is_black = (down[:, None] + across + seed) % 2 == 0
        is_answerable = np.bincount(truth[is_black], minlength=truth.max() + 1) >= 5
        usable = truth * is_answerable[truth]
        scored = np.where(ndimage.binary_dilation(is_black, iterations=2), 0, usable)
        surplus = np.random.default_rng(0).permutation(np.flatnonzero(scored))[MOST_SCORED:]
        scored.flat[surplus] = 0
        if np.count_nonzero(np.unique(scored)) > 1:
            yield Trial(scene, seed, usable * is_black, scored)


def draw_polygons(known: Array, seed: int) -> Array:
    """Answer three squares of 7 × 7 pixels for each class, each cut to that class."""
    rng, answers = np.random.default_rng(seed), np.zeros_like(known)
    for value in np.setdiff1d(known, [0]):
        middles = np.zeros(known.shape, bool)
        middles[tuple(rng.permutation(np.argwhere(known == value))[:3].T)] = True
        answers[ndimage.maximum_filter(middles, 7, mode="constant") & (known == value)] = value
    return answers


def click(result: sscag.Result, known: Array) -> Array:
    """Answer three rounds of as many suggested pixels as there are classes."""
    answers, n_classes = np.zeros_like(known), len(np.setdiff1d(known, [0]))
    for _ in range(3):
        asked = tuple(result.suggest(n_classes, answers, among=known > 0).T)
        answers[asked] = known[asked]
    return answers


def forest_inputs(scene: LabelledScene) -> list[Array]:
    """Give the spectra, and the spectra followed by the means of their valid 5 × 5 neighbours."""
    spectra = np.nan_to_num(scene.cube.astype(np.float32)) * scene.valid[..., None]
    shares = ndimage.uniform_filter(scene.valid.astype(np.float32), 5)
    means = ndimage.uniform_filter(spectra, (5, 5, 1)) / np.maximum(shares, 1e-6)[..., None]
    return [spectra, np.dstack([spectra, means])]


def forest_classes(features: Array, answers: Array, wanted: Array) -> Array:
    forest = RandomForestClassifier(random_state=0).fit(features[answers > 0], answers[answers > 0])
    return np.asarray(forest.predict(features[wanted]))


def protocol_scores(scene: LabelledScene, n_seeds: int, with_forests: bool) -> Array:
    """Give the mean OA and F1, of shape (ways of answering, classifiers, 2). sscag comes first."""
    inputs, scores = forest_inputs(scene) if with_forests else [], []
    for trial in checkerboard_trials(scene, n_seeds):
        result = trial.fit()
        for way in WAYS:
            answers = trial.answers(way, result)
            scores.append(trial.score_map(result.teach(answers)))
            scores += [trial.score(forest_classes(x, answers, trial.scored > 0)) for x in inputs]
    return np.asarray(np.reshape(scores, (-1, len(WAYS), 1 + len(inputs), 2)).mean(axis=0))


def with_means(scores: dict[str, Array]) -> dict[str, Array]:
    """Add the means over the scenes that were tuned on, over the others, and over all."""
    means = {}
    for title, names in (("tuned on", TUNED), ("held out", HELD_OUT), ("in all", tuple(scores))):
        if found := [scores[name] for name in names if name in scores]:
            means[f"**Mean of {len(found)} {title}**"] = np.mean(found, axis=0)
    return scores | means


def pair(oa_and_f1: Any) -> str:
    return "{:.3f} / {:.3f}".format(*oa_and_f1)


def unanswered(options: argparse.Namespace) -> None:
    scenes = chosen_scenes(options, (*TUNED, *HELD_OUT))
    scores = {
        name: protocol_scores(scene, options.seeds, not options.no_forests)
        for name, scene in scenes.items()
    }
    classifiers = ["sscag"] + ([] if options.no_forests else ["forest", "forest with 5×5 means"])
    header = [f"{way}: {name}" for way in WAYS for name in classifiers]
    rows = [[name, *map(pair, one.reshape(-1, 2))] for name, one in with_means(scores).items()]
    print(table("OA / F1 on ground that nobody answered", ["Scene", *header], rows))
    if not options.no_forests:
        behind = [name for name, one in scores.items() if one[0, 1:, 0].max() - one[0, 0, 0] > 0.05]
        print(f"Over 0.05 behind the better forest, with polygons: {', '.join(behind) or 'none'}\n")


def same_fields(options: argparse.Namespace) -> None:
    scores = {}
    for name, scene in chosen_scenes(options, (*CLASSIC, *OTHERS)).items():
        truth, found = np.where(scene.valid, scene.truth, 0).astype(int), []
        for seed in range(options.seeds):
            trial = Trial(scene, seed, truth, truth)
            result = trial.fit()
            found.append(trial.score_map(result.teach(click(result, truth))))
        scores[name] = np.mean(found, axis=0)
    rows = [[name, pair(one)] for name, one in with_means(scores).items()]
    print(
        table("Three clicks for each class, scored in the same fields", ["Scene", "OA / F1"], rows)
    )


def north_carolina(options: argparse.Namespace) -> None:
    import rasterio

    folder = Path(os.environ["SSCAG_DATA"], "training")
    with rasterio.open(folder / "land_cover_1996.tif") as file:
        truth = file.read(1).clip(0).astype(int)
    files = folder / "north_carolina.tif", folder / "landsat96_polygons.shp"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sscag.SscagWarning)  # Agriculture lies on missing data.
        maps = [
            sscag.teach(*files, field="label", value_field="id", random_state=seed)
            for seed in range(options.seeds)
        ]
        pixels = maps[0]._active_learner().read_answers(files[1], field="label", value_field="id")
    valid, drawn = maps[0].labels >= 0, np.zeros(truth.shape, int)
    drawn.flat[pixels.positions] = pixels.numbers[pixels.ids]
    wanted, water = valid & (truth > 0), maps[0].classes[maps[0].names.index("water")]
    cube = maps[0].pixel_spectra(slice(None), slice(None))
    forests = [
        forest_classes(x, drawn, wanted) for x in forest_inputs(LabelledScene(cube, truth, valid))
    ]
    found = {
        "sscag": np.array([one.classes[one.labels[wanted]] for one in maps]),
        "Forest": forests[0],
        "Forest with 5×5 means": forests[1],
        "The truth": truth[wanted],
    }
    rows = [
        [name, f"{np.mean(one == truth[wanted]):.3f}", f"{np.mean(one == water):.1%}"]
        for name, one in found.items()
    ]
    print(table("North Carolina from its own polygons", ["Map", "OA", "Water"], rows))
    print("Doubtful:", *maps[0].doubtful_answers, "", sep="\n")


def wrong(options: argparse.Namespace) -> None:
    """Give one random polygon another class, if its own class has a second one."""
    scores = {}
    for name, scene in chosen_scenes(options, (*TUNED, *HELD_OUT)).items():
        found = []
        for trial in checkerboard_trials(scene, options.seeds):
            rng, answers = np.random.default_rng(trial.seed), draw_polygons(trial.known, trial.seed)
            values = rng.permutation(np.setdiff1d(answers, [0]))
            for value in values:
                patches, count = ndimage.label(answers == value, np.ones((3, 3)))
                if count > 1:
                    is_stale, result = patches == rng.integers(1, count + 1), trial.fit()
                    spoiled = np.where(is_stale, rng.choice(values[values != value]), answers)
                    before, after = result.teach(answers), result.teach(spoiled)
                    is_named = any(is_stale[one.row, one.column] for one in after.doubtful_answers)
                    accuracies = trial.score_map(before)[0], trial.score_map(after)[0]
                    found.append([*accuracies, is_named, len(before.doubtful_answers)])
                    break
        if found:
            scores[name] = np.mean(found, axis=0)
    header = ["Scene", "OA before", "OA after", "Share named", "Named with none wrong"]
    rows = [[name, *map("{:.3f}".format, one)] for name, one in with_means(scores).items()]
    print(table("One polygon of a wrong class", header, rows))


def parts(options: argparse.Namespace) -> None:
    whole = learner.HYPERPARAMETERS

    def keeping(is_kept: Callable[[Any], bool]) -> Any:
        return replace(whole, views=tuple(filter(is_kept, whole.views)))

    variants = {
        "The whole classifier": whole,
        "Only the default method's features": keeping(lambda view: view == whole.views[1]),
        "Only its projection, in three views": keeping(lambda view: view.projection == 1),
        "No unfiltered views": keeping(lambda view: view.kind != "pixel"),
        "No texture": keeping(lambda view: view.kind != "texture"),
        "No within-class whitening": replace(whole, shrinkage=1e6),
        "Equal weights for the views": replace(whole, weight_power=0),
        "No doubtful answers": replace(whole, doubt_margin=np.inf),
    }
    scenes, rows = chosen_scenes(options, (*TUNED, *HELD_OUT)), []
    for title, variant in variants.items():
        with patch.object(learner, "HYPERPARAMETERS", variant):
            scores = [protocol_scores(scene, options.seeds, False) for scene in scenes.values()]
        rows.append([title, *map(pair, np.mean(scores, axis=0)[:, 0])])
    print(table(f"What each part adds: OA / F1 on {len(scenes)} scenes", ["", *WAYS], rows))


def chosen_scenes(options: argparse.Namespace, default: tuple[str, ...]) -> Scenes:
    return labelled_scenes(tuple(options.scenes or sorted(default)))


def main() -> None:
    studies = {one.__name__: one for one in (unanswered, same_fields, north_carolina, wrong, parts)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("studies", nargs="*", help="by default, the first three")
    parser.add_argument("--seeds", type=int, default=4)
    parser.add_argument("--scenes", nargs="+")
    parser.add_argument("--no-forests", action="store_true", help="they take most of the time")
    options = parser.parse_args()
    if unknown := set(options.studies) - set(studies):
        parser.error(f"there is no study {unknown.pop()!r}: choose from {', '.join(studies)}")
    warnings.simplefilter("ignore", sscag.DataQualityWarning)  # Some scenes have saturated pixels.
    for name in options.studies or list(studies)[:3]:
        studies[name](options)


if __name__ == "__main__":
    main()
