"""References, normalising, gaps and large offsets: right, tiled alike, and kept in the model."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from rasterio import Affine
from synthetic import agreement, as_rows, fields

import sscag
from sscag._methods.registry import METHODS

CUBE, TRUTH = fields(3, (24, 32), 16, noise=0.01)
RNG = np.random.default_rng(0)
LAMP = (np.array([500, 1500, 4000])[np.arange(32) // 11, None] * np.linspace(1, 2, 16))[None]
DARK = np.linspace(900, 1200, 16)
COUNTS = np.round(CUBE * LAMP + DARK).astype(np.uint16)
GAPPY = np.where(RNG.random(CUBE.shape) < 0.1, np.nan, CUBE).astype(np.float32)
SHADED = CUBE * RNG.uniform(0.1, 3, (24, 32, 1))
GLOWING = CUBE + np.moveaxis(
    np.polyval(RNG.normal(0, 3, (3, 24, 32)), np.linspace(0, 1, 16)[:, None, None]), 0, 2
)
FRAME = LAMP * np.linspace(0.3, 1, 24)[:, None, None]
CORRECTED = {
    "line": (COUNTS, {"white": LAMP[0] + DARK, "dark": DARK}),
    "frame": (CUBE * FRAME + DARK, {"white": FRAME + DARK, "dark": DARK}),
    "brightness": (SHADED, {"normalize": "brightness"}),
    "baseline": (GLOWING, {"normalize": "baseline"}),
    "gaps": (GAPPY, {"gaps": "fill"}),
    "all": (GAPPY * LAMP, {"white": LAMP, "gaps": "fill", "normalize": "brightness"}),
}


def fit(X, coords=None, **options):
    return sscag.fit(X, coords, 3, **options)


def means(cube, result):
    return [cube[result.labels == i].mean(axis=0) for i in range(result.n_clusters)]


@pytest.mark.parametrize("name", CORRECTED)
def test_a_correction_is_the_same_in_tiles_as_rows_and_in_a_saved_model(name, tmp_path):
    cube, options = CORRECTED[name]
    before = cube.copy()
    result = fit(cube, **options)
    assert agreement(TRUTH, result.labels) > 0.99 and result.labels.min() == 0
    assert_array_equal(fit(cube, tile_size=13, **options).confidence, result.confidence)
    X, coords = as_rows(cube)
    assert_array_equal(fit(X[::-1], coords[::-1], **options).labels[::-1], result.labels.ravel())
    result.model.save(tmp_path / "model.npz")
    again = sscag.load_model(tmp_path / "model.npz").apply(cube)
    assert_array_equal(again.confidence, result.confidence)
    assert_allclose(again.spectra, result.spectra, atol=1e-6)
    assert {key for key in ("white", "dark", "normalize", "gaps") if again.params[key]} == {
        *options
    }
    assert_array_equal(cube, before)


def test_the_units_of_the_spectra():
    result = fit(COUNTS, white=LAMP + DARK, dark=DARK)
    assert_allclose(result.spectra, means(CUBE, result), atol=1e-3)
    result = fit(SHADED, normalize="brightness")
    assert_allclose(np.square(result.spectra).mean(axis=1), 1, atol=1e-2)
    result = fit(GAPPY, gaps="fill")
    assert_allclose(result.spectra, means(CUBE, result), atol=2e-3)


def test_references_come_as_files_and_lines_are_averaged(tmp_path):
    noise = np.array([-200, 200, 0, np.nan])[:, None, None]
    np.save(tmp_path / "white.npy", LAMP + DARK + noise)
    rows = [f"{400 + band};{value:.3f}".replace(".", ",") for band, value in enumerate(DARK)]
    (tmp_path / "dark.csv").write_text("\n".join(["nm;counts", *rows]))
    result = fit(COUNTS, white=tmp_path / "white.npy", dark=str(tmp_path / "dark.csv"))
    assert_allclose(result.spectra, means(CUBE, result), atol=1e-3)
    assert (result.params["white"], result.params["dark"]) == ("line", "spectrum")
    with pytest.raises((ValueError, OSError), match="input"):
        result.save(tmp_path / "white.npy", overwrite=True)


def test_a_frame_on_disk_is_read_by_window_and_saved_whole(tmp_path, monkeypatch):
    monkeypatch.setattr("sscag._preprocessing.reference_files._LOADED_BYTES", 0)
    np.save(tmp_path / "white.npy", FRAME)
    result = fit(CUBE * FRAME, white=tmp_path / "white.npy", tile_size=10)
    assert_allclose(result.spectra, means(CUBE, result), atol=1e-5)
    result.model.save(tmp_path / "model.npz")
    (tmp_path / "white.npy").unlink()
    assert_array_equal(
        sscag.load_model(tmp_path / "model.npz").predict(CUBE * FRAME), result.labels
    )


def test_dead_elements_cost_no_pixel_and_a_dead_band_is_dropped():
    lamp = LAMP.copy()
    lamp[0, 5, 3], lamp[0, 20, 9], lamp[0, :, 15] = 0, 2, 0
    counts = CUBE * lamp + DARK + RNG.normal(0, 2, CUBE.shape)
    counts[0, 0, 0] = np.nan
    with pytest.warns(UserWarning, match="dead elements in 2 of"):
        result = fit(counts, white=lamp + DARK, dark=DARK)
    assert result.report.n_valid == TRUTH.size - 1 and agreement(result.labels, TRUTH) > 0.99
    assert result.report.dropped_bands == {15: "no signal in the references"}


def test_predict_takes_a_captures_own_references():
    raw, plain = fit(COUNTS, white=LAMP + DARK, dark=DARK), fit(CUBE)
    lamp = LAMP[:, ::-1][:, :20] * 3
    other = CUBE[:, :20] * lamp + DARK
    found = raw.model.predict(other, white=lamp + DARK)
    assert np.mean(found == raw.labels[:, :20]) > 0.99
    found = plain.model.predict(other, white=lamp + DARK, dark=DARK)
    assert np.mean(found == plain.labels[:, :20]) > 0.99
    with pytest.raises(ValueError, match="scene's own with white="):
        raw.model.predict(other)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"white": np.ones(15)}, "15 bands for the scene's 16"),
        ({"white": np.ones((7, 16))}, "32 columns wide"),
        ({"white": DARK, "dark": LAMP + DARK}, "swapped"),
        ({"normalize": "snv"}, '"brightness" or "baseline"'),
        ({"gaps": True}, '"fill"'),
        ({"normalize": "baseline", "bands": [0, 1, 2]}, "needs 4 bands"),
    ],
)
def test_corrections_that_cannot_be_made_are_refused(options, words):
    with pytest.raises(ValueError, match=words):
        fit(COUNTS, **options)


def test_dead_and_constant_bands_take_no_part_in_normalising():
    padded = np.dstack([SHADED, np.full(TRUTH.shape, 50.0), np.full(TRUTH.shape, np.nan)])
    result = fit(padded, normalize="brightness")
    assert_array_equal(result.labels, fit(SHADED, normalize="brightness").labels)
    assert result.report.dropped_bands == {16: "constant", 17: "no data in any pixel"}


def test_lost_pixels_point_to_gaps_and_mostly_empty_ones_stay_lost():
    cube = GAPPY.copy()
    cube[:2, :, 5:] = np.nan
    with pytest.warns(UserWarning, match='gaps="fill"') as caught:
        result = fit(cube)
    assert [warning.filename for warning in caught] == [__file__]
    for labels in fit(cube, gaps="fill").labels, result.model.predict(cube, gaps="fill"):
        assert (labels[:2] == -1).all() and agreement(TRUTH[2:], labels[2:]) > 0.99


def test_several_fill_values():
    counts = COUNTS.copy()
    counts[:3], counts[:, :5] = 0, 9999
    assert fit(counts, nodata=[0, 9999]).report.n_valid == 21 * 27


@pytest.mark.parametrize("method", METHODS)
def test_a_large_offset_changes_no_label(method):
    counts = np.round(fields(3, (16, 24), 8, noise=0.3)[0] * 1000).astype(np.int64)
    plain = fit(counts, method=method)
    for lifted in counts + 1e10, counts - 3 * 10**12:
        result = fit(lifted, method=method)
        assert_array_equal(result.labels, plain.labels)
        assert_allclose(result.spectra, means(lifted, result), rtol=0, atol=1e-2)
        assert_array_equal(result.model.predict(lifted), plain.model.predict(counts))


def test_any_large_offset_keeps_the_detail():
    for offset in np.pi * 1e11, np.linspace(-1e10, 1e11, 16), np.eye(16)[3] * 1e10:
        assert agreement(TRUTH, fit(CUBE + offset * np.ones(16)).labels) > 0.99


@pytest.mark.parametrize("name", ["line", "frame"])
def test_a_models_references_are_cropped_with_the_scene(name):
    cube, options = CORRECTED[name]
    scene = sscag.Scene(cube, transform=Affine(1, 0, 0, 0, -1, 24))
    result = fit(scene, **options)
    for given in {}, {"dark": DARK}:
        part = result.model.predict(scene, area=(8, 0, 30, 16), **given)
        assert np.mean(part == result.labels[8:, 8:30]) > 0.99
