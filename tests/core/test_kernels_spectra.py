"""The kernels that read stored cubes in any layout, and those that prepare the MNF transform."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from kernel_helpers import at_every_level, uniform
from numpy.testing import assert_allclose, assert_array_equal

from sscag import _core


@settings(max_examples=120)
@given(
    shape=st.tuples(st.integers(1, 40), st.integers(1, 70), st.integers(1, 70)),
    dtype=st.sampled_from(["u1", "i2", "u2", "f4"]),
    axes=st.permutations([0, 1, 2]),
    steps=st.tuples(*[st.sampled_from([1, 1, 1, -1, 2])] * 3),
    shares=st.tuples(*[st.sampled_from([0.5, 0.97, 1])] * 2),
)
def test_a_stored_cube_gives_what_its_pixels_give_as_floats(shape, dtype, axes, steps, shares):
    rng = np.random.default_rng(0)
    stored = rng.integers(-(2**15), 2**15, np.take(shape, axes)).astype(dtype)
    cube = stored.transpose(np.argsort(axes))[tuple(slice(None, None, step) for step in steps)]
    wanted, is_used = rng.random(cube.shape[:2]) < shares[0], rng.random(cube.shape[2]) < shares[1]
    wanted[-1, -1] = is_used[0] = True
    if dtype == "f4":
        cube[~wanted] = np.nan  # What is left out must not show in any result.
    pixels = cube, wanted.ravel().view("u1"), np.flatnonzero(is_used)
    X = np.ascontiguousarray(cube[wanted][:, is_used], np.float32)
    (n, d), limits = X.shape, [X.min(axis=0), X.max(axis=0)]
    labels, far = rng.integers(3, size=n, dtype=np.int32), np.full(5, 1e9, np.float32)
    projections = [(floor, uniform(d), uniform(d, 5), -far, far) for floor in (uniform(d), None)]

    def check():
        gathered = np.full((n, d), np.nan, np.float32)
        _core.gather_spectra(*pixels, gathered, 2)
        assert_array_equal(gathered, X)
        assert_array_equal(_core.stored_range(*pixels, 2), limits)
        sums, found_limits = _core.sum_stored(*pixels, labels, 3, True, 2)
        assert_array_equal(sums, [X[labels == i].sum(axis=0, dtype=float) for i in range(3)])
        assert_array_equal(found_limits, limits)
        projected = _core.project_stored(*pixels, projections, 2)
        assert_array_equal(projected, _core.project(X, projections, 1))

    at_every_level(check)


def test_sums_of_floats_have_the_same_bits_on_any_threads():
    pixels = uniform(300, 200, 20) ** 9, np.ones(60_000, "u1"), np.arange(20)
    labels = (np.arange(60_000) % 7).astype(np.int32)
    one, three = (_core.sum_stored(*pixels, labels, 7, False, n)[0] for n in (1, 3))
    assert_array_equal(one, three)
    with pytest.raises(ValueError, match="labels must be below 6"):
        _core.sum_stored(*pixels, labels, 6, False, 2)


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("n_bands", [3, 21])
def test_a_value_that_is_not_finite_spoils_only_the_range_of_its_band(value, n_bands):
    cube = uniform(9, 30, n_bands)
    cube[4, 7, -2] = value
    for found in at_every_level(
        _core.stored_range, cube, np.ones(270, "u1"), np.arange(n_bands), 2
    ):
        assert_array_equal(np.isnan(found), [np.arange(n_bands) == n_bands - 2] * 2)


@pytest.mark.parametrize(
    ("n_marks", "bands", "message"),
    [
        (5, [0], "6 entries"),
        (6, [], "empty"),
        (6, [1, 1], "increase"),
        (6, [4], "4"),
        (6, [0, 1], "out"),
    ],
)
def test_gathering_stays_inside_the_cube(n_marks, bands, message):
    mask, listed = np.ones(n_marks, "u1"), np.array(bands, np.int64)
    with pytest.raises(ValueError, match=message):
        _core.gather_spectra(uniform(2, 3, 4), mask, listed, uniform(6, 1), 1)


@pytest.mark.parametrize("has_floor", [False, True])
@pytest.mark.parametrize(("n", "d", "run"), [(1, 1, 1), (50, 6, 2), (70, 43, 4), (9, 35, 6)])
def test_band_moments_and_bins(n, d, run, has_floor):
    X, offset, weights = 1000 + uniform(n, d), 30 * uniform(d, seed=1), uniform(d, seed=2)
    floor = 1000 * uniform(d, seed=3) + 0.3 if has_floor else None
    values = np.sqrt(np.maximum(X - floor, 0), dtype=float) if has_floor else X.astype(float)
    for found in at_every_level(_core.band_moments, X, floor):
        assert_allclose(found, [values.mean(axis=0), values.std(axis=0)], atol=1e-5)
    expected = np.add.reduceat((values - offset) * weights, np.arange(0, d, run), axis=1)
    for found in at_every_level(_core.bin_bands, X, floor, offset, weights, run, 2):
        assert_allclose(found, expected, rtol=1e-6, atol=1e-4)
