"""The register of placeholder files, whose bytes GDAL must get from somewhere else.

An image in an archive or at an address has a placeholder of its name in a temporary folder (see
`staging`). So the code that recognises products by the names of their files needs to know nothing
of archives or addresses. Only the GDAL reader looks a path up here.
"""

from __future__ import annotations

from pathlib import Path
from typing import Protocol
from weakref import WeakValueDictionary

from .lazy import Slices


class VirtualFile(Protocol):
    """The real content behind a placeholder."""

    @property
    def size(self) -> int:
        """The length of the real file in bytes."""

    def gdal_name(self, placeholder: Path) -> str:
        """Give the name under which GDAL opens the real file."""

    def prepare(self, placeholder: Path, shape: tuple[int, ...], box: Slices) -> None:
        """Make a (bands, rows, columns) window of the image of `shape` ready for GDAL to read."""


# An entry lasts as long as the temporary folder that holds the placeholder.
VIRTUAL_FILES: WeakValueDictionary[str, VirtualFile] = WeakValueDictionary()
