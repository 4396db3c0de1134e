"""Writes the map that a tab shows as files, with the command that makes the same map again."""

from __future__ import annotations

import itertools
import os
import shlex
import sys
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from .._api.result import Result
from .._io import Scene
from .._output.points import write_points
from .._output.polygons import polygon_bytes
from .._output.table import write_csv, write_names
from .._system.memory import check_memory
from .annotations import Json, Pixel
from .checking import Checker
from .class_styles import styles_of
from .jobs import collected_warnings
from .workspace import View, Workspace

_VECTOR_LIBRARY_BYTES = 64 << 20  # pyogrio brings a GDAL of its own, and imports pandas.


class Exporter:
    """Writes each export into a new folder, so that none can replace a file.

    Parameters
    ----------
    folder : Path
        Where the folders export-1, export-2 and so on are made.
    scene_words : sequence of str, or None
        The words by which a command reads the scene. Without them no command is written.

    Attributes
    ----------
    written : list of Path
        The files that the page may download, by their index.
    """

    def __init__(self, folder: Path, scene_words: Sequence[str] | None) -> None:
        self._folder, self._scene_words = folder.absolute(), scene_words
        self.written: list[Path] = []

    def export(
        self,
        workspace: Workspace,
        checker: Checker,
        view: View,
        min_area: str = "",
        polygons: bool = True,
        ortho: bool = False,
    ) -> Json:
        """Write all the files or none, and describe them. This is slow."""
        if polygons:
            _check_memory_for_polygons(workspace.result)
        folders = (self._folder / f"export-{number}" for number in itertools.count(1))
        folder = next(folder for folder in folders if not os.path.lexists(folder))
        with tempfile.TemporaryDirectory(prefix=".sscag-", dir=self._folder) as temporary:
            staged = Path(temporary, folder.name)
            staged.mkdir()
            result = workspace.shown_result(view)
            inputs = _write_inputs(workspace, view, result, staged)
            options = [word for flag, name in inputs for word in (flag, str(folder / name))]
            if area := str(min_area).strip():
                result = result.sieve(area)
                options.append(f"--min-area={area}")
            command = None
            if self._scene_words is not None:
                is_named = any(flag != "--legend" for flag, _ in inputs)
                words = ["sscag", "name" if is_named else "predict", str(folder / "clusters.npz")]
                words += [*self._scene_words, *options, *["--ortho"] * bool(ortho)]
                command = shlex.join([*words, "-o", "repeated.tif"])
                (staged / "repeat.sh").write_bytes(os.fsencode(f"{command}\n"))
            result.save(
                staged / "map.tif",
                confidence=staged / "confidence.tif",
                spectra=staged / "table.csv",
                model=staged / "model.npz",
                ortho=bool(ortho),
            )
            if polygons:
                result.save(staged / "polygons.gpkg", ortho=bool(ortho))
            if sample := view.work.sample:
                labels = [sample.labels.get(i, "") for i in range(len(sample.pixels))]
                write_points(
                    staged / "reference.csv", np.array(sample.pixels), result.scene, labels
                )
            with collected_warnings():  # The report holds them.
                report = checker.assess(view, result)
            if report:
                report.save(staged / "report.html")
            staged.rename(folder)
        first = len(self.written)
        self.written += sorted(folder.iterdir())
        files = [
            {"name": path.name, "bytes": path.stat().st_size, "number": number}
            for number, path in enumerate(self.written[first:], first)
        ]
        return {"folder": str(folder), "files": files, "command": command}


def _check_memory_for_polygons(result: Result) -> None:
    """Refuse before the vector libraries are loaded, since their memory is never given back.

    Otherwise an export that fails could leave too little under the bound to go on answering.
    """
    needed = polygon_bytes(result.scene.shape[1])
    needed += 0 if "pyogrio" in sys.modules else _VECTOR_LIBRARY_BYTES
    try:
        check_memory(needed, result.cluster_map.max_memory, "Writing polygons")
    except ValueError as error:
        raise ValueError(f"{error} Or export without polygons.") from None


def _write_inputs(
    workspace: Workspace, view: View, result: Result, folder: Path
) -> list[tuple[str, str]]:
    """Write the clusters, names, answers and legend. Give the flags and files that make the map."""
    cut, styles = workspace.cut(view), workspace.styles(view.work)
    cut.plain.model.save(folder / "clusters.npz")
    inputs = []
    if names := {i: name for i, name in cut.names.items() if name != cut.plain.names[i]}:
        write_names(folder / "names.csv", names)
        inputs = [("--names", "names.csv")]
    training = workspace.teacher.training_set(view.work, styles)
    files = {"answers.csv": training.answers, "pseudo-labels.csv": training.pseudo_labels}
    for name, labels in files.items():
        if labels:
            _write_labels(folder / name, labels, result.scene)
    if view.mode == "answers" and training.answers:
        inputs = [("--answers", name) for name, labels in files.items() if labels]
    if any(name in styles for name in result.names):
        titles = ["name", "map_value", "color"]
        rows = ((name, *style) for name, style in styles_of(result).items())
        write_csv(folder / "legend.csv", titles, (dict(zip(titles, r, strict=True)) for r in rows))
        inputs.append(("--legend", "legend.csv"))
    return inputs


def _write_labels(path: Path, labels: Mapping[Pixel, tuple[int, str]], scene: Scene) -> None:
    values, names = zip(*labels.values(), strict=True)
    write_points(path, np.array([*labels]), scene, names, numbers=values)
