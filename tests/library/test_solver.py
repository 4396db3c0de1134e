"""The unmixing kernel, against scipy's solver and the optimality conditions."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from kernel_helpers import at_every_level
from scipy.optimize import nnls

from sscag import _core


def solve(pixels, endmembers, sums_to_one, n_threads=1):
    n_bands = pixels.shape[1]
    gain, offset = np.ones(n_bands), np.zeros(n_bands)
    return _core.unmix(pixels, gain, offset, endmembers, sums_to_one, n_threads)


def mixtures(n_endmembers, n_bands, spread=1.0, n_pixels=300, noise=0.02, seed=0):
    """Give noisy mixtures of smooth spectra, of which the last two differ by `spread`."""
    rng = np.random.default_rng(seed)
    endmembers = np.abs(1 + 0.1 * rng.standard_normal((n_endmembers, n_bands)).cumsum(axis=1))
    if n_endmembers > 1:
        endmembers[-1] = endmembers[-2] + spread * (endmembers[-1] - endmembers[-2])
    pixels = rng.dirichlet(np.full(n_endmembers, 0.3), n_pixels) @ endmembers
    pixels += noise * rng.standard_normal(pixels.shape)
    return pixels.astype(np.float32), endmembers


def assert_optimal(pixels, endmembers, sums_to_one, shares, errors):
    """Check the Karush-Kuhn-Tucker conditions, as far as float32 results can meet them."""
    residuals = pixels - shares.astype(float) @ endmembers
    slopes = residuals @ endmembers.T
    if sums_to_one:
        np.testing.assert_allclose(shares.sum(axis=1), 1, atol=1e-6)
        slopes -= slopes.max(axis=1, keepdims=True)
    size = max(np.abs(pixels).max(), np.abs(endmembers).max())
    tolerance = 3e-7 * pixels.shape[1] * size**2
    assert shares.min() >= 0
    assert slopes.max() <= tolerance
    assert np.abs(slopes[shares > 0]).max(initial=0) <= tolerance
    np.testing.assert_allclose(errors, np.sqrt(np.mean(residuals**2, axis=1)), atol=2e-6 * size)


@pytest.mark.parametrize(("n_endmembers", "n_bands"), [(1, 1), (4, 200), (12, 77), (64, 130)])
def test_the_coefficients_are_those_of_scipy(n_endmembers, n_bands):
    pixels, endmembers = mixtures(n_endmembers, n_bands)
    expected = [nnls(endmembers.T, pixel.astype(float), maxiter=2000)[0] for pixel in pixels]
    for shares, _ in at_every_level(solve, pixels, endmembers, False):
        np.testing.assert_allclose(shares, expected, atol=2e-7)


def test_a_sum_of_one_is_the_limit_of_a_heavily_weighted_row():
    pixels, endmembers = mixtures(7, 50)
    weighted = np.vstack([endmembers.T, np.full(7, 1e4)])
    expected = [nnls(weighted, np.append(pixel.astype(float), 1e4))[0] for pixel in pixels]
    for shares, _ in at_every_level(solve, pixels, endmembers, True):
        np.testing.assert_allclose(shares, expected, atol=1e-5)


@pytest.mark.parametrize("sums_to_one", [False, True])
@pytest.mark.parametrize("spread", [1e-2, 1e-4, 1e-6, 1e-7, 1e-9, 1e-13, 0])
def test_endmembers_may_be_nearly_or_wholly_alike(spread, sums_to_one):
    pixels, endmembers = mixtures(6, 60, spread)
    least = [nnls(endmembers.T, pixel.astype(float), maxiter=2000)[1] for pixel in pixels]
    for shares, errors in at_every_level(solve, pixels, endmembers, sums_to_one):
        assert_optimal(pixels, endmembers, sums_to_one, shares, errors)
        if not sums_to_one:
            np.testing.assert_allclose(errors * np.sqrt(60), least, rtol=1e-6)


@settings(max_examples=150)
@given(
    n_endmembers=st.integers(1, 64),
    n_bands=st.integers(1, 70),
    noise=st.sampled_from([0, 0.02, 3]),
    scale=st.sampled_from([1e-12, 1, 1e4]),
    oddity=st.sampled_from(["none", "shade", "multiple", "average", "identical"]),
    sums_to_one=st.booleans(),
)
def test_any_problem_is_solved_exactly(n_endmembers, n_bands, noise, scale, oddity, sums_to_one):
    pixels, endmembers = mixtures(n_endmembers, n_bands, n_pixels=21, noise=noise, seed=n_bands)
    pixels[0], pixels[1], pixels[2] = 0, endmembers[-1], -endmembers[-1]
    odd = {"shade": 0, "multiple": 2 * endmembers[-1], "average": endmembers[-2:].mean(axis=0)}
    endmembers[0] = odd.get(oddity, endmembers[0])
    if oddity == "identical":
        endmembers[:] = endmembers[0]
    pixels, endmembers = pixels * np.float32(scale), endmembers * scale
    for found in at_every_level(solve, pixels, endmembers, sums_to_one):
        assert_optimal(pixels.astype(float), endmembers, sums_to_one, *found)


@pytest.mark.parametrize("sums_to_one", [False, True])
def test_a_pixel_does_not_depend_on_its_neighbours_or_the_threads(sums_to_one):
    pixels, endmembers = mixtures(20, 30, n_pixels=700)
    order = np.random.default_rng(0).permutation(700)[:555]
    whole = solve(pixels, endmembers, sums_to_one)
    pixels[order[0]] = np.nan
    for part, expected in zip(solve(pixels[order], endmembers, sums_to_one, 2), whole, strict=True):
        assert np.isnan(part[0]).all()
        np.testing.assert_array_equal(part[1:], expected[order[1:]])


def test_the_gain_and_offset_apply_to_each_band():
    pixels, endmembers = mixtures(3, 9)
    gain, offset = np.linspace(0.5, 2, 9), np.linspace(-0.2, 0.1, 9)
    for found in at_every_level(_core.unmix, pixels, gain, offset, endmembers, True, 1):
        assert_optimal(pixels * gain + offset, endmembers, True, *found)


@pytest.mark.parametrize(
    ("endmembers", "message"),
    [(np.ones((65, 3)), "64"), (np.ones((2, 4)), "shape"), (np.full((2, 3), np.nan), "finite")],
)
def test_unfit_endmembers_are_refused(endmembers, message):
    with pytest.raises(ValueError, match=message):
        solve(np.ones((5, 3), np.float32), endmembers, True)
