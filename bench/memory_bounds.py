"""Checks that the peak resident size stays under `max_memory`, for each kind of input and run.

    python bench/memory_bounds.py [--rows 600] [--bounds least 400M 1G] [--only tiff]

"least" is the memory that a refusal names. It exits with 1 if a peak passes its bound.
"""

from __future__ import annotations

import argparse
import re
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from out_of_core import INTERLEAVES, write_flight_line
from processes import Measured, run_python, run_sscag

import sscag
from sscag._base.checks import byte_count
from sscag._output.gdal_env import gdal_env

_FIT_ARRAY = """
import json, numpy as np, sscag
X, coords = np.load(sys.argv[1], mmap_mode="r"), None
{prepare}
try:
    sscag.fit(X, coords, 16, max_memory=sys.argv[-1], progress=False)
    print("{{}}")
except ValueError as error:
    print(json.dumps({{"error": str(error)}}))
"""
_AS_ROWS = """
coords = np.argwhere(np.ones(X.shape[:2]))[::-1]
X = X.reshape(-1, X.shape[2])
"""
_AS_DASK = """
import dask.array as da
lazy = sscag.read(sys.argv[1]).data
X = da.from_array(lazy, (128, 256, -1), name=False, meta=X[:0, :0, :0].copy())
"""


def write_inputs(folder: Path, n_rows: int) -> None:
    """Write one scene in every format that the cases read, and a model to predict with."""
    for interleave in INTERLEAVES:
        write_flight_line(folder / f"{interleave}.img", n_rows, interleave)
    cube = np.asarray(sscag.read(folder / "bip.hdr").data)
    np.save(folder / "c.npy", cube)
    np.save(folder / "fortran.npy", np.asfortranarray(cube))
    np.save(folder / "short.npy", cube[:120])
    np.save(folder / "corner.npy", np.pad(np.ones((60, 200), bool), ((0, 60), (0, 800))))
    profile = dict(zip(("height", "width", "count"), cube.shape, strict=True))
    options = {"dtype": "int16", "tiled": True, "compress": "zstd", "zstd_level": 1}
    with (
        gdal_env() as rasterio,
        rasterio.open(folder / "x.tif", "w", **profile, **options) as f,
    ):
        f.write(cube.transpose(2, 0, 1))
    sscag.fit(cube[:100, :100], n_clusters=16, progress=False).model.save(folder / "model.npz")


def cases(folder: Path) -> dict[str, Callable[..., Measured]]:
    """Give a function for each case, which takes the --max-memory flag and runs the case."""
    output = ("-o", folder / "map.tif", "--confidence", folder / "confidence.tif")

    def cluster(name: str, *options: object) -> Callable[..., Measured]:
        return partial(run_sscag, "cluster", folder / name, "-c", 16, *output, *options)

    def fit(name: str, prepare: str = "") -> Callable[..., Measured]:
        return partial(run_python, _FIT_ARRAY.format(prepare=prepare), folder / name)

    published = ("--method", "sscag")
    return {
        "auto, BSQ": cluster("bsq.hdr"),
        "auto, BIL, with a picture": cluster("bil.hdr", "--plot", folder / "map.png"),
        "auto, compressed tiff": cluster("x.tif"),
        "auto, .npy": cluster("c.npy"),
        "auto, memmap": fit("c.npy"),
        "auto, Fortran memmap": fit("fortran.npy"),
        "auto, rows of a memmap": fit("c.npy", _AS_ROWS),
        "auto, Dask array": fit("c.npy", _AS_DASK),
        "predict, BIP": partial(
            run_sscag, "predict", folder / "model.npz", folder / "bip.hdr", *output
        ),
        "sscag, radius 3": cluster("short.npy", *published, "--radius", 3),
        "sscag, all pairs, mostly masked": cluster(
            "short.npy", *published, "--mask", folder / "corner.npy"
        ),
    }


def least_bound(run: Callable[..., Measured]) -> str:
    """Ask for too little memory, and give the amount that the refusal names."""
    need = re.search(r"needs about ([\d.]+) ([MG])", run("--max-memory", "1M").record["error"])
    assert need
    return need[1] + need[2]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=600)
    parser.add_argument("--bounds", nargs="+", default=["least", "400M", "1G"])
    parser.add_argument("--only", default="", help="a regular expression for the cases' names")
    args, is_met = parser.parse_args(), True
    print(f"| Peak of bound, MiB | {' | '.join(args.bounds)} |\n|---|{'---|' * len(args.bounds)}")
    with tempfile.TemporaryDirectory() as name:
        write_inputs(Path(name), args.rows)
        for case, run in cases(Path(name)).items():
            if not re.search(args.only, case):
                continue
            cells = []
            for bound in args.bounds:
                bound = least_bound(run) if bound == "least" else bound
                measured, limit = run("--max-memory", bound), byte_count(bound)
                if "needs about" not in (error := measured.record.get("error", "needs about")):
                    sys.exit(error)
                is_met &= measured.peak_bytes <= limit
                cell = f"{measured.peak_bytes >> 20} of {limit >> 20}"
                cells.append("refused" if "error" in measured.record else cell)
            print(f"| {case} | {' | '.join(cells)} |", flush=True)
    return 0 if is_met else 1


if __name__ == "__main__":
    sys.exit(main())
