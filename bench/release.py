"""Builds the last release from git, and runs it in a process of its own."""

from __future__ import annotations

import os
import subprocess
import sys
import sysconfig
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from sscag._base.types import Array

RELEASE = "e3bc542"
_ROOT = Path(__file__).resolve().parents[1]
_FITTING = """
import sys, numpy, sscag
assert sscag.__file__.startswith(sys.argv[1]), sscag.__file__
cube = numpy.load(sys.argv[2])
for seed in sys.stdin:
    sscag.fit(cube, n_clusters=int(sys.argv[3]), random_state=int(seed), progress=False)
    print(flush=True)
"""


def built() -> Path:
    """Give the folder that holds the release's package. The first call compiles it."""
    target = _ROOT / "build" / f"release-{RELEASE}"
    if not (target / "sscag").exists():
        print(f"Building release {RELEASE} into {target}.", file=sys.stderr)
        with tempfile.TemporaryDirectory() as folder:
            sources = Path(folder, "sources.tar.gz")
            archive = ["git", "archive", "--prefix=sscag/", "-o", str(sources), RELEASE]
            subprocess.run(archive, cwd=_ROOT, check=True)
            install = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target"]
            subprocess.run([*install, str(target), str(sources)], check=True)
    return target


def python_command() -> tuple[list[str], dict[str, str]]:
    """Give the words and the environment that start a Python in which sscag is the release."""
    # The libraries are the same, but -S keeps an editable install from taking the release's place.
    paths = os.pathsep.join([str(built()), sysconfig.get_path("platlib")])
    return [sys.executable, "-S"], {**os.environ, "PYTHONPATH": paths}


@contextmanager
def fitting(cube: Array, n_clusters: int) -> Iterator[Callable[[int], None]]:
    """Give a function of the seed, which returns once the release has fitted the cube."""
    package, (python, environment) = built(), python_command()
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder, "cube.npy"), cube)
        with subprocess.Popen(
            [*python, "-c", _FITTING, str(package), str(path), str(n_clusters)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env=environment,
        ) as process:

            def fit(seed: int) -> None:
                assert process.stdin and process.stdout
                print(seed, file=process.stdin, flush=True)
                if not process.stdout.readline():
                    raise RuntimeError(f"Release {RELEASE} failed; its message is above.")

            yield fit
