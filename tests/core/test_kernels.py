"""Each kernel against a transcription of its equation, at every instruction set."""

import numpy as np
import pytest
import reference
from hypothesis import given, settings
from hypothesis import strategies as st
from kernel_helpers import at_every_level, positions, uniform
from numpy.testing import assert_allclose, assert_array_equal

from sscag import _core

WINDOWS = [3, 7, 11, 15]


PATCH = positions(np.ones((6, 9)))
LAYOUTS = {
    "full": positions(np.ones((18, 21))),
    "holes": positions(uniform(8, 75) < 0.7),
    "scattered": positions(uniform(150, 150) < 0.01),
    "one row": positions(np.ones((1, 140))),
    "one column": positions(np.ones((140, 1))),
    "diagonal": positions(np.eye(100)),
    "one pixel": PATCH[:1],
    "far patches": np.vstack([PATCH - 2**40, PATCH + 10**9, PATCH + 2**40 - 8]),
}


def check_filter(X, coords, windows, gamma):
    expected = np.array([reference.weighted_mean_filter(X, coords, w, gamma) for w in windows])
    tolerance = 2e-6 * np.abs(X).max()
    for average, wanted in [(False, expected), (True, expected.mean(axis=0))]:
        arguments = (X, coords, windows, gamma, average, 1)
        for found in at_every_level(_core.weighted_mean_filter, *arguments):
            assert_allclose(found, wanted, rtol=0, atol=tolerance)


def check_choice(indices, values, exact, rtol=1e-5):
    """The chosen columns differ, have the stated values, and none left out is smaller."""
    assert_allclose(values, reference.smallest(exact, indices.shape[1])[1], rtol=rtol)
    assert_array_equal(indices < 0, np.isinf(values))
    chosen = np.take_along_axis(exact, indices, axis=1)
    assert_allclose(values[indices >= 0], chosen[indices >= 0], rtol=rtol)
    ordered = np.sort(indices, axis=1)
    assert ((np.diff(ordered, axis=1) > 0) | (ordered[:, 1:] < 0)).all()


def check_search(X, coords, windows, k, radius, step=1):
    filtered = _core.weighted_mean_filter(X, coords, windows, 0.2, False, 1)
    rows = range(0, len(X), step)
    exact = reference.spatial_spectral_distances(X, filtered, coords, windows, radius, rows)
    arguments = (X, filtered, coords, windows, k, radius, 1)
    for indices, distances in at_every_level(_core.spatial_spectral_neighbors, *arguments):
        check_choice(indices[::step], distances[::step], exact)


def check_anchors(X, anchors, k):
    exact = reference.squared_distances(X, anchors)
    for found in at_every_level(_core.nearest_anchors, X, anchors, k, 1):
        check_choice(*found, exact)
    if k < len(anchors):
        expected = reference.anchor_graph(X, anchors, k)
        for indices, weights in at_every_level(_core.anchor_graph, X, anchors, k, 1):
            Z = reference.dense_graph(indices, weights, len(anchors))
            assert_allclose(Z, expected, atol=1e-4)
            assert_allclose(weights.sum(axis=1), 1, atol=1e-6)
            assert (np.diff(weights, axis=1) <= 0).all()


def test_filter_equals_its_equation_on_real_pixels(real):
    check_filter(*real(20, 40, 0.9), WINDOWS, 0.2)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_filter_skips_missing_pixels(layout):
    coords = LAYOUTS[layout]
    check_filter(uniform(len(coords), 5), coords, [1, 5, 35, 101], 1.5)


@pytest.mark.parametrize("offset", [0, 5, 7.9, 100, 20_000])
def test_filter_is_accurate_at_any_offset(offset):
    coords = LAYOUTS["holes"]
    check_filter(uniform(len(coords), 5) + np.float32(offset), coords, [3, 9], 1.0)


def test_filter_with_a_window_of_one_or_a_huge_gamma_changes_nothing():
    coords = LAYOUTS["holes"]
    X = uniform(len(coords), 7)
    for windows, gamma in [([1], 0.2), ([5], 1e300)]:
        for found in at_every_level(_core.weighted_mean_filter, X, coords, windows, gamma, True, 1):
            assert_array_equal(found, X)


@pytest.mark.parametrize("radius", [1, 7, 17, None])
def test_search_equals_its_equation_on_real_pixels(real, radius):
    check_search(*real(24, 36, 0.97), WINDOWS, 5, radius, step=41)


@pytest.mark.parametrize("windows", [[3], [9], WINDOWS])
@pytest.mark.parametrize("share", [1, 0.6])
def test_pruning_loses_no_neighbour(real, windows, share):
    # A radius of 12 spans these 13 x 13 pixels, and takes the search that measures everything.
    X, coords = real(39, 39, share)
    for corner in [0, 13, 26]:
        inside = ((coords >= corner) & (coords < corner + 13)).all(axis=1)
        filtered = _core.weighted_mean_filter(X[inside], coords[inside], windows, 0.2, False, 1)
        arguments = (X[inside], filtered, coords[inside], windows)
        everything = _core.spatial_spectral_neighbors(*arguments, 168, 12, 1)[1]
        for _, found in at_every_level(_core.spatial_spectral_neighbors, *arguments, 4, None, 1):
            assert_allclose(found, everything[:, :4], rtol=1e-5)


@pytest.mark.parametrize("radius", [0, 3, 30, 2**62, None])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_search_skips_missing_pixels(layout, radius):
    coords = LAYOUTS[layout]
    check_search(uniform(len(coords), 3), coords, [3, 5], 14, radius, step=3)


@pytest.mark.parametrize("radius", [4, None])
@pytest.mark.parametrize(("unit", "offset"), [(1e-12, 0), (1e12, 0), (100, 20_000)])
def test_search_is_accurate_in_any_units_beside_hot_pixels(real, unit, offset, radius):
    X, coords = real(18, 20, 0.97)
    X = X[:, :70] * np.float32(unit) + np.float32(offset)
    X[::97] *= 1e4
    check_search(X, coords, [3, 7], 5, radius, step=5)


@pytest.mark.parametrize("radius", [2, None])
def test_search_gives_ties_to_the_earlier_pixel(radius):
    coords = LAYOUTS["holes"][:200]
    X = np.ones((len(coords), 4), np.float32)
    filtered = np.stack([X, X])
    expected, _ = reference.spatial_spectral_neighbors(X, filtered, coords, [3, 5], 6, radius)
    arguments = (X, filtered, coords, [3, 5], 6, radius, 1)
    for indices, _ in at_every_level(_core.spatial_spectral_neighbors, *arguments):
        assert_array_equal(indices, expected)


@settings(max_examples=20)
@given(
    shape=st.tuples(st.integers(2, 12), st.integers(2, 40), st.integers(1, 70)),
    halves=st.sets(st.integers(0, 6), min_size=1, max_size=3),
    k=st.integers(1, 20),
    radius=st.sampled_from([1, 2, 6, 25, None]),
    share=st.sampled_from([0.3, 0.9, 1]),
)
def test_filter_and_search_equal_their_equations_for_any_shape(shape, halves, k, radius, share):
    mask = uniform(*shape[:2], seed=k) < share
    mask[0, 0] = True
    X = np.cumsum(uniform(*shape) - 0.5, axis=1)[mask]
    windows = [2 * half + 1 for half in sorted(halves)]
    check_filter(X, positions(mask), windows, 0.3)
    check_search(X, positions(mask), windows, k, radius, step=7)


@pytest.mark.parametrize(("m", "k"), [(2, 1), (9, 9), (40, 2), (500, 5), (300, 16), (400, 40)])
def test_anchors_equal_their_equation_on_real_pixels(real, m, k):
    X, _ = real(30, 30, 0.9)
    check_anchors(X[::3].copy(), X[np.random.default_rng(0).permutation(len(X))[:m]], k)


@settings(max_examples=25)
@given(st.integers(1, 70), st.integers(1, 40), st.integers(1, 200), st.integers(1, 15))
def test_nearest_anchors_are_right_for_any_shape(n, d, m, k):
    X, anchors = uniform(n, d), uniform(m, d, seed=1)
    for found in at_every_level(_core.nearest_anchors, X, anchors, min(k, m), 1):
        check_choice(*found, reference.squared_distances(X, anchors))


@pytest.mark.parametrize("d", [6, 130])
def test_anchors_are_accurate_in_far_apart_groups_with_a_large_offset(d):
    X = np.round(30 * uniform(900, d)) + 20_000
    X[::2] -= 39_000
    X[7] = 1e7
    check_anchors(X[500:], X[:500], 5)


@pytest.mark.parametrize("d", [4, 130])
def test_equally_near_anchors_share_the_weight_and_the_lower_indices_win(d):
    anchors = np.vstack([uniform(300, d) + 5, np.eye(d), -np.eye(d)], dtype=np.float32)
    X = np.zeros((3, d), np.float32)
    for indices, weights in at_every_level(_core.anchor_graph, X, anchors, 4, 1):
        assert_array_equal(indices, [[300, 301, 302, 303]] * 3)
        assert_array_equal(weights, 0.25)


@settings(max_examples=25)
@given(st.integers(0, 70), st.integers(1, 120), st.integers(1, 90), st.integers(1, 20))
def test_small_kernels_equal_their_equations_for_any_shape(n, d, m, k):
    rng = np.random.default_rng(n)
    X, table, weights = uniform(n, d), uniform(m, d, seed=1), uniform(n, k, seed=2) - 0.2
    indices = rng.integers(0, m, (n, k), dtype=np.int32)
    listed = rng.integers(-n, n, (n, k), dtype=np.int32)
    labels = rng.integers(-2, m, n, dtype=np.int32)
    shifted, offset = X + 20_000, table[0] + 20_000

    limits = -3 * uniform(m), 3 * uniform(m, seed=3)
    projections = [
        (None, offset, table.T.copy(), *limits),
        (offset, table[0], table.T.copy(), *limits),
    ]
    for found in at_every_level(_core.project, shifted, projections, 1):
        assert_allclose(found, reference.project(shifted, projections), atol=3e-5)
    product = reference.dense_graph(indices, np.abs(weights), m) @ table
    unit_rows, factors = product / np.linalg.norm(product, axis=1, keepdims=True), table[0, :k]
    for found in at_every_level(_core.embed, indices, np.abs(weights), table, True, X, factors, 1):
        assert_allclose(found, np.hstack([unit_rows, X[:, -len(factors) :] * factors]), atol=1e-6)
    for found in at_every_level(_core.blend_neighbors, X, listed, 0.6, 1):
        assert_allclose(found, reference.blend_neighbors(X, listed, 0.6), atol=1e-6)
        assert_array_equal(found[(listed < 0).all(axis=1)], X[(listed < 0).all(axis=1)])
    for found in at_every_level(_core.graph_product, indices, weights, table, 1):
        assert_allclose(found, reference.dense_graph(indices, weights, m) @ table, atol=1e-5)
    for found in at_every_level(_core.graph_gram, indices, weights, m, 1):
        assert_array_equal(found, reference.graph_gram(indices, weights, m, _core.GRAM_BITS))
    for sums, counts in at_every_level(_core.group_sums, X, labels, m, 1):
        assert_allclose(sums, reference.group_sums(X, labels, m)[0], rtol=1e-14)
        assert_array_equal(counts, reference.group_sums(X, labels, m)[1])


@pytest.mark.parametrize(("n", "d"), [(1, 1), (7, 16), (3000, 203)])
def test_column_range_is_exact_and_marks_what_is_not_finite(n, d):
    X = uniform(n, d) - 0.5
    for found in at_every_level(_core.column_range, X, 2):
        assert_array_equal(found, [X.min(axis=0), X.max(axis=0)])
    for value in (np.nan, np.inf, -np.inf):
        X[n // 2, -1] = value
        for found in at_every_level(_core.column_range, X, 2):
            assert_array_equal(np.isnan(found), [np.arange(d) == d - 1] * 2)


def test_fused_graph_is_the_mean_of_its_graphs(real):
    X, coords = real(40, 45, 0.9)
    placed = np.hstack([X[:, 5:17], coords / 64], dtype=np.float32)
    sets = [(5, 17, placed[::11].copy(), 1 / 64), (0, X.shape[1], X[3::40].copy(), 0)]
    graphs = [
        reference.anchor_graph(rows, one[2], 4) for rows, one in zip((placed, X), sets, strict=True)
    ]
    expected = np.hstack(graphs) / 2
    for links in at_every_level(_core.fused_graph, X, coords, sets, 4, 2):
        assert_allclose(reference.dense_graph(*links, expected.shape[1]), expected, atol=2e-4)


def test_a_lone_anchor_takes_its_graphs_whole_share():
    X, coords = uniform(20, 3), positions(np.ones((4, 5)))
    indices, weights = _core.fused_graph(X, coords, [(0, 3, X[:1], 0), (0, 3, X, 0)], 1, 1)
    assert_array_equal(indices, np.column_stack([np.zeros(20), np.arange(1, 21)]))
    assert_array_equal(weights, 0.5)


@pytest.mark.parametrize("offset", [0, 20_000])
def test_many_anchors_among_many_pixels_are_exact_too(indian_pines, offset):
    """At this size, anchors are screened on their principal axes."""
    X = np.ascontiguousarray(indian_pines[0].reshape(-1, 200)[::5, ::2], np.float32) + offset
    check_anchors(X, X[7::14].copy(), 5)


@pytest.mark.parametrize("m", [50, 2100])
def test_gram_is_exact_on_several_threads(m):
    weights = uniform(9000, 8)
    indices = np.random.default_rng(0).integers(0, m, weights.shape, dtype=np.int32)
    expected = reference.graph_gram(indices, weights, m, _core.GRAM_BITS)
    assert np.array_equal(_core.graph_gram(indices, weights, m, 3), expected)
