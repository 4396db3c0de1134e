"""Small scenes whose right map is known."""

import numpy as np

import sscag


def fields(n_classes=4, shape=(40, 48), n_bands=24, noise=0.03, seed=0):
    """Square fields of distinct spectra, as a float32 cube and its truth from 1."""
    rng = np.random.default_rng(seed)
    rows, columns = np.indices(shape) // 8
    truth = (rows * 5 + columns) % n_classes
    cube = 0.2 + rng.random((n_classes, n_bands))[truth]
    cube += noise * rng.standard_normal(cube.shape)
    return cube.astype(np.float32), truth + 1


def as_rows(cube):
    return cube.reshape(-1, cube.shape[2]), np.argwhere(np.ones(cube.shape[:2], bool))


def agreement(labels, others):
    """The share of the pixels labelled in `labels` that get the matching cluster in `others`."""
    return sscag.score(labels + 1, others).oa
