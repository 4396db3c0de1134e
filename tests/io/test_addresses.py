"""Scenes at an address. Every address here is that of the test's own server on 127.0.0.1."""

import gc
import json
import os
import pickle
import shutil
from pathlib import Path

import numpy as np
import product_files as made
import pytest
import rasterio
from numpy.testing import assert_allclose, assert_array_equal
from product_files import raster
from range_server import remove_proxies, serving_ranges

import sscag
from sscag._cli import main
from sscag._io.staging import http_ranges

CUBE = np.random.default_rng(0).integers(1, 9000, (320, 384, 5)).astype("u2")
TILES = {"tiled": True, "blockxsize": 64, "blockysize": 64, "compress": "deflate"}
WINDOW = np.s_[70:180, 130:250]
AREA = (501300, 4098200, 502500, 4099300)  # The bounds of WINDOW.


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    remove_proxies(monkeypatch)
    monkeypatch.setattr(http_ranges, "_PAUSES_SECONDS", (0, 0, 0))
    with serving_ranges(tmp_path / "served") as running:
        raster("served/a.tif", CUBE, **TILES)
        yield running


def bytes_of_blocks(path):
    """Add up the two tiles of 128 x 128 pixels that WINDOW touches."""
    with rasterio.open(path) as file:
        return sum(file.block_size(1, row, 1) for row in (0, 1))


@pytest.mark.parametrize("running", [{}, {"tile_size": 40}, {"max_memory": "2GB"}])
def test_an_area_fetches_little_more_than_its_blocks(server, running):
    path = raster("served/cog.tif", CUBE, driver="COG", blocksize=128, compress="deflate")
    result = sscag.fit(f"{server.address}/cog.tif", n_clusters=3, area=AREA, **running)
    result.save("map.tif", spectra="table.csv")
    result.suggest(3)
    assert bytes_of_blocks(path) < server.n_bytes < 1.2 * bytes_of_blocks(path)
    assert set(server.requests) == {"/cog.tif"}
    assert_array_equal(result.labels, sscag.fit(CUBE[WINDOW], n_clusters=3).labels)


@pytest.mark.parametrize(
    "layout",
    [
        TILES,
        {**TILES, "interleave": "band", "blockxsize": 16, "blockysize": 16},
        {**TILES, "bigtiff": "yes", "endianness": "big"},
        {"blockysize": 1},
        {"blockysize": 7, "interleave": "band", "compress": "lzw"},
        {"blockysize": 320},
        {**TILES, "sparse_ok": True},
    ],
)
def test_any_window_of_any_layout_is_that_of_the_local_file(server, layout):
    cube = CUBE.copy()
    cube[:128, :128] = 0
    path = raster("served/b.tif", cube, names=list("abcde"), **layout)
    shown = np.random.default_rng(1).random(CUBE.shape[:2]) < 0.9
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=True), rasterio.open(path, "r+") as file:
        file.write_mask(shown)
        file.build_overviews([2, 4])
    rng = np.random.default_rng(2)
    for _ in range(4):
        scene = sscag.read(f"{server.address}/b.tif")
        box = tuple(slice(*sorted(rng.choice(n + 1, 2, replace=False))) for n in cube.shape)
        assert_array_equal(scene.metadata.masks[0](*box[:2]), shown[box[:2]])
        assert_array_equal(sscag.read(f"{server.address}/b.tif").data[box], cube[box])
    assert (scene.transform, scene.crs, scene.band_names) == (made.grid(), made.UTM, list("abcde"))


@pytest.mark.parametrize("second_shape", [(320, 384), (100, 90)])
def test_each_page_of_a_tiff_is_fetched(server, second_shape):
    second = CUBE[: second_shape[0], : second_shape[1], 1:2]
    raster("served/b.tif", CUBE[:, :, 0])
    raster("served/b.tif", second, append_subdataset="yes")
    assert_array_equal(sscag.read(f"{server.address}/b.tif", variable="1").data, second)
    if second_shape == CUBE.shape[:2]:
        assert_array_equal(sscag.read(f"{server.address}/b.tif").data, CUBE[:, :, :2])


def test_dask_workers_share_what_is_fetched(server):
    from distributed import Client

    local = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    local["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    scene = sscag.read(f"{server.address}/a.tif")
    with Client(processes=False, n_workers=2, threads_per_worker=2, **local) as client:
        labels = sscag.fit(scene, n_clusters=3, tile_size=100, client=client).labels
    assert server.n_bytes <= Path("served/a.tif").stat().st_size
    assert_array_equal(labels, sscag.fit(CUBE, n_clusters=3).labels)


def test_alpha_band_is_judged_by_its_real_values(server):
    raster("served/rgbn.tif", (CUBE[:, :, :4] % 250 + 1).astype("u1"), **TILES)
    assert sscag.read(f"{server.address}/rgbn.tif").good_bands.all()


@pytest.mark.parametrize("faults", [["cut"] * 6, ["hang up", 503, "cut", 429]])
def test_passing_faults_are_retried(server, faults):
    server.faults = faults[:2]
    scene = sscag.read(f"{server.address}/a.tif", area=AREA)
    server.faults = list(faults)
    assert_array_equal(scene.data, CUBE[WINDOW])
    assert not server.faults


@pytest.mark.parametrize(
    ("fault", "kind", "cause"),
    [
        ("hang up", OSError, "connection was cut"),
        (500, OSError, "500"),
        (404, FileNotFoundError, "404"),
        (403, PermissionError, "403"),
    ],
)
def test_a_lasting_fault_is_an_error_and_spoils_nothing(server, fault, kind, cause):
    address = f"{server.address}/a.tif"
    scene = sscag.read(address)
    for attempt in (lambda: sscag.read(address)), (lambda: scene.data[WINDOW]):
        server.faults = ["cut"] + [fault] * 9
        with pytest.raises(kind, match=f"{address}.*{cause}"):
            attempt()
    server.faults = []
    assert_array_equal(scene.data, CUBE)


def test_a_file_that_changes_or_is_cut_short_is_refused(server):
    scene = sscag.read(f"{server.address}/a.tif")
    os.utime("served/a.tif", (0, 0))
    with pytest.raises(OSError, match="has changed since"):
        scene.data[WINDOW]
    os.truncate("served/a.tif", 500_000)
    with pytest.raises(OSError, match=f"{server.address}/a.tif has 500000 bytes"):
        np.asarray(sscag.read(f"{server.address}/a.tif").data)


def test_other_formats_and_plain_servers_are_downloaded_whole(server):
    np.save("served/b.npy", CUBE)
    raster("pack/c.tif", CUBE)
    shutil.make_archive("served/c", "zip", "pack")
    for name in "b.npy", "c.zip", "a.tif":
        server.has_ranges, server.faults = name != "a.tif", [None, "cut"]
        scene = sscag.read(f"{server.address}/{name}")
        assert_array_equal(scene.data, CUBE)
        assert f"Downloaded all of {name}" in str(scene.notes)
        assert (str(scene.path), scene.metadata.files) == (f"{server.address}/{name}", ())


def test_a_download_has_a_limit(server, monkeypatch):
    monkeypatch.setattr(http_ranges, "MOST_BYTES", 10_000)
    np.save("served/b.npy", CUBE)
    with pytest.raises(ValueError, match="over the limit"):
        sscag.read(f"{server.address}/b.npy")
    assert server.n_bytes < 10_000


def test_addresses_of_bands_stack_as_their_product(server, capsys):
    made.landsat("served/scene")
    wanted = sscag.read("served/scene", mask_variable="QA_PIXEL")
    addresses = [f"{server.address}/scene/{file.name}" for file in set(wanted.metadata.files)]
    scene = sscag.read(addresses, mask_variable="QA_PIXEL")
    assert_array_equal(scene.data, wanted.data)
    assert_array_equal(scene.mask, wanted.mask)
    assert_allclose(scene.scale, wanted.scale)
    assert main(["info", *addresses, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["format"] == wanted.format


def test_keys_reach_the_server_but_no_output(server, capsys):
    address = server.address.replace("//", "//me:hush@") + "/a.tif?key=hu//sh"
    line = ["cluster", address, "-c", "2", "--area", *map(str, AREA), "-o", "map.tif", "--json"]
    assert main(line) == 0
    assert (server.requests[0], server.logins[0]) == ("/a.tif?key=hu//sh", "Basic bWU6aHVzaA==")
    printed = capsys.readouterr().out
    assert json.loads(printed)["input"]["path"] == f"{server.address}/a.tif"
    assert "hu" not in printed.replace(str(Path.cwd()), "")
    assert b"key=" not in Path("map.tif").read_bytes()
    assert sscag.read("map.tif").shape == (110, 120, 1)


def test_a_pickled_scene_fetches_again(server):
    stored = pickle.dumps(sscag.read(f"{server.address}/a.tif", area=AREA))
    gc.collect()
    assert_array_equal(pickle.loads(stored).data, CUBE[WINDOW])


def test_a_served_file_cannot_lead_to_another_address(server):
    source = f"<SimpleSource><SourceFilename>{server.address}/a.tif</SourceFilename></SimpleSource>"
    band = f"<VRTRasterBand>{source}</VRTRasterBand>"
    Path("served/x.vrt").write_text(
        f'<VRTDataset rasterXSize="9" rasterYSize="9">{band}</VRTDataset>'
    )
    with pytest.raises(ValueError, match=r"x\.vrt names the address"):
        sscag.read(f"{server.address}/x.vrt")
    assert server.requests == ["/x.vrt"]
