"""The former name of `supervised.py`."""

from .supervised import teach as teach
from .supervised import teach_scenes as teach_scenes
