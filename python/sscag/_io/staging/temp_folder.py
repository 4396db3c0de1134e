"""A temporary folder that lasts as long as any scene that reads from it.

The folder knows how to fill itself. So a scene that is pickled to a Dask worker on another
machine, or to a later process, makes the same folder again there when it is first read.
"""

from __future__ import annotations

import os
import shutil
import tempfile
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..._base.types import Array
from ..lazy import LazyArray, LazyCube, Slices
from ..scene import Scene, copy_scene
from ..virtual_files import VIRTUAL_FILES, VirtualFile

MOST_BYTES = 64 << 30
"""The most that one archive may unpack to, and the largest file that is downloaded whole."""
_SPARE_BYTES = 64 << 20

# Fills an empty folder, and gives the real file behind each placeholder by its relative path.
Filler = Callable[[Path], dict[str, VirtualFile]]

_folders: weakref.WeakValueDictionary[Path, TempFolder] = weakref.WeakValueDictionary()
_restored: list[TempFolder] = []


class TempFolder:
    """A private temporary folder, which is removed when the last reference to it goes.

    Parameters
    ----------
    fill : callable
        Writes the folder's content. It must be picklable.
    origins : dict
        For each relative path in the folder, the archive or address that it stands for.
    """

    def __init__(self, fill: Filler, origins: dict[str, Path]) -> None:
        self.fill, self.origins = fill, origins
        self.root = Path(tempfile.mkdtemp(prefix="sscag-")).resolve()
        remove = weakref.finalize(self, _remove, self.root, os.getpid())
        try:
            with self.naming_origins():
                self.virtual_files = fill(self.root)
        except BaseException:
            remove()
            raise
        self._register()

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickle, (vars(self),)

    def _register(self) -> None:
        _folders[self.root] = self
        for name, file in self.virtual_files.items():
            VIRTUAL_FILES[str(self.root / name)] = file

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """Make sure that the folder exists during a read, and keep its name out of errors."""
        if not self.root.is_dir():
            self._restore()
        if hasattr(os, "getuid") and self.root.lstat().st_uid != os.getuid():
            raise PermissionError(f"{self.root} belongs to another user. Open the scene again.")
        with self.naming_origins():
            yield

    def _restore(self) -> None:
        """Fill another folder and rename it, since several workers may be doing the same."""
        self.root.parent.mkdir(parents=True, exist_ok=True)
        draft = Path(tempfile.mkdtemp(prefix="sscag-", dir=self.root.parent))
        try:
            if self.fill(draft) != self.virtual_files:
                raise OSError(
                    f"{next(iter(self.origins.values()))} has changed since it was opened. Open "
                    "the scene again."
                )
            try:
                draft.rename(self.root)
            except OSError:
                if self.root.is_dir():
                    return
                raise
        finally:
            shutil.rmtree(draft, ignore_errors=True)
        weakref.finalize(self, _remove, self.root, os.getpid())
        _restored.append(self)  # A worker's next task needs the folder too.

    def with_origins(self, text: str) -> str:
        """Replace the paths of the folder in a message by the archives or addresses behind them."""
        for name in sorted(self.origins, key=len, reverse=True):
            text = text.replace(str(self.root / name), str(self.origins[name]))
        return text

    @contextmanager
    def naming_origins(self) -> Iterator[None]:
        """Apply `with_origins` to the message of any error about the input."""
        try:
            yield
        except (OSError, ValueError) as error:
            error.args = tuple(
                self.with_origins(each) if isinstance(each, str) else each for each in error.args
            )
            if isinstance(error, OSError) and error.filename:
                error.filename = self.with_origins(str(error.filename))
            raise

    def attach(self, scene: Scene) -> Scene:
        """Tie the folder to every part of a scene that reads from it, and name the origins."""
        metadata = scene.metadata
        if isinstance(scene.data, LazyCube):
            scene.data = LazyCube(_ArrayInFolder(scene.data.stored, self), scene.data.axes)
        metadata.masks = [_CallInFolder(mask, self) for mask in metadata.masks]
        metadata.layers = {
            name: _CallInFolder(load, self) for name, load in metadata.layers.items()
        }
        if swath := metadata.geolocation:
            arrays = swath.arrays and tuple(_CallInFolder(load, self) for load in swath.arrays)
            if table := swath.table:
                rows, columns = (_ArrayInFolder(each, self) for each in (table.rows, table.columns))
                table = replace(table, rows=rows, columns=columns)
            metadata.geolocation = replace(swath, arrays=arrays, table=table)
        scene.notes = list(map(self.with_origins, scene.notes))
        metadata.warnings = list(map(self.with_origins, metadata.warnings))
        if scene.path is not None:
            scene.path = self._origin_of(scene.path)
        metadata.files = tuple(file for file in metadata.files if self.root not in file.parents)
        return scene

    def _origin_of(self, path: Path) -> Path:
        for name, origin in self.origins.items():
            if path.is_relative_to(self.root / name):
                return origin / path.relative_to(self.root / name)
        return path


def check_space(name: object, n_bytes: int, folder: Path, remedy: str) -> None:
    """Refuse to write `n_bytes` more of an archive or a download if the disk cannot hold them."""
    if n_bytes > (free := shutil.disk_usage(folder).free) - _SPARE_BYTES:
        raise OSError(
            f"{name} needs {n_bytes / 2**20:,.0f} MiB in {tempfile.gettempdir()}, which has "
            f"{free / 2**20:,.0f} MiB free. Set TMPDIR to a larger disk, or {remedy}."
        )


def _remove(root: Path, owner: int) -> None:
    if os.getpid() == owner:  # A forked child must leave its parent's folder alone.
        shutil.rmtree(root, ignore_errors=True)


def _unpickle(state: dict[str, Any]) -> TempFolder:
    if (folder := _folders.get(state["root"])) is None:
        folder = object.__new__(TempFolder)
        vars(folder).update(state)
        folder._register()
    return folder


class _ArrayInFolder(LazyArray):
    """An array whose files lie in a temporary folder."""

    def __init__(self, stored: LazyArray, folder: TempFolder) -> None:
        self.stored, self.folder = stored, folder
        self.shape, self.dtype, self.chunks = stored.shape, stored.dtype, stored.chunks
        self.resident_bytes, self.is_expensive = stored.resident_bytes, stored.is_expensive

    def read(self, box: Slices) -> Array:
        with self.folder.in_use():
            return self.stored.read(box)


@dataclass(frozen=True, eq=False)
class _CallInFolder:
    """A mask, or the function that opens a layer, whose files lie in a temporary folder."""

    function: Callable[..., Any]
    folder: TempFolder

    def __call__(self, *arguments: Any) -> Any:
        with self.folder.in_use():
            found = self.function(*arguments)
        return self.folder.attach(copy_scene(found)) if isinstance(found, Scene) else found
