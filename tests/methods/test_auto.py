"""The default method: its accuracy, and what users steer."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from sklearn.cluster import KMeans
from synthetic import agreement, fields

import sscag
from sscag._stages.consensus import consensus_kmeans
from sscag._stages.kmeans import assign

CLASSIC = (
    "botswana_labelled_only",
    "enmap_potsdam",
    "indian_pines",
    "jasper_ridge",
    "paviau_subset",
    "salinas_a",
    "salinas_pca3",
)


@pytest.fixture(scope="module")
def result(indian_pines):
    return sscag.fit(indian_pines[0], n_clusters=16)


def accuracies(cube, truth, mask=None):
    count = np.count_nonzero(np.unique(truth))
    fits = (sscag.fit(cube, None, count, mask=mask, random_state=seed) for seed in range(5))
    return [sscag.score(truth, one.labels).oa for one in fits]


def test_indian_pines_beats_the_paper(indian_pines):
    assert np.mean(accuracies(*indian_pines)) >= 0.58


def test_the_labelled_scenes_score_well_whatever_the_seed(data_dir):
    runs = []
    for name in CLASSIC:
        with np.load(data_dir / "scenes" / f"{name}.npz") as scene:
            runs.append(accuracies(scene["cube"], scene["gt"] * scene["valid"], scene["valid"]))
    assert np.mean(runs) >= 0.74
    assert np.std(runs, axis=1).mean() <= 0.02


def test_result_describes_its_map(indian_pines, result):
    cube, labels = indian_pines[0], result.labels
    assert labels.dtype == np.int32 and labels.shape == cube.shape[:2]
    assert_array_equal(result.sizes, np.bincount(labels.ravel()))
    assert (np.diff(result.sizes) <= 0).all()
    assert_allclose(result.spectra, [cube[labels == i].mean(axis=0) for i in range(16)], rtol=1e-6)
    assert_allclose(result.graph.sum(axis=1), 1, atol=1e-5)
    assert_allclose(result.embedding.T @ result.embedding, np.eye(16), atol=1e-5)
    assert {"filter", "neighbours", "graph", "embedding", "k-means"} <= set(result.timings)


def test_confident_pixels_are_right_more_often(indian_pines):
    (cube, truth), gains = indian_pines, []
    for seed in range(3):
        result = sscag.fit(cube, n_clusters=16, random_state=seed)
        matching = sscag.score(truth, result.labels).matching
        right = (np.vectorize(matching.get)(result.labels) == truth)[truth > 0]
        doubtful, sure = np.array_split(right[np.argsort(result.confidence[truth > 0])], 2)
        gains.append(sure.mean() - doubtful.mean())
        assert result.confidence.min() >= 0 and result.confidence.max() <= 1
    assert np.mean(gains) > 0.04


def test_spatial_goes_from_materials_to_compact_fields(indian_pines):
    def n_patches(spatial):
        labels = sscag.fit(indian_pines[0], n_clusters=16, spatial=spatial).labels
        return sum(ndimage.label(labels == cluster)[1] for cluster in range(16))

    assert n_patches(0) > 1.5 * n_patches(0.5) > 2 * n_patches(1)


def test_spatial_outside_its_range_is_refused():
    with pytest.raises(ValueError, match="spatial must be from 0 to 1"):
        sscag.fit(fields()[0], n_clusters=4, spatial=1.5)


def test_a_material_keeps_its_cluster_wherever_it_lies():
    cube, truth = fields(16, (96, 96))
    result = sscag.fit(cube, n_clusters=16)
    assert result.params["position"] == 0
    assert sscag.score(truth, result.labels).oa > 0.99


def test_pixels_unlike_their_neighbours_are_not_smoothed_away():
    cube, truth = fields(6, noise=0.15)
    order = np.random.default_rng(0).permutation(truth.size).reshape(truth.shape)
    cube, truth = cube.reshape(-1, 24)[order], truth.ravel()[order]
    assert sscag.score(truth, sscag.fit(cube, n_clusters=6).labels).oa > 0.98


@pytest.mark.parametrize("n_bands", [6, 60])
def test_noisy_fields_come_out_better_than_by_kmeans(n_bands):
    cube, truth = fields(6, (64, 64), n_bands, noise=0.1 * n_bands**0.5)
    plain = KMeans(6, n_init=3, random_state=0).fit_predict(cube.reshape(-1, n_bands))
    ours = sscag.score(truth, sscag.fit(cube, n_clusters=6).labels).oa
    assert ours > sscag.score(truth.ravel(), plain).oa + 0.05


@pytest.mark.parametrize(("n_classes", "noise"), [(2, 0.03), (3, 0), (7, 0.05), (13, 0.03)])
def test_the_number_of_clear_groups_is_found(n_classes, noise):
    cube, truth = fields(n_classes, (56, 56), noise=noise)
    result = sscag.fit(cube, n_clusters="auto")
    assert result.n_clusters == n_classes == max(result.evidence, key=result.evidence.get)
    assert sscag.score(truth, result.labels).oa > 0.99


def test_a_chosen_number_gives_the_map_of_that_number(indian_pines):
    cube = indian_pines[0][:60, :60, ::5]
    chosen = sscag.fit(cube, n_clusters="auto")
    assert list(chosen.evidence) == list(range(2, 31))
    assert_array_equal(chosen.labels, sscag.fit(cube, n_clusters=chosen.n_clusters).labels)


@pytest.mark.parametrize("shape", [(1, 2), (2, 3), (5, 5)])
def test_a_number_is_chosen_for_a_tiny_scene(shape):
    result = sscag.fit(np.random.default_rng(0).random((*shape, 4)), n_clusters="auto")
    assert result.n_clusters >= 2 and result.sizes.all()


def test_many_clusters_all_get_pixels(indian_pines):
    assert sscag.fit(indian_pines[0][:, :, ::10], n_clusters=80).sizes.all()


@pytest.mark.parametrize("share", [0.002, 0.01])
@pytest.mark.parametrize("seed", range(3))
def test_a_rare_material_gets_its_own_cluster(share, seed):
    cube, truth = fields(4, (150, 150), seed=seed)
    side = round(150 * share**0.5)
    patch = np.s_[40 : 40 + side, 70 : 70 + side]
    cube[patch] = fields(1, (side, side), seed=9)[0]
    truth[patch] = 5
    assert sscag.score(truth, sscag.fit(cube, n_clusters=5, random_state=seed).labels).aa > 0.99


@pytest.mark.parametrize("seed", range(5))
def test_consensus_finds_groups_of_very_different_sizes(seed):
    rng = np.random.default_rng(seed)
    groups = rng.choice(8, 5000, p=np.arange(1, 9) ** 2 / 204)
    points = (10 * rng.random((8, 6))[groups] + 0.2 * rng.standard_normal((5000, 6))).astype("f4")
    assert agreement(groups, assign(points, consensus_kmeans(points, 8, rng, 1), 1)) == 1
