"""What it takes to go back to a result's scene."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from .._base.types import Raster
from .._methods.model_state import ModelState
from .._tiling.sources import Source
from .pipeline import Resources


@dataclass(frozen=True, eq=False)
class Subject:
    source: Source
    resources: Resources
    state: ModelState
    labels: Raster
    memo: dict[str, Any]
