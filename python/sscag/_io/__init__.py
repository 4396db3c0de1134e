"""Reading scenes and label maps from files."""

from .maps import read_labels
from .reader import read
from .scene import Scene

__all__ = ["Scene", "read", "read_labels"]
