"""Optional dependencies, imported on use."""

from __future__ import annotations

from importlib import import_module
from typing import Any


def require(module: str, extra: str, purpose: str) -> Any:
    """Import `module`, or say which extra brings it."""
    try:
        return import_module(module)
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(
            f"{purpose} needs {module.partition('.')[0]}, which is not installed. Run: "
            f'pip install "sscag[{extra}]"  (in a clone: pip install ".[{extra}]")',
            name=error.name,
        ) from error
