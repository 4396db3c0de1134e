"""What is done to stored values before they become features."""

from .conversion import Corrections
from .gaps import GapFiller
from .intake import Intake
from .references import References

__all__ = ["Corrections", "GapFiller", "Intake", "References"]
