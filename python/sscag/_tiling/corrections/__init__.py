"""What is done to stored values before they become features."""

from typing import Any

from .conversion import Corrections
from .gaps import GapFiller
from .intake import Intake
from .references import Reference, References
from .unpacking import Unpacking

__all__ = ["PARTS", "Corrections", "GapFiller", "Intake", "References"]

PARTS: dict[str, Any] = {
    "intake": Intake,
    "corrections": Corrections,
    "references": References,
    "reference": Reference,
    "unpacking": Unpacking,
    "gap filler": GapFiller,
}
"""The classes that a model file may hold, by their stored names."""
