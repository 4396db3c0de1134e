"""Maps with chosen labels, for the tests of writers and pictures."""

from dataclasses import replace

import numpy as np

from sscag import Scene
from sscag._base.legend import Legend
from sscag._output.cluster_map import ClusterMap
from sscag._output.colors import palette
from sscag._output.legends import rename_clusters
from sscag._output.plot import plot_map
from sscag._output.save import OutputFiles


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


def make_map(labels, cube=None, dropped_bands=None, **scene_options):
    rng = np.random.default_rng(1)
    sizes = np.bincount(labels[labels >= 0])
    cube = rng.random((*labels.shape, 4), np.float32) if cube is None else cube
    confidence = np.where(labels >= 0, rng.random(labels.shape), np.nan).astype(np.float32)
    scene = Scene(cube, **scene_options)
    return HandmadeMap(
        labels=StripsOnly(labels),
        confidence=StripsOnly(confidence),
        sizes=sizes,
        spectra=np.array([cube[labels == i].mean(axis=0) for i in range(len(sizes))]),
        legend=Legend.unnamed(palette(len(sizes))),
        params={"method": "auto", "random_state": np.int64(7), "windows": (3, 7), "radius": None},
        dropped_bands=dropped_bands or {},
        scene=scene,
        as_raster=lambda values, fill: values,
        preview=lambda bands, step: cube[::step, ::step, bands].astype(float),
    )


class HandmadeMap(ClusterMap):
    """Calls the writers as `Result` does."""

    def save(self, path, *, overwrite=False, **others):
        OutputFiles(path, **others).write(self, lambda path: path.write_bytes(b"model"), overwrite)

    def plot(self, path=None, *, truth=None, bands=None, hide_unlabelled=False, overwrite=False):
        options = {"truth": truth, "bands": bands, "hide_unlabelled": hide_unlabelled}
        return plot_map(self, path, overwrite=overwrite, **options)

    def named(self, names):
        legend, new_ids = rename_clusters(self.legend, names)
        assert len(legend.names) == len(new_ids), "a handmade map cannot merge clusters"
        return replace(self, legend=legend)
