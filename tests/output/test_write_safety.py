"""Outputs appear whole or not at all, and never replace an input."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from handmade import make_map, random_labels

from sscag._io.maps import open_map
from sscag._output.atomic import atomic_path, check_writable
from sscag._output.save import OutputFiles

FORMATS = ["map.tif", "map.img", "map.png", "map.npy", "map.mat"]


@pytest.fixture
def result(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return make_map(random_labels())


def contents():
    return {name: Path(name).read_bytes() for name in os.listdir()}


@pytest.mark.parametrize("name", FORMATS)
def test_nothing_is_replaced_without_overwrite(result, name):
    result.save(name)
    before, other = contents(), random_labels(9)
    with pytest.raises(FileExistsError, match="--overwrite"):
        make_map(other).save(name)
    assert contents() == before
    make_map(other).save(name, overwrite=True)
    assert np.array_equal(open_map(name).ids[:], other)
    assert set(contents()) == set(before)


@pytest.mark.parametrize("name", ["scene.img", "scene.hdr", "scene.dat", "soft.tif", "hard.tif"])
def test_the_input_is_never_replaced(result, name):
    result.scene.metadata.files = (
        Path("scene.img").absolute(),
        Path("scene.hdr").absolute(),
    )
    for path in result.scene.metadata.files:
        path.write_text("input")
    os.symlink("scene.img", "soft.tif")
    os.link("scene.img", "hard.tif")
    before = contents()
    with pytest.raises(FileExistsError, match="would replace the input"):
        result.save(name, overwrite=True)
    assert contents() == before


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"spectra": "missing/table.csv"}, "folder missing does not exist"),
        ({"model": "."}, "is a folder"),
        ({"model": "x" * 300}, "too long"),
        ({"spectra": "out", "model": "./out"}, "Two outputs"),
        ({"spectra": "table.xlsx"}, r"End its name in \.csv"),
        ({"model": "model.pkl"}, r"End its name in \.npz"),
        ({"confidence": "map.dat"}, "Two outputs would both write map.hdr"),
    ],
)
def test_one_bad_path_stops_every_output(result, options, message):
    with pytest.raises((OSError, ValueError), match=message):
        result.save("map.img", **options)
    assert not contents()


def test_the_file_behind_a_memmap_is_an_input_too(result):
    np.save("cube.npy", result.scene.data)
    result.scene.data = np.asarray(np.load("cube.npy", mmap_mode="r"))[1:]
    with pytest.raises(FileExistsError, match="would replace the input"):
        result.save("cube.npy", overwrite=True)


def test_a_failure_in_one_output_keeps_the_old_files(result):
    def interrupt(path):
        raise KeyboardInterrupt

    Path("map.tif").write_text("old")
    files = OutputFiles("map.tif", spectra="table.csv", model="model.npz")
    with pytest.raises(KeyboardInterrupt):
        files.write(result, interrupt, overwrite=True)
    assert contents() == {"map.tif": b"old"}


def test_overwriting_removes_what_described_the_old_map(result):
    for name in ("map.tif", "map.tif.aux.xml", "map.tif.ovr"):
        Path(name).write_text("old")
    result.save("map.tif", overwrite=True)
    assert list(contents()) == ["map.tif"]


@pytest.mark.parametrize("n_renames", [1, 2, 3])
def test_ctrl_c_waits_until_all_files_are_renamed(result, n_renames, monkeypatch):
    for name in ("map.tif", "map.tif.aux.xml", "table.csv"):
        Path(name).write_text("old")
    rename, renamed = os.replace, []

    def rename_and_interrupt(source, target):
        rename(source, target)
        renamed.append(target)
        if len(renamed) == n_renames:
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(os, "replace", rename_and_interrupt)
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            result.named({0: "water"}).save("map.tif", spectra="table.csv", overwrite=True)
    finally:
        assert signal.signal(signal.SIGINT, earlier) is signal.default_int_handler
    assert len(contents()) == 3
    assert b"old" not in contents().values()


def test_a_failed_rename_undoes_the_earlier_ones(result, monkeypatch):
    for name in ("map.tif", "map.tif.ovr", "table.csv"):
        Path(name).write_text("old")
    before, rename = contents(), os.replace

    def refuse_the_map(source, target):
        if Path(target).name == "map.tif":
            raise PermissionError("in use")
        rename(source, target)

    monkeypatch.setattr(os, "replace", refuse_the_map)
    with pytest.raises(PermissionError):
        result.save("map.tif", spectra="table.csv", overwrite=True)
    assert contents() == before


def test_a_file_that_appears_during_the_write_is_kept(result):
    with pytest.raises(FileExistsError), atomic_path("out", overwrite=False) as temporary:
        temporary.write_text("ours")
        Path("out").write_text("theirs")
    assert contents() == {"out": b"theirs"}


def test_a_pipe_is_not_replaced(result):
    os.mkfifo("pipe")
    with pytest.raises(OSError, match="not a regular file"):
        check_writable("pipe", overwrite=True)


def test_files_get_ordinary_permissions_and_signals_are_restored(result):
    Path("plain").touch()
    result.save("map.img", spectra="table.csv")
    assert len({os.stat(name).st_mode for name in contents()}) == 1
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT, signal.SIGKILL])
def test_a_killed_write_leaves_nothing_under_the_final_name(number, tmp_path):
    script = f"""
import os, signal, time
from sscag._output.atomic import atomic_path
signal.signal(signal.SIGINT, signal.default_int_handler)
with atomic_path("map.tif", False) as temporary:
    temporary.write_text("half")
    os.kill(os.getpid(), {int(number)})
    time.sleep(30)
"""
    run = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert run.returncode in (-number, 128 + number)
    left = [name[:7] for name in os.listdir(tmp_path)]
    assert left == ([".sscag-"] if number == signal.SIGKILL else [])


FULL_DISK = """
import os, resource, sys
from handmade import make_map, random_labels
large, small = make_map(random_labels(200, (300, 300))), make_map(random_labels())
unlimited = resource.getrlimit(resource.RLIMIT_FSIZE)
for name in sys.argv[1:]:
    large.save(name)
    size = os.path.getsize(name)
    small.save(name, overwrite=True)
    for room in (size // 50, size // 2, size - 1):
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, unlimited[1]))
        try:
            large.save(name, overwrite=True)
        except OSError as error:
            print(error)
        resource.setrlimit(resource.RLIMIT_FSIZE, unlimited)
"""


def test_a_full_disk_is_an_error_and_keeps_the_old_map(result, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[1] / "support"), prepend=os.pathsep)
    run = subprocess.run(
        [sys.executable, "-c", FULL_DISK, *FORMATS], capture_output=True, text=True, check=True
    )
    for name in FORMATS:
        assert run.stdout.count(f"Cannot write {name}") == 3
        assert np.array_equal(open_map(name).ids[:], random_labels())
    assert not list(Path().glob(".sscag-*"))
