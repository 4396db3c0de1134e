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
from sscag._base.checks import MAX_ANCHORS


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
    leaves = np.sort(np.append(rng.integers(count, size=400), range(count))).astype(np.int32)
    points = rng.random((count, 3)).cumsum(axis=0)[leaves] + rng.normal(0, 10.0**-seed, (411, 3))
    pairs = np.stack([np.arange(405), np.arange(405) + rng.integers(1, 7, 405)])
    overlap = np.full((count, count), 1e-4)
    groups = summarise(points.astype("f4"), leaves, np.arange(411), pairs, overlap, 2)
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


def test_position_keys_are_splitmix64():
    def hashed(row, column, key):
        state = ((row << 32) + column + key) % 2**64
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
            state = (state ^ state >> shift) * factor % 2**64
        return (state >> 11) / 2**53

    coords, key = positions(np.ones((6, 9), bool)) - (2, 4), 2**64 - 12345
    expected = np.array([hashed(*position, key) for position in coords.tolist()])
    assert_array_equal(_core.random_keys(coords, key), expected)
    assert_array_equal(_core.keys_below(-2, -4, 6, 9, key, 0.3), np.flatnonzero(expected < 0.3))


@pytest.mark.parametrize(
    ("steps", "reach", "share"), [((1, 1), 1, 1), ((3, 4), 2, 0.8), ((2, 2), 5, 0.1)]
)
def test_a_stratified_sample_takes_one_position_from_each_box(steps, reach, share):
    coords, origin = positions(uniform(40, 50) < share) - (7, 3), np.array([2, -1])
    index = {position: i for i, position in enumerate(map(tuple, coords.tolist()))}
    golden_ratio, side = 0x9E3779B97F4A7C15, 2 * reach + 1

    boxes = (coords - origin) // steps
    fraction, down = np.modf(_core.random_keys(boxes, golden_ratio) * steps[0])
    picks = origin + boxes * steps + np.column_stack([down, fraction * steps[1]]).astype(int)
    drawn = np.union1d(np.flatnonzero((picks == coords).all(axis=1)), [5, 6])
    keys, pairs = _core.random_keys(coords[drawn] - origin, 2 * golden_ratio % 2**64), []
    offsets = np.delete(positions(np.ones((side, side))) - reach, side**2 // 2, axis=0)
    for _ in range(2):
        keys, choices = np.modf(keys * len(offsets))
        others = map(tuple, (coords[drawn] + offsets[choices.astype(int)]).tolist())
        pairs += [
            (i, index[other]) for i, other in zip(drawn, others, strict=True) if other in index
        ]

    found = _core.stratified_sample(coords, (2, -1), steps, reach, np.array([6, 5]))
    assert_array_equal(found[0], drawn)
    assert_array_equal(found[1].T, pairs)


def test_pair_distances():
    X, pairs = uniform(50, 7), np.random.default_rng(0).integers(50, size=(2, 300))
    expected = np.square(X[pairs[0]] - X[pairs[1]]).sum(axis=1)
    assert_allclose(_core.pair_distances(X, pairs, 2), expected, rtol=1e-5)
    with pytest.raises(ValueError, match="must name rows"):
        _core.pair_distances(X, pairs + 1, 2)


@pytest.mark.parametrize(("n", "n_anchors"), [(5, 1), (37, 2), (1300, 128)])
def test_a_label_comes_with_its_second_anchor_ratio_and_novelty(n, n_anchors):
    X, anchors = uniform(n, 10), uniform(n_anchors, 10, seed=1)
    reach, squares = uniform(n_anchors, seed=2) + 0.1, cdist(X, anchors, "sqeuclidean")
    first, second = np.argsort(squares, axis=1)[:, [0, min(1, n_anchors - 1)]].T
    near, next_near = squares[range(n), first], squares[range(n), second]
    anchor_bits, ratio_bits, inlier_bits = _core.CODE_BITS
    assert 2**anchor_bits > MAX_ANCHORS + 1000  # Missed materials add a few anchors.
    for labels, codes, novelty in at_every_level(_core.label_by_anchor, X, anchors, reach, 2):
        rest, found_second = np.divmod(codes.view(np.int32), 2**anchor_bits)
        inlier, ratio = np.divmod(rest, 2**ratio_bits)
        assert np.isfinite(codes).all()
        assert_array_equal([labels, found_second], [first, second])
        assert_allclose(novelty, near / reach[first], rtol=1e-5)
        assert_allclose(ratio / (2**ratio_bits - 1), near / next_near, atol=1e-3)
        assert_allclose(inlier / (2**inlier_bits - 1), np.minimum(1, 1 / novelty), atol=4e-3)


def test_a_weight_counts_like_so_many_copies_of_a_point():
    points, leaves = uniform(40, 3), np.repeat(np.arange(4, dtype=np.int32), 10)
    pairs, weights = np.stack([np.arange(40), np.arange(40)[::-1]]), 1.0 + leaves
    copies = np.repeat(np.arange(40), weights.astype(int))
    weighted = summarise(points, leaves, np.arange(40), pairs, np.eye(4), 2, weights)
    copied = summarise(points, leaves, copies, np.ascontiguousarray(pairs[:, copies]), np.eye(4), 2)
    for name in ("sizes", "means", "scatter", "contacts"):
        assert_allclose(getattr(weighted, name), getattr(copied, name), atol=1e-6)
