"""Forks and OpenMP binding, each in a new process. `make wheel` also runs these on the wheel."""

import json
import os
import subprocess
import sys
from importlib.util import find_spec
from textwrap import dedent

import pytest

CORES = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []
needs_two_cores = pytest.mark.skipif(len(CORES) < 2, reason="needs Linux and two cores")
needs_sklearn = pytest.mark.skipif(not find_spec("sklearn"), reason="needs scikit-learn")

HELPERS = """
import json, os

def small_fit(n_threads=2, **options):
    import numpy as np, sscag
    cube = np.random.default_rng(0).normal(size=(64, 64, 16))
    cube[:32] += 3
    return sscag.fit(cube, n_clusters=2, n_threads=n_threads, **options)

def cores(thread=0):
    return sorted(os.sched_getaffinity(thread))

def kernel_helper_cores():
    "Where the threads that a kernel starts may run. The first kernel of a thread starts them."
    import numpy as np, sscag
    call = sscag.weighted_mean_filter
    before = set(os.listdir("/proc/self/task"))
    call(np.ones((200, 200, 16), np.float32), None, n_threads=2)
    return [cores(int(task)) for task in set(os.listdir("/proc/self/task")) - before]

def default_threads():
    from sscag._system import thread_count
    return thread_count(None)

def report(*values):
    print(json.dumps(values))
"""


def run(script, cores=None, **variables):
    """Run a script on `cores` with only these OpenMP variables, and give what it reports."""
    inherited = {k: v for k, v in os.environ.items() if not k.startswith(("OMP_", "GOMP_"))}
    # A quota on the machine that runs the tests must not change the counts.
    start = "from sscag._system import cgroups; cgroups.cpu_quota = lambda: None\n"
    if cores:
        start += f"os.sched_setaffinity(0, {cores})\n"
    done = subprocess.run(
        [sys.executable, "-W", "error::RuntimeWarning", "-c", HELPERS + start + dedent(script)],
        env=inherited | variables,
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.parametrize("variables", [{}, {"OMP_PROC_BIND": "true"}], ids=["free", "bound"])
def test_fit_in_a_parent_and_then_in_a_fork_pool_gives_the_same_map(variables):
    script = """
        import multiprocessing
        parent = small_fit()
        with multiprocessing.get_context("fork").Pool(2) as pool:
            children = pool.map_async(small_fit, [2, 2]).get(100)
        results = [*children, small_fit()]
        report(
            [bool((result.labels == parent.labels).all()) for result in results],
            (children[0].graph != parent.graph).nnz,
            bool((children[0].spectra == parent.spectra).all()),
        )
    """
    assert run(script, **variables) == [[True] * 3, 0, True]


def test_a_child_forked_during_another_threads_fit_gets_its_blas_threads_back():
    script = """
        import multiprocessing
        from concurrent.futures import ThreadPoolExecutor
        from threadpoolctl import threadpool_limits
        from sscag._system import threads as blas

        def limits():
            return sorted({library.get_num_threads() for library in blas.blas_libraries()})

        def in_child():
            before = limits()
            with blas.serial_blas():
                during = limits()
            return before, during, limits()

        limits()
        block = blas.serial_blas()
        with ThreadPoolExecutor(1) as other:
            other.submit(threadpool_limits, 3, "blas").result()
            other.submit(block.__enter__).result()
            with multiprocessing.get_context("fork").Pool(1) as pool:
                report(*pool.apply_async(in_child).get(100))
    """
    seen = run(script)
    if seen == [[], [], []]:
        pytest.skip("this BLAS has no thread control")
    assert seen == [[3], [1], [3]]


@pytest.mark.parametrize(
    ("variables", "spins"),
    [({}, 10000), ({"GOMP_SPINCOUNT": "77"}, 77), ({"OMP_WAIT_POLICY": "passive"}, 0)],
)
def test_idle_threads_soon_sleep_unless_the_user_says_otherwise(variables, spins, tmp_path):
    script = f"""
        os.dup2(os.open({str(tmp_path / "log")!r}, os.O_WRONLY | os.O_CREAT), 2)
        from sscag import _core
        report(os.environ.get("GOMP_SPINCOUNT"))
    """
    assert run(script, OMP_DISPLAY_ENV="verbose", **variables) == [variables.get("GOMP_SPINCOUNT")]
    settings = (tmp_path / "log").read_text()
    if "GOMP_SPINCOUNT" not in settings:
        pytest.skip("the runtime is not GNU's")
    assert f"GOMP_SPINCOUNT = '{spins}'" in settings


SKLEARN_FIRST = "import sklearn.cluster; from sscag import fit"
SSCAG_FIRST = "from sscag import fit; import sklearn.cluster"


@needs_two_cores
@needs_sklearn
@pytest.mark.parametrize(
    ("imports", "binding"),
    [
        (SKLEARN_FIRST, {"OMP_PROC_BIND": "true"}),
        (SSCAG_FIRST, {"OMP_PROC_BIND": "true"}),
        (SKLEARN_FIRST, {"OMP_PLACES": "threads"}),
    ],
    ids=["sklearn first", "sscag first", "by places"],
)
def test_binding_leaves_sscag_and_scikit_learn_every_core(imports, binding):
    script = f"""
        {imports}
        import numpy, threadpoolctl
        helpers = kernel_helper_cores()
        small_fit(None)
        runtimes = threadpoolctl.ThreadpoolController().select(user_api="openmp").lib_controllers
        places = {{runtime.dynlib.omp_get_num_places() for runtime in runtimes}}
        threads = {{runtime.num_threads for runtime in runtimes}}
        sklearn.cluster.KMeans(2, n_init=1).fit(numpy.arange(2000.0).reshape(-1, 2))
        report(default_threads(), cores(), helpers, list(places), list(threads))
    """
    two = CORES[:2]
    assert run(script, two, **binding) == [2, two, [two[1:]], [2], [2]]


@needs_two_cores
@needs_sklearn
def test_binding_never_reaches_past_the_cores_that_the_process_was_given():
    script = f"""
        {SKLEARN_FIRST}
        helpers = kernel_helper_cores()
        report(default_threads(), cores(), helpers)
    """
    one = CORES[1:2]
    assert run(script, one, OMP_PROC_BIND="true") == [1, one, [one]]


@needs_two_cores
@pytest.mark.parametrize("core", CORES[:2])
def test_affinity_set_after_the_import_is_kept_under_binding(core):
    script = f"""
        from sscag import fit
        os.sched_setaffinity(0, [{core}])
        small_fit(None)
        report(default_threads(), cores())
    """
    assert run(script, CORES[:2], OMP_PROC_BIND="true") == [1, [core]]


@needs_two_cores
def test_a_second_python_thread_keeps_every_core_from_fit_to_fit_under_binding():
    script = """
        from concurrent.futures import ThreadPoolExecutor
        from sscag import fit
        with ThreadPoolExecutor(1) as other:
            other.submit(small_fit).result()
            report(other.submit(default_threads).result())
    """
    assert run(script, CORES[:2], OMP_PROC_BIND="true") == [2]


@needs_two_cores
@needs_sklearn
def test_a_runtime_that_was_loaded_on_one_core_beyond_our_reach_gives_a_warning():
    script = """
        import sklearn, threadpoolctl, warnings
        import sscag._core  # This bypasses sscag's loader, as another package might.
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            default_threads()
        runtimes = threadpoolctl.ThreadpoolController().select(user_api="openmp")
        report(len(runtimes), [str(warning.message) for warning in caught])
    """
    n_runtimes, messages = run(script, CORES[:2], OMP_PROC_BIND="true")
    if n_runtimes < 2:
        pytest.skip("scikit-learn and sscag share one runtime here")
    (message,) = messages
    assert "1 of 2 cores" in message and "Unset OMP_PROC_BIND" in message


def test_scipys_blas_is_limited_even_if_scipy_is_first_imported_during_a_run():
    script = """
        import sys
        from threadpoolctl import threadpool_info
        from sscag._system import serial_blas
        with serial_blas():
            was_imported = "scipy.linalg" in sys.modules
            import scipy.linalg
            libraries = [each for each in threadpool_info() if each["user_api"] == "blas"]
        report(was_imported, max((each["num_threads"] for each in libraries), default=1))
    """
    assert run(script, OPENBLAS_NUM_THREADS="2") == [False, 1]
