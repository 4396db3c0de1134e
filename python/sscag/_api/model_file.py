"""The model file: a `.npz` archive of plain arrays, and a JSON text that says where each belongs.

The table `_PARTS` is the format. It gives the stored name of each class and of each of its fields,
so classes and fields can be renamed without touching any user's file. A stored name must never
change. A new part or field, which an earlier release could not read, needs a new `FORMAT_VERSION`.
"""

from __future__ import annotations

import json
import zipfile
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from .._active.classifier import KernelClassifier, SceneAnchors
from .._active.features import MultiViewFeatures
from .._algorithms.hierarchy import Tree
from .._base.legend import Legend
from .._base.types import Array
from .._methods.assigners import AnchorGraph, AnchorSet, Embedder, NearestAnchor, NearestCentroid
from .._methods.hierarchical import FilteredMNF
from .._methods.legacy import AnchorClassifier, RawAndFilteredFeatures, V1Features
from .._methods.mnf import Projection
from .._methods.spectral import MinMaxScaler, SpatialSpectralFeatures
from .._preprocessing.calibration import Reference, References
from .._preprocessing.imputation import GapFiller
from .._preprocessing.preprocessor import Preprocessor
from .._preprocessing.scaling import BandTransform

T = TypeVar("T")

FORMAT_VERSION = 3
_MAX_BYTES = 1 << 30


def _fields(unchanged: str = "", **renamed: str) -> dict[str, str]:
    """Map stored names to field names: first those that are the same, then those that differ."""
    return {**{name: name for name in unchanged.split()}, **renamed}


_PARTS: dict[str, tuple[type, dict[str, str]]] = {
    # Feature extractors.
    "strided front": (
        FilteredMNF,
        _fields("unit windows gammas alpha n_neighbors radius", view="projection"),
    ),
    "view": (Projection, _fields("floor offset matrix low high")),
    "scaled front": (
        SpatialSpectralFeatures,
        _fields("scale filter_windows gamma context radius n_neighbors alpha"),
    ),
    "band scale": (MinMaxScaler, _fields("unit low factor")),
    "multi-view features": (MultiViewFeatures, _fields("unit projections views")),
    # Assigners.
    "kernel classifier": (
        KernelClassifier,
        _fields("kernel centres coefficients anchors"),
    ),
    "scene anchors": (SceneAnchors, _fields("points ordinary_distance")),
    "leaf rule": (NearestAnchor, _fields("reach", space="anchor_set", walk="transition_matrix")),
    "labeller": (NearestCentroid, _fields("centres embedder")),
    "embedder": (Embedder, _fields("graph table unit_rows feature_weights")),
    "fused graph": (AnchorGraph, _fields("sets n_neighbors")),
    "anchor set": (AnchorSet, _fields("start stop anchors position_scale")),
    # Clusters and their names.
    "tree": (Tree, _fields("merges heights")),
    "legend": (
        Legend,
        _fields("names classes colors keeps_values has_user_values has_user_colors"),
    ),
    # Preprocessing.
    "references": (References, _fields("white dark least_signal")),
    "reference": (Reference, _fields("values corner", unpacking="band_transform")),
    "unpacking": (BandTransform, _fields("order nodata gain bias")),
    "gap filler": (GapFiller, _fields("mean spread loadings noise")),
    # Parts that only earlier releases made.
    "whitened front": (
        V1Features,
        _fields("unit windows gamma radius n_neighbors alpha", views="projections"),
    ),
    "twofold front": (RawAndFilteredFeatures, _fields("unit windows gamma", views="projections")),
    "taught rule": (
        AnchorClassifier,
        _fields("graph reach table answered", table_elsewhere="scores_without_position"),
    ),
}
_PART_NAMES = {part: name for name, (part, _) in _PARTS.items()}

_MODEL_FIELDS = _fields(
    params="_params",
    front="_extractor",
    labeller="_assigner",
    ids="_cluster_of_subcluster",
    fingerprint="_fingerprint",
    tree="_tree",
    cell_sizes="_subcluster_sizes",
    legend="_legend",
    class_distances="_class_distances",
)
# The preprocessor's fields are stored in three parts. Each lies inside the one before it.
_PREPROCESSOR_FIELDS = {
    "model": _fields("n_bands bands wavelengths nodata"),
    "intake": _fields(
        "band_names shift",
        packing="scale_offset",
        level="typical_value",
        examples="training_spectra",
    ),
    "corrections": _fields(
        "references gaps normalize filler", bands="corrected_bands", basis="baseline_basis"
    ),
}


@dataclass(frozen=True)
class _Part:
    """A stored part that is no class of its own, with its values by their stored names."""

    name: str
    items: dict[str, Any]


def write_model(fields: Mapping[str, Any], path: Path) -> None:
    """Write the fields of a `Model` to a file."""
    preprocessor = fields["_preprocessor"]
    outer, middle, inner = (
        _Part(part, {stored: getattr(preprocessor, name) for stored, name in names.items()})
        for part, names in _PREPROCESSOR_FIELDS.items()
    )
    middle.items[inner.name] = inner if preprocessor.has_corrections else None
    outer.items[middle.name] = middle if preprocessor.knows_units else None
    outer.items.update({stored: fields[name] for stored, name in _MODEL_FIELDS.items()})
    arrays: dict[str, Any] = {}
    layout = json.dumps(_flatten(outer, arrays))
    with path.open("wb") as file:
        np.savez_compressed(file, format_version=FORMAT_VERSION, layout=layout, **arrays)


def read_model(path: Path, make_model: Callable[[dict[str, Any]], T]) -> T:
    """Read a file of any format version, and pass the fields of its `Model` to `make_model`.

    Whatever goes wrong in either step becomes a ValueError that names the file.
    """
    with path.open("rb") as file:
        try:
            with np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
                entries = archive.zip.infolist() if archive.zip else []
                if sum(entry.file_size for entry in entries) > _MAX_BYTES:
                    raise ValueError("it is far larger than any model")
                version = int(archive["format_version"])
                if 1 <= version <= FORMAT_VERSION:
                    stored = _rebuild(json.loads(str(archive["layout"])), archive)
                    return make_model(_model_fields(stored, version))
        except (
            ArithmeticError,
            AttributeError,
            EOFError,
            LookupError,
            MemoryError,
            OSError,
            RuntimeError,
            TypeError,
            ValueError,
            zipfile.BadZipFile,
            zlib.error,
        ) as error:
            raise ValueError(
                f"{path} is not an sscag model, or is damaged ({error}). Use a file written by "
                "model.save or --save-model."
            ) from error
    raise ValueError(
        f"{path} has model format version {version}, but this sscag reads versions 1 to "
        f"{FORMAT_VERSION}. Upgrade sscag."
    )


def _model_fields(stored: _Part, version: int) -> dict[str, Any]:
    """Gather the fields of a `Model` from the outermost stored part."""
    fields = {name: stored.items[key] for key, name in _MODEL_FIELDS.items() if key in stored.items}
    preprocessing: dict[str, Any] = {"knows_units": stored.items.get("intake") is not None}
    part: _Part | None = stored
    for inner in ("intake", "corrections", ""):
        if part is not None:
            names = _PREPROCESSOR_FIELDS[part.name]
            preprocessing |= {names[key]: item for key, item in part.items.items() if key in names}
            part = part.items.get(inner)
    if version < 3 and "n_answers" in fields["_params"]:
        fields["_legend"] = _upgraded_legend(fields["_legend"])
    if version < 3 and _has_wrong_landsat_gain(preprocessing):
        preprocessing["scale_offset"] = None  # The model then takes a scene's counts as they are.
    return {**fields, "_preprocessor": Preprocessor(**preprocessing)}


def _has_wrong_landsat_gain(preprocessing: dict[str, Any]) -> bool:
    """Recognise 8-bit counts of Landsat 4 to 7, which version 2 stored with Landsat 8's gain."""
    scale, offset = preprocessing.get("scale_offset") or (0, 0)
    is_8_bit = 0 < (preprocessing.get("typical_value") or 0) < 256
    return bool(is_8_bit and np.all(scale == 0.00002) and np.all(offset == -0.1))


def _upgraded_legend(legend: Legend) -> Legend:
    """Infer what a taught model of version 2 did not record: whether its values are the user's."""
    values = legend.classes.tolist()
    is_counted = values == list(range(1, len(values) + 1))
    is_user_given = not is_counted or any(str(value) in legend.names for value in values)
    return replace(legend, keeps_values=True, has_user_values=is_user_given)


def _flatten(value: Any, arrays: dict[str, Array]) -> Any:
    """Give the JSON form of a value, and put its arrays in `arrays` under the names it uses."""
    if isinstance(value, np.ndarray):
        arrays[name := f"array_{len(arrays)}"] = value
        return {"array": name}
    if isinstance(value, tuple):
        return [_flatten(item, arrays) for item in value]
    if isinstance(value, dict):
        return {"items": {key: _flatten(item, arrays) for key, item in value.items()}}
    if name_of_part := _PART_NAMES.get(type(value)):
        names = _PARTS[name_of_part][1]
        value = _Part(name_of_part, {key: getattr(value, name) for key, name in names.items()})
    if isinstance(value, _Part):
        return {"part": value.name, **_flatten(value.items, arrays)}
    return value.item() if isinstance(value, np.generic) else value


def _rebuild(node: Any, arrays: Any) -> Any:
    """Undo `_flatten`."""
    if isinstance(node, list):
        return tuple(_rebuild(item, arrays) for item in node)
    if not isinstance(node, dict):
        return node
    if "array" in node:
        array = arrays[node["array"]]
        return np.require(array, array.dtype.newbyteorder("="), ["C", "A"])
    items = {key: _rebuild(item, arrays) for key, item in node["items"].items()}
    if "part" not in node:
        return items
    if node["part"] in _PREPROCESSOR_FIELDS:
        return _Part(node["part"], items)
    part, names = _PARTS[node["part"]]
    return part(**{names[key]: item for key, item in items.items()})
