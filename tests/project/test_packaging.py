"""pyproject.toml against the code. `make wheel` checks the built wheel."""

import re
from pathlib import Path

import pytest

import sscag

ROOT = Path(__file__).parents[2]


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
    assert included == extras_named_in_errors()
    assert included <= extras.keys()


def test_the_install_page_lists_every_extra(project):
    page = (ROOT / "docs/install.md").read_text(encoding="utf-8")
    assert [name for name in project["optional-dependencies"] if f"`{name}`" not in page] == []
