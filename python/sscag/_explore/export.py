"""The map on show as files, with the command that makes it again."""

from __future__ import annotations

import itertools
import os
import shlex
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from .._api.result import Result
from .._output.points import write_points
from .._output.table import write_names
from .workspace import Json, Workspace


class Exporter:
    """Each export gets a new folder, so none can replace a file."""

    def __init__(self, folder: Path, scene_words: Sequence[str]) -> None:
        self._folder, self._scene_words = folder.absolute(), scene_words
        self.written: list[Path] = []
        """All that may be downloaded."""

    def export(
        self, workspace: Workspace, min_area: str = "", polygons: bool = True, ortho: bool = False
    ) -> Json:
        """Slow."""
        folders = (self._folder / f"export-{number}" for number in itertools.count(1))
        folder = next(folder for folder in folders if not os.path.lexists(folder))
        with tempfile.TemporaryDirectory(prefix=".sscag-", dir=self._folder) as temporary:
            staged = Path(temporary, folder.name)
            staged.mkdir()
            result, given = _write_work(workspace, staged)
            words = ["sscag", "name" if given else "predict", str(folder / "clusters.npz")]
            words += self._scene_words
            if given:
                words += [f"--{given}", str(folder / f"{given}.csv")]
            if area := str(min_area).strip():
                result = result.sieve(area)
                words.append(f"--min-area={area}")
            command = shlex.join([*words, *["--ortho"] * bool(ortho), "-o", "repeated.tif"])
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
            staged.rename(folder)
        first = len(self.written)
        self.written += sorted(folder.iterdir())
        files = [
            {"name": path.name, "bytes": path.stat().st_size, "number": number}
            for number, path in enumerate(self.written[first:], first)
        ]
        return {"folder": str(folder), "files": files, "command": command}


def _write_work(workspace: Workspace, folder: Path) -> tuple[Result, str | None]:
    """Write the clusters, names and answers. Return the map on show, and which of them made it."""
    taught = workspace.teach() if workspace.session.mode == "answers" else None
    # The page may have gone on meanwhile, and the files must agree with each other.
    cut, training_labels = (
        workspace.cut(),
        taught.training_labels if taught else workspace.session.work.training_labels(),
    )
    cut.plain.model.save(folder / "clusters.npz")
    if cut.names:
        write_names(folder / "names.csv", cut.names)
    if training_labels:
        numbers, names = zip(*training_labels.values(), strict=True)
        scene = workspace.result.cluster_map.scene
        write_points(
            folder / "answers.csv", np.array([*training_labels]), scene, names, numbers=numbers
        )
    if taught:
        return taught.result, "answers"
    return cut.named, "names" if cut.names else None
