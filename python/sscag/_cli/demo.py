"""The Indian Pines scene, and the demonstration that clusters it."""

from __future__ import annotations

from importlib.util import find_spec
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

import sscag

from .._base.extras import require
from .._base.types import Array
from .._output.atomic import check_writable
from .._output.plot import check_picture_name, compare_maps, save_figure

CREDIT = "AVIRIS data; ground truth by Baumgardner, Biehl and Landgrebe, Purdue University"
FALSE_COLOR_BANDS = [50, 27, 17]  # Near infrared, red and green.
_SIGNATURE = "Picture from sscag demo"


def load_indian_pines() -> tuple[Array, Array]:
    """The 145 x 145 x 200 cube and its ground truth, from the files that tensorly ships."""
    # Importing tensorly would take longer than the clustering.
    spec = find_spec("tensorly") or require("tensorly", "demo", "The demo").__spec__
    folder = Path(str(spec.origin)).parent / "datasets" / "data"
    cube, truth = (np.load(folder / f"Indian_pines_{name}.npy") for name in ("corrected", "gt"))
    return cube, truth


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
    return {
        "scene": "Indian Pines",
        "credit": CREDIT,
        "shape": cube.shape,
        "n_clusters": n_clusters,
        "methods": runs,
        "written": [picture],
    }


def _is_earlier_picture(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return _SIGNATURE.encode() in file.read(1024)
