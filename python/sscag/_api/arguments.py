"""The keywords of `fit`, checked and sorted by whom they are for."""

from __future__ import annotations

import secrets
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from .._base import checks
from .._methods import find_method, resolve_options
from .._methods.job import Options
from .pipeline import Resources
from .preparing import Correcting

READING = (
    "variable",
    "axes",
    "bands",
    "wavelength_range",
    "mask",
    "exclude",
    "mask_variable",
    "mask_values",
    "mask_bits",
    "nodata",
)
_METHOD_OPTIONS = ("windows", "gamma", "n_anchors", "n_neighbors", "alpha", "radius", "spatial")


@dataclass(frozen=True)
class Request:
    method: str
    options: Options
    n_clusters: int | None
    """None asks the method to choose."""
    seed: int
    correcting: Correcting
    resources: Resources

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> Request:
        method = arguments["method"]
        find_method(method)
        count = _cluster_count(arguments["n_clusters"], arguments.get("coords"))
        return cls(
            method,
            resolve_options(method, picked(arguments, _METHOD_OPTIONS), count),
            count,
            _seed(arguments["random_state"]),
            Correcting(**picked(arguments, (field.name for field in fields(Correcting)))),
            Resources(**picked(arguments, (field.name for field in fields(Resources)))),
        )


def picked(arguments: Mapping[str, Any], names: Iterable[str]) -> dict[str, Any]:
    """Those of these arguments that were given."""
    return {name: arguments[name] for name in names if arguments.get(name) is not None}


def _cluster_count(n_clusters: Any, coords: Any) -> int | None:
    if n_clusters is None:
        example = coords if isinstance(coords, int) else 12
        raise ValueError(f'n_clusters is needed: pass n_clusters={example}, or n_clusters="auto".')
    if isinstance(n_clusters, str) and n_clusters == "auto":
        return None
    return checks.whole_number("n_clusters", n_clusters, 1, checks.MAX_CLUSTERS)


def _seed(random_state: Any) -> int:
    if random_state is None:
        return secrets.randbits(31)
    if isinstance(random_state, np.random.Generator | np.random.RandomState):
        return int.from_bytes(random_state.bytes(4), "little")
    return checks.whole_number("random_state", random_state, 0, 2**64 - 1)
