"""Land-cover and material maps from hyperspectral images, with no labels."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._active.doubtful import DoubtfulAnswer
    from ._algorithms.metrics import Score
    from ._api.assessing import assess, change, plot, sample
    from ._api.config import show_config
    from ._api.estimator import SSCAG
    from ._api.fit import fit, fit_scenes
    from ._api.model import Model, load_model
    from ._api.result import Result
    from ._api.scene_window import SceneWindow
    from ._api.scoring import score
    from ._api.stages import (
        anchor_graph,
        spatial_spectral_neighbors,
        spectral_embedding,
        weighted_mean_filter,
    )
    from ._api.supervised import teach, teach_scenes
    from ._assessment.assessment import Assessment
    from ._assessment.change_result import Change
    from ._base.errors import (
        AnswerWarning,
        AssessmentWarning,
        AssumptionWarning,
        ClusteringWarning,
        DataQualityWarning,
        DataShiftWarning,
        LibraryWarning,
        OutputWarning,
        SscagWarning,
    )
    from ._explore.notebook import Page, explore
    from ._io import Scene, read
    from ._library.library import Library
    from ._library.library_files import read_library
    from ._library.matches import Match, Matches
    from ._unmixing.fractions import Fractions

__version__ = "0.2.0"

__all__ = [
    "SSCAG",
    "AnswerWarning",
    "Assessment",
    "AssessmentWarning",
    "AssumptionWarning",
    "Change",
    "ClusteringWarning",
    "DataQualityWarning",
    "DataShiftWarning",
    "DoubtfulAnswer",
    "Fractions",
    "Library",
    "LibraryWarning",
    "Match",
    "Matches",
    "Model",
    "OutputWarning",
    "Page",
    "Result",
    "Scene",
    "SceneWindow",
    "Score",
    "SscagWarning",
    "anchor_graph",
    "assess",
    "change",
    "explore",
    "fit",
    "fit_scenes",
    "load_model",
    "plot",
    "read",
    "read_library",
    "sample",
    "score",
    "show_config",
    "spatial_spectral_neighbors",
    "spectral_embedding",
    "teach",
    "teach_scenes",
    "weighted_mean_filter",
]

# Names load on first use, so that `sscag --help` imports neither numpy nor the core.
_HOMES = {
    "Assessment": "_assessment.assessment",
    "Change": "_assessment.change_result",
    "assess": "_api.assessing",
    "change": "_api.assessing",
    "plot": "_api.assessing",
    "sample": "_api.assessing",
    "AnswerWarning": "_base.errors",
    "AssessmentWarning": "_base.errors",
    "AssumptionWarning": "_base.errors",
    "ClusteringWarning": "_base.errors",
    "DataQualityWarning": "_base.errors",
    "DataShiftWarning": "_base.errors",
    "LibraryWarning": "_base.errors",
    "OutputWarning": "_base.errors",
    "SscagWarning": "_base.errors",
    "SSCAG": "_api.estimator",
    "DoubtfulAnswer": "_active.doubtful",
    "Fractions": "_unmixing.fractions",
    "Library": "_library.library",
    "Match": "_library.matches",
    "Matches": "_library.matches",
    "Model": "_api.model",
    "Page": "_explore.notebook",
    "Result": "_api.result",
    "Scene": "_io",
    "SceneWindow": "_api.scene_window",
    "Score": "_algorithms.metrics",
    "anchor_graph": "_api.stages",
    "explore": "_explore.notebook",
    "fit": "_api.fit",
    "fit_scenes": "_api.fit",
    "load_model": "_api.model",
    "read": "_io",
    "read_library": "_library.library_files",
    "score": "_api.scoring",
    "show_config": "_api.config",
    "spatial_spectral_neighbors": "_api.stages",
    "spectral_embedding": "_api.stages",
    "teach": "_api.supervised",
    "teach_scenes": "_api.supervised",
    "weighted_mean_filter": "_api.stages",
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
