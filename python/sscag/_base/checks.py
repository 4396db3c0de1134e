"""Checks on arguments, and the limits they enforce."""

from __future__ import annotations

import math
import numbers
import re
from collections.abc import Iterable
from typing import Any

MAX_BANDS = 16_384
MAX_WINDOW = 101
MAX_SCALES = 16
MAX_RADIUS = 1_000
MAX_ANCHORS = 10_000
MAX_NEIGHBORS = 256
MAX_CLUSTERS = 1_000


def whole_number(name: str, value: Any, low: int, high: int | None = None) -> int:
    """Check that an argument is a whole number within the bounds, and give it as an int."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise ValueError(f"{name} must be a whole number, not {value!r}.")
    if int(value) < low:
        raise ValueError(f"{name} must be at least {low}, not {value}.")
    if high is not None and int(value) > high:
        raise ValueError(f"{name}={value} is past the limit of {high:,}. Choose a smaller value.")
    return int(value)


def real_number(name: str, value: Any, high: float = 1e30) -> float:
    """Check that an argument is a number from 0 to `high`, and give it as a float."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not float(value) >= 0:
        raise ValueError(f"{name} must be a number that is 0 or more, not {value!r}.")
    if float(value) > high:
        raise ValueError(f"{name} must be from 0 to {high:g}, not {value!r}.")
    return float(value)


def window_size(value: Any) -> int:
    """Check the side of a filter's window, which must be odd."""
    size = whole_number("window", value, 1, MAX_WINDOW)
    if size % 2 == 0:
        raise ValueError(
            f"A window must be odd, to have a centre pixel. Use {size - 1} or {size + 1} "
            f"in place of {size}."
        )
    return size


def window_sizes(value: Any) -> tuple[int, ...]:
    """Check one window or several, and give them as an increasing tuple."""
    several = isinstance(value, Iterable) and not isinstance(value, str)
    sizes = sorted({window_size(size) for size in (value if several else [value])})
    if not 1 <= len(sizes) <= MAX_SCALES:
        raise ValueError(f"windows must list 1 to {MAX_SCALES} sizes, such as (3, 7, 11, 15).")
    return tuple(sizes)


def band_count(n_bands: int) -> None:
    """Refuse more bands than the limit, which usually means that the axes are swapped."""
    if n_bands > MAX_BANDS:
        raise ValueError(
            f"The input has {n_bands:,} bands, past the limit of {MAX_BANDS:,}. Bands go on the "
            "last axis: transpose the array if they are not there, or else bin them."
        )


def byte_count(value: Any) -> int:
    """Parse a size such as 1024, "512M" or "1.5 GiB" into bytes. Units are powers of 1024."""
    found = re.fullmatch(r"(\d+\.?\d*(?:E\+?\d{1,2})?) *([KMGT]?)I?B?", str(value).strip().upper())
    if not found or not 0 < float(found[1]) < math.inf:
        raise ValueError(f'max_memory must be a size such as "1G" or "512M", not {value!r}.')
    return int(float(found[1]) * 1024 ** " KMGT".index(found[2] or " "))
