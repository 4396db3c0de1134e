"""Stage positions as a grid."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sscag._base.grid import grid_coordinates


def read(positions):
    grid, order = grid_coordinates(positions, len(positions))
    return grid[np.argsort(order)]


@pytest.mark.parametrize("seed", range(60))
def test_positions_that_miss_a_grid_slightly_are_that_grid(seed):
    rng = np.random.default_rng(seed)
    shape = [(1, 40), (30, 1), (4, 5), (25, 60), (80, 70)][seed % 5]
    is_kept = rng.random(shape) < (0.7 if min(shape) > 5 and seed % 2 else 1)
    is_kept[10:14] &= seed % 4 > 0
    indices = rng.permutation(np.argwhere(is_kept))
    step = rng.choice([250, 1000, 3333]) * np.array([1, rng.choice([1, 0.8])])
    misses = rng.uniform(-1, 1, indices.shape) * rng.choice([0.002, 0.01, 0.1])
    misses[:, 0] *= seed % 7 > 0
    positions = (indices + misses) * step + rng.uniform(-1e5, 1e5, 2)
    # As they come, in whole micrometres, and in millimetres with three decimals.
    positions = [positions, positions.round().astype(int), positions.round() / 1000][seed % 3]
    assert_array_equal(read(positions), indices - indices.min(axis=0))


@pytest.mark.parametrize("seed", range(20))
def test_sparse_pixel_indices_stay_as_they_are(seed):
    rng = np.random.default_rng(seed)
    indices = np.argwhere(rng.random((200, 200)) < rng.choice([0.0005, 0.01, 0.3]))
    indices = np.unique([[0, 0], [0, 1], [1, 0], *indices], axis=0)
    assert_array_equal(read(indices), indices)


def test_scattered_points_are_no_grid():
    rng = np.random.default_rng(0)
    shaken = np.argwhere(np.ones((20, 20))) + rng.uniform(-0.45, 0.45, (400, 2))
    for positions in shaken, rng.random((400, 2)):
        with pytest.raises(ValueError, match="no regular grid"):
            read(positions)
