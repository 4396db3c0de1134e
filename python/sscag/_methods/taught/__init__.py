"""A map of the user's own classes, from a few answers."""

from typing import Any

PARTS: dict[str, Any] = {}
"""The classes that a model file may hold, by their stored names."""
