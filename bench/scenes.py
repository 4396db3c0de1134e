"""The scenes that the benchmarks share."""

from __future__ import annotations

import os
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sscag._base.types import Array
from sscag._cli.demo import load_indian_pines

CLASSIC = (
    "botswana_labelled_only",
    "enmap_potsdam",
    "indian_pines",
    "jasper_ridge",
    "paviau_subset",
    "salinas_a",
    "salinas_pca3",
)
OTHERS = (
    "eds_as14",
    "landsat7_nc",
    "moffett",
    "nir_coffee",
    "nir_powders",
    "s2_amazon",
    "s2_slovenia",
    "salami",
)


TUNED_ON = (*CLASSIC, *OTHERS)
HELD_OUT = (
    "eds_vq4",
    "landsat5_para",
    "landsat7_chiapas",
    "landsat8_cloud",
    "landsat_mss_statlog",
    "naip_river",
    "polsar_flevoland",
    "s2_carolina_marsh",
    "s2_leipzig",
    "salami_day28",
)
"""Scenes that played no part in choosing the default method's design or constants."""


class LabelledScene(NamedTuple):
    """A cube, each pixel's class, and which pixels hold data."""

    cube: Array
    truth: Array
    """0 is unlabelled."""
    valid: Array

    @property
    def n_classes(self) -> int:
        return int(np.count_nonzero(np.unique(self.truth[self.valid])))


def labelled_scenes(names: tuple[str, ...] = TUNED_ON) -> dict[str, LabelledScene]:
    """The named scenes in `$SSCAG_DATA/scenes` (arrays `cube`, `gt`, `valid`), or Indian Pines."""
    if not os.environ.get("SSCAG_DATA"):
        print("SSCAG_DATA is not set: using Indian Pines alone.", file=sys.stderr)
        cube, truth = load_indian_pines()
        return {"indian_pines": LabelledScene(cube, truth, np.ones(truth.shape, bool))}
    scenes = {}
    for name in names:
        with np.load(Path(os.environ["SSCAG_DATA"], "scenes", f"{name}.npz")) as arrays:
            scenes[name] = LabelledScene(arrays["cube"], arrays["gt"], arrays["valid"])
    return scenes


def mirrored_cube(shape: tuple[int, int, int], seed: int = 0) -> Array:
    """A float32 cube of Indian Pines mirrored to size, with noise so that no pixel repeats.

    Random values would show nothing of what pruning and convergence do on real data.
    """
    cube, _ = load_indian_pines()
    bands = np.linspace(0, cube.shape[2] - 1, shape[2]).round().astype(int)
    source = cube[:, :, bands].astype(np.float32)
    noise = np.float32(0.03) * source.std(axis=(0, 1))
    rows, columns = (_mirrored_indices(shape[axis], cube.shape[axis]) for axis in (0, 1))
    rng, result = np.random.default_rng(seed), np.empty(shape, np.float32)
    for line, row in zip(result, rows, strict=True):
        line[:] = source[row, columns] + noise * rng.standard_normal(line.shape, np.float32)
    return result


def mirrored_truth(shape: tuple[int, int]) -> Array:
    """The ground truth of `mirrored_cube`."""
    _, truth = load_indian_pines()
    rows, columns = (_mirrored_indices(shape[axis], truth.shape[axis]) for axis in (0, 1))
    return np.asarray(truth[np.ix_(rows, columns)])


def _mirrored_indices(length: int, period: int) -> Array:
    return np.pad(np.arange(period), (0, max(0, length - period)), "symmetric")[:length]
