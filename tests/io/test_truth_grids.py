"""Ground truth on another grid than the map, or stored from south to north."""

import json
from itertools import product

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal
from product_files import COLUMN, ROW, TRUTH, UTM, envi, grid, netcdf, raster, reflectance

import sscag
from sscag._cli import main
from sscag._io.maps import open_map

SOUTH_UP = {"x": ("x", 5.0 + 10 * COLUMN[0], {}), "y": ("y", 5.0 + 10 * ROW[:, 0], {})}


@pytest.fixture(autouse=True)
def in_a_fresh_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def fit(scene, **options):
    return sscag.fit(scene, n_clusters=3, method="kmeans", **options)


@pytest.fixture(scope="module")
def result():
    return fit(sscag.Scene(reflectance(4), transform=grid(), crs=UTM))


def stored(name, values, has_coordinates):
    variable = {"values": ("y x band"[: 3 if values.ndim == 2 else None], values, {})}
    return netcdf(name, variable | (SOUTH_UP if has_coordinates else {}))


@pytest.mark.parametrize("name", ["map.tif", "map.img", "map.npy", "map.mat"])
def test_truth_on_another_grid_is_scored_by_coordinates(result, name, capsys):
    result.save(name)
    truth = raster("truth.tif", TRUTH[::2, 8::2].astype("u1"), grid(20, east=80))
    for labels in name, result:
        score = sscag.score(truth, labels)
        assert (score.oa, score.n_labelled) == (1, 24 * 28)
    assert main(["score", name, "truth.tif", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["n_labelled"] == 24 * 28


def test_truth_as_a_dataarray_and_truth_elsewhere(result):
    coords = {"x": 500005 + 10 * COLUMN[0], "y": 4099995 - 10 * ROW[:, 0]}
    assert sscag.score(xr.DataArray(TRUTH, coords, ("y", "x"))[::-1, 3:].T, result).oa == 1
    with pytest.raises(ValueError, match=r"far\.tif.*does not overlap the map"):
        sscag.score(raster("far.tif", TRUTH.astype("u1"), grid(east=9000)), result)


def test_the_picture_shows_the_truth_by_its_coordinates(result):
    figure = result.plot(
        truth=raster("truth.tif", TRUTH[::2, 8::2].astype("u1"), grid(20, east=80))
    )
    assert any("100" in axes.get_title() or "1.0" in axes.get_title() for axes in figure.axes)


@pytest.mark.parametrize(("scene_has_grid", "others_have"), list(product([True, False], repeat=2)))
def test_files_on_the_same_dimensions_are_turned_together(scene_has_grid, others_have, capsys):
    scene = stored("scene.nc", reflectance(4), scene_has_grid)
    mask = stored("mask.nc", (ROW > 3).astype("i1"), others_have)
    truth = stored("truth.nc", np.where(ROW > 3, TRUTH, 0), others_have)
    result = fit(scene, mask=mask)
    result.save("map.tif"), result.save("map.npy")
    assert [sscag.score(truth, each).oa for each in (result, "map.tif", "map.npy")] == [1, 1, 1]
    assert (
        main(
            [
                "cluster",
                "scene.nc",
                "-c",
                "3",
                "--method",
                "kmeans",
                "--truth",
                "truth.nc",
                "--json",
            ]
        )
        == 0
    )
    assert json.loads(capsys.readouterr().out)["score"]["oa"] == 1


def test_an_array_beside_a_turned_file_is_north_up_with_a_warning():
    scene = sscag.read(stored("scene.nc", reflectance(4), True), mask=ROW > 3)
    assert_array_equal(scene.mask, ROW > 3)
    assert "north up" in scene.metadata.warnings[-1]
    with pytest.warns(UserWarning, match="north up"):
        assert sscag.score(stored("truth.nc", TRUTH, True), TRUTH[::-1]).oa == 1


def test_unclassified_is_no_cluster():
    path = envi(
        "map.hdr", TRUTH - 1, "file type = ENVI Classification\nclass names = {Unclassified, a, b}"
    )
    assert_array_equal(open_map(path).ids[:], TRUTH - 2)


@pytest.mark.parametrize("name", ["map.tif", "map.img", "map.png", "map.npy", "map.mat"])
def test_a_taught_map_gives_its_ids_back_and_its_classes_as_truth(result, name):
    taught = result.teach(np.where((ROW % 6 == 3) & (COLUMN % 6 == 3), TRUTH * 10, 0))
    taught.save(name)
    assert_array_equal(open_map(name).ids[:], taught.labels)
    assert sscag.score(name, taught).matching == dict(enumerate(taught.classes.tolist()))
