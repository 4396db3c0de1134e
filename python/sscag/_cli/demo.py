"""The work of `sscag demo`: clusters Indian Pines, and writes the files for the tutorial."""

from __future__ import annotations

import shlex
import shutil
import sys
from importlib.util import find_spec
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

import sscag

from .._base.errors import require
from .._base.types import Array
from .._output.atomic import check_writable
from .._output.figures import check_picture_name, save_figure
from .._output.plot import compare_maps
from .demo_files import write_demo_files

CREDIT = "AVIRIS data; ground truth by Baumgardner, Biehl and Landgrebe, Purdue University"
FALSE_COLOR_BANDS = [50, 27, 17]  # Near infrared, red and green.
_SIGNATURE = "Picture from sscag demo"


def load_indian_pines() -> tuple[Array, Array]:
    """Load the cube, of shape (145, 145, 200), and its ground truth."""
    return np.load(_shipped_file("corrected")), np.load(_shipped_file("gt"))


def _shipped_file(name: str) -> Path:
    # Importing tensorly would take longer than the clustering.
    spec = find_spec("tensorly") or require("tensorly", "demo", "The demo").__spec__
    return Path(str(spec.origin)).parent / "datasets" / "data" / f"Indian_pines_{name}.npy"


def run_demo(method: str, picture: Path, overwrite: bool, **options: Any) -> dict[str, Any]:
    """Cluster the scene with `method` and with k-means, draw both maps and return the figures."""
    cube, truth = load_indian_pines()  # First, so that a missing package names the demo's extra.
    check_picture_name(picture)
    overwrite = overwrite or _is_earlier_picture(picture)
    check_writable(picture, overwrite)
    n_clusters = len(np.unique(truth[truth > 0]))
    fit = sscag.fit  # Loaded here, so that the first method is not charged for the import.

    maps, runs = {}, {}
    for name in dict.fromkeys([method, "kmeans"]):
        start = perf_counter()
        result = fit(cube, n_clusters=n_clusters, method=name, **options)
        seconds = perf_counter() - start
        maps[f'method="{name}"'] = result.labels
        figures = sscag.score(truth, result.labels)
        runs[name] = {
            "oa": figures.oa,
            "aa": figures.aa,
            "kappa": figures.kappa,
            "seconds": seconds,
            "timings": result.timings,
        }
    figure = compare_maps(truth, maps, image=cube[:, :, FALSE_COLOR_BANDS])
    metadata = {"Title": _SIGNATURE} if picture.suffix.lower() == ".png" else None
    save_figure(figure, picture, overwrite, metadata=metadata)
    folder = picture.with_name("sscag-demo")
    write_demo_files(folder, cube, truth)
    return {
        "scene": "Indian Pines",
        "credit": CREDIT,
        "shape": cube.shape,
        "n_clusters": n_clusters,
        "methods": runs,
        "written": [picture],
        "folder": folder,
        "next": _explore_commands(folder / "scene.hdr", n_clusters),
    }


def _explore_commands(scene: Path, n_clusters: int) -> list[str]:
    """Give commands that open the scene in the page, even if this environment is not active."""
    python = _short(Path(sys.executable))
    script = Path(sys.executable).with_name("sscag")
    program = [_short(script)] if script.exists() else [python, "-m", "sscag"]
    commands = [[*program, "explore", str(scene), "-c", str(n_clusters)]]
    if not all(map(find_spec, ("tornado", "rasterio", "pyogrio", "shapely"))):
        commands.insert(0, [python, "-m", "pip", "install", "sscag[explore]"])
    return list(map(shlex.join, commands))


def _short(path: Path) -> str:
    """Give the shortest way to name a program in the user's shell."""
    if (found := shutil.which(path.name)) and Path(found) == path:
        return path.name
    is_below = Path.cwd() in path.parent.parents
    return str(path.relative_to(Path.cwd()) if is_below else path)


def _is_earlier_picture(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return _SIGNATURE.encode() in file.read(1024)
