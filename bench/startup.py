"""Times the commands that should answer at once, beside the last release.

    python bench/startup.py [--repeats 15]

Each row is the median over whole processes, which take turns. The script exits with 1 if a command
takes over 10% more CPU time than in the release, which is more than the noise between runs.
"""

from __future__ import annotations

import argparse
import os
import resource
import statistics
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path
from time import perf_counter

import numpy as np
import rasterio
from release import RELEASE, python_command
from timing import machine

import sscag

MOST_OF_RELEASE = 1.1


def measure(words: list[str], environment: dict[str, str]) -> tuple[float, float]:
    """Run a command, and give its wall-clock and CPU seconds."""
    before, start = resource.getrusage(resource.RUSAGE_CHILDREN), perf_counter()
    subprocess.run(words, env=environment, check=True, stdout=subprocess.DEVNULL)
    seconds, after = perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
    return seconds, after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def write_scene(path: Path) -> None:
    grid = rasterio.Affine(30, 0, 500000, 0, -30, 4100000)
    with rasterio.open(path, "w", "GTiff", 64, 64, 8, "EPSG:32611", grid, "uint16") as file:
        file.write(np.ones((8, 64, 64), "uint16"))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=15)
    repeats = parser.parse_args().repeats
    python, of_release = python_command()
    # Both start in the same way. An editable install keeps the core apart from the sources.
    paths = [str(Path(sscag.__file__).parents[1]), sysconfig.get_path("platlib")]
    ours = {**of_release, "PYTHONPATH": os.pathsep.join(paths)}
    if subprocess.run([*python, "-m", "sscag", "info"], env=ours, capture_output=True).returncode:
        ours, our_python = dict(os.environ), [sys.executable]
    else:
        our_python = python
    print(machine())
    print(f"{'Command':<24}{'Seconds':>9}{RELEASE:>9}{'CPU':>9}{RELEASE:>9}{'Ratio':>7}")
    worst = 0.0
    with tempfile.TemporaryDirectory() as folder:
        write_scene(scene := Path(folder, "scene.tif"))
        for name, words in (
            ("sscag --version", ["--version"]),
            ("sscag info", ["info"]),
            ("sscag info scene.tif", ["info", str(scene)]),
        ):
            rivals = (our_python, ours), (python, of_release)
            runs = [
                [measure([*start, "-m", "sscag", *words], env) for start, env in rivals]
                for _ in range(repeats + 1)
            ][1:]  # The first run fills the caches.
            seconds, cpu = (
                [statistics.median(run[rival][kind] for run in runs) for rival in (0, 1)]
                for kind in (0, 1)
            )
            worst = max(worst, cpu[0] / cpu[1])
            figures = "".join(f"{value:>9.3f}" for value in (*seconds, *cpu))
            print(f"{name:<24}{figures}{cpu[0] / cpu[1]:>7.2f}")
    return int(worst > MOST_OF_RELEASE)


if __name__ == "__main__":
    sys.exit(main())
