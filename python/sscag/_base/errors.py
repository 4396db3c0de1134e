"""Errors and warnings: their classes, and how they are worded for the user."""

from __future__ import annotations

import inspect
import warnings
from importlib import import_module
from typing import Any

_PACKAGE = __name__.partition(".")[0]


class SscagWarning(UserWarning):
    """The base class of every warning that sscag gives about data.

    Examples
    --------
    Turn them all into errors, so that a batch job stops rather than writes a doubtful map:

    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", sscag.SscagWarning)
    """


class AssumptionWarning(SscagWarning):
    """An input left something open, such as its band order, and sscag made an assumption."""


class DataQualityWarning(SscagWarning):
    """Some pixels or bands look wrong: missing values, an undeclared fill, or saturation."""


class DataShiftWarning(SscagWarning):
    """A scene differs from what a model learned, or from the other scenes of a fit."""


class ClusteringWarning(SscagWarning):
    """The clustering could not do all that was asked, such as fill every cluster."""


class AnswerWarning(SscagWarning):
    """Some answers, names or reference data were left out, are in conflict, or look wrong."""


class AssessmentWarning(SscagWarning):
    """A score or a confidence interval may mislead."""


class LibraryWarning(SscagWarning):
    """A spectral library, or a set of endmembers, suits the scene poorly."""


class OutputWarning(SscagWarning):
    """An output could not hold the map, or its legend, exactly as asked."""


def warn(message: str, category: type[Warning]) -> None:
    """Give a warning that points at the user's line of code, however deep in sscag it arises."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == _PACKAGE:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def explain(error: Exception) -> str:
    """Word an error as one message, for the command and the page."""
    if isinstance(error, MemoryError):
        return f"Out of memory. Set a lower --max-memory. {error}".strip()
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror}."
    return str(error)


def require(module: str, extra: str, purpose: str) -> Any:
    """Import `module`, or say which extra brings it."""
    try:
        return import_module(module)
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(
            f"{purpose} needs {module.partition('.')[0]}, which is not installed. Run: "
            f'pip install "sscag[{extra}]"  (in a clone: pip install ".[{extra}]")',
            name=error.name,
        ) from error
