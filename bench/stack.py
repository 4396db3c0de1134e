"""Clusters a Sentinel-2 tile of ten JPEG 2000 band files and its cloud mask, within a memory bound.

    python bench/stack.py [--folder DIR] [--geotiff]
    python bench/stack.py [--folder DIR] --side 4096 --max-memory 1G --compare

The bands are mirrored Indian Pines: four at 10 m and six at 20 m, losslessly compressed in blocks
of 1,024 pixels. A whole tile needs 3 GB of disk. --compare also runs the command with no bound, on
uncompressed files, and with the last release.

The script exits with 1 if the peak passes the bound, or if the bound raises the CPU time by more
than 30%.
"""

from __future__ import annotations

import argparse
import sys
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from processes import Measured, data_folder, run_python, run_sscag
from release import RELEASE
from scenes import mirrored_cube
from timing import machine

import sscag
from sscag._base.checks import byte_count

METRES = dict.fromkeys(("B02", "B03", "B04", "B08"), 10)
METRES |= dict.fromkeys(("B05", "B06", "B07", "B8A", "B11", "B12", "SCL"), 20)
BLOCK, PERIOD = 1024, 290
MOST_OF_UNBOUNDED = 1.3
CREATION_OPTIONS: dict[str, dict[str, Any]] = {
    "jp2": {"driver": "JP2OpenJPEG", "reversible": "YES", "quality": 100},
    "geotiff": {"tiled": True, "compress": "deflate", "predictor": 2},
    "uncompressed": {"tiled": True},
}

_DECODE_ONCE = """
import pathlib, rasterio
for path in pathlib.Path(sys.argv[1]).iterdir():
    with rasterio.open(path) as file:
        file.read(1)
print("{}")
"""


def tile_in(parent: Path, side: int, kind: str) -> Path:
    """Give the folder of a tile's band files, writing them unless an earlier run has."""
    folder = parent / f"{kind}_{side}"
    if not folder.exists():
        unfinished = parent / "unfinished"
        unfinished.mkdir()
        write_tile(unfinished, side, kind)
        unfinished.rename(folder)
    return folder


def write_tile(folder: Path, side: int, kind: str) -> None:
    """Write the bands and the scene classification (SCL), in which a tenth is cloud."""
    pattern = mirrored_cube((PERIOD, PERIOD, 200)).astype("u2")
    suffix = "jp2" if kind == "jp2" else "tif"
    for index, (name, metres) in enumerate(METRES.items()):
        at = np.arange(0, side, metres // 10) % PERIOD
        values = pattern[:, :, 8 + 16 * index][at][:, at]
        values += np.random.default_rng(index).integers(0, 8, values.shape, "u2")
        if name == "SCL":
            values = np.where(values > np.quantile(values[:PERIOD], 0.9), 9, 4).astype("u1")
        with rasterio.open(
            folder / f"T11SNA_20240401T183921_{name}_{metres}m.{suffix}",
            "w",
            width=len(at),
            height=len(at),
            count=1,
            dtype=values.dtype,
            crs="EPSG:32611",
            transform=rasterio.Affine(metres, 0, 499980, 0, -metres, 4200000),
            blockxsize=BLOCK,
            blockysize=BLOCK,
            **CREATION_OPTIONS[kind],
        ) as file:
            file.write(values, 1)


def cluster(tile: Path, output: Path, bound: str | None, of_release: bool = False) -> Measured:
    options = ["--mask-variable", "SCL", *(["--max-memory", bound] if bound else [])]
    run = run_sscag("cluster", tile, "-c", 12, "-o", output, *options, of_release=of_release)
    if "error" in run.record:
        sys.exit(run.record["error"])
    return run


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--folder", help="keep the files here, and reuse them if they are there")
    parser.add_argument("--side", type=int, default=10980, help="an even number of pixels")
    parser.add_argument("--max-memory", default="2G")
    parser.add_argument("--geotiff", action="store_true", help="GeoTIFF instead of JPEG 2000")
    parser.add_argument("--compare", action="store_true")
    args = parser.parse_args()
    kind, bound = "geotiff" if args.geotiff else "jp2", args.max_memory
    with data_folder(args.folder) as folder:
        tile = tile_in(folder, args.side, kind)
        maps = [folder / f"{name}.tif" for name in ("bounded", "unbounded", "plain", "release")]
        decode, bounded = run_python(_DECODE_ONCE, tile), cluster(tile, maps[0], bound)
        runs = {"Decoding each file once with rasterio": decode, f"Within {bound}": bounded}
        if args.compare:
            plain_tile = tile_in(folder, args.side, "uncompressed")
            runs["With no bound"] = unbounded = cluster(tile, maps[1], None)
            runs[f"Within {bound}, uncompressed"] = plain = cluster(plain_tile, maps[2], bound)
            runs[f"Within {bound}, release {RELEASE}"] = cluster(tile, maps[3], bound, True)
            first, *others = (np.asarray(sscag.read(path).data) for path in maps[:3])
            if not all(np.array_equal(first, other) for other in others):
                sys.exit("The bound or the compression changed the map.")

    print(f"{args.side:,} x {args.side:,} x 10 as {kind} on {machine()}\n")
    print("| Run | Seconds | CPU seconds | ÷ the decoding's | Peak |\n|---|---|---|---|---|")
    for name, run in runs.items():
        print(
            f"| {name} | {run.seconds:.1f} | {run.cpu_seconds:.1f} | "
            f"{run.cpu_seconds / decode.cpu_seconds:.2f} | {run.peak_bytes >> 20:,} MiB |"
        )
    is_met = bounded.peak_bytes <= byte_count(bound)
    if args.compare:
        of_unbounded = bounded.cpu_seconds / unbounded.cpu_seconds
        decodes = (bounded.cpu_seconds - plain.cpu_seconds) / decode.cpu_seconds
        print(f"\nCPU time within the bound ÷ that with no bound: {of_unbounded:.2f}.")
        print(f"That is {decodes:.2f} decodes, plus the command on uncompressed files.")
        is_met &= of_unbounded <= MOST_OF_UNBOUNDED
    return 0 if is_met else 1


if __name__ == "__main__":
    sys.exit(main())
