"""The graph methods from end to end, against plain transcriptions of their definitions."""

import numpy as np
import pytest
import reference
from sklearn.cluster import KMeans

import sscag
from sscag import _core
from sscag._methods import sgcnr

N_CLUSTERS, N_ANCHORS = 5, 40


@pytest.fixture(scope="module")
def pixels(indian_pines):
    """A real crop with holes and one pixel far from the rest, as rows in row-major order."""
    crop = indian_pines[0][20:32, 18:37, ::16]
    present = np.random.default_rng(0).random(crop.shape[:2]) > 0.1
    X = np.vstack([crop[present], indian_pines[0][100, 100, ::16]]).astype(np.float64)
    return X, np.vstack([np.argwhere(present), [60, 3]])


def scaled(X):
    return (X - X.min(axis=0)) / np.ptp(X, axis=0)


def mean_of(x, lists):
    """x̃. A pixel with no neighbours stands in for them."""
    found = [row[row >= 0] for row in lists]
    return np.array([x[row].mean(axis=0) if len(row) else x[i] for i, row in enumerate(found)])


def others_in_window(coords, window):
    lists = [reference.window_of(coords, i, window) for i in range(len(coords))]
    return [row[row != i] for i, row in enumerate(lists)]


def sscag_terms(X, coords, windows=(3, 7, 11, 15), gamma=0.2, k=5, radius=None):
    scales = [reference.weighted_mean_filter(X, coords, window, gamma) for window in windows]
    neighbors, _ = reference.spatial_spectral_neighbors(X, scales, coords, windows, k, radius)
    x = np.mean(scales, axis=0)
    return x, mean_of(x, neighbors)


def fscag_terms(X, coords, window=3):
    return X, mean_of(X, others_in_window(coords, window))


def fscs_terms(X, coords, window=11, gamma=0.2, k=5):
    x = reference.weighted_mean_filter(X, coords, window, gamma)
    nearest = [
        row[np.argsort(np.linalg.norm(x[row] - x[i], axis=1))[:k]]
        for i, row in enumerate(others_in_window(coords, window))
    ]
    return x, mean_of(x, nearest)


def transcribed_graph(result, x, x_tilde, alpha, k):
    """Eq. 6-16 with both terms written out, on the pixels that the fit drew as anchors."""
    drawn = result.model._assigner.embedder.graph.sets[0].anchors
    distances = reference.squared_distances(drawn, x)
    assert distances.min(axis=1).max() < 1e-9, "an anchor is not a pixel's x"
    anchors = x[np.asarray(distances.argmin(axis=1))]
    assert len(np.unique(anchors, axis=0)) == N_ANCHORS
    E = reference.squared_distances(x, anchors)
    E += alpha * reference.squared_distances(x_tilde, anchors)
    Z = np.maximum(np.sort(E, axis=1)[:, k, None] - E, 0)
    return (Z / Z.sum(axis=1, keepdims=True))[:, Z.any(axis=0)]


def fit(pixels, method, **options):
    return sscag.fit(*pixels, N_CLUSTERS, method=method, n_anchors=N_ANCHORS, **options)


def within_cluster_cost(points, labels):
    groups = [points[labels == label] for label in np.unique(labels)]
    return sum(np.square(group - group.mean(axis=0)).sum() for group in groups)


@pytest.mark.parametrize(
    ("method", "options", "terms", "arguments", "alpha", "k"),
    [
        ("sscag", {}, sscag_terms, {}, 0.6, 5),
        (
            "sscag",
            {"windows": (3, 5), "gamma": 1.5, "n_neighbors": 3, "alpha": 2, "radius": 2},
            sscag_terms,
            {"windows": (3, 5), "gamma": 1.5, "k": 3, "radius": 2},
            2,
            3,
        ),
        ("fscag", {}, fscag_terms, {}, 0.6, 5),
        ("fscag", {"windows": 7, "alpha": 0.3}, fscag_terms, {"window": 7}, 0.3, 5),
        ("fscs", {}, fscs_terms, {}, 0.2, 5),
        ("fscs", {"windows": 5, "n_neighbors": 8}, fscs_terms, {"window": 5, "k": 8}, 0.2, 8),
    ],
)
def test_graph_embedding_and_labels_follow_the_equations(
    pixels, method, options, terms, arguments, alpha, k
):
    X, coords = pixels
    result = fit(pixels, method, **options)
    Z = transcribed_graph(result, *terms(scaled(X), coords, **arguments), alpha, k)
    np.testing.assert_allclose(result.graph.toarray(), Z, atol=5e-4)

    F = np.linalg.svd(Z / np.sqrt(Z.sum(axis=0)), full_matrices=False)[0][:, :N_CLUSTERS]
    np.testing.assert_allclose(result.embedding @ result.embedding.T, F @ F.T, atol=1e-4)
    best = KMeans(N_CLUSTERS, n_init=10, random_state=0).fit(F)
    assert within_cluster_cost(F, result.labels) <= 1.01 * best.inertia_


def test_similarity_is_doubly_stochastic_and_the_embedding_holds_its_top_vectors(pixels):
    result = fit(pixels, "sscag")
    Z, F = result.graph.toarray().astype(np.float64), result.embedding
    assert Z.min() >= 0
    assert np.count_nonzero(Z, axis=1).max() == 5
    np.testing.assert_allclose(Z.sum(axis=1), 1, atol=1e-6)
    S = reference.similarity(Z)
    np.testing.assert_allclose([S.sum(axis=0), S.sum(axis=1)], 1, atol=1e-6)
    np.testing.assert_allclose(F.T @ F, np.eye(N_CLUSTERS), atol=1e-6)
    np.testing.assert_allclose(S @ F, F * np.linalg.eigvalsh(S)[::-1][:N_CLUSTERS], atol=1e-6)


@pytest.mark.parametrize("method", ["sscag", "sgcnr"])
def test_graph_and_embedding_keep_the_order_of_shuffled_rows(pixels, method):
    order = np.random.default_rng(1).permutation(len(pixels[0]))
    plain, shuffled = fit(pixels, method), fit([part[order] for part in pixels], method)
    np.testing.assert_array_equal(shuffled.graph.toarray(), plain.graph.toarray()[order])
    np.testing.assert_allclose(shuffled.embedding, plain.embedding[order], atol=1e-6)


def test_sgcnr_follows_its_iteration_to_a_nonnegative_orthonormal_embedding(pixels):
    result, x = fit(pixels, "sgcnr"), scaled(pixels[0])
    Z = transcribed_graph(result, x, x, alpha=0, k=5)
    np.testing.assert_allclose(result.graph.toarray(), Z, atol=5e-4)

    F = result.embedding
    assert F.min() == 0
    np.testing.assert_allclose(F.T @ F, np.eye(N_CLUSTERS), atol=1e-6)
    np.testing.assert_array_equal(F.argmax(axis=1), result.labels)

    # The plain iteration from the plain start, run far past our stopping rule, does no better.
    L = np.eye(len(Z)) - reference.similarity(Z)
    values, vectors = np.linalg.eigh(L)
    plain = plain_nonnegative_embedding(L, np.abs(vectors[:, :N_CLUSTERS]), 200)
    assert values[:N_CLUSTERS].sum() < np.trace(F.T @ L @ F) < 1.01 * np.trace(plain.T @ L @ plain)


def plain_nonnegative_embedding(L, G, n_steps):
    Y, mu = np.zeros_like(G), 1.0
    for _ in range(n_steps):
        P, _, Qt = np.linalg.svd(mu * G - Y - L @ G, full_matrices=False)
        F = P @ Qt
        G = np.maximum(0, F + (Y - L @ F) / mu)
        Y, mu = Y + mu * (F - G), 1.1 * mu
    return G


@pytest.mark.parametrize("n_steps", [1, 2, 15])
def test_sgcnr_steps_equal_the_plain_iteration(pixels, n_steps, monkeypatch):
    x = scaled(pixels[0]).astype(np.float32)
    links = _core.anchor_graph(x, x[::8].copy(), 5, 1)
    Z = reference.dense_graph(*links, len(x[::8]))
    L = np.eye(len(Z)) - reference.similarity(Z)
    spectral = np.linalg.eigh(L)[1][:, :N_CLUSTERS]
    start = sgcnr.toward_axes(spectral)
    np.testing.assert_allclose(start @ start.T, spectral @ spectral.T, atol=1e-9)
    assert np.square(np.minimum(start, 0)).sum() < 0.05 * N_CLUSTERS

    monkeypatch.setattr(sgcnr, "_MAX_STEPS", n_steps)
    similarity = sgcnr.Similarity(links, Z.shape[1], 1)
    found = sgcnr.nonnegative_embedding(similarity, start.astype(np.float32))
    np.testing.assert_allclose(found, plain_nonnegative_embedding(L, start, n_steps), atol=1e-5)


def test_a_slow_all_pairs_search_is_announced_before_it_starts(capsys):
    class SearchBegan(Exception):
        pass

    def stop_at_the_search(stage, fraction):
        if stage == "features":
            raise SearchBegan

    def first_words(side, **options):
        cube = np.random.default_rng(0).random((side, side, 3), np.float32)
        with pytest.raises(SearchBegan):
            sscag.fit(cube, n_clusters=4, method="sscag", progress=stop_at_the_search, **options)
        return capsys.readouterr().err

    note = first_words(600)
    assert "360,000 pixels" in note
    assert "radius" in note
    assert first_words(600, radius=7) == ""
    assert first_words(60) == ""


def test_the_defaults_give_the_map_of_the_papers_settings_for_indian_pines(indian_pines):
    cube = indian_pines[0][:40, :40]
    settings = {"windows": (3, 7, 11, 15), "gamma": 0.2, "alpha": 0.6, "n_neighbors": 5}

    def labels(**options):
        return sscag.fit(cube, n_clusters=6, method="sscag", **options).labels

    default = labels()
    np.testing.assert_array_equal(default, labels(**settings, n_anchors=500))
    assert not np.array_equal(default, labels(**settings, n_anchors=400))
