"""The kernels of the default method, against plain transcriptions."""

from itertools import combinations

import numpy as np
import pytest
import reference
from kernel_helpers import at_every_level, positions, uniform
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

from sscag import _core
from sscag._algorithms.hierarchy import MergeCost, summarise


@pytest.mark.parametrize(
    ("shape", "share", "n_bands", "windows"),
    [
        ((7, 130), 1, 10, (3, 5, 9)),
        ((70, 12), 0.8, 3, (3, 5, 9)),
        ((30, 30), 0.2, 19, (1, 7)),
        ((1, 160), 0.9, 1, (3, 101)),
        ((1, 1), 1, 4, (3,)),
    ],
)
def test_strided_filter(shape, share, n_bands, windows):
    coords = positions(uniform(*shape) < share) - 5
    X, gammas = uniform(len(coords), n_bands), [0.7 * (i + 1) for i in range(len(windows))]
    expected = reference.strided_filter(X, coords, windows, gammas)
    for found in at_every_level(_core.strided_filter, X, coords, windows, gammas, 2):
        assert_allclose(found, expected, atol=2e-6)


def test_a_filtered_pixel_is_the_same_in_any_tile():
    X, coords = uniform(120 * 200, 10), positions(np.ones((120, 200), bool))
    part = (coords >= (23, 37)).all(axis=1)
    whole = _core.strided_filter(X, coords, (3, 5, 9), (1, 2, 4), 1).reshape(120, 200, 10)
    tile = _core.strided_filter(X[part], coords[part], (3, 5, 9), (1, 2, 4), 2)
    assert_array_equal(tile.reshape(97, 163, 10)[7:, 7:], whole[30:, 44:])


@pytest.mark.parametrize(("n", "n_bands"), [(1, 1), (17, 3), (700, 10)])
def test_seeds_are_those_of_kmeans_plus_plus(n, n_bands):
    X, draws = uniform(n, n_bands), np.random.default_rng(1).random(25)
    expected = [int(draws[0] * n)]
    for draw in draws[1 : min(n, 25)]:
        totals = cdist(X, X[expected], "sqeuclidean").min(axis=1).cumsum()
        expected.append(totals.searchsorted(draw * totals[-1], "right"))
    for found in at_every_level(_core.spread_seeds, X, draws):
        assert_array_equal(found, expected)


def test_group_scatter():
    X, means = uniform(300, 5), uniform(4, 5, seed=1)
    labels = (np.arange(300) % 3).astype(np.int32)
    centred = X - means[labels]
    expected = [centred[labels == i].T @ centred[labels == i] for i in range(4)]
    assert_allclose(_core.group_scatter(X, labels, means), expected, atol=1e-4)
    with pytest.raises(ValueError, match="labels must lie"):
        _core.group_scatter(X, labels + 2, means)


@pytest.mark.parametrize("seed", range(4))
def test_each_merge_is_the_cheapest_by_the_stated_cost(seed):
    rng, count = np.random.default_rng(seed), 11
    cells = np.sort(np.append(rng.integers(count, size=400), range(count))).astype(np.int32)
    points = rng.random((count, 3)).cumsum(axis=0)[cells] + rng.normal(0, 10.0**-seed, (411, 3))
    pairs = np.stack([np.arange(405), np.arange(405) + rng.integers(1, 7, 405)])
    overlap = np.full((count, count), 1e-4)
    groups = summarise(points.astype("f4"), cells, np.arange(411), pairs, overlap, 2)
    groups, cost = groups.whiten_within_clusters(np.arange(count) // 3, 1), MergeCost()
    tree, members = groups.tree(cost), {i: [i] for i in range(count)}
    for (kept, joined), height in zip(tree.merges.tolist(), tree.heights, strict=True):
        costs = {
            frozenset(pair): reference.merge_cost(groups, cost, *map(members.get, pair))
            for pair in combinations(members, 2)
        }
        assert height == pytest.approx(costs[frozenset((kept, joined))], abs=1e-6)
        assert height == pytest.approx(min(costs.values()), abs=1e-6)
        assert groups.sizes[members[kept]].sum() >= groups.sizes[members[joined]].sum() - 1e-12
        members[kept] += members.pop(joined)


def test_tickets_are_splitmix64():
    def ticket(row, column, key):
        state = ((row << 32) + column + key) % 2**64
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
            state = (state ^ state >> shift) * factor % 2**64
        return (state >> 11) / 2**53

    places, key = positions(np.ones((6, 9), bool)) - (2, 4), 2**64 - 12345
    expected = np.array([ticket(*place, key) for place in places.tolist()])
    assert_array_equal(_core.random_keys(places, key), expected)
    assert_array_equal(_core.keys_below(-2, -4, 6, 9, key, 0.3), np.flatnonzero(expected < 0.3))
