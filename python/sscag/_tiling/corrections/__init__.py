"""What is done to stored values before they become features."""

from typing import Any

PARTS: dict[str, Any] = {}
"""The classes that a model file may hold, by their stored names."""
