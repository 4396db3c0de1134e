import numpy as np
import pytest
from class_maps import GRID, UTM

import sscag


@pytest.fixture(autouse=True)
def in_a_fresh_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def stripes():
    """A scene of three materials in stripes, and each pixel's material from 0 to 2."""
    rng = np.random.default_rng(0)
    truth = np.repeat([0, 1, 2], [30, 20, 10])[None].repeat(50, axis=0)
    cube = rng.uniform(0.1, 0.9, (3, 6))[truth] + rng.normal(0, 0.003, (*truth.shape, 6))
    return sscag.Scene(cube.astype(np.float32), transform=GRID, crs=UTM), truth


@pytest.fixture(scope="session")
def clusters(stripes):
    """The map of the stripes, in which each cluster's id is its material."""
    result = sscag.fit(stripes[0], n_clusters=3, method="kmeans")
    assert np.array_equal(result.labels, stripes[1])
    return result
