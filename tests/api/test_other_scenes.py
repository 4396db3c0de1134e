"""One model for several scenes, and models on scenes in another form."""

import os
import warnings

import numpy as np
import pytest
import rasterio
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat
from synthetic import agreement, fields

import sscag
from sscag._methods.registry import METHODS
from sscag._tiling.multi_scene import MultiSceneSource
from sscag._tiling.plan import MemoryRequirements
from sscag._tiling.tiled_scene import ExecutionOptions, open_tiles
from sscag._tiling.user_input import open_source

CUBE, TRUTH = fields(3, (24, 32), 8, noise=0.01)
COUNTS = np.round(CUBE * 4000).astype(np.int16)
WAVELENGTHS = np.array([490, 560, 665, 705, 842, 865, 1610, 2190.0])
NAMES = np.array(["B2", "B3", "B4", "B5", "B8", "B8A", "B11", "B12"])
ORDER = [4, 7, 0, 2, 1, 6, 5, 3]


def packed(stored, scale, offset, **options):
    scene = sscag.Scene(stored, **options)
    scene.metadata.scale_offset = (
        np.full(stored.shape[2], scale),
        np.full(stored.shape[2], float(offset)),
    )
    return scene


def saved(scene, folder, **options):
    result = sscag.fit(scene, n_clusters=3, **options)
    result.model.save(folder / "model.npz")
    return result, sscag.load_model(folder / "model.npz")


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ({"wavelengths": WAVELENGTHS}, {"wavelengths": [*WAVELENGTHS[ORDER] + 3, 1375]}),
        ({"band_names": NAMES}, {"band_names": [*np.char.replace(NAMES[ORDER], "B", "b0"), "B9"]}),
        (
            {"band_names": [f"T32_0401_{name}" for name in NAMES]},
            {"band_names": [f"T33_0815_{name}" for name in [*NAMES[ORDER], "B9"]]},
        ),
    ],
)
def test_bands_are_matched_in_any_order_among_others(ours, theirs, tmp_path):
    result, model = saved(sscag.Scene(CUBE, **ours), tmp_path)
    other = model.apply(sscag.Scene(CUBE[:, :, [*ORDER, 0]], **theirs))
    assert_array_equal(other.confidence, result.confidence)
    assert_allclose(other.spectra[:, :8], result.spectra[:, ORDER], rtol=1e-6)
    assert other.report.dropped_bands == {8: "not used by the model"}


def test_an_absent_band_is_named_unless_the_model_does_without_it(tmp_path):
    scene = sscag.Scene(CUBE, wavelengths=WAVELENGTHS)
    fewer = sscag.Scene(CUBE[:, :, :7], wavelengths=WAVELENGTHS[:7])
    with pytest.raises(ValueError, match="no band at 2190 nm"):
        sscag.fit(scene, n_clusters=3).model.predict(fewer)
    result, model = saved(scene, tmp_path, wavelength_range=(400, 2000))
    assert_array_equal(model.predict(fewer), result.labels)
    with pytest.warns(UserWarning, match="wavelengths that differ"):
        model.predict(sscag.Scene(CUBE, wavelengths=WAVELENGTHS * 1.2))


def test_a_series_from_another_year_has_the_same_bands():
    def series(*dates):
        return sscag.Scene(
            CUBE, band_names=[f"{day} {name}" for day in dates for name in NAMES[:4]]
        )

    result = sscag.fit(series("2024-04-01", "2024-08-01"), n_clusters=3)
    assert_array_equal(result.model.predict(series("2024-08-01", "2025-04-03")), result.labels)


def test_numbered_bands_are_not_matched_by_number():
    names = [f"Band {band}" for band in range(1, 9)]
    model = sscag.fit(sscag.Scene(CUBE[:, :, :6], band_names=names[:6]), n_clusters=3).model
    with pytest.raises(ValueError, match=r"6 bands.*has 8"):
        model.predict(sscag.Scene(CUBE, band_names=names))


@pytest.mark.parametrize("options", [{}, {"normalize": "brightness"}])
def test_a_packing_is_undone_whichever_side_declares_it(options, tmp_path):
    scenes = [packed(COUNTS + 1000, 1e-4, -0.1), packed(COUNTS * 2 - 500, 5e-5, 0.025)]
    pairs = [scenes, (scenes[0], COUNTS * 1e-4), (scenes[0], COUNTS + 1000)]
    for first, second in (*pairs, *(pair[::-1] for pair in pairs[1:])):
        if options and isinstance(first, np.ndarray) and first.dtype == np.int16:
            first = COUNTS
            second = packed(COUNTS, 1e-4, 0)
        result = sscag.fit(first, n_clusters=3, **options)
        other = result.model.apply(second)
        assert_array_equal(other.labels, result.labels)
        assert_allclose(other.confidence, result.confidence, atol=0.02)
        if not options:
            stored = second if isinstance(second, np.ndarray) else second.data
            assert_allclose(other.spectra[0], stored[other.labels == 0].mean(axis=0), rtol=1e-5)


@pytest.fixture(scope="module")
def halves(indian_pines):
    cube = indian_pines[0][:, :, ::4].astype(np.float32)
    return sscag.fit(cube[:70], n_clusters=6).model, cube[70:, ::2]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda cube: cube / 10000, "other units"),
        (lambda cube: cube * 4, "other units"),
        (lambda cube: cube + 1000, "offset of about"),
        (lambda cube: cube.astype(float) + 1e10, "offset of about"),
        (lambda cube: cube[:, :, ::-1], "reverse order"),
        (lambda cube: cube[:, :, np.random.default_rng(0).permutation(50)], "another order"),
    ],
)
def test_values_in_another_form_are_told(halves, change, words):
    model, cube = halves
    with pytest.warns(UserWarning, match=words) as caught:
        model.predict(change(cube))
    assert [warning.filename for warning in caught] == [__file__]


def test_a_fair_scene_raises_no_alarm(halves):
    model, cube = halves
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for other in cube, cube * 0.75, cube * 1.3, cube[50:62, 45:55], cube[:2, :2]:
            model.predict(other)
    assert not caught


@pytest.mark.parametrize("method", METHODS)
def test_scenes_that_each_lack_a_material_share_their_ids(method):
    cubes = [CUBE[:16], CUBE[:, 8:]]
    truths = [TRUTH[:16], TRUTH[:, 8:]]
    masks = [truths[0] != 1, truths[1] != 3]
    scenes = [sscag.Scene(cube, mask=mask) for cube, mask in zip(cubes, masks, strict=True)]
    results = sscag.fit_scenes(scenes, 3, method=method, windows=3 if method == "sscag" else None)
    labels = np.concatenate([result.labels.ravel() for result in results])
    assert agreement(labels, np.concatenate([truth.ravel() for truth in truths])) > 0.98
    assert (np.diff(results[0].sizes + results[1].sizes) <= 0).all()
    for result, scene, mask in zip(results, scenes, masks, strict=True):
        assert_array_equal(result.model.predict(scene), result.labels)
        assert result.report.dropped_pixels == {"masked": np.sum(~mask)}


def test_scenes_in_different_forms_give_the_maps_of_one_form():
    other = COUNTS[::-1, :20].copy()
    first = packed(COUNTS, 1e-4, 0, wavelengths=WAVELENGTHS)
    plain = packed(other, 1e-4, 0, wavelengths=WAVELENGTHS, mask=np.indices((24, 20))[0] >= 3)
    stored = other[:, :, [0, *ORDER]] * 2 + 1000
    stored[:3] = -1
    odd = packed(stored, 5e-5, -0.05, wavelengths=[443, *WAVELENGTHS[ORDER]], nodata=-1)
    wanted, found = (
        sscag.fit_scenes([plain, first], 3),
        sscag.fit_scenes([odd, first], 3, tile_size=9),
    )
    assert agreement(found[1].labels, TRUTH) == 1
    for one, same in zip(wanted, found, strict=True):
        assert_array_equal(one.labels, same.labels)
    assert_allclose(found[0].spectra[:, 1:], wanted[0].spectra[:, ORDER] * 2 + 1000, rtol=1e-6)
    finer = [result.with_clusters(5) for result in found]
    assert_array_equal(finer[0].colors, finer[1].colors)
    assert_array_equal(finer[0].model.predict(first), finer[1].labels)


@pytest.mark.parametrize(
    ("method", "options"), [("auto", {}), ("sscag", {"radius": 2}), ("fcm", {})]
)
def test_scenes_are_learned_as_one_mosaic_with_gaps_between_them(method, options):
    results = sscag.fit_scenes([CUBE[:16], CUBE[:, 8:]], 3, method=method, **options)
    gap = max(3, results[0].model._memory_requirements().halo)
    mosaic = np.full((40 + gap, 32, 8), np.nan, np.float32)
    mosaic[:16], mosaic[-24:, :24] = CUBE[:16], CUBE[:, 8:]
    confidence = sscag.fit(mosaic, n_clusters=3, method=method, **options).confidence
    assert_array_equal(results[0].confidence, confidence[:16])
    assert_array_equal(results[1].confidence, confidence[-24:, :24])


def test_one_scene_is_fitted_as_fit_does():
    (result,) = sscag.fit_scenes([CUBE], 3)
    assert_array_equal(result.confidence, sscag.fit(CUBE, n_clusters=3).confidence)


def test_no_halo_reaches_another_scene():
    parts = [open_source(np.full((5, 4 + i, 2), i)) for i in range(3)]
    with open_tiles(
        MultiSceneSource(parts, 3), MemoryRequirements(3, 8, 8, 0), ExecutionOptions(tile_size=3)
    ) as tiles:
        task = lambda tile: np.unique(tile.block.values).tolist()  # noqa: E731
        seen = list(tiles.map("test", task, halo=3))
    assert seen == [[0]] * 4 + [[1]] * 4 + [[2]] * 4


def test_a_band_that_is_dead_in_one_scene_is_dropped_for_all():
    dead = CUBE[:8].copy()
    dead[:, :, 2] = np.nan
    results = sscag.fit_scenes([CUBE, dead], 3)
    assert [list(result.report.dropped_bands) for result in results] == [[2], [2]]
    assert results[1].labels.min() == 0


def test_an_empty_scene_and_one_in_other_units_are_named():
    with pytest.warns(UserWarning, match=r"scenes\[1\]: there is no valid pixel"):
        assert sscag.fit_scenes([CUBE, CUBE * np.nan], 3)[1].labels.max() == -1
    with pytest.warns(UserWarning, match=r"scenes\[1\] are about .* times those of scenes\[0\]"):
        sscag.fit_scenes([CUBE, COUNTS], 3)


def test_a_bad_scene_is_named_before_any_work(tmp_path):
    np.save(tmp_path / "good.npy", CUBE)
    np.save(tmp_path / "wide.npy", np.dstack([CUBE, CUBE]))
    (tmp_path / "cut.npy").write_bytes((tmp_path / "good.npy").read_bytes()[:999])
    grid = {"transform": rasterio.Affine.scale(10, -10), "compress": "deflate", "blockysize": 2}
    with rasterio.open(
        tmp_path / "cut.tif", "w", "GTiff", 32, 24, 8, dtype=CUBE.dtype, **grid
    ) as file:
        file.write(CUBE.transpose(2, 0, 1))
    os.truncate(tmp_path / "cut.tif", 9000)
    for name in "cut.npy", "cut.tif", "absent.npy", "wide.npy":
        with pytest.raises((OSError, ValueError), match=name):
            paths = [tmp_path / "good.npy", tmp_path / name]
            sscag.fit_scenes(paths, 3, progress=lambda *_: pytest.fail("work began"))
    for one in CUBE, tmp_path / "good.npy":
        with pytest.raises(ValueError, match="list of scenes"):
            sscag.fit_scenes(one, 3)


@pytest.mark.skipif(not os.path.isdir("/proc/self/fd"), reason="It counts open files in /proc.")
def test_many_scenes_hold_one_file_and_no_values(tmp_path, monkeypatch):
    monkeypatch.setattr("sscag._tiling.plan._MULTI_SCENE_PIXELS_IN_MEMORY", 0)
    paths = [tmp_path / f"{index}.mat" for index in range(8)]
    for index, path in enumerate(paths):
        savemat(path, {"cube": np.roll(COUNTS, 8 * index, axis=1)}, do_compression=True)
    before = len(os.listdir("/proc/self/fd"))
    results = sscag.fit_scenes(paths, 3, axes="rows,columns,bands")
    assert len(os.listdir("/proc/self/fd")) <= before + 1
    held = [result._source.stored.data.stored.values is not None for result in results]
    assert sum(held) <= 1
    assert_array_equal(results[5].labels, np.roll(results[0].labels, 40, axis=1))
    assert_allclose(results[5].spectra[0], COUNTS[results[0].labels == 0].mean(axis=0), rtol=1e-6)
