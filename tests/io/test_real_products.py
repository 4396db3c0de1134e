"""Products as their makers deliver them, against what independent readers find in them."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from product_files import grid, raster

import sscag

LISTING = Path(os.environ.get("SSCAG_DATA", "")) / "products" / "expected.json"
EXPECTED = json.loads(LISTING.read_text()) if LISTING.is_file() else {}
WHOLE = [
    "aviris3/AV320250308t200738_rdn.img",
    "emit/EMIT_L1B_OBS_001_20220827T060753_9999999_999.nc",
    "emit/EMIT_L2A_MASK_001_20220827T060753_9999999_999.nc",
    "lab/CORE_XYZ_cropped.tif",
    "landsat/LC08_L1TP_090084_20160121_20170405_01_T1.tar.gz",
    "landsat/LC08_L2SP_098084_20210503_20210508_02_T1",
    "landsat/LC09_L1TP_112081_20220209_20220209_02_T1.tar",
    "landsat/LC81950252013188LGN00",
    "landsat/LE07_L1TP_104078_20130429_20161124_01_T1.tar",
    "landsat/LE07_L1TP_107068_20220310_20220405_02_T1.tar",
    "landsat/LE07_L2SP_090084_20210331_20210426_02_T1",
    "landsat/LT05_L1TP_090085_19970406_20161231_01_T1.tar.gz",
    "landsat/LT05_L2SP_090084_19980308_20200909_02_T1",
    "landsat/LT52240631988227CUB02",
    "planet/20170831_172754_101c",
    "sentinel2/S2A_33TWL_20230815_0_L2A",
    "sentinel2/S2A_MSIL1C_20180629T000241_N0206_R030_T56JMM_20180629T012042.zip",
    "sentinel2/S2B_MSIL1C_20201011T000249_N0209_R030_T55HFA_20201011T011446",
    "sentinel2/aws_19UDP_20170729",
]
SAFE_METADATA = [
    "sentinel2/S2A_MSIL2A_20190212T192651_N0212_R013_T07HFE_20201007T160857.SAFE",
    "sentinel2/S2A_MSIL2A_20230821T221941_N0509_R029_T01KAB_20230822T021825.SAFE",
    "sentinel2/S2B_MSIL2A_20220413T150759_N0400_R025_T33XWJ_20220414T082126.SAFE",
]
COUNTS = np.arange(1, 13, dtype="u2").reshape(3, 4)


def check_bands(scene, expected):
    if "bands" in expected:
        assert scene.band_names == expected["bands"]
    if expected["wavelengths"] is None:
        assert scene.wavelengths is None
    else:
        slack = 15 if expected.get("nominal") else 0.01
        assert_allclose(scene.wavelengths[[0, -1]], expected["wavelengths"], atol=slack)
    for name in "scale", "offset":
        if expected.get(name) is not None:
            assert_allclose(getattr(scene, name), expected[name], rtol=1e-9)
        elif name in expected:
            assert getattr(scene, name) is None


@pytest.mark.parametrize("name", WHOLE)
def test_product_reads_as_expected(data_dir, name):
    path, expected = data_dir / "products" / name, EXPECTED[name]
    scene = sscag.read(path)
    assert list(scene.shape) == expected["shape"]
    assert scene.good_bands.all()
    check_bands(scene, expected)
    assert (~scene.mask).sum() == expected["masked"]
    for pixel, wanted in expected["pixels"].items():
        values = scene.data[tuple(map(int, pixel.split(",")))].astype(float)
        values = values if scene.scale is None else values * scene.scale + scene.offset
        assert_allclose(values, wanted, rtol=1e-6, atol=1e-6)
    if "ortho_shape" in expected:
        table = scene.metadata.geolocation.lookup()
        assert (list(table.shape), table.crs) == (expected["ortho_shape"], expected["crs"])
        assert_allclose(table.transform.to_gdal(), expected["ortho_geotransform"])
        assert (table.indices(slice(None))[0] < 0).sum() == expected["ortho_empty_cells"]
        assert "not spectra" in scene.metadata.warnings[0]
        return
    assert scene.metadata.warnings == []
    assert (scene.crs and scene.crs.to_string()) == expected["crs"]
    if "transform" in expected:
        assert_allclose(scene.transform[:6], expected["transform"])
    for key, layer in ("masked_with_bqa_bit_4", "BQA"), ("masked_with_qa_bits_0_to_4", "QA_PIXEL"):
        if key in expected:
            bits = 4 if layer == "BQA" else "0,1,2,3,4"
            hidden = ~sscag.read(path, mask_variable=layer, mask_bits=bits).mask
            assert hidden.sum() == expected[key]


@pytest.mark.parametrize("name", SAFE_METADATA)
def test_real_sentinel2_metadata_over_generated_bands(data_dir, tmp_path, name):
    expected = EXPECTED[name]
    main = shutil.copy(data_dir / "products" / name / "MTD_MSIL2A.xml", tmp_path)
    for band in expected["bands"]:
        raster(tmp_path / f"GRANULE/a/IMG_DATA/R60m/T01KAB_20230821T221941_{band}_60m.tif", COUNTS)
    check_bands(sscag.read(main), expected)


def test_real_mss_metadata_over_generated_bands(data_dir, tmp_path):
    name = "landsat/LM01_L1GS_001010_19720908_20200909_02_T2_MTL.xml"
    main = shutil.copy(data_dir / "products" / name, tmp_path)
    for band in EXPECTED[name]["bands"]:
        raster(main.replace("MTL.xml", f"{band}.TIF"), COUNTS.astype("u1"))
    scene = sscag.read(main)
    check_bands(scene, EXPECTED[name])
    assert scene.nodata == 0


@pytest.mark.parametrize("level", ["L1B", "L1C", "L2A"])
def test_real_enmap_metadata_over_a_generated_cube(data_dir, tmp_path, level):
    name = f"enmap/enmap_{level}_gtif_qualification.zip"
    expected = EXPECTED[name]
    with pytest.raises(ValueError, match=r"SPECTRAL_IMAGE\w*\.TIF is empty"):
        sscag.read(data_dir / "products" / name)
    shutil.unpack_archive(data_dir / "products" / name, tmp_path)
    paths = sorted(tmp_path.glob("*/*SPECTRAL_IMAGE*"), reverse=True)
    counts = [88, 130] if level == "L1B" else [218]
    scenes = [
        sscag.read(raster(path, np.dstack([COUNTS - 1] * count), grid(30)))
        for path, count in zip(paths, counts, strict=True)
    ]
    for name, key in (
        ("wavelengths", "wavelengths"),
        ("scale", "scale_first_last"),
        ("offset", "offset_first_last"),
    ):
        ends = getattr(scenes[0], name)[0], getattr(scenes[-1], name)[-1]
        assert_allclose(ends, expected[key])
    assert scenes[0].fwhm[0] == 6.93
    assert all(scene.good_bands.all() for scene in scenes)
    assert scenes[0].nodata == (None if level == "L2A" else 0)
    if level == "L1B":
        with pytest.raises(ValueError, match=r"SWIR.TIF \(130 bands\).*Name the file"):
            sscag.read(tmp_path)


def test_enmap_background_class_is_masked(data_dir, tmp_path):
    name = "enmap/enmap_L2A_gtif_qualification.zip"
    shutil.unpack_archive(data_dir / "products" / name, tmp_path)
    rows, columns, _ = EXPECTED[name]["shape"]
    raster(next(tmp_path.glob("*/*SPECTRAL_IMAGE*")), np.ones((rows, columns), "i2"), grid(30))
    assert (~sscag.read(tmp_path).mask).sum() == EXPECTED[name]["pixels_of_class_3_background"]
