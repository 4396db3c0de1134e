"""The package stays easy to follow."""

import ast
import sys
from pathlib import Path

from stored_scenes import textured_scene

import sscag

PACKAGE = Path(sscag.__file__).parent


def test_a_fit_of_an_array_enters_few_files():
    cube, entered = textured_scene(), set()
    sscag.fit(cube, n_clusters=4)  # Importing a module does not count as entering it.
    sys.setprofile(lambda frame, event, _: entered.add(frame.f_code.co_filename))
    try:
        sscag.fit(cube, n_clusters=4)
    finally:
        sys.setprofile(None)
    ours = sorted(file for file in entered if PACKAGE in Path(file).parents)
    assert 10 < len(ours) <= 42, ours


def test_the_command_and_the_page_use_no_private_attribute_of_another_object():
    uses = []
    for path in [*PACKAGE.glob("_cli/*.py"), *PACKAGE.glob("_explore/*.py")]:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if not isinstance(node, ast.Attribute) or node.attr.endswith("__"):
                continue
            is_own = ast.unparse(node.value) in ("self", "cls", "super()")
            is_of_named_tuple = node.attr in ("_replace", "_asdict")
            if node.attr.startswith("_") and not is_own and not is_of_named_tuple:
                uses.append(f"{path.name}: {ast.unparse(node)}")
    assert uses == []
