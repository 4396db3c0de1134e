"""Adds the thermal and panchromatic bands to a Landsat scene, for a model that needs them.

The release that wrote model files of version 2 did not recognise Landsat's names from before the
collections, and stacked all the bands of such a folder. This module serves the models of that time.
"""

from __future__ import annotations

from collections.abc import Sequence

from ..._base.formatting import list_first
from ..scene import Scene
from ..stacks.stacking import stack
from .recognition import open_paths


def with_bands_named(scene: Scene, names: Sequence[str]) -> Scene:
    """Stack the named bands that a Landsat folder's scene left out. Give any other scene back."""
    is_landsat_folder = scene.format.startswith("Landsat") and scene.path and scene.path.is_dir()
    if not is_landsat_folder or not scene.band_names or scene.metadata.crop:
        return scene
    first = scene.metadata.files[0]
    product = first.stem.removesuffix(scene.band_names[0])
    # A model names a band "B6", or by its file's whole stem if there are two bands 6.
    endings = [name.removeprefix(product) for name in names]
    missing = [ending for ending in endings if ending not in scene.band_names]
    paths = [first.parent / f"{product}{ending}{first.suffix}" for ending in missing]
    if not paths or not set(paths) <= set(first.parent.iterdir()):
        return scene
    added = [open_paths([path], None, None) for path in paths]
    whole = stack([scene, *added], [first.name, *(path.name for path in paths)])
    whole.format, whole.path = scene.format, scene.path
    name_of = dict(zip(endings, names, strict=True))
    whole.band_names = [name_of.get(ending, ending) for ending in (*scene.band_names, *missing)]
    whole.notes.append(f"Added {list_first(missing)}, which the model uses.")
    return whole
