"""Builds a past release from git, and fits with it in a process of its own."""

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

RELEASE = "846cb79"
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
    """The folder that holds the release's package. The first call compiles it."""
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


@contextmanager
def fitting(cube: Array, n_clusters: int) -> Iterator[Callable[[int], None]]:
    """A function of the seed, which returns once the release has fitted the cube."""
    package = built()
    # The same libraries, but -S keeps an editable install from taking the release's place.
    paths = os.pathsep.join([str(package), sysconfig.get_path("platlib")])
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder, "cube.npy"), cube)
        with subprocess.Popen(
            [sys.executable, "-S", "-c", _FITTING, str(package), str(path), str(n_clusters)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env={**os.environ, "PYTHONPATH": paths},
        ) as process:

            def fit(seed: int) -> None:
                assert process.stdin and process.stdout
                print(seed, file=process.stdin, flush=True)
                if not process.stdout.readline():
                    raise RuntimeError(f"Release {RELEASE} failed; its message is above.")

            yield fit
