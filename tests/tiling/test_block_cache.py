"""The disk cache of decoded blocks, and reads of raw files on several threads."""

import contextvars
import threading

import numpy as np
import pytest
from awkward import assert_same_result, write_envi
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from product_files import grid, raster
from synthetic import fields

import sscag
from sscag._io import lazy
from sscag._io.formats import gdal
from sscag._io.lazy import CompressedArray, LazyCube, RawArray
from sscag._system import cgroups, memory
from sscag._tiling import block_cache, plan, read_speed, sources
from sscag._tiling.read_speed import fast_reading


class Counted(CompressedArray):
    """An array in blocks that counts how often each value is decoded."""

    def __init__(self, values, chunks):
        self.values, self.shape, self.dtype = values, values.shape, values.dtype
        self.chunks, self.n_decoded = chunks, np.zeros(values.shape, int)

    def decode(self, box):
        blocks = tuple(
            slice(part.start - part.start % length, part.stop + -part.stop % length)
            for part, length in zip(box, self.chunks, strict=True)
        )
        self.n_decoded[blocks] += 1
        return self.values[box].copy()


def boxes(shape):
    ends = (st.lists(st.integers(0, n), min_size=2, max_size=2, unique=True) for n in shape)
    return st.tuples(*(each.map(lambda pair: slice(*sorted(pair))) for each in ends))


@settings(max_examples=60)
@given(st.data(), st.lists(st.integers(1, 9), min_size=1, max_size=4), st.sampled_from([1, 40]))
def test_any_windows_give_the_stored_values_and_decode_no_block_twice(data, shape, entry_bytes):
    values = np.arange(np.prod(shape), dtype=np.int16).reshape(shape)
    array = Counted(values, data.draw(st.tuples(*(st.integers(1, n + 1) for n in shape))))
    with pytest.MonkeyPatch.context() as patch, fast_reading(0, 1, is_loaded_once=False):
        patch.setattr(block_cache, "_LEAST_ENTRY_BYTES", entry_bytes)
        patch.setattr(block_cache, "DECODED_AT_ONCE_BYTES", max(100, 2 * np.prod(array.chunks)))
        for box in data.draw(st.lists(boxes(shape), min_size=2, max_size=6)):
            assert_array_equal(array.read(box), values[box], strict=True)
    assert array.n_decoded.max() == 1


@pytest.mark.parametrize("disk", ["large", "small", "fills up"])
def test_a_tiled_fit_decodes_once_and_gives_the_same_map_on_any_disk(disk, monkeypatch):
    def fail(*_):
        raise OSError("no space left")

    cube = fields(5, (90, 40), 8)[0]
    array = Counted(cube, (32, 32, 1))
    monkeypatch.setattr(block_cache, "_LEAST_ENTRY_BYTES", 1)
    if disk == "small":
        monkeypatch.setattr(block_cache, "spare_temp_space", lambda _: cube.nbytes // 2)
    elif disk == "fills up":
        monkeypatch.setattr(block_cache.TempFileArray, "__setitem__", fail)
    scene = sscag.Scene(LazyCube(array, (0, 1, 2)))
    scene.metadata.has_known_axes = True
    result = sscag.fit(scene, n_clusters=5, tile_size=25)
    assert (array.n_decoded.max() == 1) == (disk == "large")
    assert_same_result(sscag.fit(cube, n_clusters=5), result)


@pytest.mark.parametrize("tile_size", [None, 20])
def test_jpeg_2000_bands_of_two_resolutions_are_decoded_once(tmp_path, monkeypatch, tile_size):
    cube = (1000 * (fields(4, (128, 128), 2)[0] + 5)).astype("u2")
    blocks = {"blockxsize": 32, "blockysize": 32}
    paths = [
        raster(tmp_path / "fine.jp2", cube[:, :, 0], grid(10), **blocks),
        raster(tmp_path / "coarse.jp2", cube[::2, ::2, 1], grid(20), **blocks),
    ]
    scene, decode, n_decoded = sscag.read(paths), gdal._GdalArray.decode, []

    def counting(array, box):
        values = decode(array, box)
        n_decoded.append(values.size)
        return values

    expected = sscag.fit(np.asarray(scene.data), n_clusters=4)
    monkeypatch.setattr(gdal._GdalArray, "decode", counting)
    assert_array_equal(sscag.fit(scene, n_clusters=4, tile_size=tile_size).labels, expected.labels)
    assert sum(n_decoded) == 128**2 + 64**2


def test_a_small_window_of_a_huge_block_takes_no_copy_of_the_block(monkeypatch):
    monkeypatch.setattr(block_cache, "DECODED_AT_ONCE_BYTES", 16)
    array, pixel = Counted(np.arange(64).reshape(8, 8), (8, 8)), (slice(2, 3), slice(2, 3))
    with fast_reading(0, 1, is_loaded_once=False):
        for box in pixel, (slice(0, 8), slice(0, 8)), pixel:
            assert_array_equal(array.read(box), array.values[box])
    assert array.n_decoded.max() == 2  # Only the second read filled the cache.


def test_a_scene_in_memory_caches_only_the_blocks_that_a_read_cuts_through():
    array = Counted(np.arange(64).reshape(8, 8), (4, 8))
    with fast_reading(0, 1, is_loaded_once=True):
        for _ in range(2):
            array.read((slice(0, 4), slice(0, 8)))
        assert array.n_decoded.max() == 2
        for rows in slice(4, 6), slice(6, 8):
            array.read((rows, slice(0, 8)))
        assert array.n_decoded[4:].max() == 1


def test_the_cache_serves_neither_another_thread_nor_a_read_after_the_run():
    array = Counted(np.arange(64).reshape(8, 8), (4, 8))
    with fast_reading(0, 1, is_loaded_once=False):
        array.read_all()
        inherited = contextvars.copy_context()
        thread = threading.Thread(target=inherited.run, args=(array.read_all,))
        thread.start()
        thread.join()
    assert_array_equal(inherited.run(array.read_all), array.values)
    assert (array.n_decoded == 3).all()


@settings(max_examples=30)
@given(box=boxes((7, 6, 5)), dtype=st.sampled_from(["<i2", ">f4"]))
def test_a_raw_read_on_several_threads_gives_the_stored_values(tmp_path_factory, box, dtype):
    values = np.arange(210).reshape(7, 6, 5).astype(dtype)
    values.tofile(path := tmp_path_factory.mktemp("raw") / "x.img")
    with pytest.MonkeyPatch.context() as patch, fast_reading(0, 3, is_loaded_once=False):
        patch.setattr(lazy, "_LEAST_THREAD_BYTES", 1)
        assert_array_equal(RawArray(path, 0, values.shape, dtype).read(box), values[box])


def test_a_raw_read_reuses_memory_only_when_no_view_of_the_last_is_left(tmp_path, monkeypatch):
    monkeypatch.setattr(read_speed, "_LEAST_REUSED_BYTES", 1)
    values = np.arange(24, dtype="i2").reshape(4, 6)
    values.tofile(tmp_path / "x.img")
    array = RawArray(tmp_path / "x.img", 0, values.shape, values.dtype)
    with fast_reading(0, 1, is_loaded_once=False):
        view = array.read((slice(0, 2), slice(0, 6))).T[1:]
        address = view.ctypes.data - view.itemsize
        assert_array_equal(array.read((slice(2, 4), slice(0, 6))), values[2:])
        assert_array_equal(view, values[:2].T[1:])
        del view
        assert array.read((slice(1, 3), slice(0, 6))).ctypes.data == address


def test_a_large_raw_file_keeps_its_features_without_being_loaded(tmp_path, monkeypatch):
    cube = fields(5, (60, 40), 8)[0].astype(np.float32)
    expected = sscag.fit(cube, n_clusters=5)
    monkeypatch.setattr(plan, "_MOST_LOADED_RAW_BYTES", 1000)
    monkeypatch.setattr(sources.CubeSource, "loaded", lambda _: pytest.fail("it was loaded"))
    result = sscag.fit(write_envi(tmp_path / "x", cube), n_clusters=5)
    assert_same_result(expected, result)
    assert result.graph is not None


def test_a_folder_in_ram_is_recognised_by_its_nearest_mount(tmp_path, monkeypatch):
    (tmp_path / "mounts").write_text("a / ext4 rw 0 0\nb /t tmpfs rw 0 0\nc /t/disk xfs rw 0 0\n")
    monkeypatch.setattr(cgroups, "PROC", tmp_path)
    folders = ["/t", "/t/job", "/t/disk/job", "/tt"]
    assert [memory.is_memory_backed(each) for each in folders] == [True, True, False, False]
