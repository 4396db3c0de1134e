"""Clusters a Sentinel-2 tile of ten band files and its cloud mask within 2 GiB.

    python bench/stack.py [--folder DIR] [--side 10980] [--jp2]

The bands are mirrored Indian Pines: four at 10 m and six at 20 m, in compressed blocks of 1,024.
It needs 1.5 GB of disk, which it frees again, and exits with 1 if the bound is passed.
"""

from __future__ import annotations

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
import rasterio
from processes import run_sscag
from scenes import mirrored_cube
from timing import machine, median_seconds

import sscag
from sscag._base.types import Array

METRES = dict.fromkeys(("B02", "B03", "B04", "B08"), 10)
METRES |= dict.fromkeys(("B05", "B06", "B07", "B8A", "B11", "B12", "SCL"), 20)
BLOCK, PERIOD, MOST_PEAK = 1024, 290, 2 << 30


def write_tile(folder: Path, side: int, as_jp2: bool) -> None:
    pattern = mirrored_cube((PERIOD, PERIOD, 200)).astype("u2")
    options = {"tiled": True, "compress": "deflate", "predictor": 2}
    jp2_options = {"driver": "JP2OpenJPEG", "reversible": "YES", "quality": 100}
    for index, (name, metres) in enumerate(METRES.items()):
        at = np.arange(0, side, metres // 10) % PERIOD
        values = pattern[:, :, 8 + 16 * index][at][:, at]
        values += np.random.default_rng(index).integers(0, 8, values.shape, "u2")
        if name == "SCL":
            values = np.where(values > np.quantile(values[:PERIOD], 0.9), 9, 4).astype("u1")
        with rasterio.open(
            folder / f"T11SNA_20240401T183921_{name}_{metres}m.{'jp2' if as_jp2 else 'tif'}",
            "w",
            width=len(at),
            height=len(at),
            count=1,
            dtype=values.dtype,
            crs="EPSG:32611",
            transform=rasterio.Affine(metres, 0, 499980, 0, -metres, 4200000),
            blockxsize=BLOCK,
            blockysize=BLOCK,
            **(jp2_options if as_jp2 else options),
        ) as file:
            file.write(values, 1)


def read_with_sscag(folder: Path, side: int) -> Array:
    scene = sscag.read(folder)
    for top in range(0, side, BLOCK):
        strip = scene.data[top : top + BLOCK]
    return strip.transpose(2, 0, 1)


def read_with_rasterio(folder: Path, side: int) -> Array:
    """The script that a user would write: the same strips, with GDAL's own upsampling."""
    paths = sorted(folder.glob("*_B*"), key=lambda path: path.stem.replace("B8A", "B09"))
    for top in range(0, side, BLOCK):
        strip = np.empty((len(paths), min(BLOCK, side - top), side), "u2")
        for path, band in zip(paths, strip, strict=True):
            with rasterio.open(path) as file:
                step = side // file.width
                rows = top // step, (top + len(band)) // step
                file.read(1, window=(rows, (0, file.width)), out=band)
    return strip


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--folder", help="where the files go")
    parser.add_argument("--side", type=int, default=10980, help="an even number of pixels")
    parser.add_argument("--jp2", action="store_true", help="JPEG 2000 instead of GeoTIFF")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=args.folder) as name:
        folder, side = Path(name, "tile"), args.side
        folder.mkdir()
        write_tile(folder, side, args.jp2)
        if not np.array_equal(read_with_sscag(folder, side), read_with_rasterio(folder, side)):
            raise RuntimeError("The two readers give different values.")
        ours, theirs = median_seconds(
            lambda _: read_with_sscag(folder, side), lambda _: read_with_rasterio(folder, side)
        )
        options = ["--mask-variable", "SCL", "--max-memory", MOST_PEAK]
        run = run_sscag("cluster", folder, "-c", 12, "-o", Path(name, "map.tif"), *options)
    if "error" in run.record:
        raise RuntimeError(run.record["error"])
    print(f"{side:,} x {side:,} x 10 on {machine()}\n")
    print("| Step | Seconds | Against rasterio's read | Peak |\n|---|---|---|---|")
    print(f"| Reading the stack once | {ours:.1f} | {ours / theirs:.2f} | |")
    peak = f"{run.peak_bytes >> 20:,} MiB"
    print(
        f"| From the files to the map | {run.seconds:.1f} | {run.seconds / theirs:.1f} | {peak} |"
    )
    return int(run.peak_bytes > MOST_PEAK)


if __name__ == "__main__":
    sys.exit(main())
