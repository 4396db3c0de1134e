"""GeoTIFF and the other rasters that GDAL reads."""

import os
import warnings

import numpy as np
import pytest
import rasterio
import rasterio.shutil
from rasterio.control import GroundControlPoint
from rasterio.enums import ColorInterp
from rasterio.env import get_gdal_config

import sscag
from sscag._io.formats import gdal
from sscag._io.maps import open_map
from sscag._io.scene import read_mask

GRID = rasterio.Affine(17.3, 5, 500000, 10, -8.7, 4100000)
CUBE = np.random.default_rng(0).integers(1, 250, (40, 50, 5)).astype(np.uint16)
HOLE = np.ones((40, 50), bool)
HOLE[3:9, 10:30] = False


def write(path, cube=CUBE, then=lambda dataset: None, **options):
    cube = np.atleast_3d(cube)
    profile = dict(zip(("height", "width", "count"), cube.shape, strict=True))
    profile |= {"dtype": cube.dtype, "transform": GRID, "crs": "EPSG:32611", **options}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        with rasterio.open(path, "w", **profile) as dataset:
            then(dataset)
            dataset.write(cube.transpose(2, 0, 1))
    return path


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("x.tif", {"interleave": "band"}),
        ("сцена 1!#?.tif", {"tiled": True, "blockxsize": 16, "blockysize": 16, "compress": "lzw"}),
        ("x.tif", {"tiled": True, "blockxsize": 16, "blockysize": 16, "endianness": "big"}),
        ("x.tif", {"nbits": 12}),
        ("x.img", {"driver": "HFA"}),
    ],
)
def test_values_and_a_rotated_grid_come_along(tmp_path, name, options):
    scene = sscag.read(write(tmp_path / name, nodata=0, **options))
    before = os.listdir(tmp_path)
    np.testing.assert_array_equal(scene.data, CUBE)
    np.testing.assert_array_equal(scene.data[7:33, 15:18], CUBE[7:33, 15:18])
    np.testing.assert_array_equal(scene.data[7:33, 15:18, 1:4], CUBE[7:33, 15:18, 1:4])
    assert scene.transform.almost_equals(GRID)
    assert (scene.crs.to_epsg(), scene.nodata) == (32611, 0)
    assert os.listdir(tmp_path) == before


@pytest.mark.parametrize("tiled", [False, True])
@pytest.mark.parametrize("interleave", ["band", "pixel"])
def test_blocks_left_out_of_a_sparse_tiff_are_nodata(tmp_path, tiled, interleave):
    cube = CUBE.copy()
    cube[16:] = 999
    options = {"blockxsize": 16, "blockysize": 16, "sparse_ok": True, "nodata": 999}
    path = write(tmp_path / "x.tif", cube, tiled=tiled, interleave=interleave, **options)
    assert path.stat().st_size < cube.nbytes
    np.testing.assert_array_equal(sscag.read(path).data, cube)


def test_tiff_cut_after_opening_is_an_error(tmp_path):
    scene = sscag.read(write(tmp_path / "x.tif"))
    os.truncate(scene.path, 10000)
    with pytest.raises(OSError, match="cut short"):
        np.asarray(scene.data)


def test_plain_picture_has_no_grid(tmp_path):
    picture = CUBE[:, :, :3].astype(np.uint8)
    scene = sscag.read(write(tmp_path / "x.png", picture, transform=None, crs=None))
    assert (scene.transform, scene.crs) == (None, None)


def test_tie_points_are_noted(tmp_path):
    points = [GroundControlPoint(i, i % 2, i, -i) for i in range(3)]
    scene = sscag.read(write(tmp_path / "x.tif", transform=None, gcps=points))
    assert "not georeferenced" in scene.notes[0]


@pytest.mark.parametrize(
    "tag",
    [
        lambda d, band, nm: d.update_tags(band, wavelength=nm, wavelength_units="Nanometers"),
        lambda d, band, nm: d.update_tags(band, WAVELENGTH=nm / 1000),
        lambda d, band, nm: d.update_tags(band, ns="IMAGERY", CENTRAL_WAVELENGTH_UM=nm / 1000),
        lambda d, band, nm: d.set_band_description(band, f"band {band} ({nm} Nanometers)"),
        lambda d, band, nm: d.update_tags(wavelength="{450, 550, 650, 750, 850}"),
    ],
)
def test_wavelengths_in_geotiff_metadata(tmp_path, tag):
    def describe(dataset):
        for band in dataset.indexes:
            tag(dataset, band, 350 + 100 * band)
        dataset.update_tags(2, bbl=0)

    scene = sscag.read(write(tmp_path / "x.tif", then=describe))
    np.testing.assert_allclose(scene.wavelengths, [450, 550, 650, 750, 850])
    assert scene.metadata.band_reasons == {1: "in the bad-band list"}


def test_alpha_masks_pixels_and_is_no_feature(tmp_path):
    def mark(dataset):
        dataset.colorinterp = [*dataset.colorinterp[:5], ColorInterp.alpha]

    cube = np.dstack([CUBE, HOLE * np.uint16(65535)])
    scene = sscag.read(write(tmp_path / "x.tif", cube, mark))
    assert scene.shape[2] == 6
    assert scene.metadata.band_reasons == {5: "alpha"}
    np.testing.assert_array_equal(scene.mask, HOLE)


def test_near_infrared_marked_as_alpha_is_kept(tmp_path):
    scene = sscag.read(write(tmp_path / "x.tif", CUBE[:, :, :4].astype(np.uint8)))
    assert scene.good_bands.all()
    assert "marked as alpha" in scene.notes[0]


def test_internal_mask(tmp_path):
    scene = sscag.read(write(tmp_path / "x.tif", then=lambda dataset: dataset.write_mask(HOLE)))
    np.testing.assert_array_equal(scene.mask, HOLE)
    np.testing.assert_array_equal(read_mask(scene, slice(2, 5), slice(8, 12)), HOLE[2:5, 8:12])


def test_bands_of_different_types_and_fills(tmp_path):
    write(tmp_path / "a.tif", CUBE[:, :, 0] * HOLE)
    write(tmp_path / "b.tif", CUBE[:, :, 1] + np.float32(0.5))
    bands = "".join(
        f'<VRTRasterBand dataType="{dtype}"><NoDataValue>{fill}</NoDataValue><SimpleSource>'
        f'<SourceFilename relativeToVRT="1">{name}</SourceFilename></SimpleSource></VRTRasterBand>'
        for name, dtype, fill in (("a.tif", "UInt16", 0), ("b.tif", "Float32", -1))
    )
    path = tmp_path / "x.vrt"
    path.write_text(f'<VRTDataset rasterXSize="50" rasterYSize="40">{bands}</VRTDataset>')
    scene = sscag.read(path)
    np.testing.assert_array_equal(scene.data[:, :, 1], CUBE[:, :, 1] + 0.5)
    np.testing.assert_array_equal(scene.mask, HOLE)
    assert tmp_path / "b.tif" in scene.metadata.files


def test_pages_of_a_tiff_are_listed_and_picked(tmp_path):
    path = write(tmp_path / "x.tif", CUBE[:, :, 0])
    write(path, CUBE[:20, :, 1], APPEND_SUBDATASET="YES")
    with pytest.raises(ValueError, match=r"--variable.*0: Page 1.*1: Page 2"):
        sscag.read(path)
    np.testing.assert_array_equal(sscag.read(path, variable="1").data, CUBE[:20, :, 1:2])


def test_pages_of_one_size_are_bands(tmp_path):
    path = write(tmp_path / "x.tif", CUBE[:, :, 0])
    for band in range(1, 5):
        write(path, CUBE[:, :, band], APPEND_SUBDATASET="YES")
    scene = sscag.read(path)
    np.testing.assert_array_equal(scene.data, CUBE)
    assert (scene.transform, scene.crs.to_epsg()) == (GRID, 32611)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("x.tif", {}),
        ("x.tif", {"compress": "deflate", "interleave": "band"}),
        ("x.png", {}),
        ("x.jpg", {}),
        ("x.img", {"driver": "HFA"}),
    ],
)
@pytest.mark.parametrize("share", [0.02, 0.6])
def test_truncated_raster_is_an_error(tmp_path, name, options, share):
    path = write(tmp_path / name, np.tile(CUBE[:, :, :3], (4, 4, 1)).astype(np.uint8), **options)
    os.truncate(path, int(path.stat().st_size * share))
    with pytest.raises(OSError, match="cut short"):
        np.asarray(sscag.read(path).data)


def test_erdas_lan_has_no_invented_grid_and_no_padding(tmp_path):
    header = b"HEAD74" + np.array([2, 5, 0, 0, 0], "<i2").tobytes() + np.array([50, 40], "<i4").data
    path = tmp_path / "x.lan"
    path.write_bytes(header.ljust(128, b"\0") + CUBE.transpose(0, 2, 1).astype("<i2").tobytes())
    scene = sscag.read(path)
    np.testing.assert_array_equal(scene.data, CUBE)
    assert scene.crs is None
    os.truncate(path, 20000)
    with pytest.raises(OSError, match="needs 20128 bytes"):
        sscag.read(path)


def test_complex_raster_is_refused(tmp_path):
    with pytest.raises(ValueError, match="complex"):
        sscag.read(write(tmp_path / "x.tif", CUBE.astype(np.complex64)))


def test_gdal_cache_is_small_only_during_a_read(tmp_path):
    path = write(tmp_path / "x.tif")
    with rasterio.Env(GDAL_CACHEMAX=500 << 20):
        with gdal.opened(str(path)):
            np.asarray(sscag.read(path).data)
            assert get_gdal_config("GDAL_CACHEMAX") == 32 << 20
        assert get_gdal_config("GDAL_CACHEMAX") == 500 << 20


@pytest.mark.parametrize("projected", [True, False])
def test_netcdf_written_by_gdal_reads_as_its_source(tmp_path, projected):
    grid = (
        rasterio.Affine(30, 0, 5e5, 0, -30, 41e5) if projected else rasterio.Affine.scale(0.1, -0.1)
    )
    source = write(
        tmp_path / "x.tif", CUBE.astype(np.int16), transform=grid, crs=32611 if projected else 4326
    )
    for flavour in ("NC", "NC4"):
        rasterio.shutil.copy(source, tmp_path / f"{flavour}.nc", driver="netCDF", FORMAT=flavour)
        scene = sscag.read(tmp_path / f"{flavour}.nc")
        np.testing.assert_array_equal(scene.data, CUBE)
        assert scene.transform.almost_equals(grid)
        assert scene.crs.to_epsg() == (32611 if projected else 4326)


def test_mask_file(tmp_path):
    mask = write(tmp_path / "mask.tif", np.where(HOLE, 1, 255).astype(np.uint8), nodata=255)
    scene = sscag.read(write(tmp_path / "x.tif"), mask=mask)
    np.testing.assert_array_equal(scene.mask, HOLE)
    assert mask in scene.metadata.files
    assert not scene.notes


def test_labels_have_zero_for_nodata(tmp_path):
    truth = CUBE[:, :, 0] % 4 + 1
    for fill, dtype in ((255, np.uint8), (np.nan, np.float32)):
        path = write(tmp_path / "gt.tif", np.where(HOLE, truth, fill).astype(dtype), nodata=fill)
        labels = np.maximum(open_map(path).values[:], 0)
        np.testing.assert_array_equal(labels, truth * HOLE)
        assert labels.dtype.kind in "iu"


def test_what_is_no_label_map_is_refused(tmp_path):
    with pytest.raises(ValueError, match="5 bands"):
        open_map(write(tmp_path / "x.tif")).values[:]
    with pytest.raises(ValueError, match=r"holds 0\.5"):
        open_map(write(tmp_path / "x.tif", HOLE / 2)).values[:]


def test_options_for_other_formats_are_refused(tmp_path):
    with pytest.raises(ValueError, match="--axes"):
        sscag.read(write(tmp_path / "x.tif"), axes="bsq")
    with pytest.raises(ValueError, match="--variable"):
        sscag.read(tmp_path / "x.tif", variable="cube")
