"""Files whose parts lie in other groups or other files, and text files that are not rasters."""

import h5py
import numpy as np
import pytest
from cube_files import CENTRES, CUBE, HOLE, TRUTH, filled, write_envi, write_raster
from numpy.testing import assert_array_equal

import sscag


def test_a_group_describes_only_its_own_cube(tmp_path):
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file.attrs["nodata"] = -7
        file["a/data/cube"], file["b/data/cube"] = filled(-1), filled(-7)
        file["a"].attrs["data_ignore_value"] = -1
        file["a/meta/wavelengths"], file["a/meta/valid"] = CENTRES, TRUTH == 0
        file.create_group("sensor").attrs["bbl"] = [0, 1, 1, 1, 1, 1]
    a, b = (sscag.read(tmp_path / "x.h5", variable=name) for name in ("a", "b/data/cube"))
    assert (a.nodata, b.nodata, b.wavelengths) == (-1, -7, None)
    assert_array_equal(a.wavelengths, CENTRES)
    assert_array_equal(b.mask, ~HOLE)
    assert list(a.metadata.band_reasons) == list(b.metadata.band_reasons) == [0]


@pytest.mark.parametrize("options", [{}, {"compression": "gzip"}])
@pytest.mark.parametrize("target", ["/entry", "/entry/cube"])
def test_external_link(tmp_path, options, target):
    with h5py.File(tmp_path / "part.h5", "w") as part, h5py.File(tmp_path / "x.h5", "w") as file:
        part.create_dataset("entry/cube", data=CUBE, **options)
        part["entry/circle"] = h5py.ExternalLink("x.h5", "/")
        file["scan"], file["alias"] = h5py.ExternalLink("part.h5", target), h5py.SoftLink("/scan")
    scene = sscag.read(tmp_path / "x.h5")
    assert_array_equal(scene.data, CUBE)
    assert tmp_path / "part.h5" in scene.metadata.files
    (tmp_path / "part.h5").unlink()
    with pytest.raises(ValueError, match=r"part\.h5, which is missing"):
        sscag.read(tmp_path / "x.h5")


def test_virtual_dataset_needs_its_sources(tmp_path):
    with h5py.File(tmp_path / "part.h5", "w") as part, h5py.File(tmp_path / "x.h5", "w") as file:
        part["cube"] = CUBE
        layout = h5py.VirtualLayout(CUBE.shape, "i2")
        layout[:] = h5py.VirtualSource("part.h5", "cube", CUBE.shape)
        file.create_virtual_dataset("cube", layout)
    assert_array_equal(sscag.read(tmp_path / "x.h5").data, CUBE)
    (tmp_path / "part.h5").unlink()
    with pytest.raises(OSError, match=r"part\.h5, which is missing"):
        sscag.read(tmp_path / "x.h5")


def test_missing_filter_is_named_on_opening(tmp_path):
    with h5py.File(tmp_path / "x.h5", "w") as file:
        options = {"chunks": CUBE.shape, "compression": 305, "allow_unknown_filter": True}
        file.create_dataset("cube", CUBE.shape, "i2", **options).id.write_direct_chunk(
            (0, 0, 0), b"packed"
        )
    with pytest.raises(OSError, match=r"filter 305.*hdf5plugin") as caught:
        sscag.read(tmp_path / "x.h5")
    assert "damaged" not in str(caught.value)


@pytest.mark.parametrize(("name", "kind"), [("x.hdr", "JPEG2000"), ("x.jp2.hdr", "ENVI Standard")])
def test_header_beside_jpeg_2000(tmp_path, name, kind):
    write_raster(tmp_path / "x.jp2", CUBE, "JP2OpenJPEG", reversible="YES", quality=100)
    header = write_envi(tmp_path / name, extra=f"file type = {kind}\nbbl = {{1,1,1,1,1,0}}")
    header.with_suffix(".img").unlink()
    for path in header, tmp_path / "x.jp2":
        assert list(sscag.read(path).metadata.band_reasons) == [5]
        assert_array_equal(sscag.read(path).data, CUBE)


@pytest.mark.parametrize(
    ("first", "n_missing"), [("Unclassified", (TRUTH == 0).sum()), ("Soil", 0)]
)
def test_class_0_of_an_envi_classification(tmp_path, first, n_missing):
    extra = f"file type = ENVI Classification\nclass names = {{{first}, Grass, Water}}"
    scene = sscag.read(write_envi(tmp_path / "x.hdr", TRUTH[:, :, None].astype("u1"), extra))
    assert (~scene.mask).sum() == n_missing
    assert scene.metadata.class_names == [first, "Grass", "Water"]


@pytest.mark.parametrize("name", ["scan.xyz", "scan.csv", "scan.txt"])
@pytest.mark.parametrize(
    ("separator", "point", "encoding"),
    [("\t", ".", "utf-8"), (",", ".", "utf-8-sig"), (";", ",", "utf-16")],
)
def test_text_table_is_refused_as_one(tmp_path, name, separator, point, encoding):
    table = np.c_[np.argwhere(TRUTH >= 0)[:, ::-1] * 2.5, CUBE.reshape(-1, 6)]
    lines = [["x", "y", *CENTRES], *table.tolist()]
    text = "\n".join(
        separator.join(str(cell).replace(".", point) for cell in line) for line in lines
    )
    (tmp_path / name).write_text(text, encoding)
    with pytest.raises(ValueError, match="text table of 8 columns"):
        sscag.read(tmp_path / name)


def test_text_grids_of_one_band_are_read(tmp_path):
    for name, driver in ("x.xyz", "XYZ"), ("x.asc", "AAIGrid"):
        scene = sscag.read(write_raster(tmp_path / name, CUBE[:, :, :1], driver))
        assert_array_equal(scene.data, CUBE[:, :, :1])


def test_only_real_doubts_about_a_header_warn(tmp_path):
    header = write_envi(tmp_path / "x.hdr", extra="wavelength = {0.4, 0.5, 0.6, 0.7, 0.8, 0.9}")
    text = header.read_text()
    assert (len(sscag.read(header).notes), sscag.read(header).metadata.warnings) == (1, [])
    for old, new in ("byte order", ";"), ("interleave", ";"), ("wavelength", "bbl = {1}\n;"):
        header.write_text(text.replace(old, new))
        assert len(sscag.read(header).metadata.warnings) == 1
