"""Scenes in .zip, .tar and .tar.gz archives."""

import gc
import io
import json
import os
import pickle
import shutil
import subprocess
import sys
import tarfile
import tempfile
import zipfile
from pathlib import Path

import numpy as np
import product_files as made
import pytest
from numpy.testing import assert_array_equal
from product_files import raster

import sscag
from sscag._cli import main
from sscag._io.staging import archives

CUBE = np.random.default_rng(0).integers(1, 9000, (60, 70, 4)).astype("u2")
KINDS = ["a.zip", "stored.zip", "a.tar", "a.tar.gz"]


@pytest.fixture(autouse=True)
def temp(tmp_path, monkeypatch):
    """Work in an empty folder, and give the temporary folder, which is empty too."""
    for name in "work", "temp":
        (tmp_path / name).mkdir()
    monkeypatch.chdir(tmp_path / "work")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temp"))
    return tmp_path / "temp"


def pack(name, folder="content", keep=False):
    files = sorted(each for each in Path(folder).rglob("*") if each.is_file())
    members = {str(file.relative_to(folder)): file.read_bytes() for file in files}
    if not keep:
        shutil.rmtree(folder)
    return write_archive(name, members)


def write_archive(name, members):
    if name.lower().endswith(".zip"):
        method = zipfile.ZIP_STORED if "stored" in name else zipfile.ZIP_DEFLATED
        with zipfile.ZipFile(name, "w", method) as archive:
            for member, content in members.items():
                archive.writestr(member, content)
        return Path(name)
    with tarfile.open(name, "w:gz" if name.endswith("gz") else "w") as archive:
        for member, content in members.items():
            info = tarfile.TarInfo(member)
            info.size = len(content)
            archive.addfile(info, io.BytesIO(content))
    return Path(name)


@pytest.mark.parametrize("name", KINDS)
@pytest.mark.parametrize(
    ("make", "layer"),
    [(made.sentinel2, "SCL"), (made.landsat, "QA_PIXEL"), (made.emit, "emit_flags")],
)
def test_an_archive_reads_as_its_folder(name, make, layer, temp):
    Path("content/some").mkdir(parents=True)
    make(Path("content/some/where"))
    wanted = sscag.read("content", mask_variable=layer)
    scene = sscag.read(pack(name, keep=True), mask_variable=layer)
    for field in "data", "mask", "wavelengths", "scale", "offset", "format", "transform":
        assert_array_equal(getattr(scene, field), getattr(wanted, field))
    assert scene.metadata.files == (Path(name).absolute(),)
    assert scene.path == Path(name).absolute()
    assert str(temp) not in str(scene.notes)
    assert sorted(os.listdir()) == sorted([name, "content"])


@pytest.mark.parametrize("name", KINDS)
@pytest.mark.parametrize("suffix", ["tif", "jp2"])
def test_uncompressed_images_stay_in_the_archive(name, suffix, temp):
    path = raster(f"content/x.{suffix}", CUBE[:, :, 0])
    size = path.stat().st_size
    data = sscag.read(pack(name)).data
    gc.collect()
    assert_array_equal(data[:, :, 0], CUBE[:, :, 0])
    assert (next(temp.rglob(path.name)).stat().st_size < size) == (name in ("stored.zip", "a.tar"))
    del data
    gc.collect()
    assert not list(temp.iterdir())


def test_an_image_keeps_its_sidecars():
    raster("content/x.tif", CUBE, transform=None)
    Path("content/x.tfw").write_text("10\n0\n0\n-10\n500005\n4099995\n")
    assert sscag.read(pack("a.tar")).transform == made.grid()


def test_a_path_into_an_archive_picks_among_its_scenes():
    raster("content/may.tif", CUBE), raster("content/june.tif", CUBE[::-1])
    pack("a.tar")
    with pytest.raises(ValueError, match=r"work/a\.tar is a folder of several images.*june\.tif"):
        sscag.read("a.tar")
    assert_array_equal(sscag.read("a.tar/june.tif").data, CUBE[::-1])
    with pytest.raises(FileNotFoundError, match=r"work/a\.tar/july\.tif"):
        sscag.read("a.tar/july.tif")


def test_the_references_that_a_note_names_can_be_given(capsys):
    made.laboratory_capture("content/capture")
    options = sscag.read(pack("a.zip")).notes[-1].partition(" add ")[2].split()
    assert options[1].endswith("a.zip/capture/WHITEREF_leaf.hdr")
    assert main(["cluster", "a.zip", "-c", "3", "-o", "map.npy", *options]) == 0
    assert sscag.score(made.TRUTH, np.load("map.npy")).oa > 0.99


def test_an_archive_in_an_archive():
    made.enmap("content")
    inner = pack("ENMAP.ZIP").read_bytes()
    outer = write_archive("order.tar.gz", {"a/b/ENMAP.ZIP": inner, "readme.html": b"Hello"})
    stored = pickle.dumps(scene := sscag.read(outer))
    assert (scene.format, scene.metadata.files) == ("EnMAP", (outer.absolute(),))
    del scene
    gc.collect()
    assert_array_equal(pickle.loads(stored).mask, made.HAS_DATA)


@pytest.mark.parametrize("name", KINDS)
@pytest.mark.parametrize("member", ["../x.npy", "a/../../../x.npy", "..\\..\\x.npy"])
def test_no_member_leads_out(name, member, tmp_path):
    with pytest.raises(ValueError, match="leads out of the archive"):
        sscag.read(write_archive(name, {member: b"1"}))
    assert sorted(each.name for each in tmp_path.rglob("*")) == sorted([name, "temp", "work"])


@pytest.mark.parametrize("name", KINDS)
def test_an_absolute_member_stays_inside(name, tmp_path):
    content = raster("x.tif", CUBE).read_bytes()
    assert_array_equal(sscag.read(write_archive(name, {f"{tmp_path}/y.tif": content})).data, CUBE)
    assert not (tmp_path / "y.tif").exists()


@pytest.mark.parametrize("kind", [tarfile.SYMTYPE, tarfile.LNKTYPE, tarfile.FIFOTYPE])
def test_links_and_devices_are_refused(kind):
    with tarfile.open("a.tar", "w") as archive:
        info = tarfile.TarInfo("x.tif")
        info.type, info.linkname = kind, str(raster("outside.tif", CUBE).absolute())
        archive.addfile(info)
    with pytest.raises(ValueError, match="is a link or a device"):
        sscag.read("a.tar")


@pytest.mark.parametrize("name", ["a.zip", "a.tar.gz"])
def test_unpacking_has_limits(name, monkeypatch, temp):
    write_archive(name, {"a.raw": bytes(2_000_000), "b.raw": b"1"})
    monkeypatch.setattr(archives, "ALWAYS_ALLOWED_BYTES", 1_000_000)
    with pytest.raises(ValueError, match=r"limit is 100 times.*unpack it yourself"):
        sscag.read(name)
    monkeypatch.setattr(archives, "ALWAYS_ALLOWED_BYTES", 3_000_000)
    monkeypatch.setattr(archives, "MOST_MEMBERS", 1)
    with pytest.raises(ValueError, match="more than 1 members"):
        sscag.read(name)
    assert not list(temp.iterdir())


@pytest.mark.parametrize("name", KINDS)
def test_an_archive_that_is_cut_short_never_loses_a_band_in_silence(name):
    for band in range(4):
        raster(f"content/B{band}.tif", CUBE[:, :, band])
    whole = pack(name).read_bytes()
    between_members = [whole.index(b"B3.tif")] if name == "a.tar" else []
    for length in 0, 100, len(whole) // 2, *between_members:
        Path(name).write_bytes(whole[:length])
        with pytest.raises(OSError, match=f"{name}.*damaged or cut short"):
            sscag.read(name)


@pytest.mark.parametrize("name", ["a.tar", "a.tar.gz"])
def test_another_process_unpacks_again(name, temp):
    made.landsat("content")
    stored = pickle.dumps(sscag.read(pack(name), mask_variable="QA_PIXEL"))
    gc.collect()
    assert not list(temp.iterdir())
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer).mask.sum())"
    run = subprocess.run(
        [sys.executable, "-c", code], input=stored, capture_output=True, check=True
    )
    assert int(run.stdout) == (made.HAS_DATA & ~made.CLOUD).sum()
    assert not list(temp.iterdir())


def test_commands_take_archives_as_scenes_and_never_replace_them(capsys):
    for name in "may.tar.gz", "june.zip":
        made.landsat("content")
        pack(name)
    raster("july.tif", sscag.read("june.zip").data[...], nodata=0)
    assert main(["info", "may.tar.gz", "july.tif", "june.zip", "--json"]) == 0
    assert len(json.loads(capsys.readouterr().out)["scenes"]) == 3
    line = ["cluster", "-c", "3", "--method", "kmeans", "--max-memory", "2GB", "--overwrite"]
    assert main([*line, "may.tar.gz", "june.zip", "-o", "maps"]) == 0
    assert sorted(each.name for each in Path("maps").glob("*.tif")) == [
        "june_map.tif",
        "may_map.tif",
    ]
    before = Path("june.zip").read_bytes()
    assert main([*line, "june.zip", "-o", "map.tif", "--save-model", "june.zip"]) != 0
    assert "input" in capsys.readouterr().err
    assert Path("june.zip").read_bytes() == before


def test_band_files_pass_over_their_archive_in_a_list():
    paths = [raster(f"content/B{band}.tif", CUBE[:, :, band]) for band in range(4)]
    scene = sscag.read([*paths, pack("a.tar", keep=True)])
    assert_array_equal(scene.data, CUBE)
    assert scene.notes[-1] == "Passed over a.tar."


@pytest.mark.parametrize(
    ("kind", "name"), [("a.zip", "$value"), ("a.tar", "bundle"), ("a.tar.gz", "a.tar (1).gz")]
)
def test_an_archive_is_recognised_by_its_content_if_its_name_tells_nothing(kind, name):
    raster("content/a.tif", CUBE)
    os.rename(pack(kind), name)
    assert_array_equal(sscag.read(name).data[:], CUBE)


def test_a_folder_that_holds_only_an_archive_stands_for_it():
    raster("content/a.tif", CUBE)
    os.makedirs("downloads/may")
    os.rename(pack("a.zip"), "downloads/may/a.zip")
    assert_array_equal(sscag.read("downloads").data[:], CUBE)
    shutil.copy("downloads/may/a.zip", "downloads/b.zip")
    with pytest.raises(ValueError, match=r"several archives: b\.zip, may.a\.zip"):
        sscag.read("downloads")


@pytest.mark.parametrize("names", [["a", "a/b"], ["a/b", "a"], ["a" * 400], ["a/" * 1500 + "b"]])
def test_members_that_no_folder_can_hold_are_refused(temp, names):
    with pytest.raises(ValueError, match=r"a\.tar has .*unpack it yourself"):
        sscag.read(write_archive("a.tar", dict.fromkeys(names, b"x")))
    assert not os.listdir(temp)
