"""Applies the mask options of `sscag.read` to a scene.

`add_masks` opens each mask, decides which of them `mask_values` and `mask_bits` refer to, and gives
the scene a window function for each.
"""

from __future__ import annotations

import os
import re
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.errors import AssumptionWarning, warn
from ..._base.types import Array
from ..formats.georeference import parse_crs
from ..products import emit
from ..products.quality_layers import as_flags, kind_of, meanings, usual_choice
from ..resampling import Window
from ..scene import Scene, add_warning, copy_scene
from ..warp import NoOverlapError, sentence
from .polygon_masks import polygon_window
from .raster_masks import is_binary, open_raster, own_layer, raster_window, resident_bytes
from .rules import BITS, VALUES, Choice, listed, make_rule
from .vectors import Vectors, from_geojson, is_vector_file, layer_names, load_vectors

_VARIABLE = "mask_variable= (--mask-variable)"
_MARKS_BAD = re.compile("cloud|cirrus|shadow|haze|flag|quality|bad|nodata", re.IGNORECASE)
_MARKS_GOOD = re.compile("free|less|no[ _-]?cloud|clear|good", re.IGNORECASE)


@dataclass(eq=False)
class _Mask:
    """An opened mask, not yet matched to the scene's grid."""

    content: Scene | Vectors
    name: str
    """What messages call the mask."""
    key: str
    """The name of the variable or file, which may show what kind of layer this is."""
    is_exclusion: bool
    """Whether the marked pixels are left out, rather than kept."""
    is_named: bool = False
    """Whether the user chose this layer or field with mask_variable."""


@dataclass(frozen=True, eq=False)
class _SlicedMask:
    """A window function that accepts any slices, as an array does, and may invert the mask."""

    window: Window
    shape: tuple[int, ...]
    is_inverted: bool = False

    def __call__(self, rows: slice, cols: slice) -> Array:
        down, across = range(self.shape[0])[rows], range(self.shape[1])[cols]
        if not down or not across:
            return np.zeros((len(down), len(across)), bool)
        box = [slice(min(at[0], at[-1]), max(at[0], at[-1]) + 1) for at in (down, across)]
        marked = self.window(*box)[:: down.step, :: across.step]
        return ~marked if self.is_inverted else marked


def mask_on(scene: Scene, mask: Any) -> Window:
    """Give a function from a window of `scene` to the pixels that `mask` marks.

    `mask` is an array, a raster or polygons. The scene is not changed, and assumptions become
    warnings at once.
    """
    scratch = copy_scene(scene)
    window = _window(scratch, _open(mask, False), None, None)
    for assumption in scratch.metadata.warnings[len(scene.metadata.warnings) :]:
        warn(assumption, AssumptionWarning)
    return _SlicedMask(window, scene.shape)


def add_masks(
    scene: Scene,
    mask: Any = None,
    exclude: Any = None,
    variable: Choice | None = None,
    values: Choice | None = None,
    bits: Choice | None = None,
) -> None:
    """Hide the pixels that any of `mask` leaves out, or that any of `exclude` marks.

    Parameters
    ----------
    scene : Scene
        The scene, which is changed in place.
    mask, exclude : array, path, Scene, polygons, or a list of these
        The pixels to keep, and the pixels to leave out.
    variable, values, bits : optional
        The `mask_variable`, `mask_values` and `mask_bits` of `sscag.read`.

    Raises
    ------
    ValueError
        If a mask cannot be read, or cannot be matched to the scene. An exclusion that lies
        elsewhere only adds a warning.
    """
    given = [(each, False) for each in _as_list(mask)]
    given += [(each, True) for each in _as_list(exclude)]
    masks = _with_variables(scene, given, [str(name) for name in listed(variable, _VARIABLE)])
    values = None if values is None else listed(values, VALUES)
    with_rule = [] if values is None and bits is None else _masks_for_rule(scene, masks, values)
    for each in masks:
        try:
            window = _window(scene, each, *((values, bits) if each in with_rule else (None, None)))
        except NoOverlapError as error:
            if not each.is_exclusion:
                raise
            add_warning(scene, f"{error} Nothing was excluded by it.")
        else:
            scene.metadata.masks.append(_SlicedMask(window, scene.shape, each.is_exclusion))
        scene._pixel_mask = None
        if isinstance(each.content, Vectors):
            scene.metadata.files += each.content.files
        else:
            scene.metadata.files += each.content.metadata.files
            scene.metadata.mask_resident_bytes += resident_bytes(each.content, scene)


def _as_list(masks: Any) -> list[Any]:
    """Give a list of masks. A list of numbers, or of rows of numbers, is one mask."""
    if masks is None:
        return []
    if not isinstance(masks, list | tuple):
        return [masks]
    first = masks[0] if masks else None
    is_row = isinstance(first, list | tuple | np.ndarray) and np.ndim(first) == 1
    is_value = isinstance(first, int | float | np.number | np.bool_)
    return [masks] if is_row or is_value else list(masks)


def _open(source: Any, is_exclusion: bool, variable: str | None = None) -> _Mask:
    """Open one mask as polygons or as a raster. `variable` picks a layer, field or band."""
    is_path = isinstance(source, str | os.PathLike)
    name = f"the mask {os.fspath(source)}" if is_path else "the mask"
    key = variable or (Path(source).stem if is_path else str(getattr(source, "name", "")))
    content: Scene | Vectors
    if is_path and is_vector_file(source):
        is_layer = variable in layer_names(source)
        content = load_vectors(source, variable if is_layer else None)
        variable = None if is_layer else variable
    elif isinstance(source, dict) or hasattr(type(source), "__geo_interface__"):
        content = from_geojson(getattr(source, "__geo_interface__", source), "The mask")
        if crs := getattr(source, "crs", None):  # GeoPandas.
            content = replace(content, crs=parse_crs(crs.to_wkt(), []))
    else:
        content = open_raster(source, variable)
        if variable is None and content.format == emit.MASK_FORMAT:
            return _Mask(content, name, emit.FLAGS, is_exclusion, is_named=True)
    if isinstance(content, Vectors) and variable not in (None, *content.fields):
        raise ValueError(
            f'{sentence(name)} has no layer or field "{variable}" for {_VARIABLE}. '
            f"Its fields: {', '.join(content.fields) or 'none'}."
        )
    return _Mask(content, name, key, is_exclusion, is_named=variable is not None)


def _with_variables(scene: Scene, given: list[tuple[Any, bool]], names: list[str]) -> list[_Mask]:
    """Open the masks, looking for each name in their files and then in the scene's layers.

    `given` pairs each mask with whether it is an exclusion.
    """
    masks, searched = [], set()
    for name in names:
        found, errors = [], []
        for index, (source, is_exclusion) in enumerate(given):
            if _may_hold(source, name):
                try:
                    found.append(_open(source, is_exclusion, name))
                    searched.add(index)
                except ValueError as error:
                    errors.append(str(error))
        try:
            masks += found or [_scene_layer(scene, each) for each in _every_date(scene, name)]
        except ValueError as error:
            raise ValueError(" ".join([*errors, str(error)])) from None
    return masks + [_open(*each) for index, each in enumerate(given) if index not in searched]


def _may_hold(source: Any, name: str) -> bool:
    """Tell whether a mask could have a variable of this name. A named array could be that one."""
    if isinstance(source, Scene) or hasattr(source, "read_masks"):
        return True
    is_array = isinstance(source, list | tuple) or hasattr(type(source), "shape")
    return not is_array or getattr(source, "name", None) == name or hasattr(source, "geometry")


def _scene_layer(scene: Scene, name: str) -> _Mask:
    """Open one of the scene's quality layers or bands as a mask."""
    return _Mask(own_layer(scene, name), f"the layer {name}", name, False, is_named=True)


def _every_date(scene: Scene, name: str) -> list[str]:
    """List the layers that a name means: "SCL" may stand for 20240401_SCL and 20240801_SCL."""
    keys = [key for key in scene.metadata.layers if f"_{name}_".lower() in f"_{key}_".lower()]
    return keys if keys and name.lower() not in map(str.lower, keys) else [name]


def _masks_for_rule(scene: Scene, masks: list[_Mask], values: Choice | None) -> list[_Mask]:
    """Choose the masks that mask_values and mask_bits refer to.

    In order of preference these are the masks that mask_variable named, the raster masks that hold
    classes, and the scene's quality layers if they are all of one kind. Such layers are appended to
    `masks`.
    """
    if named := [each for each in masks if each.is_named]:
        return named
    rasters = [(each, each.content) for each in masks if isinstance(each.content, Scene)]
    layers = [name for name in scene.metadata.layers if kind_of(name)]
    suits_binary_mask = bool(set(map(str, listed(values, VALUES))) & {"0", "1", "255"})
    if len(rasters) > 1 or (layers and not suits_binary_mask):
        classified = [pair for pair in rasters if not is_binary(pair[1])]
        rasters = classified or ([] if layers else [p for p in rasters if p[1].data.dtype != bool])
    if rasters:
        found = [each for each, _ in rasters]
        return [each for each in found if not each.is_exclusion] or found
    layers = layers or list(scene.metadata.layers)
    if len({kind_of(name) or name for name in layers}) != 1:
        raise ValueError(
            f"{VALUES} and {BITS} need a raster as mask= (--mask), or a layer or field as "
            f"{_VARIABLE}. The scene's layers: {', '.join(scene.metadata.layers) or 'none'}."
        )
    scene.notes.append(f"Masked by {' and '.join(layers)}.")
    masks += [_scene_layer(scene, name) for name in layers]
    return masks[-len(layers) :]


def _window(scene: Scene, mask: _Mask, values: Choice | None, bits: Choice | None) -> Window:
    """Give the function from a window of the scene to the pixels that one mask marks."""
    if isinstance(mask.content, Vectors):
        return polygon_window(scene, _selected(mask, mask.content, values, bits), mask.name)
    if values is None and bits is None:
        values, bits = _default_rule(scene, mask, mask.content)
    rule = make_rule(mask.content, mask.key or mask.name, values, bits, mask.is_exclusion)
    window, fraction = raster_window(scene, mask.content, rule, mask.name)
    if fraction < 0.995 and not mask.is_exclusion:
        scene.notes.append(
            f"{sentence(mask.name)} covers {fraction:.0%} of the scene: the rest is left out."
        )
    return window


def _default_rule(scene: Scene, mask: _Mask, layer: Scene) -> tuple[str | None, str | None]:
    """Choose the (values, bits) for a raster mask for which the user gave neither.

    A known quality layer gets its usual rule. For any other mask, (None, None) marks the non-zero
    pixels, with a warning if the layer's name or metadata suggests that this is wrong.
    """
    values, bits = usual_choice(layer, mask.key)
    if mask.is_named and (bits or (values and not mask.is_exclusion)):
        scene.notes.append(f"Applied {mask.name} as with {as_flags(values, bits)}")
        return values, bits
    classes, flags = meanings(layer, mask.key)
    if layer.data.dtype == bool:
        return None, None
    verb = "is excluded" if mask.is_exclusion else "counts"
    note = f"A pixel {verb} wherever {mask.name} is not zero."
    if (flags or len(classes) > 2) and not is_binary(layer):
        add_warning(
            scene,
            f"{note} Choose among its classes or flags with {VALUES} or {BITS}: "
            f"{', '.join(flags or classes)}.",
        )
    elif _MARKS_BAD.search(mask.key) and not _MARKS_GOOD.search(mask.key) and not mask.is_exclusion:
        is_likely_wrong = mask.is_named or kind_of(mask.key)
        report = partial(add_warning, scene) if is_likely_wrong else scene.notes.append
        report(f"{note} If zero marks the good pixels, add --mask-values 0 (mask_values=[0]).")
    return None, None


def _selected(mask: _Mask, vectors: Vectors, values: Choice | None, bits: Choice | None) -> Vectors:
    """Keep the features whose field has one of `values`, if mask_variable named a field."""
    if not mask.is_named:
        return vectors
    if values is None or bits is not None:
        raise ValueError(f"Choose among the features of {mask.name} by {mask.key} with {VALUES}.")
    found = np.array([str(value).removesuffix(".0") for value in vectors.fields[mask.key]])
    chosen = np.isin(found, [str(value).removesuffix(".0") for value in listed(values, VALUES)])
    if not chosen.any():
        raise NoOverlapError(
            f"No feature of {mask.name} has {values} as its {mask.key}. They have: "
            f"{', '.join(np.unique(found)[:20])}."
        )
    return replace(vectors, geometries=vectors.geometries[chosen])
