"""The default fit and each kernel, timed beside a peer in the same run.

    python bench/speed.py [PART ...] [--plot speed.png]

Run it with nothing else running. All the parts take about a quarter of an hour on two cores.
`default-fit`, `fixed-cost` and `serial-share`, which compare with the last release, take a minute
and a half together. `SSCAG_SIMD=avx2` holds sscag and the release to that instruction set.
"""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import faiss
import numpy as np
import peers
import release
from processes import run_python
from report import table
from scenes import labelled_scenes, mirrored_cube
from sklearn.cluster import KMeans
from threadpoolctl import threadpool_limits
from timing import machine, median_seconds, timed

import sscag
from sscag._base.types import Array
from sscag._cli.demo import load_indian_pines

PINES, SALINAS, PAVIA = (145, 145, 200), (512, 217, 200), (610, 340, 103)
FEW_BANDS, SALINAS_A = (1500, 1500, 10), (83, 86, 204)
_PRODUCT_SIDE = 3000

_PEAK = """
import json, numpy, sscag
cube, options = numpy.load(sys.argv[1]), json.loads(sys.argv[2])
sscag.fit(cube[:40, :40], **options)  # Loads every library.
open("/proc/self/clear_refs", "w").write("5")  # Resets the peak.
print(json.dumps({"before": sscag._system.memory.resident_memory()}))
sscag.fit(cube, **options)
"""


# The fit asks for a number of threads that appears nowhere else. Each kernel that is handed that
# number would work in parallel, and is timed while it runs on one thread instead.
_SERIAL = """
import json, sys, time, numpy, sscag
ASKED, parallel = 61, [0.0]

def on_one_thread(kernel):
    def run(*arguments):
        asked = [type(one) is int and one == ASKED for one in arguments]
        start = time.thread_time()
        result = kernel(*(1 if is_asked else one for one, is_asked in zip(arguments, asked)))
        parallel[0] += any(asked) * (time.thread_time() - start)
        return result
    return run

for name, kernel in list(vars(sscag._core).items()):
    if callable(kernel) and "n_threads" in (kernel.__doc__ or ""):
        setattr(sscag._core, name, on_one_thread(kernel))
cube, count, runs = numpy.load(sys.argv[1]), int(sys.argv[2]), []
for seed in range(7):
    parallel[0], start = 0.0, time.thread_time()
    sscag.fit(cube, n_clusters=count, random_state=seed, n_threads=ASKED, progress=False)
    total = time.thread_time() - start
    runs.append((total - parallel[0], total))
print(json.dumps(numpy.median(runs[2:], axis=0).tolist()))
"""


class Row(NamedTuple):
    """One line of the table of results."""

    measure: str
    ours: str
    peer: str
    ratio: str
    must: str
    aim: str


def _times(measure: str, ours: float, peer: float, must: str, aim: str) -> Row:
    return Row(measure, f"{ours:.3g} s", f"{peer:.3g} s", f"{ours / peer:.2f}", must, aim)


def _size(shape: tuple[int, ...]) -> str:
    return "×".join(map(str, shape))


def default_fit() -> Iterator[Row]:
    """Time the default fit at four sizes, beside the last release and faiss."""
    ratios = []
    for cube, count in _four_sizes():
        ours, released, fastest = _beside_release_and_faiss(cube, count)
        name = f"Default fit, {_size(cube.shape)}"
        yield _times(f"{name} ÷ release {release.RELEASE}", ours, released, "", "")
        yield _times(f"{name} ÷ faiss", ours, fastest, "", "≤ 1")
        ratios.append((ours / released, ours / fastest))
    of_release, of_faiss = (f"{ratio:.2f}" for ratio in np.exp(np.log(ratios).mean(axis=0)))
    name = "Default fit, geometric mean"
    yield Row(f"{name} ÷ release {release.RELEASE}", "", "", of_release, "≤ 0.7", "")
    yield Row(f"{name} ÷ faiss", "", "", of_faiss, "", "≤ 1")


def fixed_cost() -> Iterator[Row]:
    """Time a scene so small that learning is nearly all of the work."""
    if os.environ.get("SSCAG_DATA"):
        name, cube = "Salinas-A", labelled_scenes(("salinas_a",))["salinas_a"].cube
    else:
        name, cube = "a cube of Salinas-A's size", mirrored_cube(SALINAS_A)
    ours, released, fastest = _beside_release_and_faiss(cube, 6)
    name = f"Default fit, {name}"
    yield _times(f"{name} ÷ release {release.RELEASE}", ours, released, "≤ 0.7", "≤ 0.33")
    yield _times(f"{name} ÷ faiss", ours, fastest, "", "")


def serial_share() -> Iterator[Row]:
    """Measure the part of a fit that only one thread can do, which bounds its speed-up."""
    pythons = ([sys.executable], dict(os.environ)), release.python_command()
    for cube, count in _four_sizes():
        with tempfile.TemporaryDirectory() as folder:
            np.save(path := Path(folder, "cube.npy"), cube)
            words = ["-c", _SERIAL, str(path), str(count)]
            (ours, total), (released, released_total) = (
                json.loads(subprocess.check_output([*python, *words], env=env))
                for python, env in pythons
            )
        yield Row(
            f"Serial part of a fit, {_size(cube.shape)} ÷ release {release.RELEASE}",
            f"{ours:.3f} s, {ours / total:.0%} of the fit",
            f"{released:.3f} s, {released / released_total:.0%}",
            f"{ours / released:.2f}",
            "< 1",
            "",
        )


def scikit_learn() -> Iterator[Row]:
    """Time the default fit at four sizes, beside scikit-learn's k-means."""
    for cube, count in _four_sizes():
        ours, usual = median_seconds(partial(_fit, cube, count), partial(_kmeans, cube, count))
        yield _times(f"Default fit, {_size(cube.shape)} ÷ KMeans", ours, usual, "≤ 1", "≤ 0.25")


def _four_sizes() -> Iterator[tuple[Array, int]]:
    """Yield each cube with its number of clusters."""
    for shape, count in ((PINES, 16), (SALINAS, 16), (PAVIA, 9), (FEW_BANDS, 12)):
        yield _pines() if shape == PINES else mirrored_cube(shape), count


def _fit(cube: Array, count: int, seed: int) -> None:
    sscag.fit(cube, n_clusters=count, random_state=seed, progress=False)


def _kmeans(cube: Array, count: int, seed: int) -> None:
    KMeans(count, random_state=seed).fit(cube.reshape(-1, cube.shape[2]))


def _beside_release_and_faiss(cube: Array, count: int) -> list[float]:
    pixels = np.ascontiguousarray(cube.reshape(-1, cube.shape[2]), np.float32)
    with release.fitting(cube, count) as released_fit:
        return median_seconds(
            partial(_fit, cube, count), released_fit, partial(peers.faiss_labels, pixels, count)
        )


def filter_rate() -> Iterator[Row]:
    cube, square = _unit_range(mirrored_cube(SALINAS)), _square()
    ours, peer = median_seconds(
        lambda _: sscag.weighted_mean_filter(cube, None, window=15), lambda _: square @ square
    )
    rate, best = 5 * cube.size * 15**2 / ours / 1e9, 2 * _PRODUCT_SIDE**3 / peer / 1e9
    figures = f"{rate:.0f} Gop/s", f"{best:.0f} Gop/s", f"{rate / best:.2f}"
    yield Row("Filter's rate ÷ the matrix product's", *figures, "≥ 0.5", "≥ 0.9")


def anchor_graph() -> Iterator[Row]:
    pixels, anchors = _pixels_and_anchors()
    ours, peer = median_seconds(
        lambda _: sscag.anchor_graph(pixels, anchors, k=5), lambda _: faiss.knn(pixels, anchors, 6)
    )
    yield _times("`anchor_graph` ÷ `faiss.knn`", ours, peer, "≤ 0.7", "≤ 0.3")


def all_pairs() -> Iterator[Row]:
    cube = _pines()
    pixels = cube.reshape(-1, cube.shape[2])
    # In strips that reuse one output, which is faster than writing all n×n entries anew.
    others, strip = pixels.T.copy(), np.empty((len(pixels) // 5, len(pixels)), np.float32)

    def four_products(_: int) -> None:
        for rows in 4 * np.split(pixels, 5):
            np.matmul(rows, others, out=strip)

    ours, peer = median_seconds(
        lambda _: sscag.fit(cube, n_clusters=16, method="sscag", progress=False), four_products
    )
    yield _times("All-pairs fit ÷ four n×n×d products", ours, peer, "≤ 1", "≤ 0.25")
    peak, _ = _peak_bytes(cube, '{"n_clusters": 16, "method": "sscag"}')
    yield Row("All-pairs fit, whole process", f"{peak / 1e6:.0f} MB", "", "", "< 500 MB", "")


def large_all_pairs() -> Iterator[Row]:
    cube = mirrored_cube(PAVIA)
    seconds = timed(lambda: sscag.fit(cube, n_clusters=9, method="sscag", progress=False))
    yield Row(f"All-pairs fit, {_size(PAVIA)}, one run", f"{seconds:.0f} s", "", "", "", "")


def two_threads() -> Iterator[Row]:
    cube, square = _unit_range(mirrored_cube(SALINAS)), _square()
    pixels, anchors = _pixels_and_anchors()
    smooth = sscag.weighted_mean_filter(cube, None)
    small, small_smooth = (np.ascontiguousarray(one[:145, :145]) for one in (cube, smooth))

    def product(n_threads: int) -> None:
        with threadpool_limits(n_threads, "blas"):
            np.matmul(square, square)

    search = sscag.spatial_spectral_neighbors
    kernels: dict[str, Callable[[int], object]] = {
        "filter": lambda n: sscag.weighted_mean_filter(cube, None, window=15, n_threads=n),
        "search within 7": lambda n: search(cube, smooth, None, radius=7, n_threads=n),
        "all-pairs search": lambda n: search(small, small_smooth, None, n_threads=n),
        "anchor graph": lambda n: sscag.anchor_graph(pixels, anchors, n_threads=n),
    }

    def speed_ups(kernel: Callable[[int], object]) -> tuple[float, float]:
        one, two, peer_one, peer_two = median_seconds(
            lambda _: kernel(1), lambda _: kernel(2), lambda _: product(1), lambda _: product(2)
        )
        return one / two, peer_one / peer_two

    for name, kernel in kernels.items():
        ours, peer = speed_ups(kernel)
        figures = f"{ours:.2f}×", f"{peer:.2f}×", f"{ours / peer:.2f}"
        yield Row(f"Two threads' speed-up ÷ the product's: {name}", *figures, "≥ 0.9", "1")


def growth() -> Iterator[Row]:
    cube, large = mirrored_cube(PAVIA), mirrored_cube((1525, 1360, PAVIA[2]))
    tenfold, once = median_seconds(
        lambda seed: sscag.fit(large, n_clusters=9, random_state=seed, progress=False),
        lambda seed: sscag.fit(cube, n_clusters=9, random_state=seed, progress=False),
    )
    measure = "Default fit: a tenth of the time at ten times 610×340 ÷ the time at 610×340"
    yield _times(measure, tenfold / 10, once, "≤ 1.2", "≤ 1")


def memory() -> Iterator[Row]:
    cube = mirrored_cube(PAVIA)
    peak, before = _peak_bytes(cube, '{"n_clusters": 9}')
    figures = [f"{size / 1e6:.0f} MB" for size in (peak - before, cube.nbytes)]
    measure = f"Default fit: peak memory beyond the input ÷ the cube, {_size(PAVIA)}"
    yield Row(
        measure, figures[0], figures[1], f"{(peak - before) / cube.nbytes:.2f}", "≤ 2", "≤ 0.5"
    )


def _pines() -> Array:
    return np.ascontiguousarray(load_indian_pines()[0], np.float32)


def _unit_range(cube: Array) -> Array:
    return np.asarray((cube - cube.min()) / np.ptp(cube))


def _square() -> Array:
    return np.random.default_rng(0).random((_PRODUCT_SIDE,) * 2, np.float32)


def _pixels_and_anchors() -> tuple[Array, Array]:
    pixels = _unit_range(mirrored_cube(SALINAS)).reshape(-1, SALINAS[2])
    return pixels, np.random.default_rng(0).choice(pixels, 1000, replace=False)


def _peak_bytes(cube: Array, options: str) -> tuple[int, int]:
    """A fresh process's resident size at the peak of a fit, and before it."""
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder, "cube.npy"), cube)
        measured = run_python(_PEAK, path, options)
    return measured.peak_bytes, measured.record["before"]


PARTS = {
    part.__name__.replace("_", "-"): part
    for part in (
        default_fit,
        fixed_cost,
        serial_share,
        scikit_learn,
        filter_rate,
        anchor_graph,
        all_pairs,
        two_threads,
        growth,
        memory,
        large_all_pairs,
    )
}


def main() -> None:
    names = [*PARTS, "peers"]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of: {', '.join(names)}")
    parser.add_argument("--plot", default="speed.png", help="for accuracy against time")
    arguments = parser.parse_args()
    chosen = arguments.parts or names
    if unknown := set(chosen) - set(names):
        parser.error(f"no part is called {unknown.pop()!r}; choose from: {', '.join(names)}")

    if parts := [PARTS[name] for name in chosen if name in PARTS]:
        print(table(machine(), ["Measure", "sscag", "Peer", "Ratio", "Must", "Aim"], []), end="")
        for row in (row for part in parts for row in part()):
            print(f"| {' | '.join(row)} |", flush=True)
    if "peers" in chosen:
        print("\n" + peers.compare(Path(arguments.plot)))


if __name__ == "__main__":
    main()
