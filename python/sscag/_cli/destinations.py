"""Decides which files a command writes for each scene.

One scene goes to the files that the flags name. Several scenes go to a folder, in files that are
named after the scenes.
"""

from __future__ import annotations

import os
from argparse import Namespace
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from .._output.envi_library import is_envi_library, spectra_files
from .._output.save import OutputFiles, check_model_path
from .._output.table import check_table_path


@dataclass(frozen=True)
class Destination:
    """The files of one scene."""

    name: str
    outputs: OutputFiles
    plot: Path | None

    @property
    def files(self) -> list[Path]:
        return [*self.outputs.files, *filter(None, [self.plot])]


@dataclass(frozen=True)
class Destinations:
    """The files of a whole run: those of each scene, and the table and model that all share."""

    scenes: list[Destination]
    folder: Path | None
    """Set when the files are named after their scenes."""
    table: Path | None
    model: Path | None

    @classmethod
    def of(cls, args: Namespace, paths: list[Path]) -> Destinations:
        """Interpret the output flags. `paths` has the file or folder of each scene."""
        folder, names = _folder(args.output, len(paths)), _distinct_names(paths)
        extension = (args.format or "tif").lstrip(".")
        table, model = (_expanded(path) for path in (args.spectra, args.save_model))
        if table is not None and not is_envi_library(table):
            check_table_path(table)
        if model is not None:
            check_model_path(model)
        if folder is None:
            if args.output and args.format:
                raise ValueError("--format is for maps in a folder. -o names this map's format.")
            path = args.output or f"{names[0]}_map.{extension}"
            outputs = OutputFiles(path, args.confidence, ortho=args.ortho)
            return cls([Destination(names[0], outputs, _expanded(args.plot))], None, table, model)

        def beside(name: str, path: Path | None) -> Path | None:
            if path is None:
                return None
            parent = folder if path.parent == Path() else path.parent.expanduser()
            return parent / f"{name}_{path.name}"

        scenes = []
        for name in names:
            path, confidence = folder / f"{name}_map.{extension}", beside(name, args.confidence)
            outputs = OutputFiles(path, confidence, ortho=args.ortho)
            scenes.append(Destination(name, outputs, beside(name, args.plot)))
        return cls(scenes, folder, table or folder / "clusters.csv", model)

    @property
    def files(self) -> list[Path]:
        own = [path for scene in self.scenes for path in scene.files]
        tables = spectra_files(self.table) if self.table else []
        return [*own, *tables, *filter(None, [self.model])]

    @property
    def sidecars(self) -> list[Path]:
        return [path for scene in self.scenes for path in scene.outputs.sidecars]

    @contextmanager
    def folder_made(self) -> Iterator[None]:
        """Make the folder, and take it away again if nothing comes of the run."""
        chain = [self.folder, *self.folder.parents] if self.folder else []
        missing = [folder for folder in chain if not os.path.lexists(folder)]
        try:
            for folder in reversed(missing):
                folder.mkdir(exist_ok=True)
            yield
        finally:
            for folder in missing:
                with suppress(OSError):
                    folder.rmdir()


def _folder(output: str | None, n_scenes: int) -> Path | None:
    """Give the folder that the maps go to, or None if -o names a single map."""
    if not output:
        return None if n_scenes == 1 else Path()
    path = Path(output).expanduser()
    if path.is_dir():
        return path
    if output.endswith(("/", os.sep)) or (n_scenes > 1 and not path.suffix):
        if path.exists():
            raise NotADirectoryError(f"{path} is a file. Give -o the name of a folder.")
        return path
    if n_scenes > 1:
        raise ValueError(
            f"These are {n_scenes} scenes, and each gets a map of its own: give -o a folder, such "
            "as maps/. Only files of one band each stack into one scene."
        )
    return None


def _distinct_names(paths: list[Path]) -> list[str]:
    """Name each scene by its file's stem, with the extension or the folder if two would clash."""
    paths = [Path(os.path.abspath(path.expanduser())) for path in paths]
    if len(twice := [path for path, count in Counter(paths).items() if count > 1]):
        raise ValueError(f"The scene {twice[0]} is given twice. Name each once.")
    counts = Counter((path.parent, _stem(path).casefold()) for path in paths)
    names = [
        _stem(path)
        if counts[path.parent, _stem(path).casefold()] == 1
        else path.name.replace(".", "_")
        for path in paths
    ]
    for depth in range(max(len(path.parents) for path in paths)):
        folders = [path.parents[min(depth, len(path.parents) - 1)].name for path in paths]
        rivals = defaultdict(set)
        for name, folder in zip(names, folders, strict=True):
            rivals[name.casefold()].add(folder)
        names = [
            f"{folder}_{name}" if len(rivals[name.casefold()]) > 1 else name
            for name, folder in zip(names, folders, strict=True)
        ]
    return names


def _stem(path: Path) -> str:
    """Drop the extension, bearing in mind that a folder such as 2024.04.01 has none."""
    if path.stem.lower().endswith(".tar"):
        return Path(path.stem).stem
    return path.name if path.suffix[1:2].isdigit() and path.is_dir() else path.stem


def _expanded(path: Path | None) -> Path | None:
    return path and path.expanduser()
