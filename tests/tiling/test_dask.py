"""Runs on a real cluster of worker processes, which listens on loopback only."""

import os
import queue
import shutil
import signal
import subprocess
import sys
import threading
import time
from collections import Counter

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from awkward import METHODS, NODATA, assert_same_result, awkward_scene, scattered_rows, write_envi
from distributed import Client, LocalCluster, SchedulerPlugin, Status
from synthetic import fields

import sscag
from sscag._tiling import dask as cluster_module


class Log(SchedulerPlugin):
    """A scheduler plugin that counts the sscag tasks that each worker has finished."""

    name = "log"

    def __init__(self):
        self.finished = Counter()

    def transition(self, key, start, finish, *args, **details):
        if (start, finish) == ("processing", "memory") and str(key).startswith("sscag"):
            self.finished[details["worker"]] += 1


def local_cluster(n_workers, **options):
    # Even with no dashboard, the scheduler serves HTTP: this keeps that on loopback too.
    return LocalCluster(
        n_workers=n_workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        **options,
    )


@pytest.fixture(scope="module")
def shared_client():
    with (
        # Dask gives up on a worker that is down this long after any earlier loss of it.
        dask.config.set({"distributed.deploy.lost-worker-timeout": "1 hour"}),
        local_cluster(2) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        cluster.scheduler.add_plugin(Log())
        yield client


@pytest.fixture
def client(shared_client):
    shared_client.wait_for_workers(2, timeout=120)
    finished(shared_client).clear()
    return shared_client


def scheduler_of(client):
    return client.cluster.scheduler


def finished(client):
    return scheduler_of(client).plugins["log"].finished


@pytest.fixture(scope="module")
def scene(indian_pines):
    return awkward_scene(indian_pines)


@pytest.fixture(scope="module")
def path(scene, tmp_path_factory):
    return write_envi(tmp_path_factory.mktemp("dask") / "scene", scene[0])


def fit(X, mask, method="auto", **options):
    return sscag.fit(X, n_clusters=6, mask=mask, nodata=NODATA, **METHODS[method], **options)


@pytest.fixture(scope="module")
def in_memory(scene):
    return {method: fit(*scene, method) for method in METHODS}


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.mark.parametrize("method", METHODS)
def test_both_workers_read_the_file_themselves(client, scene, path, in_memory, method, monkeypatch):
    stored = sscag.read(path)
    monkeypatch.setattr(type(stored.data.stored), "read", lambda *_: pytest.fail("read here"))
    result = fit(stored, scene[1], method, client=client, tile_size=25)
    assert_same_result(result, in_memory[method])
    assert len(finished(client)) == 2
    assert min(finished(client).values()) >= 4
    wait_until(lambda: not scheduler_of(client).tasks)


@pytest.mark.parametrize("kind", ["numpy", "dask", "persisted", "dataarray"])
def test_every_kind_of_cube(client, scene, in_memory, kind):
    cube = scene[0] if kind == "numpy" else da.from_array(scene[0], (40, 60, 12))
    if kind == "persisted":
        cube = client.persist(cube * 1)
    if kind == "dataarray":
        cube = xr.DataArray(cube.transpose(2, 0, 1), dims=("band", "y", "x"))
    assert_same_result(fit(cube, scene[1], client=client), in_memory["auto"])
    assert finished(client)


@pytest.mark.parametrize("wrap", [np.asarray, lambda rows: da.from_array(rows, 3000)])
@pytest.mark.filterwarnings("ignore:Slicing with an out-of-order")  # Older Dask's advice.
def test_scattered_rows(client, scene, in_memory, wrap):
    rows, coords = scattered_rows(*scene)
    result = fit(wrap(rows), None, coords=coords, client=client)
    np.testing.assert_array_equal(result.labels, in_memory["auto"].labels[tuple(coords.T)])
    assert finished(client)


def test_dask_array_takes_the_default_client(client, scene, in_memory):
    with Client(client.scheduler.address):
        assert_same_result(fit(da.from_array(scene[0], 50), scene[1]), in_memory["auto"])
    assert finished(client)


def test_predict_by_address(client, scene, path, in_memory):
    model = in_memory["auto"].model
    labels = model.predict(path, mask=scene[1], client=client.scheduler.address)
    np.testing.assert_array_equal(labels, in_memory["auto"].labels)
    assert finished(client)


def command(client, path, output, *more):
    arguments = ["cluster", path, "-c", "6", "-o", output, "--scheduler", client.scheduler.address]
    return [sys.executable, "-m", "sscag", *map(str, arguments), *more]


def test_command_with_a_mask_file(client, scene, path, in_memory, tmp_path):
    np.save(tmp_path / "mask.npy", scene[1])
    arguments = command(client, path, tmp_path / "map.npy", "--mask", str(tmp_path / "mask.npy"))
    subprocess.run(arguments, check=True, capture_output=True)
    np.testing.assert_array_equal(np.load(tmp_path / "map.npy"), in_memory["auto"].labels)
    assert finished(client)


@pytest.mark.parametrize(("stop", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)])
def test_stopped_command_leaves_no_map_and_no_task(client, path, tmp_path, stop, status):
    arguments = command(client, path, tmp_path / "map.tif", "--tile-size", "5")
    with subprocess.Popen(arguments, stderr=subprocess.PIPE) as process:
        wait_until(lambda: finished(client))
        process.send_signal(stop)
        assert b"Traceback" not in process.communicate()[1]
    assert process.returncode == status
    assert not list(tmp_path.iterdir())
    wait_until(lambda: not scheduler_of(client).tasks)


def test_no_call_into_dask_waits_where_ctrl_c_arrives(client, path, monkeypatch):
    waiting, sync = set(), Client.sync

    def recording(*arguments, **options):
        waiting.add(threading.current_thread())
        return sync(*arguments, **options)

    monkeypatch.setattr(Client, "sync", recording)
    fit(path, None, client=client)
    assert waiting
    assert threading.current_thread() not in waiting


def test_error_on_a_worker_reads_as_it_does_here(client, scene, tmp_path):
    stored = sscag.read(write_envi(tmp_path / "x", scene[0]))
    os.truncate(tmp_path / "x.img", 1000)
    with pytest.raises(OSError, match="cut short") as here:
        fit(stored, None)
    with pytest.raises(type(here.value)) as there:
        fit(stored, None, client=client)
    assert str(there.value) == str(here.value)
    shutil.rmtree(tmp_path)
    with pytest.raises(FileNotFoundError, match=r"worker finds no file .*x\.img.*same path"):
        fit(stored, None, client=client)


def test_worker_of_another_version_is_refused(client, path, monkeypatch):
    monkeypatch.setattr(cluster_module, "__version__", "0.0.0")
    with pytest.raises(ValueError, match="same environment"):
        fit(path, None, client=client)


@pytest.mark.parametrize("kind", ["file", "numpy", "dask"])
def test_killed_worker_changes_nothing(client, scene, path, in_memory, kind):
    victims = [min(client.run(os.getpid).values())]

    def kill_in_mid_run(stage, fraction):
        if stage == "labelling" and fraction > 0.2 and victims:
            os.kill(victims.pop(), signal.SIGKILL)

    X = {"file": path, "numpy": scene[0], "dask": da.from_array(scene[0], 50)}[kind]
    before = set(client.nthreads())
    result = fit(X, scene[1], client=client, tile_size=30, progress=kill_in_mid_run)
    assert not victims
    assert_same_result(result, in_memory["auto"])
    wait_until(lambda: set(client.nthreads()) - before)


def test_workers_may_join_after_the_start(scene, path, in_memory):
    with local_cluster(0) as cluster, Client(cluster, set_as_default=False) as client:
        cluster.scheduler.add_plugin(Log())
        # As with dask-jobqueue, a worker is asked for only once there is work.
        adaptive = cluster.adapt(minimum=0, maximum=1, interval="100ms", wait_count=10**6)

        def add_a_worker(stage, fraction):
            if stage == "sampling" and len(client.nthreads()) < 2:
                adaptive.stop()
                cluster.scale(2)
                client.wait_for_workers(2, timeout=120)

        result = fit(path, scene[1], client=client, tile_size=25, progress=add_a_worker)
        assert len(finished(client)) == 2
    assert_same_result(result, in_memory["auto"])


def test_lost_scheduler_is_explained(scene):
    with local_cluster(1) as cluster:

        def close(stage, fraction):
            if stage == "survey" and fraction > 0.02:
                cluster.close()

        with pytest.raises(ConnectionError, match="scheduler went away"):
            fit(*scene, client=cluster.scheduler_address, tile_size=10, progress=close)


def test_tiles_too_large_for_the_workers_are_refused(client, path, monkeypatch):
    monkeypatch.setattr(cluster_module.DaskExecutor, "capacity", lambda self: (2, 1 << 20))
    with pytest.raises(ValueError, match=r"needs about \d+ MiB.*each thread of a Dask worker"):
        fit(path, None, client=client)


def test_client_of_the_wrong_kind(scene):
    with pytest.raises(ValueError, match="Client or a scheduler's address"):
        fit(*scene, client=8786)


def test_corrections_and_several_scenes_are_the_same_on_workers(client, tmp_path):
    cube = fields(3, (30, 40), 12)[0]
    cube[::3, ::4, 5] = np.nan
    white = np.random.default_rng(0).uniform(1, 2, cube.shape)
    np.save(tmp_path / "scene.npy", cube[::-1] * white)
    scenes = [tmp_path / "scene.npy", cube * white, da.from_array(cube[:, ::-1] * white, 16)]
    options = {"white": white, "gaps": "fill", "normalize": "baseline"}
    here = sscag.fit_scenes(scenes, 3, **options)
    there = sscag.fit_scenes(scenes, 3, client=client, tile_size=23, **options)
    assert finished(client)
    for one, other in zip(here, there, strict=True):
        np.testing.assert_array_equal(one.confidence, other.confidence)
        np.testing.assert_allclose(one.spectra, other.spectra, atol=1e-6)


def test_paused_and_lost_workers_are_reported(monkeypatch):
    monkeypatch.setattr("sscag._tiling.dask._LOOK_SECONDS", 0.02)
    notes = queue.Queue()
    with (
        dask.config.set({"distributed.worker.memory.pause": False}),
        local_cluster(
            1, processes=False, protocol="tcp", worker_dashboard_address="127.0.0.1:0"
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
        cluster_module.connected(client, None, notes.put, True),
    ):
        for status, words in (Status.paused, "is paused"), (Status.running, "goes on"):
            cluster.loop.add_callback(setattr, cluster.workers[0], "status", status)
            assert words in notes.get(timeout=60)
        cluster.scale(0)
        assert "has no worker" in notes.get(timeout=60)
