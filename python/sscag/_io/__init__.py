"""Reading scenes and label maps from files."""

from .reader import as_scene, read, read_labels
from .scene import Scene

__all__ = ["Scene", "as_scene", "read", "read_labels"]
