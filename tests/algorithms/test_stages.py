"""The four public stages against their equations, on shuffled real pixels with holes."""

import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, sparse

import sscag
from sscag import _core


@pytest.fixture(params=_core.simd_levels())
def level(request):
    before = _core.simd_level()
    _core.set_simd_level(request.param)
    yield
    _core.set_simd_level(before)


@pytest.fixture(scope="module")
def pixels(indian_pines):
    rng = np.random.default_rng(0)
    coords = rng.permutation(np.argwhere(rng.random((15, 23)) > 0.15))
    return indian_pines[0][tuple(coords.T)] / np.float32(9000), coords


@pytest.mark.parametrize("window", [1, 3, 15])
def test_filter(pixels, window, level):
    found = sscag.weighted_mean_filter(*pixels, window, gamma=5)
    assert_allclose(found, reference.weighted_mean_filter(*pixels, window, 5), atol=1e-5)


@pytest.mark.parametrize("radius", [2, None])
def test_neighbors(pixels, radius, level):
    X, coords = pixels
    filtered = sscag.weighted_mean_filter(X, coords, 5)
    indices, distances = sscag.spatial_spectral_neighbors(X, filtered, coords, 5, 4, radius)
    exact = reference.spatial_spectral_distances(X, [filtered], coords, [5], radius)
    assert_allclose(distances, reference.smallest(exact, 4)[1], rtol=1e-5)
    assert_allclose(distances, np.take_along_axis(exact, indices, axis=1), rtol=1e-5)


def test_anchor_graph(pixels, level):
    X, _ = pixels
    Z = sscag.anchor_graph(X, X[:60], k=5)
    assert sparse.isspmatrix_csr(Z)
    assert_allclose(Z.toarray(), reference.anchor_graph(X, X[:60], 5), atol=1e-4)
    assert_allclose(Z.sum(axis=1), 1, atol=1e-6)
    assert_allclose(reference.similarity(Z.toarray()).sum(axis=0), 1, atol=1e-5)


def test_a_cube_with_gaps_equals_its_rows(pixels):
    X, coords = pixels
    cube, where = np.full((15, 23, X.shape[1]), np.nan, np.float32), tuple(coords.T)
    cube[where] = X
    filtered, filtered_rows = (
        sscag.weighted_mean_filter(cube),
        sscag.weighted_mean_filter(X, coords),
    )
    assert_array_equal(filtered[where], filtered_rows)
    assert_array_equal(np.isnan(filtered), np.isnan(cube))
    in_cube, _ = sscag.spatial_spectral_neighbors(cube, filtered, None)
    in_rows, _ = sscag.spatial_spectral_neighbors(X, filtered_rows, coords)
    flat = np.ravel_multi_index(where, cube.shape[:2])
    assert_array_equal(in_cube[flat], flat[in_rows])
    assert (np.delete(in_cube, flat, axis=0) == -1).all()


def islands(count):
    rng = np.random.default_rng(count)
    X = rng.random((60 * count, 3)) + 100 * np.arange(count).repeat(60)[:, None]
    return sscag.anchor_graph(X, X[::4], k=4)


@pytest.mark.parametrize(("n_parts", "n_components"), [(1, 6), (9, 9), (9, 16), (2, 30)])
def test_embedding_equals_a_dense_eigensolvers(n_parts, n_components):
    Z = islands(n_parts)
    F, singular = sscag.spectral_embedding(Z, n_components)
    values, vectors = linalg.eigh(reference.similarity(Z.toarray().astype(np.float64)))
    top = vectors[:, -n_components:]
    assert_allclose(singular**2, values[::-1][:n_components], atol=1e-6)
    assert_allclose(F.T @ F, np.eye(n_components), atol=1e-6)
    assert_allclose(F @ F.T, top @ top.T, atol=1e-4)


def test_embedding_comes_from_svds(monkeypatch):
    monkeypatch.setattr(linalg, "eigh", None)
    _, singular = sscag.spectral_embedding(islands(9), 16)
    assert (singular[:9] == 1).all() and (np.diff(singular[8:]) < 0).all()


def test_surplus_components_share_vectors():
    F, singular = sscag.spectral_embedding(islands(9), 4)
    assert_array_equal(singular, 1)
    assert_allclose(F.T @ F, np.eye(4), atol=1e-6)
    assert np.ptp(F.reshape(9, 60, 4), axis=1).max() < 1e-6


ROWS, PLACES = np.arange(24.0).reshape(6, 4), np.argwhere(np.ones((2, 3)))


@pytest.mark.parametrize(
    ("stage", "arguments", "message"),
    [
        ("weighted_mean_filter", (ROWS, PLACES, 4), "odd"),
        ("weighted_mean_filter", (ROWS, PLACES, 103), "limit of 101"),
        ("weighted_mean_filter", (ROWS, PLACES, 3, -1), "gamma"),
        ("weighted_mean_filter", (ROWS, None), "with coords"),
        ("weighted_mean_filter", (ROWS, PLACES[:5]), r"\(6, 2\)"),
        ("weighted_mean_filter", (ROWS * 1e30, PLACES), "Rescale"),
        ("weighted_mean_filter", (ROWS * np.nan, PLACES), "no valid pixel"),
        ("spatial_spectral_neighbors", (ROWS, ROWS[:5], PLACES), "filtered has shape"),
        ("spatial_spectral_neighbors", (ROWS, ROWS, PLACES, 3, 0), "k must be at least 1"),
        ("anchor_graph", (ROWS, ROWS[:, :3]), r"\(m, 4\)"),
        ("anchor_graph", (ROWS, ROWS[:5], 5), "at least 6 anchors"),
        ("anchor_graph", (ROWS * np.nan, ROWS), "NaN"),
        ("spectral_embedding", (np.eye(3), 4), "n_components=4"),
        ("spectral_embedding", (2 * np.eye(3), 2), "sum to 1"),
    ],
)
def test_errors_name_the_cause(stage, arguments, message):
    with pytest.raises(ValueError, match=message):
        getattr(sscag, stage)(*arguments)
