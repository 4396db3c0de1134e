"""A map of the user's own classes, from a few answers.

`front` and `space` learn without labels how alike a scene's pixels are. `lesson` carries the
answers to every pixel by that likeness, and `questions` finds the pixels that would teach most.
"""

from typing import Any

from .front import TwofoldFront
from .rule import TaughtRule

PARTS: dict[str, Any] = {"twofold front": TwofoldFront, "taught rule": TaughtRule}
"""The classes that a model file may hold, by their stored names."""
