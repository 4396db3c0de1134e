"""Turns the paths that a user gives into local files and folders.

A path may be local, an archive, a path into an archive such as "a.zip/b.tif", or an address. The
last three get a temporary folder (see `staging`), which is then tied to the scene.
"""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from .._base.addresses import as_url, without_secrets
from .._base.formatting import list_first
from .._base.types import PathLike
from .dispatch import local_file
from .formats.zarr_store import is_store
from .scene import Scene
from .stacks.folders import folder_levels, image_levels, is_picture
from .staging.archives import is_archive, unpack
from .staging.temp_folder import TempFolder

_MOST_NESTED_ARCHIVES = 3


class Located:
    """The local files and folders behind the user's paths. Make one with `locate`."""

    def __init__(self, cleanup: ExitStack) -> None:
        self.paths: list[Path] = []
        """A local file or folder for each of the user's paths."""
        self._cleanup = cleanup
        self._folders: list[TempFolder] = []
        self._archives: list[Path] = []
        self._notes: list[str] = []
        self._name: Path | None = None

    def attach(self, scene: Scene) -> Scene:
        """Make a scene that was read from `paths` keep them alive, and name the user's paths."""
        scene.metadata.files += tuple(dict.fromkeys(self._archives))
        scene.notes += self._notes
        # An inner archive can be unpacked again only after the outer one has been.
        for folder in reversed(self._folders):
            folder.attach(scene)
        # An archive names its scene, whatever the folders and files inside are called.
        scene.path = self._name or scene.path
        return scene

    def _add_all(self, sources: Sequence[PathLike]) -> None:
        urls, fetched = list(map(as_url, sources)), dict[str, Path]()
        if any(urls):
            from .staging.downloads import fetch  # Importing urllib takes a while.

            folder, fetched = fetch(list(filter(None, urls)))
            self._keep(folder)
            whole = [
                path.name
                for path in fetched.values()
                if str(path.relative_to(folder.root)) not in folder.virtual_files
            ]
            if whole:
                self._notes.append(
                    f"Downloaded all of {list_first(whole)}: only a TIFF, from a server that sends "
                    "parts of files, is read by window."
                )
        for source, url in zip(sources, urls, strict=True):
            self.paths.append(self._resolve(fetched[url] if url else source))
        if len(sources) == 1 and self._archives:
            self._name = without_secrets(urls[0]) if urls[0] else _absolute(sources[0])

    def _keep(self, folder: TempFolder) -> None:
        if folder not in self._folders:
            self._folders.append(folder)
            self._cleanup.enter_context(folder.in_use())

    def _resolve(self, source: PathLike, depth: int = 0) -> Path:
        """Follow a path through any archives on the way, or into a folder's only content."""
        path = _absolute(source)
        if os.path.isdir(path) and not is_store(path) and not any(image_levels(path)):
            path = _only_archive_in(path) or path
        if not (archive := archive_of(path)):
            return local_file(source)
        if depth == _MOST_NESTED_ARCHIVES:
            raise ValueError(f"{archive} lies in {depth} other archives. Unpack those first.")
        self._keep(folder := unpack(archive))
        self._archives.append(archive)
        top, inner = folder.root / archive.name, path.relative_to(archive)
        if ".." in inner.parts:
            raise ValueError(f"{path} leads out of its archive. Give the path without '..'.")
        return self._resolve(top / inner if inner.parts else _main_part(top), depth + 1)


@contextmanager
def locate(sources: Sequence[PathLike]) -> Iterator[Located]:
    """Give a local file or folder for each path. Errors in the block name the user's paths."""
    with ExitStack() as cleanup:
        located = Located(cleanup)
        located._add_all(sources)
        yield located


def archive_of(source: PathLike) -> Path | None:
    """Find the local archive that a path is, or that it leads into."""
    path = _absolute(source)
    existing = next((each for each in (path, *path.parents) if os.path.lexists(each)), None)
    return existing if existing and is_archive(existing) else None


def is_whole_archive(source: PathLike) -> bool:
    """Tell whether a path is a local archive, and not a path into one."""
    return is_archive(_absolute(source))


def _absolute(source: PathLike) -> Path:
    return Path(os.path.expanduser(os.fsdecode(source))).absolute()


def _main_part(top: Path) -> Path:
    """Choose what to open of an unpacked archive: the folder, its one file or an inner archive."""
    if is_store(top) or any(not all(map(is_picture, found)) for _, found in image_levels(top)):
        return top
    files = _files_in(top)
    return _only_archive_in(top) or (files[0] if len(files) == 1 else top)


def _only_archive_in(folder: Path) -> Path | None:
    """Find the archive in a folder or its subfolders. Several are an error."""
    archives = list(filter(is_archive, _files_in(folder)))
    if len(archives) > 1:
        names = list_first([str(each.relative_to(folder)) for each in archives], 6)
        raise ValueError(
            f"{folder} holds several archives: {names}. Name one, as in {archives[0]}."
        )
    return archives[0] if archives else None


def _files_in(folder: Path) -> list[Path]:
    entries = (each for level in folder_levels(folder) for one in level for each in one.iterdir())
    return sorted(each for each in entries if each.is_file() and each.name[0] != ".")
