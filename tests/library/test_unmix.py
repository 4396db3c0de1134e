"""Fractions from clusters and from libraries, their files, and the two commands."""

import json

import materials
import numpy as np
import pytest
import rasterio
from distributed import Client
from materials import NAMES, SCENE_NM, fit, mixed_scene, reflectances
from scipy.optimize import linear_sum_assignment

import sscag
from sscag._cli import main
from sscag._unmixing import pipeline

CUBE, FRACTIONS = mixed_scene()
CUBE[3, 5] = FRACTIONS[3, 5] = np.nan
LIBRARY = materials.library()
GRID = {"transform": rasterio.Affine(30, 0, 5e5, 0, -30, 4e6), "crs": "EPSG:32611"}


@pytest.fixture(scope="module")
def result():
    return sscag.fit(sscag.Scene(CUBE, wavelengths=SCENE_NM, **GRID), n_clusters=4)


def rmse(found, expected):
    np.testing.assert_array_equal(np.isnan(found), np.isnan(expected))
    return np.sqrt(np.nanmean((found - expected) ** 2))


def test_a_library_gives_the_true_areas_in_any_units():
    scene = sscag.Scene(((CUBE + 0.2) * 3e4)[:, :, ::-1], wavelengths=SCENE_NM[::-1])
    scene.metadata.scale_offset = np.full(45, 1 / 3e4), np.full(45, -0.2)
    mix = sscag.fit(scene, n_clusters=2).unmix(LIBRARY)
    assert mix.names == NAMES
    assert rmse(mix.fractions, FRACTIONS) < 0.005
    np.testing.assert_allclose(mix.endmembers, (reflectances(SCENE_NM[::-1]) + 0.2) * 3e4, 0.02)
    residuals = scene.data - mix.fractions @ mix.endmembers
    np.testing.assert_allclose(mix.rmse, np.sqrt(np.mean(residuals**2, axis=2)), rtol=1e-3)


@pytest.mark.parametrize("gain", [0.37, 4095])
def test_an_undeclared_gain_is_found(gain):
    assert rmse(fit(CUBE * gain).unmix(LIBRARY).fractions, FRACTIONS) < 0.005


def test_the_signal_model_ignores_shade():
    library = sscag.Library(LIBRARY.spectra[1:], LIBRARY.wavelengths, NAMES[1:])
    shares, spectra = (
        np.random.default_rng(0).dirichlet(np.ones(3), (20, 20)),
        reflectances(SCENE_NM)[1:],
    )
    cube = shares @ (spectra / np.linalg.norm(spectra, axis=1, keepdims=True))
    mix = fit(cube * np.linspace(0.2, 1, 20)[:, None]).unmix(library, "signal")
    assert rmse(mix.fractions, shares) < 0.003


def test_clusters_give_purer_endmembers_than_their_means():
    share = np.clip(np.linspace(-0.4, 1.4, 60), 0, 1)[:, None] * np.ones((20, 1, 1))
    pure = reflectances(SCENE_NM)[2:]
    result = fit(share * pure[0] + (1 - share) * pure[1], 2).named(["a", "b"])
    mix = result.unmix()
    order = np.argsort(mix.endmembers[:, -1])
    assert mix.names == ["a", "b"]
    assert rmse(mix.endmembers[order], pure) < rmse(result.spectra[order], pure) / 3
    assert rmse(mix.fractions[:, :, order[:1]], share) < 0.02


def test_endmembers_that_differ_only_in_brightness_stay_apart(result):
    found = result.unmix().fractions
    order = linear_sum_assignment(-np.nansum(FRACTIONS[..., None] * found[:, :, None], (0, 1)))[1]
    assert rmse(found[:, :, order], FRACTIONS) < 0.01


@pytest.mark.parametrize("library", [None, LIBRARY])
def test_tiles_disk_dask_and_tables_give_the_same_fractions(result, library, monkeypatch):
    expected = result.unmix(library)
    monkeypatch.setattr(pipeline, "_SMALL_OUTPUT_BYTES", 0)
    with Client(processes=False, n_workers=1, dashboard_address=None) as client:
        for options in ({"tile_size": 16, "max_memory": "8G"}, {"client": client}):
            mix = result.model.apply(result.scene, **options).unmix(library)
            np.testing.assert_allclose(mix.fractions, expected.fractions, atol=1e-6)
            np.testing.assert_allclose(mix.rmse, expected.rmse, atol=1e-7)
    if library is None:
        coords = np.argwhere(np.ones(CUBE.shape[:2]))[::-1]
        mix = result.model.apply(CUBE[tuple(coords.T)], coords).unmix()
        np.testing.assert_allclose(mix.fractions, expected.fractions[tuple(coords.T)], atol=1e-6)


def test_a_model_applied_to_reordered_bands_unmixes_in_that_scene_s_order(result):
    flipped = sscag.Scene(CUBE[:, :, ::-1].astype(float), wavelengths=SCENE_NM[::-1])
    for library in (None, LIBRARY):
        mix, expected = result.model.apply(flipped).unmix(library), result.unmix(library)
        np.testing.assert_allclose(mix.fractions, expected.fractions, atol=1e-4)
        np.testing.assert_allclose(mix.endmembers[:, ::-1], expected.endmembers, atol=1e-5)


@pytest.mark.parametrize("name", ["mix.tif", "mix.img", "mix.bsq.hdr", "mix.npy"])
def test_the_raster_has_a_named_band_for_each_material_and_the_residual(result, tmp_path, name):
    mix = result.unmix(LIBRARY)
    mix.save(tmp_path / name)
    expected = np.dstack([mix.fractions, mix.rmse])
    if name == "mix.npy":
        np.testing.assert_array_equal(np.load(tmp_path / name), expected)
    else:
        with rasterio.open(tmp_path / name.removesuffix(".hdr")) as file:
            np.testing.assert_array_equal(file.read().transpose(1, 2, 0), expected)
            assert (file.transform, file.crs) == (GRID["transform"], GRID["crs"])
            assert np.isnan(file.nodata)
        assert sscag.read(tmp_path / name).band_names == [*NAMES, "RMSE"]
    assert not any(b".sscag-" in path.read_bytes() for path in tmp_path.iterdir())
    with pytest.raises(FileExistsError):
        mix.save(tmp_path / name)


def test_fractions_are_drawn_and_shown(result, tmp_path):
    mix = result.named(["$a_^$", "<b>", "c", "d"]).unmix()
    figure = mix.plot(tmp_path / "mix.png")
    assert [axes.get_title() for axes in figure.axes] == [*mix.names, "RMSE", "Endmembers"]
    assert "&lt;b&gt;" in mix._repr_html_()
    np.testing.assert_allclose(mix.mean_fractions, np.nanmean(mix.fractions, (0, 1)), rtol=1e-4)


def test_doubtful_endmembers_get_a_warning_and_too_many_an_error(result):
    with pytest.warns(sscag.LibraryWarning, match="'asphalt' and 'concrete' are nearly alike"):
        result.unmix(LIBRARY, "signal")
    with pytest.warns(sscag.LibraryWarning, match="3 bands cannot tell 5"):
        fit(CUBE[:, :, :12:4], 5, None).unmix()
    with pytest.raises(ValueError, match=r"limit of 64.*field="):
        result.unmix(sscag.Library(np.resize(LIBRARY.spectra, (65, 1050)), LIBRARY.wavelengths))
    with pytest.raises(ValueError, match='"area" or "signal"'):
        result.unmix(model="linear")


@pytest.mark.parametrize(
    ("name", "model", "most"), [("jasper_ridge", "signal", 0.06), ("moffett", "area", 0.035)]
)
def test_real_scenes_give_the_reference_fractions(data_dir, name, model, most):
    with np.load(data_dir / f"scenes/{name}.npz") as scene:
        cube = scene["cube"]
    with np.load(data_dir / f"libraries/references/{name}.npz") as reference:
        truth = reference["abundances"]
    found = sscag.fit(cube, n_clusters=truth.shape[2]).unmix(model=model).fractions
    order = linear_sum_assignment(-np.einsum("rci,rcj->ij", truth, found))[1]
    assert rmse(found[:, :, order], truth) < most


def test_the_commands(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.savez("scene.npz", cube=CUBE, wavelengths=SCENE_NM)
    rows = [[name, *spectrum] for name, spectrum in zip(NAMES, LIBRARY.spectra, strict=True)]
    np.savetxt("lib.csv", [["cover", *LIBRARY.wavelengths], *rows], "%s", ",")

    def run(line, status=0):
        assert main(line.split()) == status
        return capsys.readouterr()

    identify = "identify scene.npz --library lib.csv --field cover"
    record = json.loads(run(f"{identify} -o map.npy --spectra own.sli --top 2 --json").out)
    assert record["names"] == NAMES == sscag.read_library("own.sli").names
    assert [len(found) for found in record["matches"]] == [2] * 4
    assert np.mean(np.load("map.npy")[:30] == FRACTIONS[:30].argmax(axis=2)) > 0.98
    assert "by spectral angle" in run(f"{identify} --window 400-1000 --matches best.png").out
    assert (tmp_path / "best.png").exists()
    assert "replace the input" in run(f"{identify} --spectra lib.csv --overwrite", 1).err

    record = json.loads(run("unmix scene.npz --library lib.csv -o mix.npy --json").out)
    assert (record["names"], record["written"]) == (NAMES, ["mix.npy"])
    assert rmse(np.load("mix.npy")[:, :, :4], FRACTIONS) < 0.005
    assert "scene_fractions.tif" in run("unmix scene.npz -c 3 --model signal").out
    assert "-c N" in run("unmix scene.npz", 1).err


def test_clouds_do_not_raise_the_gain_of_a_scene_that_states_its_scale():
    nm = LIBRARY.wavelengths
    library = sscag.Library([*LIBRARY.spectra, np.full(len(nm), 0.01)], nm, [*NAMES, "water"])
    cube = CUBE.copy()
    cube[:8] = np.random.default_rng(0).uniform(0.7, 0.9, (8, 44, 1))
    scene = sscag.Scene(cube * 10_000, wavelengths=SCENE_NM)
    scene.metadata.scale_offset = np.full(len(SCENE_NM), 1e-4), np.zeros(len(SCENE_NM))
    mix = sscag.fit(scene, n_clusters=5).unmix(library)
    np.testing.assert_allclose(mix.endmembers[:4], 10_000 * reflectances(SCENE_NM), rtol=0.1)
