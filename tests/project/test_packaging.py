"""pyproject.toml against the code. `make wheel` checks the built wheel."""

import ast
import re
import runpy
import sys
from pathlib import Path

import pytest

import sscag

ROOT = Path(__file__).parents[2]
DEVELOPMENT = {"test", "bench", "lint", "docs"}


@pytest.fixture(scope="module")
def project():
    tomllib = pytest.importorskip("tomllib", reason="needs Python 3.11")
    return tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]


def extras_named_in_errors():
    sources = (path.read_text(encoding="utf-8") for path in (ROOT / "python").rglob("*.py"))
    return set(re.findall(r'(?<!\.)\brequire\(\s*f?"[^,]+,\s*"(\w+)"', "".join(sources)))


def test_the_package_and_its_metadata_give_one_version(project):
    assert project["version"] == sscag.__version__


def test_the_extra_all_installs_every_extra_that_an_error_names(project):
    extras = project["optional-dependencies"]
    (everything,) = extras["all"]
    included = set(re.fullmatch(r"sscag\[(.*)\]", everything)[1].split(","))
    assert included == extras.keys() - DEVELOPMENT - {"all"}
    assert {"files", "explore"} <= extras_named_in_errors() <= included


def test_the_install_page_lists_every_extra(project):
    page = (ROOT / "docs/install.md").read_text(encoding="utf-8")
    assert [name for name in project["optional-dependencies"] if f"`{name}`" not in page] == []


def packages(project, extras):
    listed = [one for extra in extras for one in project["optional-dependencies"][extra]]
    return {re.match(r"[\w.-]+", one)[0] for one in project["dependencies"] + listed} - {"sscag"}


def test_make_lowest_pins_every_package_that_users_install(project):
    pins = runpy.run_path(str(ROOT / ".ci/lowest_versions.py"))["lowest_versions"]()
    for_users = project["optional-dependencies"].keys() - DEVELOPMENT
    assert {pin.partition("==")[0] for pin in pins} == packages(project, for_users)


def test_ci_pins_every_package_that_the_tests_use(project):
    pinned = re.findall(r"^([\w.-]+)==", (ROOT / ".ci/constraints.txt").read_text(), re.MULTILINE)
    for_tests = project["optional-dependencies"].keys() - {"bench", "lint"}
    assert packages(project, for_tests) - set(pinned) == set()


def test_make_bench_installs_every_package_that_a_benchmark_imports(project):
    scripts = {path.stem: path.read_text(encoding="utf-8") for path in ROOT.glob("bench/*.py")}
    nodes = [node for text in scripts.values() for node in ast.walk(ast.parse(text))]
    modules = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    modules += [one.name for node in nodes if isinstance(node, ast.Import) for one in node.names]
    others = {module.partition(".")[0] for module in modules} - {"sscag", *scripts}
    renamed = {"faiss": "faiss-cpu", "sklearn": "scikit-learn"}
    needed = {renamed.get(name, name) for name in others - sys.stdlib_module_names}
    for_bench = project["optional-dependencies"].keys() - {"test", "lint", "docs"}
    assert needed - packages(project, for_bench) == set()
