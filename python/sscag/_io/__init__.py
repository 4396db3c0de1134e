"""Reading scenes and label maps from files."""

from .maps import read_labels
from .reader import as_scene, read
from .scene import Scene

__all__ = ["Scene", "as_scene", "read", "read_labels"]
