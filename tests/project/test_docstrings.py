"""Every public function explains its parameters, and the examples in docstrings run."""

import doctest
import importlib
import inspect
import re
from pathlib import Path

import numpy as np
import pytest

import sscag

PACKAGE = Path(sscag.__file__).parent
WITH_EXAMPLES = [
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
    for path in sorted(PACKAGE.rglob("*.py"))
    if ">>> " in path.read_text(encoding="utf-8")
]


def public_objects():
    for name in sscag.__all__:
        yield name, (found := getattr(sscag, name))
        members = vars(found).items() if inspect.isclass(found) else ()
        for member, value in members:
            is_code = inspect.isfunction(value) or isinstance(value, property | classmethod)
            is_from_sklearn = re.fullmatch(r"set_\w+_request", member)
            if is_code and not member.startswith("_") and not is_from_sklearn:
                yield f"{name}.{member}", getattr(found, member)


@pytest.mark.parametrize("module", WITH_EXAMPLES)
def test_the_examples_run(module, tmp_path, monkeypatch):
    examples = doctest.DocTestFinder().find(
        importlib.import_module(module), globs={"np": np, "sscag": sscag}
    )
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS)
    for index, example in enumerate(examples):
        (folder := tmp_path / str(index)).mkdir()
        monkeypatch.chdir(folder)
        runner.run(example)
    assert (runner.failures, runner.tries > 0) == (0, True)


def test_every_public_function_documents_each_parameter():
    lacking = {}
    for name, found in public_objects():
        text = inspect.getdoc(found) or ""
        is_routine = inspect.isroutine(found)
        parameters = set(inspect.signature(found).parameters) - {"self"} if is_routine else set()
        section = text.partition("Parameters\n----------\n")[2]
        listed = re.findall(r"\w+", " ".join(re.findall(r"^\S[^:\n]*", section, re.MULTILINE)))
        if not text or parameters - set(listed):
            lacking[name] = sorted(parameters - set(listed))
    assert lacking == {}


def test_every_module_says_what_it_is_for():
    texts = {path: path.read_text(encoding="utf-8") for path in PACKAGE.rglob("*.py")}
    assert [path.name for path, text in texts.items() if not text.startswith(('"""', 'r"""'))] == []
