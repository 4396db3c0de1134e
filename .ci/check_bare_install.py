"""Checks an installed wheel, in an environment that has none of the extras."""

import argparse
import subprocess
import sys
import tempfile
from collections.abc import Callable
from importlib import metadata
from pathlib import Path

import numpy as np

import sscag
from sscag import _core
from sscag._cli import main as command
from sscag._methods.registry import METHODS


def check_contents() -> None:
    files = {file.name for file in metadata.files("sscag") or []}
    page = Path(__file__).parents[1] / "python/sscag/_explore/static"
    wanted = {"py.typed", "_core.pyi", "LICENSE", "NOTICE.md", "pybind11.txt"}
    missing = wanted.union(file.name for file in page.iterdir()) - files
    assert not missing, f"The wheel lacks {missing}."
    assert Path(sscag.__file__).is_relative_to(sys.prefix), f"{sscag.__file__} is not the wheel's."


def check_missing_extra(extra: str, action: Callable[[], object]) -> None:
    try:
        action()
    except ModuleNotFoundError as error:
        assert f"[{extra}]" in str(error) and "pip install" in str(error), error
    else:
        raise AssertionError(f"This should have needed the extra '{extra}'.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", help="the one instruction set that this CPU should offer")
    only = parser.parse_args().only
    check_contents()
    sscag.show_config()
    assert not only or _core.simd_levels() == [only], _core.simd_levels()

    rng = np.random.default_rng(0)
    truth = 1 + np.arange(48)[:, None] // 16 + np.zeros(40, int)
    cube = rng.uniform(1, 2, (4, 24))[truth] + rng.normal(0, 0.02, (*truth.shape, 24))
    for method in METHODS:
        result = sscag.fit(cube, n_clusters=3, method=method, n_threads=2)
        accuracy = sscag.score(truth, result.labels).oa
        print(f"{method}: OA {accuracy:.3f} on three plain fields")
        assert accuracy > 0.9
    estimator = sscag.SSCAG(n_clusters=3).fit(cube)
    assert sscag.score(truth, estimator.labels_).oa > 0.9

    with tempfile.TemporaryDirectory() as name:
        scene, labels = Path(name, "scene.npy"), Path(name, "map.npy")
        np.save(scene, cube)
        assert command(["cluster", str(scene), "-c", "3", "-o", str(labels)]) == 0
        assert np.load(labels).shape == truth.shape
        check_missing_extra("files", lambda: result.save(Path(name, "map.tif")))
        check_missing_extra("plot", result.plot)
        check_missing_extra("dask", lambda: sscag.fit(cube, n_clusters=3, client=object()))
        for extra, *arguments in (["demo"], ["explore", str(scene)]):
            words = [sys.executable, "-m", "sscag", extra, *arguments]
            run = subprocess.run(words, cwd=name, capture_output=True, text=True, timeout=600)
            assert run.returncode and f"[{extra}]" in run.stderr, run.stderr
            assert "Traceback" not in run.stderr, run.stderr
    print("The bare install works, and names the extras that it lacks.")


if __name__ == "__main__":
    main()
