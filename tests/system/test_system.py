"""Thread counts, memory and BLAS limits, with the kernel's files faked where needed."""

import os
import resource
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import sscag
from sscag import _core, _system
from sscag._system import cgroups, memory, openmp
from sscag._system import threads as blas
from sscag._tiling.plan import MemoryRequirements, make_plan
from sscag._tiling.user_input import open_source

GIB = 1 << 30
V1_UNLIMITED = 9223372036854771712


@pytest.fixture
def node(tmp_path, monkeypatch):
    """Give a function that fakes a node of 64 cores and 100 GiB, with this process in `group`."""
    monkeypatch.setattr(cgroups, "PROC", tmp_path / "proc")
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: set(range(64)), raising=False)
    for name in ("OMP_NUM_THREADS", *openmp.BINDING_VARIABLES):
        monkeypatch.delenv(name, raising=False)

    def lay_out(version=2, files=(), group="/job/step", root="/"):
        mount = f"30 20 0:30 {root} " + str(tmp_path / "c group").replace(" ", "\\040")
        memberships, mounts = [f"0::{group}"], [f"{mount} rw shared:4 - cgroup2 cgroup2 rw"]
        if version == 1:
            memberships = ["5:cpuset:/x", f"4:memory:{group}", f"3:cpu,cpuacct:{group}", "0::/"]
            mounts = [
                f"{mount}/unified rw - cgroup2 cgroup2 rw",
                f"{mount}/cpuset rw - cgroup cgroup rw,cpuset",
                f"{mount}/cpu rw - cgroup cgroup rw,cpu,cpuacct",
                f"{mount}/memory rw - cgroup cgroup rw,memory",
            ]
        tree = {
            "proc/self/cgroup": "\n".join(memberships),
            "proc/self/mountinfo": "\n".join(["20 1 8:1 / / rw - ext4 /dev/sda1 rw", *mounts]),
            "proc/meminfo": f"MemFree:    1024 kB\nMemAvailable:   {100 << 20} kB",
            **{f"c group/{name}": text for name, text in dict(files).items()},
        }
        for name, text in tree.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    return lay_out


def v1_quota(folder, quota):
    return {f"cpu/{folder}/cpu.cfs_quota_us": quota, f"cpu/{folder}/cpu.cfs_period_us": 100000}


@pytest.mark.parametrize(
    ("version", "files", "expected"),
    [
        (2, {}, 64),
        (2, {"job/step/cpu.max": "max 100000"}, 64),
        (2, {"job/step/cpu.max": "400000 100000"}, 4),
        (2, {"job/step/cpu.max": "125000 50000"}, 3),
        (2, {"job/step/cpu.max": "1000 100000"}, 1),
        (2, {"job/step/cpu.max": "9900000 100000"}, 64),
        (2, {"job/step/cpu.max": "800000 100000", "job/cpu.max": "200000 100000"}, 2),
        (2, {"job/other/cpu.max": "100000 100000"}, 64),
        (2, {"job/step/cpu.max": "100000 0", "job/cpu.max": "junk"}, 64),
        (1, v1_quota("job/step", -1), 64),
        (1, v1_quota("job/step", 600000), 6),
        (1, v1_quota("job/step", -1) | v1_quota("job", 300000), 3),
    ],
)
def test_threads_follow_the_tightest_quota_above_the_process(node, version, files, expected):
    node(version, files)
    assert _system.thread_count(None) == expected


@pytest.mark.parametrize(
    ("version", "files", "group", "root", "expected"),
    [
        (2, {"cpu.max": "200000 100000"}, "/", "/", 2),
        (1, v1_quota(".", 200000), "/docker/abc", "/docker/abc", 2),
        (1, v1_quota("inner", 200000), "/docker/abc/inner", "/docker/abc", 2),
        (1, v1_quota(".", 200000), "/elsewhere", "/docker/abc", 64),
        (2, {"cpu.max": "200000 100000"}, "/../elsewhere", "/", 64),
    ],
)
def test_a_container_finds_its_own_group(node, version, files, group, root, expected):
    node(version, files, group, root)
    assert _system.thread_count(None) == expected


def test_a_process_moved_to_another_group_takes_its_quota(node):
    files = {"a/cpu.max": "200000 100000", "b/cpu.max": "500000 100000"}
    node(2, files, "/a")
    assert _system.thread_count(None) == 2
    node(2, files, "/b")
    assert _system.thread_count(None) == 5


@pytest.mark.parametrize(
    ("text", "expected"),
    [("3", 3), (" 12 ", 12), ("8,2", 8), ("999999", 4096)]
    + [(junk, 4) for junk in ("", "0", "-2", "all", "2.5", ",2", "9" * 5000)],
    ids=lambda value: str(value)[:8],
)
def test_omp_num_threads_comes_after_the_argument_and_before_the_quota(
    node, monkeypatch, text, expected
):
    node(2, {"job/cpu.max": "400000 100000"})
    monkeypatch.setenv("OMP_NUM_THREADS", text)
    assert _system.thread_count(None) == expected
    assert _system.thread_count(7) == 7


@pytest.mark.parametrize("n_threads", [0, -1, 1.5, "2", True, 10**6])
def test_a_wrong_thread_count_is_refused_by_name(n_threads):
    with pytest.raises(ValueError, match="n_threads"):
        _system.thread_count(n_threads)


def test_a_system_without_proc_or_affinity_still_gets_answers(node, monkeypatch):
    monkeypatch.delattr(os, "sched_getaffinity")
    monkeypatch.delattr(os, "sched_setaffinity", raising=False)
    monkeypatch.setenv("OMP_PROC_BIND", "true")
    assert _system.thread_count(None) == os.cpu_count()
    physical = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    assert _system.available_memory() == physical // 2
    if os.path.exists("/bin/ps"):
        assert 10 << 20 < memory.resident_memory() < physical


@pytest.mark.parametrize(
    ("version", "files", "expected"),
    [
        (2, {"job/step/memory.max": "max", "job/step/memory.current": GIB}, 100),
        (2, {"job/memory.max": 500 * GIB, "job/memory.current": GIB}, 100),
        (2, {"job/memory.max": 8 * GIB, "job/memory.current": 3 * GIB}, 5),
        (2, {"job/memory.max": 8 * GIB, "job/memory.high": 6 * GIB, "job/memory.current": GIB}, 5),
        (2, {"job/memory.max": 8 * GIB, "job/memory.current": 9 * GIB}, 0),
        (
            2,
            {
                "job/step/memory.max": 4 * GIB,
                "job/step/memory.current": GIB,
                "job/memory.max": 8 * GIB,
                "job/memory.current": 7 * GIB,
            },
            1,
        ),
        (
            2,
            {
                "job/memory.max": 8 * GIB,
                "job/memory.current": 8 * GIB,
                "job/memory.stat": f"file {7 * GIB}\nshmem {GIB}\n"
                f"active_file {2 * GIB}\ninactive_file {4 * GIB}",
            },
            6,
        ),
        (1, {"memory/job/memory.limit_in_bytes": V1_UNLIMITED}, 100),
        (
            1,
            {
                "memory/job/step/memory.limit_in_bytes": V1_UNLIMITED,
                "memory/job/memory.limit_in_bytes": 8 * GIB,
                "memory/job/memory.usage_in_bytes": 7 * GIB,
                "memory/job/memory.stat": f"inactive_file 0\ntotal_inactive_file {2 * GIB}",
            },
            3,
        ),
        (
            1,
            {
                "memory/job/step/memory.limit_in_bytes": V1_UNLIMITED,
                "memory/job/step/memory.usage_in_bytes": GIB,
                "memory/job/step/memory.stat": f"hierarchical_memory_limit {4 * GIB}",
            },
            3,
        ),
    ],
)
def test_available_memory_is_the_tightest_limit_with_cached_files_counted_as_free(
    node, version, files, expected
):
    node(version, files)
    assert _system.available_memory() == expected * GIB


def test_resident_memory_counts_touched_pages_only():
    before = memory.resident_memory()
    block = np.empty(128 << 20, np.uint8)
    assert memory.resident_memory() - before < 32 << 20
    block[:] = 1
    assert memory.resident_memory() - before > 96 << 20


class FakeBlas:
    def __init__(self, per_thread):
        self.state = vars if per_thread else lambda _: self.shared
        self.local, self.shared = threading.local(), {}

    def get_num_threads(self):
        return self.state(self.local).get("limit", 3)

    def set_num_threads(self, limit):
        self.state(self.local)["limit"] = limit


def blas_threads():
    return {library.get_num_threads() for library in blas.blas_libraries()}


@pytest.fixture(params=["real", "process-wide", "per thread"])
def three_blas_threads(request, monkeypatch):
    if request.param != "real":
        libraries = [FakeBlas(per_thread=request.param == "per thread")]
        monkeypatch.setattr(blas, "blas_libraries", lambda: libraries)
    elif not blas.blas_libraries():
        pytest.skip("this BLAS has no thread control")
    with threadpool_limits(3, "blas"):
        yield


def test_blas_is_serial_in_nested_blocks_and_restored_after_an_error(three_blas_threads):
    with pytest.raises(KeyError), _system.serial_blas():
        with _system.serial_blas():
            assert blas_threads() == {1}
        assert blas_threads() == {1}
        raise KeyError
    assert blas_threads() == {3}


def test_blas_stays_serial_until_the_last_of_two_overlapping_runs_ends(three_blas_threads):
    first, second = _system.serial_blas(), _system.serial_blas()
    with ThreadPoolExecutor(1) as other:
        its_own = other.submit(blas_threads).result()
        first.__enter__()
        other.submit(second.__enter__).result()
        first.__exit__(None, None, None)
        during = other.submit(blas_threads).result()
        other.submit(second.__exit__, None, None, None).result()
        assert during == {1}
        assert other.submit(blas_threads).result() == its_own
    assert blas_threads() == {3}


def test_show_config_tells_the_instruction_set_threads_and_runtime(capsys, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "5")
    assert sscag.show_config() is None
    lines = (line.split(":", 1) for line in capsys.readouterr().out.splitlines())
    facts = {name: value.strip() for name, value in lines}
    assert facts["sscag"] == sscag.__version__
    assert facts["Instruction set"].startswith(_core.simd_level())
    assert facts["Threads"] == "5 (from OMP_NUM_THREADS)"
    assert os.path.isfile(facts["OpenMP runtime"].rpartition(" (")[0])
    assert f"numpy {np.__version__}" in facts["Required"]


@pytest.mark.parametrize(("kind", "counter"), [("RLIMIT_AS", "VmSize"), ("RLIMIT_DATA", "VmData")])
def test_ulimit_bounds_the_plan_and_the_threads(node, tmp_path, monkeypatch, kind, counter):
    node()
    (tmp_path / "proc/self/status").write_text(f"VmRSS: {100 << 10} kB\n{counter}: {1 << 20} kB\n")
    assert _system.free_address_space() is None
    limits = {getattr(resource, kind): GIB + (200 << 20)}
    monkeypatch.setattr(
        resource, "getrlimit", lambda one: (limits.get(one, resource.RLIM_INFINITY),) * 2
    )
    assert _system.thread_count(None) == 1
    cube = np.broadcast_to(np.zeros(200, np.int16), (2000, 2000, 200))
    source, needs = open_source(sscag.Scene(cube)), MemoryRequirements(5, 80, 400, 0)
    for max_memory in None, "50G":
        assert not make_plan(source, needs, 1, max_memory).in_memory
    with pytest.raises(ValueError, match="ulimit"):
        make_plan(source, needs, 4)


def test_threadpool_limits_hold_while_they_last(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "8")
    library, _ = openmp._runtime_as_loaded()
    monkeypatch.setattr(openmp, "_runtime_as_loaded", lambda: (library, 8))
    with threadpool_limits(8, "openmp"):
        with threadpool_limits(3):
            assert (_system.thread_count(None), _system.thread_count(5)) == (3, 5)
        with threadpool_limits(1, "blas"):
            assert _system.thread_count(None) == 8
