"""The sensors' products, on small files that are built in each sensor's layout."""

import json
import pickle
import re
import shlex
import shutil
from pathlib import Path

import h5py
import numpy as np
import product_files as made
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from product_files import CLOUD, COLUMN, HAS_DATA, ROW, TRUTH, grid, reflectance

import sscag
from sscag._cli import main
from sscag._io.reader import split_scenes

CENTRES = np.arange(500, 1300, 100)
NOT_B10 = [index for index, name in enumerate(made.S2_CENTRES) if name != "B10"]


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    root = tmp_path_factory.mktemp("products")
    made.sentinel2(root / "download/S2.SAFE")
    made.landsat(root / "landsat"), made.enmap(root / "enmap"), made.emit(root / "emit")
    made.prisma(root / "prisma.he5"), made.prisma(root / "prisma1.he5", "L1")
    made.tanager(root / "tanager.h5"), made.tanager(root / "basic.h5", "SWATHS")
    made.pace(root / "pace.nc")
    return root


def find(root, pattern):
    return next(root.glob(pattern))


def physical(scene):
    scale, offset = scene.metadata.scale_offset or (1, 0)
    return np.asarray(scene.data) * scale + offset


@pytest.mark.parametrize(
    ("pattern", "kind", "centres", "size"),
    [
        ("landsat", "Landsat", [443, 482, 562, 655, 865, 1610, 2200], 30),
        ("landsat/*MTL.txt", "Landsat", [443, 482, 562, 655, 865, 1610, 2200], 30),
        ("enmap", "EnMAP", CENTRES, 30),
        ("enmap/*.XML", "EnMAP", CENTRES, 30),
        ("enmap/*IMAGE.TIF", "EnMAP", CENTRES, 30),
        ("prisma.he5", "PRISMA L2D", CENTRES, 30),
        ("prisma1.he5", "PRISMA L1", CENTRES, None),
        ("tanager.h5", "Tanager", CENTRES, 30),
        ("basic.h5", "Tanager", CENTRES, None),
        ("emit", "EMIT", CENTRES, None),
        ("emit/*_RFL_*", "EMIT", CENTRES, None),
        ("pace.nc", "PACE", CENTRES, None),
    ],
)
def test_a_product_comes_with_its_description(root, pattern, kind, centres, size):
    scene = pickle.loads(pickle.dumps(sscag.read(find(root, pattern))))
    assert scene.format.startswith(kind)
    assert_allclose(scene.wavelengths, centres)
    assert_array_equal(scene.mask, HAS_DATA)
    assert_allclose(physical(scene)[HAS_DATA], reflectance(len(centres))[HAS_DATA], atol=1e-4)
    assert np.flatnonzero(~scene.good_bands).tolist() == ([5] if kind in "Tanager EMIT" else [])
    assert (scene.transform, scene.crs) == ((grid(size), made.UTM) if size else (None, None))
    assert any("--ortho" in note for note in scene.notes) == (size is None)
    assert not scene.metadata.warnings


@pytest.mark.parametrize("pattern", ["download", "*/S2.SAFE", "*/*/MTD*", "**/IMG_DATA", None])
def test_sentinel2_by_any_of_its_paths(root, pattern):
    scene = sscag.read(find(root, pattern) if pattern else root.glob("**/R?0m/*.jp2"))
    assert scene.band_names == [name for name in made.S2_CENTRES if name != "B10"]
    assert_allclose(scene.wavelengths, np.array(list(made.S2_CENTRES.values()))[NOT_B10])
    assert_allclose(physical(scene)[HAS_DATA], reflectance(13)[HAS_DATA][:, NOT_B10], atol=1e-4)
    assert (scene.transform, scene.nodata, scene.data.dtype) == (grid(), 0, np.uint16)
    assert scene.metadata.layers["SCL"]().transform == grid(20)


@pytest.mark.parametrize(("offset", "baseline"), [(0, "0214"), (-1000, "0500")])
def test_sentinel2_offset_follows_the_baseline(tmp_path, offset, baseline):
    safe = made.sentinel2(tmp_path / f"S2A_MSIL2A_20240401T1_N{baseline}_R070.SAFE", offset)
    assert_allclose(sscag.read(safe).metadata.scale_offset[1], offset / 1e4)
    (safe / "MTD_MSIL2A.xml").unlink()
    shutil.rmtree(find(safe, "**/R60m"))
    scene = sscag.read(safe)
    assert_allclose(scene.metadata.scale_offset[1], [offset / 1e4] * 11)


def test_two_dates_of_sentinel2_share_their_cloud_masks(root, tmp_path):
    shutil.copytree(root / "download/S2.SAFE", tmp_path / "a.SAFE")
    later = made.sentinel2(tmp_path / "b.SAFE", day="20240801")
    made.raster(
        find(later, "**/*SCL_20m.jp2"), np.where(ROW < 12, 8, 4)[::2, ::2].astype("u1"), grid(20)
    )
    scene = sscag.read(tmp_path, mask_variable="SCL")
    assert [name[-18:] for name in scene.band_names[11:13]] == [
        "0240401T183921_B12",
        "0240801T183921_B01",
    ]
    assert_array_equal(scene.mask, (ROW >= 12) & ~CLOUD)


@pytest.mark.parametrize("metadata", ["xml", "json", None])
def test_landsat_with_other_metadata_and_sensor(tmp_path, metadata):
    made.landsat(tmp_path, "LE07", metadata)
    scene = sscag.read(tmp_path)
    assert_allclose(scene.wavelengths, [485, 560, 660, 830, 1650, 2215])
    assert_allclose(physical(scene)[HAS_DATA], reflectance(6)[HAS_DATA], atol=1e-4)


@pytest.mark.parametrize("name", ["download", "landsat", "enmap", "tanager.h5", "emit", "pace.nc"])
def test_the_option_that_info_names_leaves_out_the_clouds(root, name, tmp_path, capsys):
    assert main(["info", str(root / name)]) == 0
    option = re.search(r"add\s+(--mask-variable\s+\S+\s+\S+\s+\S+)", capsys.readouterr().out)[1]
    output = tmp_path / "map.npy"
    line = ["cluster", str(root / name), "-c", "3", "--method", "kmeans", "-o", str(output)]
    assert main([*line, *shlex.split(option)]) == 0
    labels = np.load(output)
    assert_array_equal(labels >= 0, HAS_DATA & ~CLOUD)
    assert sscag.score(TRUTH * (labels >= 0), labels).oa == 1


@pytest.mark.parametrize("name", ["download", "landsat", "enmap", "emit"])
def test_a_product_is_found_at_any_depth_and_past_stray_images(root, name, tmp_path):
    shutil.copytree(root / name, tmp_path / "a/b/c/d")
    made.raster(tmp_path / "dem.tif", ROW.astype("u2"))
    made.raster(tmp_path / "a/photo.png", np.zeros((*made.SHAPE, 3), "u1"), None)
    scene, wanted = sscag.read(tmp_path), sscag.read(root / name)
    assert (scene.format, scene.metadata.warnings) == (wanted.format, [])
    assert_array_equal(physical(scene), physical(wanted))


def test_a_folder_of_rival_scenes_says_so(root, tmp_path):
    shutil.copytree(root / "landsat", tmp_path / "a")
    made.raster(tmp_path / "cube.tif", reflectance(5))
    scene = sscag.read(tmp_path)
    assert scene.shape[2] == 5
    assert f"Passed over the product in {tmp_path / 'a'}" in scene.metadata.warnings[0]
    (tmp_path / "cube.tif").unlink()
    shutil.copytree(root / "enmap", tmp_path / "b/c")
    with pytest.raises(ValueError, match=r"several sensors: a/LC08.*b/c/ENMAP"):
        sscag.read(tmp_path)


@pytest.mark.parametrize("dtype", ["u1", "u2"])
@pytest.mark.parametrize("stated", [None, "", "1", "123"])
def test_tm_gains_come_from_the_mtl_file_or_not_at_all(tmp_path, stated, dtype):
    name = "LT05_L1TP_090085_19970406_20161231_01_T1"
    for band in 1, 2, 3, 6:
        made.raster(tmp_path / f"{name}_B{band}.TIF", (ROW + band).astype(dtype))
    if stated is not None:
        terms = "".join(
            f"REFLECTANCE_MULT_BAND_{n} = 0.00{n}\nREFLECTANCE_ADD_BAND_{n} = 0\n" for n in stated
        )
        text = f"GROUP = RADIOMETRIC_RESCALING\n{terms}END_GROUP = RADIOMETRIC_RESCALING\n"
        (tmp_path / f"{name}_MTL.txt").write_text(text)
    scene = sscag.read(tmp_path)
    assert (scene.format, scene.wavelengths.tolist()) == ("Landsat Collection 1", [485, 560, 660])
    if stated == "123":
        assert (scene.scale.tolist(), scene.metadata.warnings) == ([0.001, 0.002, 0.003], [])
    else:
        assert scene.scale is scene.offset is None
        assert "stay counts" in scene.metadata.warnings[0]


def test_a_stored_model_with_landsat_8s_gain_keeps_its_labels_on_tm(tmp_path):
    counts = (reflectance(6) * 400).astype("u1")
    as_once_read, as_now_read = sscag.Scene(counts), sscag.Scene(counts)
    as_once_read.metadata.scale_offset = np.full(6, 0.00002), np.full(6, -0.1)
    as_now_read.metadata.scale_offset = np.linspace(0.001, 0.003, 6), np.full(6, -0.005)
    result = sscag.fit(as_once_read, n_clusters=3, method="kmeans")
    result.model.save(path := tmp_path / "model.npz")
    with np.load(path) as stored:
        arrays = {**stored, "format_version": 2}
    np.savez(path, **arrays)
    assert_array_equal(sscag.load_model(path).predict(as_now_read), result.labels)


@pytest.mark.parametrize("is_unpacked", [False, True])
def test_a_band_rewritten_as_floats_is_scaled_only_if_it_holds_counts(root, tmp_path, is_unpacked):
    shutil.copytree(root / "landsat", tmp_path, dirs_exist_ok=True)
    for index, path in enumerate(sorted(tmp_path.glob("*_SR_B*"))):
        values = reflectance(7)[:, :, index]
        made.raster(path, values if is_unpacked else ((values + 0.2) / 0.00003).round(), grid(30))
    assert_allclose(physical(sscag.read(tmp_path)), reflectance(7), atol=1e-4)


NEW_PRODUCT = "S2B_MSIL2A_20230823T095559_N0509_R122_T34UCF_20230823T120234"


@pytest.mark.parametrize(
    ("folder", "record", "offset"),
    [
        (NEW_PRODUCT, None, -0.1),
        (NEW_PRODUCT.replace("N0509", "N0301"), None, 0),
        ("tile", {"productName": NEW_PRODUCT}, -0.1),
        ("item", {"s2:product_uri": NEW_PRODUCT, "earthsearch:boa_offset_applied": False}, -0.1),
        (NEW_PRODUCT, {"s2:product_uri": NEW_PRODUCT, "earthsearch:boa_offset_applied": True}, 0),
        ("S2B_34UCF_20230823_0_L2A", None, 0),
    ],
)
@pytest.mark.parametrize("inner", ["", "R10m"])
def test_sentinel2_short_names_find_their_offset(tmp_path, folder, record, offset, inner):
    for band in "B02", "B08":
        made.raster(tmp_path / folder / inner / f"{band}.tif", ROW.astype("u2"))
    if record:
        (tmp_path / folder / "tileInfo.json").write_text(json.dumps(record))
    scene = sscag.read(tmp_path)
    assert_allclose([scene.scale, scene.offset], [[1e-4] * 2, [offset] * 2])
    assert (scene.wavelengths.tolist(), scene.fwhm.tolist()) == ([490, 842], [66, 106])
    assert_array_equal(scene.mask, ROW > 0)


def test_short_names_alone_are_not_taken_for_sentinel2(tmp_path):
    for band in "B02", "B08":
        made.raster(tmp_path / f"{band}.tif", ROW.astype("u2"))
    scene = sscag.read(tmp_path)
    assert scene.wavelengths is scene.scale is scene.nodata is None


def test_desis_has_other_tags_than_enmap(tmp_path):
    start = tmp_path / "DESIS-HSI-L1C-DT07_011-20220404T193259-V0220"
    made.raster(
        f"{start}-SPECTRAL_IMAGE.geotiff", np.dstack([ROW] * 2).astype("u2"), driver="GTiff"
    )
    assert "stay counts" in sscag.read(tmp_path).metadata.warnings[0]
    bands = "".join(
        f"<band><wavelengthCenterOfBand>{centre}</wavelengthCenterOfBand><gainOfBand>0.5"
        "</gainOfBand><wavelengthWidthOfBand>3</wavelengthWidthOfBand></band>"
        for centre in (402, 405)
    )
    text = f"<bandCharacterisation>{bands}</bandCharacterisation>"
    Path(f"{start}-METADATA.xml").write_text(f"<a>{text}<backgroundValue>0</backgroundValue></a>")
    scene = sscag.read(tmp_path)
    assert (scene.format, scene.nodata, scene.metadata.warnings) == ("DESIS", 0, [])
    assert_allclose([scene.wavelengths, scene.fwhm, scene.scale], [[402, 405], [3, 3], [0.5, 0.5]])


def test_emit_finds_a_newer_mask_and_passes_over_its_angles(root, tmp_path):
    cube = Path(shutil.copy(find(root, "emit/*_RFL_*"), tmp_path))
    flags = find(root, "emit/*MASK*")
    shutil.copy(flags, tmp_path / flags.name.replace("MASK_001", "MASK_002"))
    shutil.copy(cube, tmp_path / cube.name.replace("L2A_RFL", "L1B_OBS"))
    assert_array_equal(sscag.read(tmp_path, mask_variable="emit_flags").mask, HAS_DATA & ~CLOUD)
    assert split_scenes(sorted(tmp_path.iterdir())) == [cube]


@pytest.mark.parametrize(
    ("names", "centres"),
    [
        (["560.84", "585.5", "610"], [560.84, 585.5, 610]),
        (["X450", "X550", "X650"], [450, 550, 650]),
        (["2000", "2010", "2020"], None),
        (["401", "402", "403"], None),
        (["850", "500", "700"], None),
    ],
)
def test_band_names_that_are_wavelengths(tmp_path, names, centres):
    found = sscag.read(made.raster(tmp_path / "a.tif", reflectance(3), names=names)).wavelengths
    assert (found if found is None else found.tolist()) == centres


def test_a_listed_thermal_band_keeps_the_others_wavelengths(root):
    scene = sscag.read(root.glob("landsat/*"))
    assert (scene.wavelengths[-2:].tolist(), scene.nodata) == ([2200, 10895], 0)


def test_emit_mask_file_from_elsewhere(root, tmp_path):
    flags, clear = find(root, "emit/*MASK*"), HAS_DATA & ~CLOUD
    path = shutil.copy(find(root, "emit/*_RFL_*"), tmp_path)
    option = re.search(r"--mask (\S+) --mask-bits (\S+)", " ".join(sscag.read(path).notes))
    assert option[1] == flags.name
    for options in (
        {"mask": flags, "mask_bits": option[2]},
        {"mask": flags},
        {"exclude": flags},
        {"exclude": flags, "mask_variable": "Aggregate Flag"},
        {"mask": flags, "mask_variable": ["cloud", "cirrus"], "mask_values": 0},
    ):
        assert_array_equal(sscag.read(path, **options).mask, clear)
    assert_array_equal(
        sscag.read(path, mask=flags, mask_bits="water").mask, HAS_DATA & (TRUTH != 1)
    )


def test_pace_flags_by_name_and_bit(root):
    for bits, hidden in (
        (["land", "CLDICE"], (TRUTH == 1) | CLOUD),
        (31, TRUTH == 2),
        ("SPARE", TRUTH == 2),
    ):
        assert_array_equal(sscag.read(root / "pace.nc", mask_bits=bits).mask, HAS_DATA & ~hidden)
    with pytest.raises(ValueError, match=r"--mask-bits.*ATMFAIL, LAND"):
        sscag.read(root / "pace.nc", mask_bits="CLOUD")


def test_prisma_zero_in_some_bands_is_data(tmp_path):
    with h5py.File(made.prisma(tmp_path / "x.he5"), "r+") as file:
        file["HDFEOS/SWATHS/PRS_L2D_HCO/Data Fields/VNIR_Cube"][10] = 0
    assert_array_equal(sscag.read(tmp_path / "x.he5").mask, HAS_DATA)
    assert sscag.read(tmp_path / "x.he5", variable="SWIR_Cube").shape == (*made.SHAPE, 5)


@pytest.mark.parametrize("spectral", [0, 2])
def test_hyperspy_axes(tmp_path, spectral):
    scene = sscag.read(made.hyperspy(tmp_path / "x.hspy", spectral))
    assert_array_equal(physical(scene), reflectance(8))
    assert_allclose(scene.wavelengths, CENTRES)


def test_hyperspy_uneven_energies(tmp_path):
    scene = sscag.read(made.hyperspy(tmp_path / "x.hspy", units="keV", axis=np.arange(8) ** 2 / 2))
    assert (scene.wavelengths, scene.band_names[:3]) == (None, ["0 keV", "0.5 keV", "2 keV"])


@pytest.mark.parametrize("pattern", ["download/*/MTD*", "landsat/*MTL*", "enmap/*.XML"])
def test_metadata_alone_names_what_is_missing(root, pattern, tmp_path):
    with pytest.raises(ValueError, match=r"no band files|no \S+SPECTRAL_IMAGE"):
        sscag.read(shutil.copy(find(root, pattern), tmp_path))


def test_emit_lookup_table(root):
    lookup = sscag.read(root / "emit").metadata.geolocation.lookup()
    assert (lookup.shape, lookup.transform.c, lookup.crs) == ((36, 25), 11, "EPSG:4326")
    for found, wanted in zip(lookup.indices(slice(3, 9)), (ROW, COLUMN), strict=True):
        assert_array_equal(found, np.pad(wanted.T, [(0, 0), (0, 1)], constant_values=-1)[3:9])


@pytest.mark.parametrize(("east", "north"), [(0, 0), (168.98, 0), (0, 41)])
def test_each_cell_shows_a_pixel_near_it_and_each_pixel_is_shown(east, north):
    import xarray as xr
    from rasterio.warp import transform

    x, y = ((made.LONGITUDE - 11) * (1 + north) + east + 191) % 360 - 180, made.LATITUDE + north
    y[5, 5] = -999
    coords = {"lon": (("line", "sample"), x), "lat": (("line", "sample"), y)}
    scene = sscag.read(xr.DataArray(reflectance(4), coords, ("line", "sample", "band")))
    lookup = scene.metadata.geolocation.lookup()
    rows, columns = lookup.indices(slice(0, lookup.shape[0]))
    i, j = np.nonzero(rows >= 0)
    a, _, left, _, e, top = lookup.transform[:6]
    cells = transform(lookup.crs, "EPSG:4326", left + a * (j + 0.5), top + e * (i + 0.5))
    shown = rows[i, j], columns[i, j]
    across = ((cells[0] - x[shown] + 180) % 360 - 180) * np.cos(np.radians(y[shown]))
    assert np.hypot(across, cells[1] - y[shown]).max() < 0.001
    assert len(set(zip(*shown, strict=True))) > 0.85 * x.size
    assert rows.size < 20 * x.size
    assert rows[0, 0] == columns[0, 0] == -1


def test_a_swath_takes_masks_by_coordinates(root, tmp_path):
    from rasterio import Affine
    from shapely import box

    wanted = HAS_DATA & (made.LONGITUDE < 11.0202)
    west = made.raster(
        tmp_path / "west.tif",
        np.ones((1, 1), "u1"),
        Affine(1, 0, 10.0202, 0, -1, 48.5),
        "EPSG:4326",
    )
    for mask in west, box(10, 47, 11.0202, 49):
        assert_array_equal(sscag.read(root / "pace.nc", mask=mask).mask, wanted)


def test_no_output_replaces_a_part_of_a_product(root):
    for part in "landsat/*MTL.txt", "landsat/*B3.TIF", "landsat/*QA_PIXEL.TIF", "emit/*MASK*":
        assert find(root, part) in sscag.read(root / Path(part).parent).metadata.files


@pytest.mark.parametrize("rename", [str.lower, lambda name: name.replace(".TIF", ".tiff")])
@pytest.mark.parametrize("metadata", ["txt", "xml"])
def test_landsat_is_recognised_in_any_spelling_of_its_names(tmp_path, rename, metadata):
    made.landsat(tmp_path, metadata=metadata)
    for path in list(tmp_path.iterdir()):
        path.rename(path.with_name(rename(path.name)))
    scene = sscag.read(tmp_path)
    assert (scene.scale.tolist(), scene.metadata.warnings) == ([0.00003] * 7, [])


def test_landsat_bands_that_lost_the_name_of_their_mtl_file_get_a_warning(tmp_path):
    made.landsat(tmp_path)
    for path in list(tmp_path.glob("*.TIF")):
        path.rename(path.with_stem(f"{path.stem}_clip"))
    scene = sscag.read(tmp_path)
    assert scene.scale is None
    assert "_MTL.txt, since the bands are not named like it" in scene.metadata.warnings[0]


@pytest.mark.parametrize(
    ("cube", "pictures", "n_bands"),
    [
        ("leaf.hdr", ["photo.tif"], 3),
        ("data/leaf.hdr", ["photo.tif"], 3),
        ("data/leaf.hdr", ["photo.tif"], 1),
        ("data/leaf.hdr", ["preview.tif", "thumb.png"], 3),
        ("data/leaf.hdr", ["mask.tif"], 1),
        ("data/leaf.hdr", ["view1.png", "view2.png", "view3.png"], 1),
    ],
)
def test_a_picture_in_any_format_loses_to_a_cube(tmp_path, cube, pictures, n_bands):
    made.envi(tmp_path / cube, reflectance(20) * 1000)
    for name in pictures:
        made.raster(tmp_path / name, np.ones((9, 9, n_bands), "u1"), None)
    assert sscag.read(tmp_path).shape[2] == 20


@pytest.mark.parametrize("others", [["6"], ["6_VCID_1", "6_VCID_2", "8"]])
def test_a_model_of_all_of_a_landsat_folders_bands_keeps_its_labels(tmp_path, others):
    product, bands = "LE72240631999227CUB02", sorted([*"123457", *others])
    counts = (reflectance(len(bands)) * 400).astype("u1")
    for index, band in enumerate(bands):
        made.raster(tmp_path / f"{product}_B{band}.TIF", counts[:, :, index], grid(30))
    lines = [
        f"RADIANCE_MULT_BAND_{band} = {gain}\nRADIANCE_ADD_BAND_{band} = -2"
        for band, gain in zip(bands, np.linspace(1.4, 0.1, len(bands)), strict=True)
    ]
    text = "\n".join(["GROUP = RADIOMETRIC_RESCALING", *lines, "END_GROUP"])
    (tmp_path / f"{product}_MTL.txt").write_text(text)
    start = "" if len(others) == 1 else f"{product}_"
    as_once_read = sscag.Scene(counts, band_names=[f"{start}B{band}" for band in bands])
    result = sscag.fit(as_once_read, n_clusters=8, method="kmeans")
    assert sscag.read(tmp_path).shape[2] == 6
    assert_array_equal(result.model.predict(tmp_path), result.labels)
