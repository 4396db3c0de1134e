"""Reads a product's XML metadata, and gives its scene the sensor's fill value and gain."""

from __future__ import annotations

from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ..._base.values import fill_values, missing_values
from ..adapters import read_window
from ..scene import Scene
from ..validation import decoding

_SAMPLE_SIDE = 64


def read_xml(path: Path) -> ElementTree.Element:
    """Parse an XML file. ElementTree never follows a link to another file or an address."""
    with decoding(path, "XML metadata"):
        return ElementTree.parse(path).getroot()


def number(text: Any) -> float | None:
    """Convert text to a finite number, or give None."""
    try:
        value = float(text)
    except (TypeError, ValueError):
        return None
    return value if np.isfinite(value) else None


def number_in(element: ElementTree.Element, tag: str) -> float | None:
    """Find the number in the first such tag below an element, in any namespace."""
    return number(element.findtext(f".//{{*}}{tag}"))


def holds_counts(scene: Scene) -> bool:
    """Tell whether a product's file still holds the counts to which its gain applies.

    Other programs often rewrite a band as floats, with or without applying the gain. Counts are
    whole numbers, and reflectances are not.
    """
    if scene.data.dtype.kind != "f":
        return True
    for fraction in 0.5, 0.25, 0.75:  # Some of the scene may be fill.
        starts = [int(fraction * max(0, length - _SAMPLE_SIDE)) for length in scene.shape[:2]]
        values = read_window(scene.data, tuple(slice(at, at + _SAMPLE_SIDE) for at in starts))
        values = values[~missing_values(values, scene.nodata)]
        if (values > 0).any():
            return bool(values.max() > 1 and not (values % 1).any())
    return False


def set_scale_offset(scene: Scene, scale: Any, offset: Any) -> None:
    """Record that value = stored × scale + offset. Each is one number, or one for each band."""
    zeros = np.zeros(scene.shape[2])
    scene.metadata.scale_offset = zeros + scale, zeros + offset


def set_fill(scene: Scene, fill: float) -> None:
    """Make the sensor's fill mean "missing", besides any value that the file declares."""
    if scene.nodata is None:
        scene.nodata = float(fill)
    elif fill not in fill_values(scene.nodata):
        scene.metadata.implied_fills += (float(fill),)
