"""The peak memory and the open files of `fit_scenes`, against the number of scenes."""

from __future__ import annotations

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil  # type: ignore[import-untyped]
from scenes import mirrored_cube

import sscag


def measure(folder: Path, n_scenes: int) -> dict[str, float]:
    """Fit and save every map. It runs in a process of its own."""
    process, start = psutil.Process(), time.perf_counter()
    most = before = process.num_fds()

    def count_files(stage: str, fraction: float) -> None:
        nonlocal most
        most = max(most, process.num_fds())

    paths = [folder / f"{index}.npy" for index in range(n_scenes)]
    results = sscag.fit_scenes(paths, 12, axes="rows,columns,bands", progress=count_files)
    for index, result in enumerate(results):
        result.save(folder / f"{index}_map.npy", overwrite=True)
        count_files("saving", 0)
    seconds, unit = time.perf_counter() - start, 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
    return {"peak": peak, "files": most - before, "seconds": seconds}


def write_scenes(folder: Path, n_scenes: int, side: int, n_bands: int) -> None:
    mosaic = mirrored_cube((side + n_scenes, side, n_bands)).astype(np.int16)
    for index in range(n_scenes):
        np.save(folder / f"{index}.npy", mosaic[index : index + side])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--counts", type=int, nargs="+", default=[2, 10, 100])
    parser.add_argument("--side", type=int, default=200)
    parser.add_argument("--bands", type=int, default=100)
    parser.add_argument("--child", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.child:
        step, folder = options.child
        if step == "write":
            write_scenes(Path(folder), max(options.counts), options.side, options.bands)
        else:
            print(json.dumps(measure(Path(folder), int(step))))
        return
    with tempfile.TemporaryDirectory() as folder:
        # A child inherits its parent's peak, so this process does none of the work.
        command = [sys.executable, *sys.argv, "--child"]
        subprocess.run([*command, "write", folder], check=True)
        print("| Scenes | Input | Peak resident size | More open files | Time for each scene |")
        print("|---|---|---|---|---|")
        for count in options.counts:
            found = json.loads(subprocess.check_output([*command, str(count), folder]))
            size = count * options.side**2 * options.bands * 2
            print(
                f"| {count} | {size / 2**20:,.0f} MiB | {found['peak'] / 2**20:.0f} MiB | "
                f"{found['files']} | {found['seconds'] / count:.2f} s |"
            )


if __name__ == "__main__":
    main()
