"""The paper's three scenes, with its settings and the figures that it prints."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

import sscag
from sscag._base.types import Array
from sscag._cli.demo import FALSE_COLOR_BANDS, load_indian_pines
from sscag._io.truth import load_truth
from sscag._methods.base import Options

METHODS = ("kmeans", "fcm", "fcm_s1", "sgcnr", "fscag", "fscs", "sscag")


@dataclass(frozen=True)
class Published:
    title: str
    files: tuple[str, ...]
    """The standard names of the cube and its ground truth, unless a package ships them."""
    color_bands: list[int]
    classes: str
    settings: dict[str, Options]
    figures: dict[str, tuple[float, ...]]
    """In the order of METHODS."""

    def class_name(self, number: int) -> str:
        return dict(enumerate(self.classes.split(", "), 1)).get(number, f"Class {number}")


class Scene(NamedTuple):
    name: str
    cube: Array
    truth: Array
    paper: Published

    @property
    def n_classes(self) -> int:
        return int(np.count_nonzero(np.unique(self.truth)))


def _settings(
    m: int, fscag: float, fscs: float, fscs_window: int, sscag: float
) -> dict[str, Options]:
    """From the number of anchors and each method's α. The paper gives SGCNR no settings."""
    graph = {"n_anchors": m, "n_neighbors": 5}
    return {
        "sgcnr": graph,
        "fscag": {**graph, "alpha": fscag},
        "fscs": {**graph, "alpha": fscs, "windows": fscs_window},
        "sscag": {**graph, "alpha": sscag, "windows": (3, 7, 11, 15)},
    }


PUBLISHED = {
    "indian_pines": Published(
        "Indian Pines",
        (),
        FALSE_COLOR_BANDS,
        "Alfalfa, Corn-notill, Corn-mintill, Corn, Grass-pasture, Grass-trees, "
        "Grass-pasture-mowed, Hay-windrowed, Oats, Soybean-notill, Soybean-mintill, Soybean-clean, "
        "Wheat, Woods, Buildings-Grass-Trees-Drives, Stone-Steel-Towers",
        _settings(500, fscag=0.6, fscs=0.2, fscs_window=11, sscag=0.6),
        {
            "OA": (0.3929, 0.4128, 0.4551, 0.4531, 0.4708, 0.4409, 0.5427),
            "AA": (0.4281, 0.4469, 0.4764, 0.4877, 0.5069, 0.4642, 0.5684),
            "Kappa": (0.3241, 0.3512, 0.3709, 0.3931, 0.4019, 0.3816, 0.4818),
            "Seconds": (5.6, 7.1, 9.6, 10.6, 10.1, 9.9, 21.3),
        },
    ),
    "pavia_university": Published(
        "Pavia University",
        ("PaviaU.mat", "PaviaU_gt.mat"),
        [60, 30, 2],
        "Asphalt, Meadows, Gravel, Trees, Painted metal sheets, Bare soil, Bitumen, "
        "Self-blocking bricks, Shadows",
        _settings(1000, fscag=0.3, fscs=0.1, fscs_window=7, sscag=0.4),
        {
            "OA": (0.5340, 0.5341, 0.5746, 0.6275, 0.7306, 0.7089, 0.7504),
            "AA": (0.5384, 0.5358, 0.5957, 0.6633, 0.7248, 0.7230, 0.7493),
            "Kappa": (0.4336, 0.4334, 0.4546, 0.5751, 0.6497, 0.6324, 0.6747),
            "Seconds": (26.3, 36.7, 49.3, 121.7, 137.5, 191, 130.8),
        },
    ),
    "salinas": Published(
        "Salinas",
        ("Salinas_corrected.mat", "Salinas_gt.mat"),
        [70, 27, 17],
        "Broccoli 1, Broccoli 2, Fallow, Fallow rough plow, Fallow smooth, Stubble, Celery, "
        "Grapes untrained, Soil vineyard develop, Corn senesced, Lettuce 4 wk, Lettuce 5 wk, "
        "Lettuce 6 wk, Lettuce 7 wk, Vineyard untrained, Vineyard vertical trellis",
        _settings(1000, fscag=0.8, fscs=0.2, fscs_window=15, sscag=0.7),
        {
            "OA": (0.6438, 0.4623, 0.6754, 0.7208, 0.6569, 0.7053, 0.7419),
            "AA": (0.6758, 0.4761, 0.6980, 0.7547, 0.6890, 0.7284, 0.8067),
            "Kappa": (0.6214, 0.4038, 0.5907, 0.6771, 0.6216, 0.6676, 0.6993),
            "Seconds": (20.1, 27.4, 37.7, 45.8, 26, 25.7, 61.1),
        },
    ),
}


def load_scene(name: str, folder: Path | None) -> Scene:
    paper = PUBLISHED[name]
    if not paper.files:
        return Scene(name, *load_indian_pines(), paper)
    if folder is None or not all((folder / file).is_file() for file in paper.files):
        raise FileNotFoundError(
            f"{paper.title} needs {' and '.join(paper.files)}. Give their folder as --data, or "
            "leave the scene out with --scenes."
        )
    cube = np.asarray(sscag.read(folder / paper.files[0]).data)
    if cube.shape[2] <= max(paper.color_bands):
        raise ValueError(f"{paper.files[0]} has only {cube.shape[2]} bands. Use the whole cube.")
    truth = np.asarray(load_truth(folder / paper.files[1], cube.shape[:2]))
    return Scene(name, cube, truth.astype(np.int64), paper)
