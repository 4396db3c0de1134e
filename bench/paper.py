"""Redo the SSCAG paper's experiments, and write their tables and pictures.

python bench/paper.py                  Indian Pines, with no download
python bench/paper.py --data FOLDER    also Pavia University and Salinas, from their .mat files
python bench/paper.py --only times
"""

from __future__ import annotations

import argparse
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from time import perf_counter

import numpy as np
from paper_data import METHODS, PUBLISHED, Scene, load_scene
from paper_fits import Fit, Fitter
from report import Study, draw_studies, mean_and_spread, table
from scenes import mirrored_cube
from sklearn.cluster import KMeans

import sscag
from sscag._algorithms.metrics import Score
from sscag._methods.base import Options
from sscag._output.figures import save_figure
from sscag._output.plot import compare_maps
from sscag._system import thread_count

COLUMNS = (*METHODS, "auto")
_TOO_LONG_TO_REPEAT = 60  # Seconds.


@dataclass(frozen=True)
class Protocol:
    seeds: int = 20
    study_seeds: int = 5
    repeats: int = 3
    anchors: Sequence[int] = (100, 300, 500, 1000, 1500)
    neighbors: Sequence[int] = (3, 5, 10, 15)
    alphas: Sequence[float] = tuple(tenths / 10 for tenths in range(11))
    windows: Sequence[int] = (3, 5, 7, 9, 11, 13, 15)
    large_shape: tuple[int, int, int] = (610, 340, 103)


QUICK = Protocol(2, 1, 1, (100, 500), (5, 10), (0.2, 0.8), (3, 7), (30, 20, 103))


class Experiments:
    def __init__(
        self, scenes: list[Scene], protocol: Protocol, radius: int | None, out: Path
    ) -> None:
        self.scenes, self.protocol, self.radius, self.out = scenes, protocol, radius, out
        self.fitters = {scene.name: Fitter(scene.cube, scene.n_classes) for scene in scenes}

    def accuracy(self) -> Iterator[str]:
        """Every method over the seeds, and the maps of the first seed."""
        for scene in self.scenes:
            maps, scores = {}, []
            for method in COLUMNS:
                fits = self._fits(scene, method, self.protocol.seeds)
                maps[method] = fits[0].labels
                scores.append([sscag.score(scene.truth, fit.labels) for fit in fits])
            title = f"{scene.paper.title}: accuracy over {self.protocol.seeds} seeds"
            yield table(title, ["", *COLUMNS], _accuracy_rows(scene, scores))
            image = scene.cube[:, :, scene.paper.color_bands]
            figure = compare_maps(scene.truth, maps, image=image, hide_unlabelled=True)
            save_figure(figure, self.out / f"paper-maps-{scene.name}.png", overwrite=True)

    def studies(self) -> Iterator[str]:
        """SSCAG's parameters. As in the paper, m and k are varied on the first scene alone."""
        windows = self.protocol.windows
        studies = [
            *self._anchors_and_neighbors(self.scenes[0]),
            self._one_option("OA against α", "α", "alpha", self.protocol.alphas),
            self._one_option("OA with one window", "w", "windows", windows),
        ]
        yield from (study.table() for study in studies)
        save_figure(draw_studies(studies), self.out / "paper-studies.png", overwrite=True)

    def times(self) -> Iterator[str]:
        """Whole calls of `sscag.fit`, which share nothing."""
        rows, repeats = [], self.protocol.repeats
        for scene in self.scenes:
            fitter = self.fitters[scene.name]
            seconds = [self._time(fitter, name, self._settings(scene, name)) for name in COLUMNS]
            rows.append([scene.paper.title, *(f"{value:.2f}" for value in seconds)])
            rows.append(_published_row(scene, "Seconds", "in the paper, on its machine"))
        conditions = f"median of {repeats}, threads: {thread_count(None)}"
        yield table(f"Seconds ({conditions})", ["", *COLUMNS], rows)

        cube, peer_times = mirrored_cube(self.protocol.large_shape), []
        for seed in range(repeats):
            start = perf_counter()
            KMeans(9, random_state=seed).fit(cube.reshape(-1, cube.shape[2]))
            peer_times.append(perf_counter() - start)
        fitter, peer = Fitter(cube, 9), float(np.median(peer_times))
        seconds = [
            self._time(fitter, name, {"radius": 7} if name == "sscag" else {}) for name in COLUMNS
        ]
        yield table(
            f"Defaults on a {'×'.join(map(str, cube.shape))} cube, 9 clusters ({conditions})",
            ["", *(f"{name}, radius 7" if name == "sscag" else name for name in COLUMNS)],
            [
                ["Seconds", *(f"{value:.2f}" for value in seconds)],
                [f"÷ scikit-learn's KMeans ({peer:.2f} s)", *(f"{s / peer:.2f}" for s in seconds)],
            ],
        )

    def _settings(self, scene: Scene, method: str) -> Options:
        search = {"radius": self.radius} if method == "sscag" else {}
        return {**scene.paper.settings.get(method, {}), **search}

    def _fits(self, scene: Scene, method: str, n_seeds: int, **changes: float) -> list[Fit]:
        print(f"{scene.paper.title}: {method}", *changes.items(), file=sys.stderr, flush=True)
        settings = {**self._settings(scene, method), **changes}
        return self.fitters[scene.name].fits(method, settings, range(n_seeds))

    def _study_point(self, scene: Scene, **changes: float) -> list[tuple[float, float]]:
        """OA and seconds for each seed."""
        fits = self._fits(scene, "sscag", self.protocol.study_seeds, **changes)
        return [(sscag.score(scene.truth, fit.labels).oa, fit.seconds) for fit in fits]

    def _anchors_and_neighbors(self, scene: Scene) -> Iterator[Study]:
        anchors = self.protocol.anchors
        points = {
            f"k = {k}": np.array(
                [self._study_point(scene, n_anchors=m, n_neighbors=k) for m in anchors]
            )
            for k in self.protocol.neighbors
        }
        for column, measure in enumerate(["OA", "Seconds"]):
            lines = {name: line[..., column] for name, line in points.items()}
            yield Study(f"{scene.paper.title}: {measure}, m and k", "m", measure, anchors, lines)

    def _one_option(self, title: str, symbol: str, option: str, values: Sequence[float]) -> Study:
        lines = {}
        for scene in self.scenes:
            points = [self._study_point(scene, **{option: value}) for value in values]
            lines[scene.paper.title] = np.array(points)[..., 0]
        return Study(title, symbol, "OA", values, lines)

    def _time(self, fitter: Fitter, method: str, settings: Options) -> float:
        seconds: list[float] = []
        while len(seconds) < self.protocol.repeats and sum(seconds) < _TOO_LONG_TO_REPEAT:
            seconds.append(fitter.fresh_fit(method, settings, len(seconds)).seconds)
        return float(np.median(seconds))


def _accuracy_rows(scene: Scene, scores: list[list[Score]]) -> Iterator[list[str]]:
    """`scores` has a list of seeds for each method."""
    for number in scores[0][0].per_class:
        cells = [mean_and_spread([one.per_class[number] for one in seeds]) for seeds in scores]
        yield [scene.paper.class_name(number), *cells]
    for name in ("OA", "AA", "Kappa"):
        cells = [mean_and_spread([getattr(one, name.lower()) for one in seeds]) for seeds in scores]
        yield [f"**{name}**", *cells]
        yield _published_row(scene, name, f"{name} in the paper")
    yield ["Lowest OA", *(f"{min(one.oa for one in seeds):.3f}" for seeds in scores)]
    yield ["OA by majority", *(mean_and_spread([one.purity for one in seeds]) for seeds in scores)]
    yield ["AA by majority", *(mean_and_spread([*map(_majority_aa, seeds)]) for seeds in scores)]


def _majority_aa(score: Score) -> float:
    """AA when each cluster takes its most common class."""
    counts = score.confusion
    taken = counts.argmax(axis=0) == np.arange(len(counts))[:, None]
    return float(np.mean((counts * taken).sum(axis=1) / counts.sum(axis=1)))


def _published_row(scene: Scene, name: str, label: str) -> list[str]:
    digits = 1 if name == "Seconds" else 4
    return [label, *(f"{value:.{digits}f}" for value in scene.paper.figures[name]), ""]


def main(arguments: Sequence[str] | None = None) -> None:
    parts = ["accuracy", "studies", "times"]
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("--data", type=Path, metavar="FOLDER", help="where the standard .mat files are")
    add("--scenes", nargs="+", choices=PUBLISHED, help="default: all with --data, else the first")
    add("--only", nargs="+", choices=parts, default=parts, help="the experiments to run")
    add("--radius", type=int, help="limit sscag's search, which is over all pairs in the paper")
    add("--quick", action="store_true", help="few seeds and values, to try the command out")
    add("--out", type=Path, default=Path(__file__).parent / "out", help="default: bench/out")
    options = parser.parse_args(arguments)
    if options.radius is not None and options.radius < 1:
        parser.error("--radius must be at least 1.")
    names = options.scenes or (list(PUBLISHED) if options.data else ["indian_pines"])
    try:
        scenes = [load_scene(name, options.data) for name in names]
        options.out.mkdir(parents=True, exist_ok=True)
    except (OSError, ValueError) as error:
        parser.error(str(error))

    protocol = QUICK if options.quick else Protocol()
    experiments = Experiments(scenes, protocol, options.radius, options.out)
    search = f"a radius of {options.radius}" if options.radius else "all pairs"
    for part in options.only:
        note = f"sscag searches {search}. Cells with ± are the mean and standard deviation.\n"
        text = "\n".join([note, *getattr(experiments, part)()])
        (options.out / f"paper-{part}.md").write_text(text, encoding="utf-8")
        print(text, flush=True)
    print(f"Tables and pictures are in {options.out}.", file=sys.stderr)


if __name__ == "__main__":
    main()
