"""The default method: its accuracy, and what users steer."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from scipy.spatial.distance import pdist
from sklearn.cluster import KMeans
from synthetic import fields

import sscag
from sscag._output.colors import to_lab

# scikit-learn's OA, as bench/accuracy.py measures it. The first seven are the classic scenes.
KMEANS = {
    "botswana_labelled_only": 0.544,
    "enmap_potsdam": 0.519,
    "indian_pines": 0.36,
    "jasper_ridge": 0.728,
    "paviau_subset": 0.771,
    "salinas_a": 0.803,
    "salinas_pca3": 0.619,
    "eds_as14": 0.803,
    "landsat7_nc": 0.455,
    "moffett": 0.952,
    "nir_coffee": 0.424,
    "nir_powders": 0.429,
    "s2_amazon": 0.941,
    "s2_slovenia": 0.464,
    "salami": 1.0,
}


@pytest.fixture(scope="module")
def result(indian_pines):
    return sscag.fit(indian_pines[0], n_clusters=16)


def scores(cube, truth, **options):
    """(seeds, 2): OA and F1."""
    count = np.count_nonzero(np.unique(truth))
    fits = (sscag.fit(cube, None, count, random_state=seed, **options) for seed in range(5))
    return np.array([(s.oa, s.f1) for s in (sscag.score(truth, one.labels) for one in fits)])


@pytest.mark.parametrize(("spatial", "least"), [(None, 0.56), (1, 0.60)])
def test_indian_pines_beats_the_paper(indian_pines, spatial, least):
    assert scores(*indian_pines, spatial=spatial)[:, 0].mean() >= least


@pytest.mark.filterwarnings("ignore:.*look saturated")
def test_the_labelled_scenes_score_well_whatever_the_seed(data_dir):
    runs = []
    for name in KMEANS:
        with np.load(data_dir / "scenes" / f"{name}.npz") as scene:
            runs.append(scores(scene["cube"], scene["gt"] * scene["valid"], mask=scene["valid"]))
    oa, f1 = np.moveaxis(runs, 2, 0)
    assert oa.mean() >= 0.77 and f1.mean() >= 0.69 and oa[:7].mean() >= 0.74
    assert oa.std(axis=1).mean() <= 0.03
    assert (oa.mean(axis=1) >= np.array(list(KMEANS.values())) - 0.05).all()


def test_result_describes_its_map(indian_pines, result):
    cube, labels = indian_pines[0], result.labels
    assert labels.dtype == np.int32 and labels.shape == cube.shape[:2]
    assert_array_equal(result.sizes, np.bincount(labels.ravel()))
    assert (np.diff(result.sizes) <= 0).all()
    assert_allclose(result.spectra, [cube[labels == i].mean(axis=0) for i in range(16)], rtol=1e-6)
    assert_allclose(result.graph.sum(axis=1), 1, atol=1e-5)
    assert_allclose(result.embedding.T @ result.embedding, np.eye(16), atol=1e-5)
    assert {"filter", "anchors", "graph", "tree"} <= set(result.timings)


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

    materials, between, compact = map(n_patches, (0, 0.5, 1))
    assert materials > between > compact
    assert materials > 1.4 * compact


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
    assert ours > sscag.score(truth.ravel(), plain).oa + 0.03


def test_windows_follow_the_grain_and_not_the_noise():
    def windows(field_side):
        spectra = np.random.default_rng(0).random((6, 12))
        truth = np.random.default_rng(1).integers(6, size=(120 // field_side,) * 2)
        cube = spectra[np.kron(truth, np.ones((field_side,) * 2, int))]
        cube += 0.5 * np.random.default_rng(2).standard_normal(cube.shape)
        return sscag.fit(cube, n_clusters=6).params["windows"]

    assert (windows(6), windows(40)) == ((3,), (3, 5, 9))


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


@pytest.mark.parametrize("seed", range(3))
def test_a_background_under_uneven_light_is_one_cluster(seed):
    rng, (rows, columns) = np.random.default_rng(seed), np.indices((100, 150))
    is_object = np.hypot(rows % 33 - 16, columns % 25 - 12) < 5
    truth = 1 + is_object * (1 + (rows // 33 + columns // 25) % 3)
    spectra = np.vstack(
        [np.full(30, 0.9), 0.5 + 0.03 * np.sin(np.outer([0.2, 0.4, 0.6], range(30)))]
    )
    light = 1 - 0.15 * np.square(columns / 150)[:, :, None]
    cube = spectra[truth - 1] * light + rng.normal(0, 0.01, (100, 150, 30))
    assert sscag.score(truth, sscag.fit(cube, n_clusters=4, random_state=seed).labels).aa > 0.98


@pytest.mark.parametrize("seed", range(3))
def test_specks_parted_by_a_clear_gap_outrank_shading(seed):
    rng, (rows, columns) = np.random.default_rng(seed), np.indices((300, 300))
    truth = 1 + rows // 100
    for top, left in rng.integers(290, size=(4, 2)):
        truth[top : top + 3, left : left + 4] = 4
    shade = 1 + 0.05 * np.sin(rows / 11 + seed) * np.cos(columns / 19)
    cube = rng.uniform(0.4, 0.7, (4, 20))[truth - 1] * shade[:, :, None]
    cube += rng.normal(0, 0.01, cube.shape)
    assert sscag.score(truth, sscag.fit(cube, n_clusters=4, random_state=seed).labels).aa > 0.98


def test_a_label_depends_only_on_a_pixel_and_its_surroundings(indian_pines, result):
    crop = result.model.predict(indian_pines[0][31:, 12:])
    assert_array_equal(crop[7:, 7:], result.labels[38:, 19:])
    mirrored = result.model.predict(indian_pines[0][:, ::-1])
    assert np.mean(mirrored[:, ::-1] == result.labels) > 0.999


def test_cuts_are_nested_and_keep_their_colours(result):
    coarse = result.with_clusters(1)
    for count in range(2, 65):
        fine = result.with_clusters(count)
        assert fine.sizes.all() and (np.diff(fine.sizes) <= 0).all()
        assert len(np.unique(coarse.labels * 100 + fine.labels)) == count == fine.n_clusters
        changed = (coarse.colors[coarse.labels] != fine.colors[fine.labels]).any(axis=2)
        assert len(np.unique(fine.labels[changed])) == 1
        assert len(np.unique(fine.colors, axis=0)) == count
        coarse = fine


def test_similar_clusters_get_similar_colours(result):
    fine, coarse = result.with_clusters(24), result.with_clusters(5)
    family = coarse.labels.ravel()[np.unique(fine.labels, return_index=True)[1]]
    apart, is_kin = pdist(to_lab(fine.colors)), pdist(family[:, None]) == 0
    assert apart[is_kin].mean() < 0.85 * apart[~is_kin].mean()
    assert apart.min() > 10


def test_a_cut_is_the_fit_of_that_number_and_reads_nothing(indian_pines, tmp_path):
    cube = indian_pines[0][:60, :60, ::5]
    np.save(tmp_path / "cube.npy", cube)
    tiled = sscag.fit(tmp_path / "cube.npy", n_clusters=9, tile_size=32)
    (tmp_path / "cube.npy").unlink()
    tiled.model.save(tmp_path / "model.npz")
    cut, fitted = tiled.with_clusters(4), sscag.fit(cube, n_clusters=4)
    assert_array_equal(cut.labels, fitted.labels)
    assert_array_equal(cut.confidence, fitted.confidence)
    assert_allclose(cut.spectra, fitted.spectra)
    assert cut.params == fitted.params
    model = sscag.load_model(tmp_path / "model.npz").with_clusters(4)
    assert_array_equal(model.predict(cube), cut.labels)


@pytest.mark.parametrize(
    ("method", "count", "words"),
    [("auto", 0, "at least 1"), ("auto", 500, "leaves"), ("kmeans", 2, "no tree")],
)
def test_a_cut_that_does_not_exist_is_refused(method, count, words):
    with pytest.raises(ValueError, match=words):
        sscag.fit(fields()[0], n_clusters=4, method=method).with_clusters(count)


@pytest.mark.parametrize(
    "option",
    [
        {"windows": (3, 7, 11)},
        {"windows": (41, 61)},
        {"gamma": 1},
        {"n_anchors": 40},
        {"n_neighbors": 9},
        {"alpha": 0.6},
        {"radius": 5},
    ],
    ids=str,
)
def test_each_option_has_an_effect_and_works_in_tiles(indian_pines, option):
    cube = indian_pines[0][:50, :50, ::10]
    changed = sscag.fit(cube, n_clusters=6, **option)
    assert changed.params.items() >= option.items()
    assert not np.array_equal(changed.confidence, sscag.fit(cube, n_clusters=6).confidence)
    assert_array_equal(sscag.fit(cube, n_clusters=6, tile_size=30, **option).labels, changed.labels)
