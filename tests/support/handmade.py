"""Results with chosen labels, for the tests of writers and pictures."""

from types import SimpleNamespace

import numpy as np

from sscag import Model, Result, Scene
from sscag._api.pipeline import Report, Resources
from sscag._methods.labeller import Labeller
from sscag._methods.model_state import ModelState
from sscag._tiling.labelling import Labelling


class StripsOnly:
    """Stands for a raster on disk: it can be sliced, but not loaded."""

    def __init__(self, values):
        self._values, self.shape, self.dtype = values, values.shape, values.dtype
        self.largest_read = 0

    def __getitem__(self, key):
        self.largest_read = max(self.largest_read, self._values[key].size)
        return self._values[key].copy()

    def __array__(self, *args, **options):
        raise AssertionError("the whole raster was loaded")


def random_labels(n_clusters=5, shape=(23, 31)):
    """Every id from -1 up occurs."""
    ids = np.arange(np.prod(shape)) % (n_clusters + 1) - 1
    return np.random.default_rng(0).permutation(ids).reshape(shape).astype(np.int32)


def make_result(labels, cube=None, dropped_bands=None, **scene_options):
    rng = np.random.default_rng(1)
    sizes = np.bincount(labels[labels >= 0])
    cube = rng.random((*labels.shape, 4), np.float32) if cube is None else cube
    confidence = np.where(labels >= 0, rng.random(labels.shape), np.nan).astype(np.float32)
    source = SimpleNamespace(
        scene=Scene(cube, **scene_options),
        as_raster=lambda values, fill: values,
        preview=lambda bands, step: cube[::step, ::step, bands].astype(float),
    )
    ids = np.arange(len(sizes))
    params = {"method": "auto", "random_state": np.int64(7), "windows": (3, 7), "radius": None}
    state = ModelState(params, cube.shape[2], None, None, None, None, Labeller(ids), ids, None)
    spectra = np.array([cube[labels == i].mean(axis=0) for i in ids])
    stored = StripsOnly(labels)
    return Result(
        sizes=sizes,
        spectra=spectra,
        params=params,
        timings={},
        report=Report(labels.size, int(sizes.sum()), dropped_bands or {}),
        model=_Model(state),
        _source=source,
        _resources=Resources(),
        _labelling=Labelling(stored, StripsOnly(confidence), sizes, spectra),
        _labels=stored,
    )


class _Model(Model):
    def save(self, path, overwrite=False):
        path.write_bytes(b"model")
