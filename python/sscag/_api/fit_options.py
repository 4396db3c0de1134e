"""The keywords of `sscag.fit`, checked and grouped by the step that uses them."""

from __future__ import annotations

import secrets
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base import checks
from .._methods.base import Method, Options
from .._methods.registry import find_method, resolve_options
from .._tiling.tiled_scene import ExecutionOptions


@dataclass(frozen=True)
class FitOptions:
    """The checked arguments of a fit, apart from the scenes and how to read them."""

    method: Method
    settings: Options
    """The method's name and options, with "n_clusters" and "random_state"."""
    corrections: dict[str, Any]
    """The keywords of `Preprocessor.from_scenes`."""
    execution: ExecutionOptions

    @classmethod
    def from_keywords(
        cls,
        n_clusters: Any,
        *,
        method: str = "auto",
        random_state: Any = 0,
        white: Any = None,
        dark: Any = None,
        normalize: str | None = None,
        gaps: str | None = None,
        n_threads: int | None = None,
        progress: bool | Callable[[str, float], None] | None = None,
        max_memory: int | str | None = None,
        tile_size: int | None = None,
        client: Any = None,
        **method_options: Any,
    ) -> FitOptions:
        """Check the keywords of `sscag.fit`, other than those of `sscag.read`."""
        found, count = find_method(method), _cluster_count(n_clusters)
        settings = {
            "method": method,
            **resolve_options(method, method_options, count),
            "n_clusters": count,
            "random_state": _seed(random_state),
        }
        return cls(
            found,
            settings,
            {"white": white, "dark": dark, "normalize": normalize, "gaps": gaps},
            ExecutionOptions(n_threads, progress, max_memory, tile_size, client),
        )


def _cluster_count(n_clusters: Any) -> int | None:
    """Give the number of clusters, or None if the method is to choose it."""
    if n_clusters is None:
        raise ValueError('n_clusters is needed: pass n_clusters=12, or n_clusters="auto".')
    if isinstance(n_clusters, str) and n_clusters == "auto":
        return None
    return checks.whole_number("n_clusters", n_clusters, 1, checks.MAX_CLUSTERS)


def _seed(random_state: Any) -> int:
    if random_state is None:
        return secrets.randbits(31)
    if isinstance(random_state, np.random.Generator | np.random.RandomState):
        return int.from_bytes(random_state.bytes(4), "little")
    return checks.whole_number("random_state", random_state, 0, 2**64 - 1)
