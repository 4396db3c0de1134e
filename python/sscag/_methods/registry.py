"""The table of methods, and the checks on their options."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from .._base import checks
from . import baselines, hierarchical, sgcnr, spectral
from .base import Method, Options

_GRAPH = {"n_anchors": 500, "n_neighbors": 5}

METHODS = {
    "auto": Method(
        hierarchical.learn,
        hierarchical.memory_requirements,
        hierarchical.DEFAULTS,
        anchors_per_cluster=2,
    ),
    "sscag": Method(
        spectral.sscag,
        spectral.sscag_memory,
        {"windows": (3, 7, 11, 15), "gamma": 0.2, **_GRAPH, "alpha": 0.6, "radius": None},
    ),
    "kmeans": Method(baselines.kmeans, baselines.memory_requirements, {}, is_spatial=False),
    "fcm": Method(baselines.fcm, baselines.memory_requirements, {}, is_spatial=False),
    "fcm_s1": Method(baselines.fcm_s1, baselines.memory_requirements, {"alpha": 3.8}),
    "sgcnr": Method(sgcnr.sgcnr, sgcnr.memory_requirements, _GRAPH, is_spatial=False),
    "fscag": Method(
        spectral.fscag, spectral.fscag_memory, {"windows": (3,), **_GRAPH, "alpha": 0.6}
    ),
    "fscs": Method(
        spectral.fscs,
        spectral.fscs_memory,
        {"windows": (11,), "gamma": 0.2, **_GRAPH, "alpha": 0.2},
    ),
}

_CHECKS: dict[str, Callable[[Any], Any]] = {
    "windows": checks.window_sizes,
    "gamma": lambda value: checks.real_number("gamma", value),
    "alpha": lambda value: checks.real_number("alpha", value, 1e6),
    "spatial": lambda value: checks.real_number("spatial", value, 1),
    "radius": lambda value: checks.whole_number("radius", value, 1, checks.MAX_RADIUS),
    "n_anchors": lambda value: checks.whole_number("n_anchors", value, 2, checks.MAX_ANCHORS),
    "n_neighbors": lambda value: checks.whole_number("n_neighbors", value, 1, checks.MAX_NEIGHBORS),
}


def find_method(name: Any) -> Method:
    """Give the method of this name, or raise a ValueError that lists the names."""
    if not isinstance(name, str) or name not in METHODS:
        raise ValueError(f"Unknown method {name!r}. Choose one of: {', '.join(METHODS)}.")
    return METHODS[name]


def resolve_options(name: str, given: Options, n_clusters: int | None) -> Options:
    """Check a user's options for a method, and fill in the defaults for those that are None."""
    options = dict(METHODS[name].defaults)
    for option, value in given.items():
        if option not in _CHECKS:
            raise TypeError(f"got an unexpected keyword argument {option!r}")
        if value is None:
            continue
        if option not in options:
            accepting = ", ".join(
                key for key, method in METHODS.items() if option in method.defaults
            )
            raise ValueError(
                f"method={name!r} does not use {option}. Leave it out, or choose one of: "
                f"{accepting}."
            )
        options[option] = _CHECKS[option](value)
    if name in ("fscag", "fscs") and (len(options["windows"]) != 1 or options["windows"] == (1,)):
        raise ValueError(
            f"method={name!r} takes one window of 3 or more, not {options['windows']}."
        )
    if n_clusters is None and name != "auto":
        raise ValueError(f'n_clusters="auto" needs method="auto". Give {name} a number.')
    if options.get("n_anchors") is not None:
        least = max(options["n_neighbors"] + 1, n_clusters or 0)
        if given.get("n_anchors") is None:
            wanted = int(METHODS[name].anchors_per_cluster * least)
            options["n_anchors"] = max(options["n_anchors"], wanted)
        elif options["n_anchors"] < least:
            raise ValueError(
                f"n_anchors={options['n_anchors']} is too few: it must exceed n_neighbors and be "
                f"at least n_clusters. Use {least} or more."
            )
    return options
