"""Times the whole command on a 1.2 GB ENVI file, beside the last release and a streaming k-means.

    python bench/flight_line.py [--folder DIR] [--rows 3000] [--turns 5]

Each time is a median, from the start of the process to its end, with the file in the page cache.
The script exits with 1 if the command takes more than 0.7 of the release's time.
"""

from __future__ import annotations

import argparse
import statistics
import sys
from collections.abc import Callable
from functools import partial

from out_of_core import BANDS, CLUSTERS, COLUMNS, STREAMING_KMEANS, write_flight_line
from processes import Measured, data_folder, run_python, run_sscag
from release import RELEASE
from timing import machine

MOST_OF_RELEASE = 0.7
BOUNDS = {"--max-memory 1G": ["--max-memory", "1G"], "no bound": []}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--folder", help="keep the file here, and reuse it if it is there")
    parser.add_argument("--rows", type=int, default=3_000)
    parser.add_argument("--turns", type=int, default=5)
    args = parser.parse_args()
    with data_folder(args.folder) as folder:
        path = folder / f"line_{args.rows}.img"
        if not path.with_suffix(".hdr").exists():
            write_flight_line(path, args.rows)
        rivals: dict[tuple[str, str], Callable[[], Measured]] = {}
        for bound, options in BOUNDS.items():
            command = ["cluster", path, "-c", CLUSTERS, "-o", folder / "map.tif", *options]
            rivals["sscag", bound] = partial(run_sscag, *command)
            rivals[RELEASE, bound] = partial(run_sscag, *command, of_release=True)
        peer = "streaming k-means", ""
        rivals[peer] = partial(run_python, STREAMING_KMEANS, path, folder / "kmeans.npy")
        # The rivals take turns. The first turn warms the caches, and is not counted.
        turns = [{key: run() for key, run in rivals.items()} for _ in range(1 + args.turns)][1:]
    for run in turns[0].values():
        if "error" in run.record:
            sys.exit(run.record["error"])

    def median(key: tuple[str, str], field: str = "seconds") -> float:
        return float(statistics.median(getattr(turn[key], field) for turn in turns))

    print(f"{args.rows * COLUMNS * BANDS * 2 / 1e9:.2g} GB of ENVI BIL on {machine()}\n")
    print("| Command | Seconds | CPU seconds | Peak | ÷ the release | ÷ the k-means |")
    print("|---|---|---|---|---|---|")
    for key in rivals:
        name, bound = key
        of_release = f"{median(key) / median((RELEASE, bound)):.2f}" if name == "sscag" else ""
        print(
            f"| {', '.join(filter(None, key))} | {median(key):.2f} | "
            f"{median(key, 'cpu_seconds'):.2f} | {median(key, 'peak_bytes') / 2**20:,.0f} MiB | "
            f"{of_release} | {median(key) / median(peer):.2f} |"
        )
    ratios = [median(("sscag", bound)) / median((RELEASE, bound)) for bound in BOUNDS]
    return int(max(ratios) > MOST_OF_RELEASE)


if __name__ == "__main__":
    sys.exit(main())
