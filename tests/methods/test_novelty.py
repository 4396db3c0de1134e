"""Missed materials, novel pixels, plain backgrounds and saturation in the default method."""

from dataclasses import replace

import numpy as np
import pytest
from awkward import assert_same_result
from numpy.testing import assert_allclose, assert_array_equal

import sscag
from sscag._methods import hierarchical
from sscag._tiling import first_passes, sampling, tiled_scene

SPECTRA = 2000 + 1500 * np.sin(np.outer([3, 5, 7, 2, 11, 13], np.linspace(0, 1, 12)) + np.c_[:6])


def scene(*patches, shape=(480, 120), n_common=4, seed=0):
    """Give a noisy cube of fields, with one more material in each patch, and its truth."""
    rows, columns = np.indices(shape)
    truth = (rows // 40 + columns // 40) % n_common
    for index, patch in enumerate(patches):
        truth[patch] = 4 + index
    noise = np.random.default_rng(seed).normal(0, 30, (*shape, 12))
    return (SPECTRA[truth] + noise).astype(np.int16), truth + 1


def assert_finds_every_class(result, truth):
    assert min(sscag.score(truth, result.labels).per_class.values()) > 0.97


@pytest.fixture
def thin_sample(monkeypatch):
    """Make a small scene as sparsely sampled as a large one."""
    monkeypatch.setattr(hierarchical, "_sample_size", lambda *_: 1500)


@pytest.fixture
def in_strips(monkeypatch, thin_sample):
    """Learn from strips as well. With their halo, the first two are rows 20 to 37 and 74 to 91."""
    monkeypatch.setattr(tiled_scene, "_LARGE_VALUES", 1000)
    monkeypatch.setattr(first_passes, "_LEAST_STRIP_PIXELS", 500)


@pytest.mark.parametrize(
    ("patches", "n_common"),
    [
        ([np.s_[45:50, 60:65]], 4),
        ([np.s_[42:70]], 4),
        ([np.s_[42:70], np.s_[100:106, 3:9]], 4),
        ([np.s_[45:60, 60:75]], 1),
    ],
    ids=["a patch", "a band", "both", "on one material"],
)
def test_a_material_between_the_strips_gets_its_cluster(in_strips, patches, n_common):
    cube, truth = scene(*patches, n_common=n_common)
    result = sscag.fit(cube, n_clusters=n_common + len(patches))
    assert_finds_every_class(result, truth)
    assert np.median(result.confidence[truth > 4]) > 0.7
    assert_array_equal(result.model.predict(cube), result.labels)


@pytest.mark.parametrize("left", range(50, 56))
def test_a_patch_gets_its_cluster_whether_or_not_the_sample_touches_it(thin_sample, left):
    cube, truth = scene(np.s_[45:50, left : left + 5])
    assert_finds_every_class(sscag.fit(cube, n_clusters=5), truth)


def test_the_chosen_number_of_clusters_counts_a_missed_material(in_strips):
    cube, truth = scene(np.s_[45:65, 60:80])
    assert_finds_every_class(sscag.fit(cube, n_clusters="auto"), truth)


@pytest.mark.parametrize("max_outliers", [4096, 300])
def test_a_missed_material_is_the_same_on_any_tiles_threads_and_dask(
    in_strips, monkeypatch, max_outliers
):
    monkeypatch.setattr(sampling, "_MAX_OUTLIERS", max_outliers)
    cube, truth = scene(np.s_[42:70, 20:70])
    whole = sscag.fit(cube, n_clusters=5, n_threads=1)
    assert whole.params["n_anchors"] > 128
    assert_finds_every_class(whole, truth)
    assert_same_result(sscag.fit(cube, n_clusters=5, tile_size=53, n_threads=3), whole)
    chunked = pytest.importorskip("dask.array").from_array(cube, chunks=(100, 70, 12))
    assert_same_result(sscag.fit(chunked, n_clusters=5), whole)


def test_stray_pixels_cost_no_second_pass(in_strips):
    cube = scene(np.s_[40:70:5, ::7])[0]
    result = sscag.fit(cube, n_clusters=4)
    assert result.params["n_anchors"] == 128
    assert result.confidence[40:70:5, ::7].max() < 0.1


@pytest.mark.parametrize("dtype", [np.int16, np.float64])
def test_a_band_with_signal_only_between_the_strips_is_used(in_strips, dtype):
    cube, truth = scene()
    cube[:, :, 3] = cube[:, :, 7] = 0
    cube[45:50, 60:65, 3], truth[45:50, 60:65] = 3000, 5
    result = sscag.fit(cube.astype(dtype), n_clusters=5)
    assert list(result.report.dropped_bands) == [7]
    assert_finds_every_class(result, truth)
    assert_allclose(result.spectra[:, 3], [0, 0, 0, 0, 3000])


def test_bands_that_are_constant_in_the_sample_may_depart_either_way(thin_sample):
    cube, truth = scene()
    cube[:, :, [3, 7]] = 1000
    cube[45:50, 60:65, [3, 7]], truth[45:50, 60:65] = (3000, 200), 5
    assert_finds_every_class(sscag.fit(cube, n_clusters=5), truth)


@pytest.fixture(scope="module")
def model():
    return sscag.fit(scene(shape=(120, 120))[0], n_clusters=4).model


@pytest.mark.parametrize("is_from_earlier_release", [False, True])
def test_an_unknown_material_has_low_confidence(model, is_from_earlier_release, tmp_path):
    if is_from_earlier_release:
        model = replace(model, _assigner=replace(model._assigner, reach=None))
    cube, truth = scene(np.s_[10:30, 10:30], shape=(120, 120), seed=1)
    confidence = model.apply(cube).confidence
    assert confidence[truth == 5].max() < 0.05 and np.quantile(confidence[truth < 5], 0.05) > 0.8
    model.save(tmp_path / "model.npz")
    assert_array_equal(sscag.load_model(tmp_path / "model.npz").apply(cube).confidence, confidence)


def test_predict_warns_when_much_of_a_scene_is_unknown(model):
    cube = scene(shape=(120, 120), seed=1)[0].astype(float)
    cube[:48] = 0.9 * cube[:48] + np.linspace(500, 100, 12)
    with pytest.warns(sscag.DataShiftWarning, match="4.% of this scene's pixels are unlike"):
        model.predict(cube)


def test_a_narrow_crop_and_more_noise_keep_their_confidence(model):
    cube = scene(shape=(120, 120))[0]
    noisier = cube + np.random.default_rng(1).normal(0, 15, cube.shape)
    for other in cube[:, 38:41], cube[7:8], noisier:
        assert np.median(model.apply(other).confidence) > 0.8


@pytest.mark.parametrize("noise", [0, 25])
def test_thinning_a_large_plain_background_keeps_detail(indian_pines, noise, monkeypatch):
    cube, truth = indian_pines[0][:, :, ::8], indian_pines[1]
    framed = np.random.default_rng(0).normal(250, noise, (435, 435, 25)).astype(np.float32)
    framed += np.arange(25)
    framed[145:290, 145:290] = cube

    def fits():
        results = [sscag.fit(framed, None, 17, random_state=seed) for seed in range(3)]
        maps = (result.labels[145:290, 145:290] for result in results)
        return results, np.mean([sscag.score(truth, labels).oa for labels in maps])

    results, oa = fits()
    assert all(result.sizes[0] >= 0.999 * 8 * 145**2 for result in results)
    assert_same_result(sscag.fit(framed, None, 17, tile_size=150), results[0])
    monkeypatch.setattr(hierarchical, "find_background", lambda *_: None)
    assert oa > fits()[1] + 0.03


@pytest.mark.parametrize(
    ("dtype", "top", "options"),
    [
        ("u2", 65535, {}),
        ("i2", 4095, {"tile_size": 50}),
        ("f4", 4000.1, {}),
        ("u2", 4095, {"white": np.linspace(4500, 5000, 12)}),
    ],
)
def test_saturated_pixels_are_named_and_can_be_left_out(dtype, top, options):
    cube, truth = scene(shape=(120, 120))
    cube = cube.astype(dtype)
    cube[48:52, 61:65, 2:9], truth[48:52, 61:65] = top, 0
    message = rf"16 pixels look saturated.* row 48, column 61.* nodata={top} "
    with pytest.warns(sscag.DataQualityWarning, match=message):
        sscag.fit(cube, n_clusters=4, **options)
    result = sscag.fit(cube, n_clusters=4, nodata=top, **options)
    assert_array_equal(result.labels < 0, truth == 0)
    assert_finds_every_class(result, truth)


def test_saturation_between_the_strips_is_seen_and_its_remedy_keeps_the_fill(in_strips):
    cube = scene()[0]
    cube[50:54, 60:64], cube[:5] = 32767, -9999
    with pytest.warns(sscag.DataQualityWarning, match=r"16 pixels.* nodata=\[-9999, 32767\]"):
        sscag.fit(cube, n_clusters=4, nodata=-9999)


def test_bands_scaled_to_one_maximum_are_not_called_saturated():
    cube, truth = scene(shape=(120, 120))
    assert_finds_every_class(sscag.fit(cube / cube.max(axis=(0, 1)), n_clusters=4), truth)


def test_twin_scenes_get_one_map_when_position_counts():
    cube = scene(shape=(80, 120))[0]
    first, second = sscag.fit_scenes([cube, cube], 9, spatial=1)
    assert_array_equal(first.labels, second.labels)


def test_the_chosen_number_of_clusters_is_the_same_for_every_seed(indian_pines):
    cube = indian_pines[0][:80, :80, ::8]
    assert len({sscag.fit(cube, None, "auto", random_state=i).n_clusters for i in range(4)}) == 1


@pytest.mark.parametrize(
    ("level", "noise", "n_objects"),
    [(0.05, 0.0005, 4), (0.05, 0.1, 3)],
    ids=["quiet", "noisier than the objects"],
)
def test_objects_and_background_each_get_one_cluster(level, noise, n_objects):
    rng, truth = np.random.default_rng(0), np.zeros((200, 200), int)
    for index in range(4):
        truth[20 + 45 * index :][:18, 30 + 40 * index :][:, :18] = 1 + index % n_objects
    spectra = 0.5 + 0.3 * np.sin(np.outer([3.15, 3, 5, 7, 3.3], np.linspace(0, 1, 40)))
    spectra[0] = level
    cube = spectra[truth] + rng.normal(0, np.where(truth, 0.01, noise)[..., None], (200, 200, 40))
    assert_finds_every_class(sscag.fit(cube, n_clusters=n_objects + 1), truth + 1)


def test_a_common_material_among_shuffled_pixels_is_no_background(monkeypatch):
    cube = scene(np.s_[:12], np.s_[12:24], shape=(120, 120), n_common=1)[0]
    cube = np.random.default_rng(0).permutation(cube.reshape(-1, 12)).reshape(cube.shape)
    result = sscag.fit(cube, n_clusters=8)
    monkeypatch.setattr(hierarchical, "find_background", lambda *_: None)
    assert_same_result(sscag.fit(cube, n_clusters=8), result)
