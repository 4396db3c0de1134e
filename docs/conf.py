"""Sphinx's settings for the manual, which `make docs` builds into site/.

The pages are plain Markdown. Three get more text when the site is built: the front page gets the
README, python.md the docstrings, and command.md the commands' help.
"""

from __future__ import annotations

import inspect
import io
import os
import re
from contextlib import redirect_stdout, suppress
from pathlib import Path
from typing import Any
from unittest import mock

from docutils import nodes
from sphinx.addnodes import desc_signature, pending_xref

import sscag
from sscag._cli.parser import COMMANDS, parse

project = "sscag"
release = sscag.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_title = f"sscag {release}"
html_show_copyright = False
html_copy_source = False
myst_heading_anchors = 3
smartquotes_action = "D"  # Only dashes, since quotes in docstrings are often Python's.
highlight_language = "none"
default_role = "literal"  # Docstrings put code between single backticks, as Markdown does.
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # The docstrings give the types, with their shapes.
napoleon_google_docstring = False
napoleon_custom_sections = [("Attributes", "params_style")]
autodoc_default_options = {"exclude-members": "set_fit_request, set_predict_request"}
napoleon_use_param = False
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"


def front_page() -> str:
    """Give the README, with its links made relative to docs/."""
    readme = Path(__file__).parents[1].joinpath("README.md").read_text(encoding="utf-8")
    return re.sub(r"\]\((?!docs/|http)", "](../", readme).replace("](docs/", "](")


def python_reference() -> str:
    """Give the directives that document every public name."""
    sections: dict[str, list[str]] = {"Functions": [], "Classes": [], "Warnings": []}
    for name in sorted(sscag.__all__, key=str.lower):
        member = getattr(sscag, name)
        if not inspect.isclass(member):
            sections["Functions"].append(f".. autofunction:: sscag.{name}")
        elif issubclass(member, Warning):
            sections["Warnings"].append(f".. autoexception:: sscag.{name}")
        else:
            # Users get most classes from a function, so their constructors are not shown.
            signature = "" if "\nParameters\n" in (inspect.getdoc(member) or "") else "()"
            # The fields of a named tuple are in its class's docstring already.
            members = "" if issubclass(member, tuple) else "\n   :members:"
            sections["Classes"].append(f".. autoclass:: sscag.{name}{signature}{members}")
    return "".join(
        f"\n## {title}\n\n```{{eval-rst}}\n" + "\n\n".join(directives) + "\n```\n"
        for title, directives in sections.items()
    )


def command_reference() -> str:
    """Give a section for each command, with what its `--help` prints."""
    text = ""
    for name in COMMANDS:
        printed = io.StringIO()
        width = mock.patch.dict(os.environ, COLUMNS="88", NO_COLOR="1")
        with width, redirect_stdout(printed), suppress(SystemExit):
            parse([name, "--help"])
        text += f"\n## sscag {name}\n\n```text\n{printed.getvalue()}```\n"
    return text


def add_generated_text(app: Any, page: str, source: list[str]) -> None:
    """Complete a page's Markdown before Sphinx parses it."""
    if page == "index":
        source[0] = f"{front_page()}\n{source[0]}"
    elif page == "python":
        source[0] += python_reference()
    elif page == "command":
        source[0] += command_reference()


def keep_summary_whole(app: Any, kind: str, name: str, _: Any, __: Any, lines: list[str]) -> None:
    """Stop napoleon from taking the words before a colon in a property's summary for its type."""
    if kind in ("property", "attribute") and lines:
        lines[0] = f": {lines[0]}"  # This gives it an empty type instead.


def link_public_names(app: Any, tree: nodes.document) -> None:
    """Make code such as `sscag.fit` or `Result.save` a link to its entry in the reference."""
    for code in list(tree.findall(nodes.literal)):
        found = re.fullmatch(r"(?:sscag\.|(?=[A-Z]))((\w+)(?:\.\w+)?)", code.astext())
        is_linked = isinstance(code.parent, nodes.reference | pending_xref | desc_signature)
        if found and found[2] in sscag.__all__ and not is_linked:
            target = {"refdomain": "py", "reftype": "obj", "reftarget": f"sscag.{found[1]}"}
            code.replace_self(pending_xref("", code.deepcopy(), **target))


def setup(app: Any) -> None:
    """Connect the functions above to Sphinx's events."""
    app.connect("source-read", add_generated_text)
    app.connect("autodoc-process-docstring", keep_summary_whole, priority=100)
    app.connect("doctree-read", link_public_names)
