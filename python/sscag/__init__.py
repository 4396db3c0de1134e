"""Land-cover and material maps from hyperspectral images, with no labels."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._config import show_config
    from ._estimator import SSCAG
    from ._fit import fit
    from ._io import Scene, read
    from ._metrics import Score, score
    from ._model import Model, load_model
    from ._result import Result
    from ._stages import (
        anchor_graph,
        spatial_spectral_neighbors,
        spectral_embedding,
        weighted_mean_filter,
    )

__version__ = "0.1.0"

__all__ = [
    "SSCAG",
    "Model",
    "Result",
    "Scene",
    "Score",
    "anchor_graph",
    "fit",
    "load_model",
    "read",
    "score",
    "show_config",
    "spatial_spectral_neighbors",
    "spectral_embedding",
    "weighted_mean_filter",
]

# Names load on first use, so that `sscag --help` imports neither numpy nor the core.
_HOMES = {
    "SSCAG": "_estimator",
    "Model": "_model",
    "Result": "_result",
    "Scene": "_io",
    "Score": "_metrics",
    "anchor_graph": "_stages",
    "fit": "_fit",
    "load_model": "_model",
    "read": "_io",
    "score": "_metrics",
    "show_config": "_config",
    "spatial_spectral_neighbors": "_stages",
    "spectral_embedding": "_stages",
    "weighted_mean_filter": "_stages",
}


def __getattr__(name: str) -> Any:
    if name == "_core":  # Every `from . import _core` comes here first.
        return import_module("._system.openmp", __name__).load_core()
    if name not in _HOMES:
        raise AttributeError(f"module 'sscag' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f".{_HOMES[name]}", __name__), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
