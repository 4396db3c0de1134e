"""Reads scenes, masks, maps and answers from files, archives, addresses and other libraries.

Start at `reader.py`. It finds the files (`locations`), recognises a product or a stack of bands
(`products`, `stacks`), and has each file read in its format (`dispatch`, `formats`,
`conventions`). The outcome is a `Scene`, whose values stay on disk (`lazy`).
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .reader import read
    from .scene import Scene

__all__ = ["Scene", "read"]

# The names load on first use, so that importing one module of this folder does not load them all.
_HOMES = {"Scene": "scene", "read": "reader"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)
