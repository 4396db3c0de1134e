"""ENVI and ESRI files: every layout against GDAL, and untidy, wrong or damaged headers."""

import codecs
import gzip
import os
import shutil
import tracemalloc

import numpy as np
import pytest
import rasterio
from hypothesis import given, settings
from hypothesis import strategies as st

import sscag

CUBE = np.random.default_rng(0).integers(-500, 20000, (5, 7, 4)).astype(np.int16)
STORED_AXES = {"bsq": (2, 0, 1), "bil": (0, 2, 1), "bip": (0, 1, 2)}
HEADER = """ENVI
description = {Café au lait
 lines = 99}
samples = 7
lines = 5
bands = 4
header offset = 3
data type = 2
interleave = bip
byte order = 1
data ignore value = -9999
map info = {UTM, 1, 1, 500000, 4100000, 2, 2, 11, North, WGS-84, units=Meters, rotation=-66}
wavelength units = µm
wavelength = {0.45, 0.55,
 0.65, 0.85}
bbl = {1.0, 0.0, 1.0, 1.0}
band names = {=1+1, b, c, d}
"""
DATA = b"abc" + CUBE.astype(">i2").tobytes()


def write(folder, header=HEADER, data=DATA, names=("x.hdr", "x.img")):
    """Write a header and its data file, and give the header's path."""
    (folder / names[0]).write_bytes(header.encode() if isinstance(header, str) else header)
    (folder / names[1]).write_bytes(data)
    return folder / names[0]


def without(key):
    """Give the standard header without the line of this key."""
    return "".join(line for line in HEADER.splitlines(True) if not line.startswith(key))


def assert_is_the_scene(scene):
    np.testing.assert_array_equal(scene.data, CUBE)
    np.testing.assert_allclose(scene.wavelengths, [450, 550, 650, 850])
    assert scene.good_bands.tolist() == [True, False, True, True]
    assert scene.nodata == -9999
    assert scene.crs.to_epsg() == 32611
    assert scene.transform.b == pytest.approx(2 * np.sin(np.radians(-66)))


@pytest.mark.parametrize("interleave", STORED_AXES)
@pytest.mark.parametrize("order", [0, 1])
@pytest.mark.parametrize(
    ("code", "dtype"),
    [(1, "u1"), (2, "i2"), (3, "i4"), (4, "f4"), (5, "f8"), (12, "u2"), (13, "u4"), (14, "i8")],
)
def test_values_and_georeferencing_equal_gdals(tmp_path, interleave, order, code, dtype):
    header = HEADER.replace("bip", interleave).replace("type = 2", f"type = {code}")
    header = header.replace("order = 1", f"order = {order}").replace("-9999", "0")
    values = CUBE.transpose(STORED_AXES[interleave]).astype("<>"[order] + dtype)
    scene = sscag.read(write(tmp_path, header, b"abc" + values.tobytes()))
    if dtype == "i8" and not rasterio.env.GDALVersion.runtime().at_least("3.8"):
        pytest.skip("needs a GDAL that reads 64-bit integers from ENVI")
    with rasterio.open(tmp_path / "x.img") as dataset:
        np.testing.assert_array_equal(scene.data, dataset.read().transpose(1, 2, 0))
        assert (scene.transform, scene.crs) == (dataset.transform, dataset.crs)
    assert scene.data.dtype == dtype


UNTIDY = {
    "indented": HEADER.replace("\n", "\n \t"),
    "bom": codecs.BOM_UTF8 + HEADER.encode(),
    "utf16": HEADER.encode("utf-16"),
    "utf16 without bom": HEADER.encode("utf-16-be"),
    "latin1": HEADER.encode("latin-1"),
    "blank first line": "\n\n" + HEADER,
    "crlf": HEADER.replace("\n", "\r\n"),
    "cr": HEADER.replace("\n", "\r"),
    "upper case": HEADER.replace("µm", "micrometers").upper(),
    "comments": HEADER.replace("\n", "\n; bands = 9 {\n").replace("= bip", "= bip ; by pixel"),
    "no spaces": HEADER.replace(" = ", "="),
    "brace on the next line": HEADER.replace("= {", "=\n{"),
    "nested braces": HEADER.replace("au lait", "{au} lait"),
    "quoted": HEADER.replace("{0.45, 0.55,\n 0.65, 0.85}", '"{0.45, 0.55, 0.65, 0.85}"'),
    "two encodings": HEADER.encode().replace("é".encode(), b"\xe9"),
    "no unit": without("wavelength units"),
    "options without equals": HEADER.replace("units=", "units  ").replace("rotation=", "rotation "),
}


@pytest.mark.parametrize("kind", UNTIDY)
def test_untidy_header_reads_like_a_clean_one(tmp_path, kind):
    assert_is_the_scene(sscag.read(write(tmp_path, UNTIDY[kind])))


@pytest.mark.parametrize(
    "names",
    [
        ("x.hdr", "x"),
        ("x.hdr", "x.raw"),
        ("x.hdr", "x.cue"),
        ("x.dat.hdr", "x.dat"),
        ("X.HDR", "X.IMG"),
        ("a.b [1].hdr", "a.b [1].rfl"),
        ("v1.2.hdr", "v1.2"),
        ("снимок 1!#?.hdr", "снимок 1!#?.bip"),
    ],
)
def test_either_path_opens_the_pair(tmp_path, names):
    header = write(tmp_path, names=names)
    header.with_suffix(".png").write_bytes(b"preview")
    for name in names:
        scene = sscag.read(tmp_path / name)
        assert_is_the_scene(scene)
        assert set(scene.metadata.files) == {tmp_path / name for name in names}
    assert len(os.listdir(tmp_path)) == 3


def test_header_does_not_claim_a_tiff_of_the_same_name(tmp_path):
    header = write(tmp_path)
    profile = {"width": 3, "height": 2, "count": 1, "dtype": "uint8"}
    grid = rasterio.Affine.scale(2, -2)
    with rasterio.open(tmp_path / "x.tif", "w", transform=grid, **profile) as dataset:
        dataset.write(np.ones((1, 2, 3), np.uint8))
    assert sscag.read(tmp_path / "x.tif").shape == (2, 3, 1)
    assert_is_the_scene(sscag.read(header))
    (tmp_path / "x.img").unlink()
    with pytest.raises(FileNotFoundError, match="data file"):
        sscag.read(header)
    header.write_text(
        "ENVI\nsamples=3\nlines=2\nbands=1\ndata type=1\nfile type=TIFF\nwavelength={500}"
    )
    for name in ("x.hdr", "x.tif"):
        assert sscag.read(tmp_path / name).wavelengths.tolist() == [500]


def test_two_possible_data_files_are_listed(tmp_path):
    header = write(tmp_path)
    shutil.copy(tmp_path / "x.img", tmp_path / "x.dat")
    with pytest.raises(ValueError, match=r"x\.dat, x\.img"):
        sscag.read(header)


def test_short_data_file_gives_both_byte_counts(tmp_path):
    with pytest.raises(OSError, match=r"has 282 bytes.*needs 283 bytes"):
        sscag.read(write(tmp_path, data=DATA[:-1]))


def test_file_cut_after_opening_is_an_error(tmp_path):
    scene = sscag.read(write(tmp_path))
    write(tmp_path, data=DATA[:100])
    with pytest.raises(OSError, match="cut short"):
        np.asarray(scene.data)


def test_surplus_bytes_are_noted(tmp_path):
    assert "283 bytes more" in sscag.read(write(tmp_path, data=DATA * 2)).notes[0]


def test_missing_interleave_comes_from_the_extension_or_is_stated(tmp_path):
    scene = sscag.read(write(tmp_path, without("interleave"), names=("y.hdr", "y.bip")))
    assert_is_the_scene(scene)
    assert "extension" in scene.notes[0]
    assert "assumed BSQ" in sscag.read(write(tmp_path, without("interleave"))).notes[0]


def test_missing_byte_order_is_little_endian(tmp_path):
    scene = sscag.read(
        write(tmp_path, without("byte order"), b"abc" + CUBE.astype("<i2").tobytes())
    )
    assert_is_the_scene(scene)
    assert "little-endian" in scene.notes[0]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("samples = 7\nlines = 5", "samples = 1000000000\nlines = 1000000000", "limits"),
        ("bands = 4", "bands = 0", "empty"),
        ("bands = 4", "bands = -4", "whole number"),
        ("bands = 4", "", 'no "bands'),
        ("bands = 4", "bands = 4\nbands = 2", "twice"),
        ("type = 2", "type = 6", "complex"),
        ("type = 2", "type = 7", "data type"),
        ("= bip", "= pib", "bsq, bil or bip"),
        ("order = 1", "order = 2", "byte order"),
        ("-9999", "n/a", "data ignore value"),
        ("lines = 99}", "", "never closed"),
        ("ENVI\n", "ENVI\nfile type = ENVI Spectral Library\n", "spectral library"),
    ],
)
def test_impossible_header_names_the_cause(tmp_path, old, new, message):
    with pytest.raises(ValueError, match=message):
        sscag.read(write(tmp_path, HEADER.replace(old, new)))


def test_lists_of_the_wrong_length_are_ignored_with_a_note(tmp_path):
    scene = sscag.read(write(tmp_path, HEADER.replace("0.45,", "").replace("1.0, 0.0", "0.0")))
    assert scene.wavelengths is None
    assert scene.good_bands.all()
    assert len(scene.notes) == 2


def test_fill_among_the_wavelengths_is_unknown(tmp_path):
    scene = sscag.read(write(tmp_path, HEADER.replace("0.45,", "-1e308,")))
    np.testing.assert_allclose(scene.wavelengths, [np.nan, 550, 650, 850])


@pytest.mark.parametrize(("letter", "epsg"), [("T", 32611), ("H", 32711), ("south", 32711)])
def test_utm_latitude_band_gives_the_hemisphere(tmp_path, letter, epsg):
    assert sscag.read(write(tmp_path, HEADER.replace("North", letter))).crs.to_epsg() == epsg


def test_gzipped_data(tmp_path):
    header, packed = HEADER + "file compression = 1", gzip.compress(DATA)
    assert_is_the_scene(sscag.read(write(tmp_path, header, packed)))
    with pytest.raises(OSError, match="cut short"):
        np.asarray(sscag.read(write(tmp_path, header, packed[:-40])).data)


def test_gaps_between_frames(tmp_path):
    data = b"abc" + b"".join(b"<<" + line.astype(">i2").tobytes() + b">>>>" for line in CUBE)
    header = HEADER + "major frame offsets = {2, 4}\n"
    assert_is_the_scene(sscag.read(write(tmp_path, header, data)))
    with pytest.raises(OSError, match="needs 313 bytes"):
        sscag.read(write(tmp_path, header, data[:-9]))
    with pytest.raises(ValueError, match="gaps between frames"):
        sscag.read(write(tmp_path, header.replace("major", "minor"), data))


def test_esri_header(tmp_path):
    header = "BYTEORDER I\nLAYOUT BIL\nNROWS 5\nNCOLS 7\nNBANDS 4\nNBITS 16\nPIXELTYPE SIGNEDINT\n"
    header += "WAVELENGTHS\n900\n910\n920\n930\nWAVELENGTHS_END\n"
    data, names = CUBE.transpose(0, 2, 1).astype("<i2").tobytes(), ("x.hdr", "x.bil")
    scene = sscag.read(write(tmp_path, header, data, names))
    np.testing.assert_array_equal(scene.data, CUBE)
    assert scene.wavelengths.tolist() == [900, 910, 920, 930]
    assert scene.transform is None
    with pytest.raises(OSError, match="needs 280 bytes"):
        sscag.read(write(tmp_path, header, data[:-2], names))


SCRAPS = [b"", b"{", b"}", b"=", b"\n", b",", b"-", b"9" * 12, b"nan", b"1e999", b"\0", b"\xff"]
EDITS = st.tuples(st.integers(0, len(HEADER)), st.integers(0, 12), st.sampled_from(SCRAPS))


@settings(max_examples=400)
@given(st.lists(EDITS, min_size=1, max_size=4))
def test_damaged_header_reads_or_gives_a_clear_error(tmp_path_factory, edits):
    folder = tmp_path_factory.getbasetemp() / "damaged_envi"
    folder.mkdir(exist_ok=True)
    header = HEADER.encode()
    for start, length, scrap in edits:
        header = header[:start] + scrap + header[start + length :]
    tracemalloc.start()
    try:
        assert np.asarray(sscag.read(write(folder, header)).data).nbytes <= len(DATA)
    except (ValueError, OSError) as error:
        assert str(folder) in str(error)
    finally:
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < 8 << 20


@pytest.mark.parametrize(
    ("line", "expected"), [("fwhm = {0.01, 0.01, 0.02, 0.04}", [10, 10, 20, 40]), ("", None)]
)
def test_band_widths_have_the_unit_of_the_wavelengths(tmp_path, line, expected):
    assert sscag.read(write(tmp_path, HEADER + line)).fwhm == pytest.approx(expected)
