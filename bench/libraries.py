"""Measures `identify`, `unmix` and the solver behind `unmix`.

    python bench/libraries.py [naming] [minerals] [fractions] [solver]

All but `solver` need the scenes and libraries in `$SSCAG_DATA`. The solver and its peers run on
one thread, and are compared by CPU time.
"""

from __future__ import annotations

import os
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from report import table
from scipy.optimize import linear_sum_assignment, nnls
from threadpoolctl import threadpool_limits

import sscag
from sscag import _core
from sscag._base.types import Array
from sscag._cli.demo import load_indian_pines
from sscag._library.convolution import resample
from sscag._library.similarity import spectral_angles

# The library and the scenes name their classes differently, so both are scored in these four.
COVERS = {
    "green": ("GV", "tree", "vegetation", "low vegetation"),
    "built": ("paved", "roof", "turf", "road", "pavement"),
    "bare": ("NPV", "ROCK", "SOIL", "dirt", "soil"),
    "water": ("water",),
}
SEEDS = range(3)


def naming() -> str:
    """Score maps named from the Santa Barbara library, beside the usual spectral angle mapper."""
    library = santa_barbara()
    merged = sscag.Library(library.spectra, library.wavelengths, classes=covers(library.classes))
    scores = {}
    for name in ("jasper_ridge", "moffett", "enmap_potsdam"):
        scene, arrays = load(name)
        is_known = arrays["valid"] & (arrays["gt"] > 0)
        truth = covers(arrays["names"])[arrays["gt"][is_known] - 1]
        results = [sscag.fit(scene, n_clusters=4, random_state=seed) for seed in SEEDS]
        row = []
        for one in (library, merged):
            maps = [result.identify(one) for result in results]
            row.append(np.mean([covers(m.names)[m.labels[is_known]] == truth for m in maps]))
        nearest = nearest_by_angle(arrays["cube"][is_known], arrays["wavelengths"], library)
        scores[name] = [*row, np.mean(covers(library.classes)[nearest] == truth)]
    scores["Mean"] = list(np.mean(list(scores.values()), axis=0))
    header = ["Scene", "identify, 8 classes merged after", "4 classes", "Angle for each pixel"]
    rows = [[name, *(f"{score:.3f}" for score in row)] for name, row in scores.items()]
    return table("Accuracy with the Santa Barbara library", header, rows)


def minerals() -> str:
    """Score simulated scenes of minerals, each diluted by a featureless, sloping background."""
    path = data_folder() / "libraries/envi/USGS_Mineral_Spectral_Library.hdr"
    library = sscag.read_library(path, "mineral")
    species = np.array(library.classes)
    chosen = ["Alunite", "Kaolinite", "Muscovite", "Calcite", "Montmorillonite", "Buddingtonite"]
    wavelengths = np.arange(400.0, 2500, 10)
    spectra = resample(library.spectra, library.wavelengths, wavelengths)
    scores: dict[str, list[float]] = {"minerals": [], "cover": []}
    for seed in SEEDS:
        rng = np.random.default_rng(seed)
        entries = np.array([rng.choice(np.flatnonzero(species == name)) for name in chosen * 4])
        shares = rng.uniform(0.3, 0.8, (len(entries), 1))
        ends = rng.uniform(0.15, 0.5, (2, len(entries)))
        fields = (
            shares * spectra[entries]
            + (1 - shares) * np.linspace(ends[0], ends[1], len(wavelengths)).T
        )
        layout = np.kron(np.arange(len(entries)).reshape(4, -1), np.ones((12, 12), int))
        cube = fields[layout] + rng.normal(0, 0.005, (*layout.shape, len(wavelengths)))
        result = sscag.fit(sscag.Scene(cube, wavelengths=wavelengths), n_clusters=len(chosen))
        for mode, found in scores.items():
            named = result.identify(library, mode=mode)
            found.append(np.mean(np.array(named.names)[named.labels] == species[entries][layout]))
    rows = [[mode, f"{np.mean(found):.3f}"] for mode, found in scores.items()]
    return table("Diluted minerals, simulated from the library itself", ["Mode", "Accuracy"], rows)


def fractions() -> str:
    """Give the RMSE of fractions against the references."""
    rows = []
    for name, model in (("jasper_ridge", "signal"), ("moffett", "area")):
        scene, arrays = load(name)
        errors = []
        for seed in SEEDS:
            result = sscag.fit(scene, n_clusters=len(arrays["names"]), random_state=seed)
            mix = result.unmix(model=model)
            angles = spectral_angles(arrays["endmembers"], mix.endmembers)
            order = linear_sum_assignment(angles)[1]
            errors.append(rmse(mix.fractions[:, :, order], arrays["abundances"]))
        rows.append([name, f'clusters, "{model}"', f"{np.mean(errors):.3f}", f"{max(errors):.3f}"])

    scene, arrays = load("enmap_potsdam")
    result, library = sscag.fit(scene, n_clusters=4), santa_barbara()
    pixels, truth = tuple(arrays["fraction_pixels"].T), arrays["vegetation_fraction"]
    mix, named = result.unmix(library), result.identify(library)
    for title, green in (
        ('library, "area"', mix.fractions[pixels][:, mix.names.index("GV")]),
        ("the hard map", named.labels[pixels] == named.names.index("GV")),
    ):
        rows.append(["enmap_potsdam, vegetation", title, f"{rmse(green, truth):.3f}", ""])
    return table("RMSE of fractions", ["Scene", "Endmembers", "Mean", "Worst seed"], rows)


def solver() -> str:
    """Time the solver on Indian Pines, with its clusters' mean spectra as endmembers."""
    cube = load_indian_pines()[0]
    pixels = np.ascontiguousarray(cube.reshape(-1, cube.shape[2]), np.float32)
    gain, offset = np.ones(pixels.shape[1]), np.zeros(pixels.shape[1])
    result, few, rows = sscag.fit(cube, n_clusters=4), pixels[::10].astype(float), []
    for count in (4, 12, 32):
        endmembers = result.with_clusters(count).spectra
        basis, triangle = np.linalg.qr(endmembers.T)
        with threadpool_limits(1):
            ours = [
                cpu_ns(partial(_core.unmix, pixels, gain, offset, endmembers, sums, 1), len(pixels))
                for sums in (False, True)
            ]
            peers = [
                cpu_ns(partial(nnls_loop, endmembers.T.copy(), few), len(few)),
                cpu_ns(partial(nnls_loop, triangle, few @ basis), len(few)),
            ]
            products = [
                cpu_ns(partial(np.matmul, pixels.astype(kind), basis.astype(kind)), len(pixels))
                for kind in (np.float64, np.float32)
            ]
        ratios = [*(peer / ours[0] for peer in peers), *(ours[0] / one for one in products)]
        rows.append([str(count), *(f"{ns:.0f}" for ns in ours), *(f"{r:.1f}" for r in ratios)])
    header = ["Endmembers", "ns/pixel", "With sum to 1", "Speed-up on nnls", "On nnls after QR"]
    return table("The solver", [*header, "Time ÷ float64 product", "÷ float32 product"], rows)


def nnls_loop(matrix: Array, targets: Array) -> None:
    for target in targets:
        nnls(matrix, target, maxiter=1000)


def cpu_ns(task: Callable[[], object], n_pixels: int) -> float:
    """Give the least CPU time of five runs, in nanoseconds for each pixel."""
    times = []
    for _ in range(5):
        start = time.thread_time_ns()
        task()
        times.append(time.thread_time_ns() - start)
    return min(times) / n_pixels


def nearest_by_angle(pixels: Array, wavelengths: Array, library: sscag.Library) -> Array:
    spectra = resample(library.spectra, library.wavelengths, wavelengths)
    shared = np.isfinite(spectra).all(axis=0)
    parts = np.array_split(pixels[:, shared].astype(float), 20)
    return np.concatenate([spectral_angles(p, spectra[:, shared]).argmin(axis=1) for p in parts])


def covers(names: Any) -> Array:
    cover_of = {name: cover for cover, members in COVERS.items() for name in (cover, *members)}
    return np.array([cover_of[name] for name in names])


def rmse(found: Array, truth: Array) -> float:
    return float(np.sqrt(np.mean((found - truth) ** 2)))


def data_folder() -> Path:
    if not os.environ.get("SSCAG_DATA"):
        sys.exit("Set SSCAG_DATA to the folder of reference scenes, or ask only for: solver")
    return Path(os.environ["SSCAG_DATA"])


def santa_barbara() -> sscag.Library:
    path = data_folder() / "libraries/envi/roberts2017_urban.sli"
    library: sscag.Library = sscag.read_library(path, "Level_2")
    return library


def load(name: str) -> tuple[sscag.Scene, dict[str, Array]]:
    """Give a scene, and its arrays together with those of its reference."""
    arrays: dict[str, Array] = {}
    for folder in ("scenes", "libraries/references"):
        with np.load(data_folder() / folder / f"{name}.npz") as archive:
            arrays.update(archive)
    scene = sscag.Scene(arrays["cube"], wavelengths=arrays["wavelengths"], mask=arrays["valid"])
    return scene, arrays


if __name__ == "__main__":
    studies = {study.__name__: study for study in (naming, minerals, fractions, solver)}
    if set(sys.argv[1:]) - set(studies):
        sys.exit(__doc__)
    for word in sys.argv[1:] or studies:
        print(studies[word](), flush=True)
