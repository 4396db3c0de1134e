"""The products' metadata files."""

from __future__ import annotations

from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ..scene import Scene
from ..validation import decoding


def read_xml(path: Path) -> ElementTree.Element:
    with decoding(path, "XML metadata"):
        return ElementTree.parse(path).getroot()


def number(text: Any) -> float | None:
    try:
        value = float(text)
    except (TypeError, ValueError):
        return None
    return value if np.isfinite(value) else None


def number_in(element: ElementTree.Element, tag: str) -> float | None:
    """The number in the first such tag below an element, in any namespace."""
    return number(element.findtext(f".//{{*}}{tag}"))


def set_packing(scene: Scene, scale: Any, offset: Any) -> None:
    """For stored integers. A file that was converted to floats has been unpacked already."""
    if scene.data.dtype.kind in "iu":
        zeros = np.zeros(scene.shape[2])
        scene.metadata.scale_offset = zeros + scale, zeros + offset
