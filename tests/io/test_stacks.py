"""Several files as the bands of one scene, and the search of a folder for them."""

import pickle
from pathlib import Path

import numpy as np
import pytest
import rasterio
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import basic_indices
from numpy.testing import assert_allclose, assert_array_equal
from product_files import COLUMN, ROW, SHAPE, TRUTH, envi, grid, laboratory_capture, raster

import sscag
from sscag._io.reader import split_scenes
from sscag._io.scene import block_shape, reader_memory
from sscag._io.stacks import stacking

CUBE = np.random.default_rng(0).integers(1, 250, (*SHAPE, 6)).astype("u2")


@pytest.fixture(autouse=True)
def in_a_fresh_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def bands(names, **options):
    return [raster(name, CUBE[:, :, index], **options) for index, name in enumerate(names.split())]


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ("x_B2.tif x_B8.tif x_B8A.tif x_B9.tif x_B11.tif", "B2 B8 B8A B9 B11"),
        ("B02_10m.tif B08_10m.tif B8A_20m.tif B11_20m.tif", "B02 B08 B8A B11"),
        ("blue.tif green.tif red.tif nir.tif swir16.tif", "blue green red nir swir16"),
        ("cloud_mask_free_1.tif cloud_mask_free_2.tif cloud_mask_free_10.tif", None),
        ("white_rose_1.tif white_rose_2.tif white_rose_3.tif", None),
        ("450.25nm.tif 450.5nm.tif 1000nm.tif", None),
        ("20240401_B2.tif 20240401_B11.tif 20240801_B2.tif 20240801_B11.tif", None),
        ("2024-04_red.tif 2024-04_nir.tif 2024-08_red.tif 2024-08_nir.tif", None),
        ("d2/B2.tif d2/B11.tif d10/B2.tif d10/B11.tif", "d2_B2 d2_B11 d10_B2 d10_B11"),
    ],
)
def test_bands_come_in_natural_order(names, expected):
    paths = bands(names)
    for source in ".", paths[::-1], Path().rglob("*.tif"):
        scene = sscag.read(source)
        assert scene.band_names == (expected or names.replace(".tif", "")).split()
        assert_array_equal(scene.data, CUBE[:, :, : len(paths)])
        assert scene.transform == grid()
        # The short names of Sentinel-2 are recognised, but their offset is unknown.
        assert len(scene.metadata.warnings) == names.startswith("B02_10m")


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    """Three resolutions, one band south up and one larger than the rest; and what they give."""
    folder, wanted = tmp_path_factory.mktemp("mixed"), CUBE[:, :, :5].copy()
    for band, step in enumerate([2, 1, 6]):
        raster(folder / f"B{band}.tif", CUBE[::step, ::step, band], grid(10 * step), blockysize=4)
        wanted[:, :, band] = CUBE[::step, ::step, band].repeat(step, 0).repeat(step, 1)
    raster(folder / "B3.tif", CUBE[::-1, :, 3], rasterio.Affine(10, 0, 500000, 0, 10, 4099760))
    raster(folder / "B4.tif", np.pad(CUBE[:, :, 4], 3), grid(10, -30, -30))
    return pickle.loads(pickle.dumps(sscag.read(folder))), wanted


@settings(max_examples=40)
@given(basic_indices((*SHAPE, 5)), st.sampled_from([50, 10**6]))
def test_any_window_of_a_stack_is_that_of_the_whole(mixed, key, strip_bytes):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(stacking, "_STRIP_BYTES", strip_bytes)
        assert_array_equal(mixed[0].data[key], mixed[1][key], strict=True)


def test_a_stack_holds_one_file_at_a_time():
    paths = bands("B1.tif B2.tif B3.tif B4.tif", tiled=True, blockxsize=16, blockysize=16)
    scene, one = sscag.read(paths), sscag.read(paths[0])
    assert (reader_memory(scene), block_shape(scene)) == (reader_memory(one), (16, 16))


def test_tiles_give_the_map_of_the_whole(mixed):
    options = {"n_clusters": 3}
    tiled = sscag.fit(mixed[0].path, tile_size=20, **options)
    assert_array_equal(tiled.labels, sscag.fit(mixed[1], **options).labels)


def test_dask_workers_read_a_stack_and_its_masks(mixed):
    from distributed import Client

    scene = sscag.read(mixed[0].path, mask=mixed[0].path / "B2.tif", mask_values="1-200")
    local = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    local["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with Client(processes=False, n_workers=1, threads_per_worker=1, **local) as client:
        labels = sscag.fit(scene, n_clusters=3, tile_size=20, client=client).labels
    assert_array_equal(labels >= 0, mixed[1][:, :, 2] <= 200)
    assert_array_equal(labels, sscag.fit(scene, n_clusters=3).labels)


def test_each_file_keeps_its_fill_type_and_packing():
    raster("B1.tif", np.where(ROW < 2, 0, 255).astype("u1"), nodata=0)
    raster("B2.tif", np.where(COLUMN < 2, 255, 0).astype("i2"), nodata=255)
    with rasterio.open(
        raster("B3.tif", np.where(ROW > 20, np.nan, 0.5).astype("f4")), "r+"
    ) as file:
        file.scales, file.offsets = [2], [-1]
        file.write_mask(COLUMN < 30)
    scene = sscag.read(".")
    assert_array_equal(scene.mask, (ROW >= 2) & (ROW <= 20) & (COLUMN >= 2) & (COLUMN < 30))
    assert_array_equal(scene.data[5, 5], [255, 0, 0.5])
    assert_array_equal(scene.metadata.scale_offset, [[1, 1, 2], [0, 0, -1]])


@pytest.mark.parametrize("nodata", [None, 0, 999])
def test_a_band_is_missing_where_its_file_ends(nodata):
    raster("B1.tif", CUBE[:, :, 0], nodata=nodata)
    raster("B2.tif", CUBE[:, :, 1], grid(east=40), nodata=nodata)
    for scene in sscag.read("."), sscag.read(".", nodata=777):
        assert_array_equal(scene.mask, COLUMN >= 4)
        assert "B2.tif covers only 89% of B1.tif" in scene.metadata.warnings[0]


def test_a_camera_folder_with_strays():
    names = " ".join(f"shot/leaf_{centre}nm.png" for centre in (450, 550, 650, 1050))
    paths = bands(names, transform=None)
    raster("shot/leaf.png", np.zeros((*SHAPE, 3), "u1"), None)
    raster("shot/thumbnail.png", np.zeros((4, 4), "u1"), None)
    raster("shot/white.png", CUBE[:, :, 5], None), raster("shot/mask.png", ROW > 3, None)
    for name in "._leaf_450nm.png", "notes.txt", "leaf_450nm.png.aux.xml", "Thumbs.db":
        Path("shot", name).write_text("<PAMDataset/>")
    result = sscag.fit(paths, n_clusters=2, method="kmeans")
    for suffix in "tif", "img", "png", "npy":
        result.save(f"shot/leaf_2.{suffix}")
    scene = sscag.read("shot", mask_variable="mask")
    assert_array_equal(scene.data, CUBE[:, :, :4])
    assert_allclose(scene.wavelengths, [450, 550, 650, 1050])
    assert_array_equal(scene.mask, ROW > 3)
    assert scene.transform is None
    assert all(word in str(scene.notes) for word in ("leaf.png", "leaf_2.tif", "--white"))


def test_a_file_outside_the_series_is_left_out_with_a_warning_unless_listed():
    paths = bands("B1.tif B2.tif B3.tif dem.tif SCL.tif")
    scene = sscag.read(".")
    assert (scene.band_names, list(scene.metadata.layers)) == (["B1", "B2", "B3"], ["dem", "SCL"])
    assert "dem.tif" in scene.metadata.warnings[0]
    assert sscag.read(paths).band_names == ["B1", "B2", "B3", "dem"]


def test_strays_do_not_make_a_word_in_the_scenes_name_count():
    paths = bands("white_rose_1.png white_rose_2.png white_rose_3.png", transform=None)
    raster("photo.png", CUBE[:, :, :3].astype("u1"), None), raster("old/map.tif", ROW > 3)
    np.save("wavelengths.npy", [1, 2, 3])
    for source in ".", [*paths, "photo.png"]:
        assert_array_equal(sscag.read(source).data, CUBE[:, :, :3])
    assert len(split_scenes([*paths, "photo.png"])) == 1


def test_variable_names_bands_and_a_doubtful_layer_is_told():
    paths = bands("ndvi.tif slope.tif snow.tif")
    scene = sscag.read(paths, variable=["slope"])
    assert (scene.good_bands.tolist(), scene.band_names) == ([False, True], ["ndvi", "slope"])
    assert "snow" in scene.metadata.warnings[0]


def test_a_capture_folder_gives_its_cube_and_names_its_references():
    laboratory_capture("leaf/capture")
    envi("leaf/capture/WHITEDARKREF_leaf.hdr", np.ones((1, SHAPE[1], 8)))
    envi("leaf/results/REFLECTANCE_leaf.hdr", CUBE)
    raster("leaf/leaf.png", np.zeros((*SHAPE, 3), "u1"), None)
    scene = sscag.read("leaf")
    assert (scene.shape, scene.path.name) == ((*SHAPE, 8), "leaf.hdr")
    assert f"--white {Path.cwd()}/leaf/capture/WHITEREF_leaf.hdr" in str(scene.notes)


@pytest.mark.parametrize(
    "pictures",
    [
        "scan/leaf.png",
        "scan/leaf.png scan/leaf.jpg scan/RGBSCENE_leaf.png",
        "a.png b.jpg",
        "a.png",
    ],
)
@pytest.mark.parametrize("n_colours", [1, 3])
def test_a_picture_never_wins_over_a_cube(pictures, n_colours):
    envi("scan/leaf.hdr", CUBE)
    names = pictures.split()[: 1 if n_colours == 1 else None]  # Several grey ones are bands.
    for name in names:
        raster(name, CUBE[:, :, :n_colours].astype("u1"), None)
    for source in ".", "scan", Path("scan").iterdir():
        assert_array_equal(sscag.read(source).data, CUBE)


def test_a_picture_is_read_if_there_is_nothing_else():
    raster("a/b/photo.png", CUBE[:, :, :3].astype("u1"), None)
    assert_array_equal(sscag.read(".").data, CUBE[:, :, :3])


def test_cubes_in_a_list_stack_with_a_warning():
    scene = sscag.read([raster("may.tif", CUBE[:, :, :3]), raster("june.tif", CUBE[:, :, 3:])])
    assert_array_equal(scene.data, CUBE)
    assert "fit_scenes" in scene.metadata.warnings[0]
    with pytest.raises(ValueError, match=r"june.tif \(3 bands\).*fit_scenes"):
        sscag.read(".")


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
def test_a_list_of_open_rasters():
    import rioxarray

    coarse = raster("b.tif", TRUTH[::2, ::2].astype("u2"), grid(20))
    with rasterio.open(bands("a.tif")[0]) as a, rioxarray.open_rasterio(coarse) as b:
        assert_array_equal(sscag.read([a, b]).data, np.dstack([CUBE[:, :, 0], TRUTH]))


@pytest.mark.parametrize(
    ("odd", "message"),
    [
        (
            {"transform": grid(east=360)},
            r"B3.tif \(x 500360 to 500720.*not overlap B1.tif \(x 500000",
        ),
        ({"crs": "EPSG:32612"}, r"B3.tif.*32612.*not overlap B1.tif.*32611"),
        ({"transform": None}, "B3.tif has 12 x 36 pixels, but B1.tif has 24 x 36"),
    ],
)
def test_files_that_do_not_belong_together_are_named(odd, message):
    with pytest.raises(ValueError, match=message):
        sscag.read([*bands("B1.tif B2.tif"), raster("B3.tif", CUBE[:12, :, 0], **odd)])


def test_fit_takes_what_glob_gives():
    bands("B2.tif B10.tif B11.tif")
    result = sscag.fit(Path().glob("*.tif"), n_clusters=2, method="kmeans")
    wanted = sscag.fit(CUBE[:, :, :3], n_clusters=2, method="kmeans")
    assert_array_equal(result.labels, wanted.labels)
    assert_allclose(result.spectra, wanted.spectra, rtol=1e-6)


def test_a_damaged_band_is_never_passed_over():
    last = bands("B1.tif B2.tif B3.tif")[-1]
    last.write_bytes(last.read_bytes()[:900])
    with pytest.raises(OSError, match=r"B3\.tif"):
        sscag.read(".")
    with pytest.raises(ValueError, match="list of files is empty"):
        sscag.read([])


def test_split_scenes():
    planes = [*bands("B1.tif B2.tif SCL.tif"), raster("TCI.tif", CUBE[:, :, :3].astype("u1"))]
    Path("B1.tif.aux.xml").write_text("<PAMDataset/>")
    assert split_scenes([*planes, "B1.tif.aux.xml"]) == [[*planes, "B1.tif.aux.xml"]]
    a, b = raster("a.tif", CUBE), envi("b.hdr", CUBE)
    assert split_scenes([a, b, "b.raw"]) == [a, "b.raw"]
    assert split_scenes([a, planes[0]]) == [a, planes[0]]
    Path("c").mkdir()
    assert split_scenes([".", "c"]) == [".", "c"]


def test_a_geopackage_beside_a_header_is_not_read_as_raw_data():
    envi("map.hdr", CUBE)
    values = CUBE[:, :, :1].astype("u1")
    assert_array_equal(sscag.read(raster("map.gpkg", values)).data[:, :, :1], values)
