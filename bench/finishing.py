"""Checks that sieving and polygons keep within `max_memory`, on smooth maps and on pure noise.

    python bench/finishing.py [--side 1000] [--bounds least 1G]

"least" is the smallest bound that the command accepts. It exits with 1 if a peak passes its bound.
Times are ratios to the same run without these options.
"""

from __future__ import annotations

import argparse
import re
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from processes import run_sscag

import sscag
from sscag._base.checks import byte_count

_CLUSTERS = 12


def write_inputs(folder: Path, side: int) -> None:
    """Write a scene of fields, a scene of pure noise, and a model that maps both."""
    rng = np.random.default_rng(0)
    spectra = rng.integers(0, 10_000, (_CLUSTERS, 8), np.int16)
    noise = rng.integers(0, _CLUSTERS, (side, side))
    fields = noise.repeat(20, 0)[:side].repeat(20, 1)[:, :side]
    for name, truth in ("noise", noise), ("fields", np.where(noise == 0, noise.T, fields)):
        cube = spectra[truth] + rng.integers(0, 50, (side, side, 8), np.int16)
        np.save(folder / f"{name}.npy", cube)
    sscag.fit(cube[:200, :200], n_clusters=_CLUSTERS, spatial=0).model.save(folder / "model.npz")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=1000)
    parser.add_argument("--bounds", nargs="+", default=["least", "1G"])
    args, is_met = parser.parse_args(), True
    print(f"| Peak of bound, MiB (time) | {' | '.join(args.bounds)} |")
    print(f"|---|{'---|' * len(args.bounds)}")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_inputs(folder, args.side)
        for scene in ("fields", "noise"):
            predict = partial(run_sscag, "predict", folder / "model.npz", folder / f"{scene}.npy")
            plain = predict("-o", folder / "map.tif").cpu_seconds
            for output, *options in (
                ("map.tif", "--min-area=10"),
                ("map.gpkg",),
                ("map.geojson", "--min-area=10"),
            ):
                cells = []
                for asked in args.bounds:
                    bound = "1M" if asked == "least" else asked
                    while True:
                        run = predict("-o", folder / output, *options, "--max-memory", bound)
                        need = re.search(
                            r"needs about ([\d.]+) ([MG])", run.record.get("error", "")
                        )
                        if not need or asked != "least":
                            break
                        bound = need[1] + need[2]
                    limit = byte_count(bound)
                    is_met &= run.peak_bytes <= limit
                    cell = (
                        f"{run.peak_bytes >> 20} of {limit >> 20} ({run.cpu_seconds / plain:.1f}×)"
                    )
                    cells.append(run.record.get("error", cell))
                print(
                    f"| {scene}: {' '.join([output, *options])} | {' | '.join(cells)} |", flush=True
                )
    return 0 if is_met else 1


if __name__ == "__main__":
    sys.exit(main())
