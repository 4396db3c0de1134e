"""The centroid baselines against other implementations, and what all seven methods share."""

from itertools import islice

import numpy as np
import pytest
from scipy import ndimage
from skfuzzy import cmeans
from sklearn.cluster import KMeans

import sscag
from sscag._algorithms.kmeans import fuzzy_centres, fuzzy_steps

OPTIONS = {
    "kmeans": set(),
    "fcm": set(),
    "fcm_s1": {"alpha"},
    "sgcnr": {"n_anchors", "n_neighbors"},
    "fscag": {"windows", "n_anchors", "n_neighbors", "alpha"},
    "fscs": {"windows", "gamma", "n_anchors", "n_neighbors", "alpha"},
    "sscag": {"windows", "gamma", "n_anchors", "n_neighbors", "alpha", "radius"},
}
VALUES = {
    "windows": 5,
    "gamma": 3.0,
    "n_anchors": 30,
    "n_neighbors": 9,
    "alpha": 20.0,
    "radius": 1,
    "spatial": 0.5,
}
BASELINES = [method for method in OPTIONS if method != "sscag"]
every_method = pytest.mark.parametrize("method", OPTIONS)


@pytest.fixture(scope="module")
def cube(indian_pines):
    return indian_pines[0][10:34, 10:36, ::10]


def scaled(cube):
    low, high = cube.min(axis=(0, 1)), cube.max(axis=(0, 1))
    return (cube - low) / (high - low).astype(np.float64)


def rows_of(cube):
    return cube.reshape(-1, cube.shape[2])


def fields(seed=0):
    """Four materials in the quarters of a scene, and the truth."""
    rng = np.random.default_rng(seed)
    truth = np.kron([[1, 2], [3, 4]], np.ones((14, 14), int))
    return rng.random((5, 12))[truth] + 0.02 * rng.standard_normal((28, 28, 12)), truth


def fit(X, method, n_clusters=4, **options):
    if "n_anchors" in OPTIONS[method]:
        options.setdefault("n_anchors", 60)
    return sscag.fit(X, n_clusters=n_clusters, method=method, **options)


def centres_of(result):
    model = result.model
    return model._assigner.centres[np.argsort(model.cluster_of_subcluster)].astype(np.float64)


def squared_distances(points, centres):
    return np.square(points[:, None] - centres).sum(axis=2)


def test_kmeans_is_a_fixed_point_of_scikit_learn_and_as_good_as_its_ten_starts(indian_pines):
    cube = indian_pines[0][:80, :80, ::10]  # More pixels than the starts see.
    result, points = fit(cube, "kmeans", 6), rows_of(scaled(cube))
    continued = KMeans(6, init=centres_of(result), n_init=1).fit(points)
    assert np.mean(continued.labels_ == result.labels.ravel()) > 0.995
    cost = squared_distances(points, centres_of(result)).min(axis=1).sum()
    assert cost <= 1.005 * KMeans(6, n_init=10, random_state=0).fit(points).inertia_


def test_fcm_finds_the_solution_of_scikit_fuzzy(cube):
    result = fit(cube, "fcm")
    centres, memberships, *_ = cmeans(rows_of(scaled(cube)).T, 4, 2, 1e-7, 1000, seed=0)
    assert squared_distances(centres_of(result), centres).min(axis=0).max() < 0.01**2
    assert sscag.score(memberships.argmax(axis=0) + 1, result.labels.ravel()).oa > 0.995


def test_fcm_that_warms_up_on_a_sample_settles_on_all_the_points():
    rng = np.random.default_rng(0)
    points = rng.normal(rng.integers(3, size=(40_000, 1)), 0.5, (40_000, 2)).astype(np.float32)
    found = fuzzy_centres(points, np.zeros(len(points), np.float32), 3, rng, 1)
    expected = cmeans(points.T.astype(np.float64), 3, 2, 1e-4, 200, seed=0)[0]
    np.testing.assert_allclose(np.sort(found, axis=0), np.sort(expected, axis=0), atol=1e-3)


@pytest.mark.parametrize("alpha", [0.5, 3.8])
def test_fcm_s1_is_a_fixed_point_of_its_equations(cube, alpha):
    mask = np.random.default_rng(0).random(cube.shape[:2]) > 0.2
    result = fit(cube, "fcm_s1", alpha=alpha, mask=mask)
    x, box = np.zeros(cube.shape), np.ones((3, 3, 1))
    x[mask] = scaled(cube[mask][None])[0]
    counts = ndimage.convolve(mask[:, :, None] * 1.0, box, mode="constant")
    x, mean = x[mask], ndimage.convolve(x, box, mode="constant")[mask] / counts[mask]

    centres = centres_of(result)
    for _ in range(200):
        costs = squared_distances(x, centres) + alpha * squared_distances(mean, centres)
        weights = np.square(1 / costs / (1 / costs).sum(axis=1, keepdims=True))
        centres = weights.T @ (x + alpha * mean) / (1 + alpha) / weights.sum(axis=0)[:, None]
    np.testing.assert_allclose(centres_of(result), centres, atol=2e-3)
    assert np.mean(weights.argmax(axis=1) == result.labels[mask]) > 0.995


@pytest.mark.parametrize("seed", range(3))
def test_the_fuzzy_cost_falls_at_every_step(cube, seed):
    rng, points = np.random.default_rng(seed), rows_of(scaled(cube)).astype(np.float32)
    offsets, start = 0.1 * rng.random(len(points), np.float32), rng.permutation(points)[:6]
    costs = [cost for _, cost in islice(fuzzy_steps(points, offsets, start, 1), 12)]
    distances = squared_distances(points, start) + offsets[:, None]
    memberships = 1 / distances / (1 / distances).sum(axis=1, keepdims=True)
    assert costs[0] == pytest.approx((memberships**2 * distances).sum(), rel=1e-4)
    assert (np.diff(costs) < 0).all()


@pytest.mark.parametrize("alpha", [0, 1e-60])
def test_fcm_s1_without_its_spatial_term_is_fcm(cube, alpha):
    np.testing.assert_array_equal(fit(cube, "fcm_s1", alpha=alpha).labels, fit(cube, "fcm").labels)


@every_method
def test_distinct_materials_are_found(method):
    scene, truth = fields()
    result = fit(scene, method)
    assert sscag.score(truth, result.labels).oa > 0.97
    assert result.labels.dtype == np.int32
    assert result.sizes.tolist() == sorted(np.bincount(result.labels.ravel()), reverse=True)
    assert ((result.confidence >= 0) & (result.confidence <= 1)).all()
    np.testing.assert_allclose(result.spectra[0], scene[result.labels == 0].mean(axis=0))


@every_method
def test_masks_nan_nodata_and_shuffled_rows_are_the_same_gaps(cube, method):
    rng = np.random.default_rng(0)
    mask = rng.random(cube.shape[:2]) > 0.15
    expected = fit(np.where(mask[:, :, None], cube, 1e30), method, mask=mask).labels
    np.testing.assert_array_equal(expected >= 0, mask)

    with_nan = cube.astype(np.float32)
    with_nan[~mask, 3] = np.nan
    with pytest.warns(UserWarning, match="gaps"):
        np.testing.assert_array_equal(fit(with_nan, method).labels, expected)
    filled = np.where(mask[:, :, None], cube.astype(np.int16), -9999)
    np.testing.assert_array_equal(fit(filled, method, nodata=-9999).labels, expected)
    order = rng.permutation(mask.sum())
    result = fit(cube[mask][order], method, coords=np.argwhere(mask)[order])
    np.testing.assert_array_equal(result.labels, expected[mask][order])


@every_method
@pytest.mark.parametrize("factor", [1e-12, 1e12])
def test_units_do_not_change_the_map(cube, method, factor):
    assert np.mean(fit(cube * factor, method).labels == fit(cube, method).labels) > 0.99


@every_method
def test_a_seed_gives_one_map_for_any_number_of_threads(indian_pines, method):
    cube = indian_pines[0][:50, :50, ::20]
    one, two = (fit(cube, method, random_state=7, n_threads=threads) for threads in (1, 2))
    np.testing.assert_array_equal(one.labels, two.labels)
    np.testing.assert_array_equal(one.confidence, two.confidence)


@every_method
def test_the_seed_reaches_the_random_choices(cube, method):
    one, two = (fit(cube, method, 12, random_state=seed) for seed in (0, 1))
    assert not np.array_equal(one.confidence, two.confidence)


@every_method
@pytest.mark.parametrize(
    ("shape", "n_clusters"),
    [
        ((1, 2, 3), 2),
        ((2, 2, 50), 2),
        ((1, 30, 4), 3),
        ((30, 1, 4), 3),
        ((6, 6, 1), 3),
        ((3, 3, 5), 1),
    ],
)
def test_tiny_scenes_get_the_clusters_asked_for(method, shape, n_clusters):
    scene = np.random.default_rng(0).random(shape)
    result = sscag.fit(scene, n_clusters=n_clusters, method=method)
    assert set(result.labels.ravel()) == set(range(n_clusters))
    assert np.isfinite(result.confidence).all()


@pytest.mark.parametrize("method", ["kmeans", "fcm", "sgcnr"])
@pytest.mark.parametrize("n_spectra", [2, 3, 6, 11])
def test_as_many_clusters_as_spectra_separates_them_all(method, n_spectra):
    rng = np.random.default_rng(0)
    truth = rng.integers(n_spectra, size=300)
    result = sscag.fit(rng.random((n_spectra, 5))[truth], n_clusters=n_spectra, method=method)
    assert sscag.score(truth + 1, result.labels).oa == 1


def test_a_scene_of_mostly_one_spectrum_still_gets_all_its_anchors():
    rng = np.random.default_rng(0)
    X = np.where(rng.random((4000, 1)) < 0.9, [0.1, 0.2, 0.3], rng.random((4000, 3)))
    assert fit(X, "sgcnr", n_anchors=200).params["n_anchors"] == 200


@every_method
def test_a_saved_model_repeats_the_fit_and_labels_another_scene(cube, method, tmp_path):
    result = fit(cube, method)
    result.model.save(tmp_path / "model.npz")
    model = sscag.load_model(tmp_path / "model.npz")
    np.testing.assert_array_equal(model.predict(cube), result.labels)

    scene, _ = fields()
    result = fit(scene, method)
    noise = 0.02 * np.random.default_rng(1).standard_normal(scene.shape)
    flipped = result.model.predict((scene + noise)[::-1])
    assert np.mean(flipped[::-1] == result.labels) > 0.97


@pytest.mark.parametrize(
    ("method", "options"),
    [("fscag", {}), ("fscag", {"windows": 7}), ("fscs", {}), ("sscag", {"radius": 3})],
)
def test_tiles_do_not_change_the_map(indian_pines, method, options):
    cube = indian_pines[0][:45, :45, ::20]
    whole, tiled = (fit(cube, method, tile_size=size, **options) for size in (None, 16))
    np.testing.assert_array_equal(tiled.labels, whole.labels)


@pytest.mark.parametrize("method", ["kmeans", "fcm", "fcm_s1", "sgcnr", "sscag"])
def test_methods_that_need_the_whole_scene_refuse_tiles(cube, method):
    with pytest.raises(ValueError, match="needs the whole scene"):
        fit(cube, method, tile_size=16)


@every_method
def test_each_option_either_counts_or_is_an_error(cube, method):
    plain = fit(cube, method)
    for option, value in VALUES.items():
        if option in OPTIONS[method]:
            changed = fit(cube, method, **{option: value})
            assert not np.array_equal(changed.confidence, plain.confidence), option
        else:
            with pytest.raises(ValueError, match=f"method='{method}' does not use {option}"):
                fit(cube, method, **{option: value})


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("fscs", {"windows": (3, 7)}, "one window"),
        ("fscag", {"windows": 1}, "one window of 3 or more"),
        ("sgcnr", {"n_anchors": 5}, "Use 6 or more"),
        ("kmeans", {"n_clusters": "auto"}, 'needs method="auto"'),
        ("k-means", {}, "Choose one of: auto, sscag, kmeans"),
    ],
)
def test_bad_settings_name_the_remedy(cube, method, options, message):
    with pytest.raises(ValueError, match=message):
        sscag.fit(cube, method=method, **{"n_clusters": 4, **options})


@pytest.mark.parametrize("method", BASELINES)
def test_defaults_reach_030_on_indian_pines(indian_pines, method):
    cube, truth = indian_pines
    assert sscag.score(truth, sscag.fit(cube, n_clusters=16, method=method).labels).oa >= 0.30


@pytest.mark.parametrize("method", BASELINES)
def test_defaults_reach_060_on_salinas_a(data_dir, method):
    with np.load(data_dir / "scenes" / "salinas_a.npz") as scene:
        result = sscag.fit(scene["cube"], n_clusters=6, method=method)
        assert sscag.score(scene["gt"], result.labels).oa >= 0.60
