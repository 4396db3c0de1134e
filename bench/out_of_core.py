"""Clusters flight lines of 1.2 and 4.4 GB within 1 GiB, beside a streaming k-means and on Dask.

    python bench/out_of_core.py [--folder DIR] [--rows 3000 11000]

It needs 5 GB of disk, which it frees again, and exits with 1 if a target is missed.
"""

from __future__ import annotations

import argparse
import os
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from processes import Measured, run_python, run_sscag
from scenes import mirrored_cube
from timing import machine, timed

import sscag
from sscag._base.errors import require

COLUMNS, BANDS, CLUSTERS = 1_000, 200, 16
PERIOD = 290  # Indian Pines and its mirror image.
INTERLEAVES = {"bsq": (2, 0, 1), "bil": (0, 2, 1), "bip": (0, 1, 2)}
MOST_PEAK, MOST_GROWTH, MOST_RATIO, MOST_READS = 1 << 30, 1.3, 4, 2
TURNS = 3
TERABYTE_PIXELS = 10**12 // (2 * BANDS)
ASSUMED_BYTES_PER_SECOND = 5e9

# faiss learns from every hundredth line, and one pass of NumPy labels the file.
STREAMING_KMEANS = f"""
import json, faiss, numpy as np
start = time.perf_counter()
lines = np.memmap(sys.argv[1], "<i2", "r").reshape(-1, {BANDS}, {COLUMNS})
model = faiss.Kmeans({BANDS}, {CLUSTERS})
model.train(np.ascontiguousarray(lines[::100].transpose(0, 2, 1), np.float32).reshape(-1, {BANDS}))
centres = model.centroids
halves = np.square(centres).sum(axis=1)[:, None] / 2
labels = np.empty((len(lines), {COLUMNS}), np.uint8)
for top in range(0, len(lines), 8):
    strip = lines[top : top + 8].astype(np.float32)
    labels[top : top + 8] = (halves - centres @ strip).argmin(axis=1)
np.save(sys.argv[2], labels)
print(json.dumps({{"seconds": time.perf_counter() - start}}))
"""


class Trial(NamedTuple):
    """The measurements of one file: plain reads, the local command, the k-means and Dask."""

    pixels: int
    cold_read: float
    warm_read: float
    local: Measured
    peer: Measured
    dask: Measured
    worker_seconds: list[float]
    agreement: float

    @property
    def reads(self) -> float:
        """The bytes that the local command read, as a multiple of the file's size."""
        return self.local.read_bytes / (self.pixels * BANDS * 2)

    @property
    def ratio(self) -> float:
        """The local command's time, as a multiple of the streaming k-means's."""
        return self.local.seconds / self.peer.seconds


def write_flight_line(path: Path, n_rows: int, interleave: str = "bil") -> Path:
    """Write mirrored Indian Pines as int16 ENVI with fresh noise in each row. Give the header."""
    rows = mirrored_cube((min(PERIOD, n_rows), COLUMNS, BANDS)).astype("<i2")
    rng, size = np.random.default_rng(0), COLUMNS * BANDS
    noise = rng.integers(-2, 3, 4 * size, dtype="<i2")
    axes, shape = INTERLEAVES[interleave], (n_rows, COLUMNS, BANDS)
    stored = np.memmap(path, "<i2", "w+", shape=tuple(shape[axis] for axis in axes))
    cube = stored.transpose(np.argsort(axes))
    for row, start in enumerate(rng.integers(3 * size, size=n_rows)):
        cube[row] = rows[row % PERIOD] + noise[start : start + size].reshape(COLUMNS, BANDS)
    stored.flush()
    header = path.with_suffix(".hdr")
    header.write_text(
        f"ENVI\nsamples = {COLUMNS}\nlines = {n_rows}\nbands = {BANDS}\ndata type = 2\n"
        f"interleave = {interleave}\nbyte order = 0\n"
    )
    return header


def read_once(path: Path) -> None:
    buffer = np.empty(100 * COLUMNS * BANDS, np.int16)
    with path.open("rb", buffering=0) as file:
        while file.readinto(buffer.data):
            pass


def read_strips(scene: sscag.Scene) -> None:
    for top in range(0, scene.shape[0], 100):
        scene.data[top : top + 100]


def strip_ratios(folder: Path) -> dict[str, float]:
    """For each interleave, divide the time to read strips by that of a plain read of the file."""
    ratios, path = {}, folder / "strips.img"
    for interleave in INTERLEAVES:
        scene = sscag.read(write_flight_line(path, 500, interleave))
        times = [
            (timed(partial(read_strips, scene)), timed(partial(read_once, path))) for _ in range(5)
        ]
        ours, plain = np.min(times, axis=0)
        ratios[interleave.upper()] = ours / plain
    path.unlink()
    return ratios


def cluster(header: Path, output: Path, *options: str) -> Measured:
    run = run_sscag("cluster", header, "-c", CLUSTERS, "-o", output, "--max-memory", "1G", *options)
    if "error" in run.record:
        sys.exit(run.record["error"])
    return run


def try_file(folder: Path, n_rows: int, client: Any) -> Trial:
    """Write a flight line, and cluster it locally, with the streaming k-means and on Dask."""
    path, maps = folder / "line.img", [folder / "local.tif", folder / "dask.tif"]
    header = write_flight_line(path, n_rows)
    with path.open("rb") as file:
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    cold, warm = timed(partial(read_once, path)), timed(partial(read_once, path))
    turns = [
        (cluster(header, maps[0]), run_python(STREAMING_KMEANS, path, folder / "kmeans.npy"))
        for _ in range(TURNS)
    ]
    local, peer = (sorted(runs)[TURNS // 2] for runs in zip(*turns, strict=True))
    before = client.run(time.process_time)
    dask = cluster(header, maps[1], "--scheduler", client.scheduler.address)
    spent = [now - before.get(worker, 0) for worker, now in client.run(time.process_time).items()]
    agreement = np.mean(np.equal(*(np.asarray(sscag.read(name).data) for name in maps)))
    path.unlink()
    return Trial(n_rows * COLUMNS, cold, warm, local, peer, dask, spent, float(agreement))


def print_trials(small: Trial, large: Trial) -> None:
    def row(name: str, cell: Callable[[Trial], str]) -> None:
        print(f"| {name} | {cell(small)} | {cell(large)} |")

    row("`--max-memory 1G`, ENVI BIL", lambda t: f"{t.pixels * BANDS * 2 / 1e9:.2g} GB")
    print("|---|---|---|")
    row("Peak resident size", lambda t: f"{t.local.peak_bytes >> 20} MiB")
    row("Whole command", lambda t: f"{t.local.seconds:.1f} s")
    row("÷ the streaming k-means", lambda t: f"{t.ratio:.1f} (that: {t.peer.seconds:.1f} s)")
    row("The same, less its start-up", lambda t: f"{t.peer.record['seconds']:.1f} s")
    row("Bytes read ÷ the file's", lambda t: f"{t.reads:.2f}")
    row("Time per pixel", lambda t: f"{t.local.seconds / t.pixels * 1e6:.2f} µs")
    row("÷ that of the smaller file", lambda t: f"{per_pixel(t) / per_pixel(small):.2f}")
    row("CPU time per pixel", lambda t: f"{t.local.cpu_seconds / t.pixels * 1e6:.2f} µs")
    row("÷ one read from the page cache", lambda t: _against(t.local.seconds, t.warm_read))
    row("÷ one read from disk", lambda t: _against(t.local.seconds, t.cold_read))
    timings = large.local.record["timings"]
    stages = sorted(timings, key=timings.get, reverse=True)[:7]
    for stage in stages:
        cells = (f"{t.local.record['timings'].get(stage, 0):.1f} s" for t in (small, large))
        print(f"| Stage: {stage} | {' | '.join(cells)} |")

    def the_rest(run: Measured) -> float:
        return run.seconds - float(sum(run.record["timings"].get(stage, 0) for stage in stages))

    row("Other stages, start-up and writing", lambda t: f"{the_rest(t.local):.1f} s")
    row("Two Dask workers: whole command", lambda t: f"{t.dask.seconds:.1f} s")
    row("CPU time of each worker", lambda t: " and ".join(f"{s:.0f} s" for s in t.worker_seconds))
    row("CPU time of the command", lambda t: f"{t.dask.cpu_seconds:.1f} s")
    row("Peak resident size of the command", lambda t: f"{t.dask.peak_bytes >> 20} MiB")
    row("Labels equal to the first run's", lambda t: f"{t.agreement:.3%}")


def print_terabyte(small: Trial, large: Trial) -> None:
    """Extrapolate to 1 TB from the growth between the two files, which omits the fixed costs."""
    factor = TERABYTE_PIXELS / (large.pixels - small.pixels)
    work = factor * (sum(large.worker_seconds) - sum(small.worker_seconds))
    serial = factor * (large.dask.cpu_seconds - small.dask.cpu_seconds)
    reading = 1e12 / ASSUMED_BYTES_PER_SECOND
    floor, step = max((reading, "reading"), (serial, "the command's own work"))
    print(f"| 1 TB ({TERABYTE_PIXELS / 1e9:g} billion pixels of {BANDS} int16 bands) | Estimate |")
    print("|---|---|")
    print(f"| Work on tiles | {work / 3600:.1f} core-hours |")
    print(f"| The same on 64 cores | {work / 64 / 60:.1f} min |")
    speed = f"{ASSUMED_BYTES_PER_SECOND / 1e9:g} GB/s"
    print(f"| One read of the file, at an assumed {speed} | {reading / 60:.1f} min |")
    print(f"| The command's own work: gathering labels, writing | {serial / 60:.1f} min |")
    print(f"| Temporary disk for the command | {8 * TERABYTE_PIXELS / 1e9:.0f} GB |")
    print(f"| The limit | the work on tiles up to {work / floor:.0f} cores, then {step} |")


def per_pixel(trial: Trial) -> float:
    return trial.local.seconds / trial.pixels


def _against(seconds: float, read: float) -> str:
    return f"{seconds / read:.1f} (the read: {read:.2f} s)"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", help="where the files go; by default TMPDIR")
    parser.add_argument("--rows", type=int, nargs=2, default=(3_000, 11_000), help="of each file")
    args = parser.parse_args()
    host, distributed = machine(), require("distributed", "dask", "This benchmark")
    with (
        tempfile.TemporaryDirectory(dir=args.folder) as name,
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            memory_limit="2GiB",
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as workers,
        distributed.Client(workers) as client,
    ):
        ratios = strip_ratios(Path(name))
        small, large = (try_file(Path(name), n, client) for n in args.rows)
    print(f"{host}.")
    print("Each run follows two reads of its file, so the page cache is warm.\n")
    print_trials(small, large)
    listed = ", ".join(f"{name} {ratio:.1f}" for name, ratio in ratios.items())
    print(f"\nReading ENVI strips of 100 rows ÷ a plain read of the same bytes: {listed}.\n")
    print_terabyte(small, large)
    is_met = all(
        trial.local.peak_bytes <= MOST_PEAK
        and trial.agreement == 1
        and trial.ratio <= MOST_RATIO
        and 1 <= trial.reads <= MOST_READS
        for trial in (small, large)
    )
    return 0 if is_met and per_pixel(large) <= MOST_GROWTH * per_pixel(small) else 1


if __name__ == "__main__":
    sys.exit(main())
