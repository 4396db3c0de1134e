"""An error in words for people."""

from __future__ import annotations


def explain(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return f"Out of memory. Set a lower --max-memory. {error}".strip()
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror}."
    return str(error)
