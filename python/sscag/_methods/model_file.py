"""The model file: a `.npz` of plain arrays, and one JSON text that says where each belongs.

The names in `_PARTS` and their classes' field names are the format. A change to them needs a new
`FORMAT_VERSION` and a migration; a new field with a default does not.
"""

from __future__ import annotations

import json
import zipfile
import zlib
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from .._base import checks
from .._base.legend import Legend
from .._base.monitor import Monitor
from .._base.types import Array
from .._stages.tree import Tree
from .._tiling.corrections import Corrections, GapFiller, Intake, References
from .._tiling.corrections.references import Reference
from .._tiling.corrections.unpacking import Unpacking
from .._tiling.tile import Pixels
from .labeller import AnchorSet, Embedder, FusedGraph, Labeller
from .leaf_rule import LeafRule
from .model_state import ModelState
from .projection import View
from .scaled_front import BandScale, ScaledFront
from .strided_front import StridedFront
from .taught.front import TwofoldFront
from .taught.rule import TaughtRule
from .version_1_front import WhitenedFront

FORMAT_VERSION = 2
_MAX_BYTES = 1 << 30


_PARTS: dict[str, Any] = {
    "model": ModelState,
    "band scale": BandScale,
    "scaled front": ScaledFront,
    "view": View,
    "whitened front": WhitenedFront,
    "anchor set": AnchorSet,
    "fused graph": FusedGraph,
    "embedder": Embedder,
    "labeller": Labeller,
    "strided front": StridedFront,
    "leaf rule": LeafRule,
    "tree": Tree,
    "legend": Legend,
    "intake": Intake,
    "corrections": Corrections,
    "references": References,
    "reference": Reference,
    "unpacking": Unpacking,
    "gap filler": GapFiller,
    "twofold front": TwofoldFront,
    "taught rule": TaughtRule,
}
_NAMES = {part: name for name, part in _PARTS.items()}


def write_state(state: ModelState, path: Path) -> None:
    arrays: dict[str, Any] = {}
    layout = json.dumps(_flatten(state, arrays))
    with path.open("wb") as file:
        np.savez_compressed(file, format_version=FORMAT_VERSION, layout=layout, **arrays)


def read_state(path: Path) -> ModelState:
    with path.open("rb") as file:
        try:
            with np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
                entries = archive.zip.infolist() if archive.zip else []
                if sum(entry.file_size for entry in entries) > _MAX_BYTES:
                    raise ValueError("it is far larger than any model")
                version = int(archive["format_version"])
                if 1 <= version <= FORMAT_VERSION:
                    return _checked(_rebuild(json.loads(str(archive["layout"])), archive))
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


def _flatten(value: Any, arrays: dict[str, Array]) -> Any:
    if isinstance(value, np.ndarray):
        arrays[name := f"array_{len(arrays)}"] = value
        return {"array": name}
    if isinstance(value, tuple):
        return [_flatten(item, arrays) for item in value]
    if isinstance(value, dict):
        return {"items": {key: _flatten(item, arrays) for key, item in value.items()}}
    if type(value) in _NAMES:
        items = {field.name: getattr(value, field.name) for field in fields(value)}
        return {"part": _NAMES[type(value)], **_flatten(items, arrays)}
    return value.item() if isinstance(value, np.generic) else value


def _rebuild(node: Any, arrays: Any) -> Any:
    if isinstance(node, list):
        return tuple(_rebuild(item, arrays) for item in node)
    if not isinstance(node, dict):
        return node
    if "array" in node:
        array = arrays[node["array"]]
        return np.require(array, array.dtype.newbyteorder("="), ["C", "A"])
    items = {key: _rebuild(item, arrays) for key, item in node["items"].items()}
    return _PARTS[node["part"]](**items) if "part" in node else items


def _checked(state: ModelState) -> ModelState:
    """Label one pixel, which fails unless the parts fit together."""
    checks.band_count(state.n_bands)
    state.needs()
    used = np.unique(state.ids).tolist()
    if len(state.ids) != state.labeller.n_cells or used != list(range(len(used))):
        raise ValueError("its cluster ids do not match its cells")
    legend = state.full_legend()
    if not len(legend.names) == len(legend.classes) == len(legend.colors) == len(used):
        raise ValueError("its names do not match its clusters")
    if state.tree is not None and len(state.cut(1).ids) != len(state.ids):
        raise ValueError("its tree does not match its cells")
    spectrum, place = np.ones((1, state.n_bands))[:, state.bands], np.zeros((1, 2), np.int64)
    features = state.front.features(Pixels(state.front.prepare(spectrum, 1), place), 1, Monitor())
    state.labeller.label(Pixels(features, place), place[0], 1)
    return state
