"""Runs the tutorial, and brings its printed output, its pictures and its notebook up to date.

    python docs/update_tutorial.py

tutorial.md is the source. A `text` block that directly follows a `python` block holds what that
code prints. tests/project/test_docs.py fails if the page or the notebook is out of date.
"""

from __future__ import annotations

import io
import json
import os
import re
import subprocess
import sys
import tempfile
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

from PIL import Image

DOCS = Path(__file__).resolve().parent
STEP = re.compile(r"^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```\n)?", re.MULTILINE | re.DOTALL)
PICTURE = re.compile(r"^!\[.*\]\(images/tutorial-(.*)\)\n", re.MULTILINE)


def with_output(page: str) -> str:
    """Run the page's code in the current folder, and give the page with what the code prints."""
    variables: dict[str, Any] = {}

    def run(step: re.Match[str]) -> str:
        with redirect_stdout(io.StringIO()) as printed:
            exec(step[1], variables)
        output = f"\n```text\n{printed.getvalue()}```\n" if printed.getvalue() else ""
        return f"```python\n{step[1]}```\n{output}"

    return STEP.sub(run, page)


def as_notebook(page: str) -> dict[str, Any]:
    """Convert the page to a Jupyter notebook with no output."""
    # The notebook draws its own pictures, and is run in a folder where the links lead nowhere.
    page = re.sub(r"\[([^]]*)\]\([^)]*\)", r"\1", PICTURE.sub("", page))
    parts = STEP.split(page)  # Prose, code and output take turns.
    cells: list[dict[str, Any]] = []
    for index, part in enumerate(parts):
        if index % 3 < 2 and part.strip():
            is_code = index % 3 == 1
            cell = {"cell_type": "code" if is_code else "markdown", "id": f"cell-{len(cells)}"}
            unrun = {"execution_count": None, "outputs": []} if is_code else {}
            cells.append({**cell, **unrun, "metadata": {}, "source": part.strip()})
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    return {"cells": cells, "metadata": {"kernelspec": kernel}, "nbformat": 4, "nbformat_minor": 5}


def save_small(picture: Path | io.BytesIO, name: str, width: int = 1000) -> None:
    """Copy a picture into docs/images, narrowed to `width` pixels and with 256 colours."""
    with Image.open(picture) as opened:
        image = opened.convert("RGB")
    image.thumbnail((width, 2 * width), Image.Resampling.LANCZOS)
    small = image.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=2, dither=Image.Dither.NONE)
    small.save(DOCS / "images" / name, optimize=True)


def main() -> None:
    """Run the demo and then the tutorial in a temporary folder, and keep what they make."""
    path = DOCS / "tutorial.md"
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([sys.executable, "-m", "sscag", "demo", "--quiet"], cwd=folder, check=True)
        os.chdir(Path(folder, "sscag-demo"))
        page = with_output(path.read_text(encoding="utf-8"))
        for name in PICTURE.findall(page):
            save_small(Path(name), f"tutorial-{name}")
        os.chdir(DOCS)
    path.write_text(page, encoding="utf-8")
    notebook = json.dumps(as_notebook(page), indent=1, ensure_ascii=False)
    path.with_suffix(".ipynb").write_text(notebook + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
