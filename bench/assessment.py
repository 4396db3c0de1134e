"""Measures the commands on finished maps, and how often the confidence intervals are right.

`scaling` runs sample, assess, score and change on ever wider maps under one memory bound. The time
for each pixel should not grow. The peer reads the same file once with rasterio and counts its
classes, which is the least that any of the commands must do.

`coverage` draws many samples of a taught map of North Carolina, labels them from the land cover of
1996, and counts how often the 95% intervals hold the true figures. It needs SSCAG_DATA.
"""

from __future__ import annotations

import argparse
import os
import tempfile
import warnings
from pathlib import Path

import numpy as np
import rasterio
from processes import run_python, run_sscag
from report import table

import sscag

HEIGHT, TILE, PATCH = 4096, 256, 16
LAND_COVER = {
    "developed": 1,
    "herbaceous": 3,
    "shrubland": 4,
    "forest": 5,
    "water": 6,
    "sediment": 7,
}
PEER = """
import json, sys, numpy as np, rasterio
with rasterio.Env(GDAL_CACHEMAX=32), rasterio.open(sys.argv[1]) as file:
    blocks = (file.read(1, window=window).ravel() for _, window in file.block_windows())
    print(json.dumps({"counts": sum(np.bincount(one, minlength=9) for one in blocks).tolist()}))
"""


def write_map(path: Path, width: int, error_rate: float, crs: str, is_tiled: bool) -> None:
    """Write a compressed map of square patches, of which some differ from the truth's."""
    rng, shape = np.random.default_rng(0), (HEIGHT // PATCH, width // PATCH)
    truth, noise = rng.integers(1, 8, (2, *shape), np.uint8)
    patches = np.asarray(np.where(rng.random(shape) < error_rate, noise, truth))
    layout = {"tiled": True, "blockxsize": TILE, "blockysize": TILE} if is_tiled else {}
    place = {"crs": crs, "transform": rasterio.Affine(5, 0, 300_000, 0, -5, 5_000_000)}
    options = {"dtype": "uint8", "nodata": 0, "compress": "deflate", **place, **layout}
    with rasterio.open(path, "w", "GTiff", width, HEIGHT, 1, **options) as file:
        for top in range(0, HEIGHT, TILE):
            rows = patches[top // PATCH : (top + TILE) // PATCH].repeat(PATCH, 0).repeat(PATCH, 1)
            file.write(rows, 1, window=((top, top + TILE), (0, width)))


def scaling(megapixels: list[int], max_memory: str, with_warping: bool) -> str:
    rows = []
    for size in megapixels:
        with tempfile.TemporaryDirectory() as name:
            folder, width = Path(name), (size << 20) // HEIGHT
            mapped, truth, points = folder / "map.tif", folder / "truth.tif", folder / "points.csv"
            write_map(mapped, width, 0.2, "EPSG:32633", is_tiled=True)
            write_map(truth, width, 0, "EPSG:32633", is_tiled=False)
            commands: dict[str, list[object]] = {
                "sample": ["sample", mapped, "-n", 1000, "--reference", truth, "-o", points],
                "assess": ["assess", mapped, points, "-o", folder / "report.html"],
                "score": ["score", mapped, truth],
                "change": ["change", truth, mapped, "-o", folder / "change.tif"],
            }
            if with_warping:
                # This projection's meridian lies half a degree east, which turns its grid.
                turned = "+proj=tmerc +lon_0=15.5 +k=0.9996 +x_0=539000 +datum=WGS84"
                write_map(folder / "turned.tif", width, 0.2, turned, is_tiled=True)
                commands["change, other CRS"] = ["change", mapped, folder / "turned.tif"]
            peer = run_python(PEER, mapped).cpu_seconds
            for title, words in commands.items():
                words += ["--max-memory", max_memory]
                if title == "score":  # It writes nothing, and so takes no --overwrite.
                    code = "from sscag._cli import main; sys.exit(main())"
                    run = run_python(code, *words, "--json")
                else:
                    run = run_sscag(*words)
                if "error" in run.record:
                    raise RuntimeError(run.record["error"])
                times = (
                    run.cpu_seconds,
                    1e9 * run.cpu_seconds / (size << 20),
                    run.cpu_seconds / peer,
                )
                rows.append(
                    [title, f"{size}", *(f"{t:.1f}" for t in times), f"{run.peak_bytes >> 20}"]
                )
    header = ["Command", "Megapixels", "CPU s", "ns per pixel", "× peer", "Peak MiB"]
    return table(f"Under --max-memory {max_memory}", header, sorted(rows, key=lambda row: row[0]))


def coverage(n_runs: int, n_points: int) -> str:
    folder = Path(os.environ["SSCAG_DATA"], "training")
    warnings.simplefilter("ignore", sscag.SscagWarning)
    answers = folder / "landsat96_polygons.shp"
    taught = sscag.teach(folder / "north_carolina.tif", answers).with_legend(LAND_COVER)
    with rasterio.open(folder / "land_cover_1996.tif") as file:
        truth = file.read(1)
    census = sscag.assess(taught, folder / "land_cover_1996.tif")
    names = taught.names
    true = np.array([census.oa, *census.areas_m2[: len(names)]])
    hits, marks = [], []
    for seed in range(n_runs):
        points = sscag.sample(taught, n_points, random_state=seed).tolist()
        report = sscag.assess(taught, {(r, c): int(truth[r, c]) or None for r, c in points})
        found = np.array([report.oa, *report.areas_m2[: len(names)]])
        hits.append(
            abs(found - true) <= 1.96 * np.array([report.oa_se, *report.areas_se[: len(names)]])
        )
        marks.append([False, *(name in report.rare_classes for name in names)])
    titles = ["Overall accuracy", *(f"Area of {name}" for name in names)]
    values = [f"{true[0]:.3f}", *(f"{area / 1e4:,.0f} ha" for area in true[1:])]
    shares = np.mean([hits, marks, ~(np.array(hits) | np.array(marks))], axis=1).T
    columns = zip(titles, values, shares, strict=True)
    rows = [[title, value, *(f"{one:.1%}" for one in three)] for title, value, three in columns]
    header = ["Figure", "Truth", "Covered", "Marked as rare", "Missed, unmarked"]
    return table(f"{n_runs} samples of {n_points} points", header, rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["scaling", "coverage"])
    parser.add_argument("--megapixels", type=int, nargs="+", default=[16, 64, 256])
    parser.add_argument("--max-memory", default="300M")
    parser.add_argument("--warped", action="store_true", help="add change across two CRSs")
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--points", type=int, default=500)
    args = parser.parse_args()
    if args.study == "scaling":
        print(scaling(args.megapixels, args.max_memory, args.warped))
    else:
        print(coverage(args.runs, args.points))


if __name__ == "__main__":
    main()
