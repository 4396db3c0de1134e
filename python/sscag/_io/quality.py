"""Takes bands of flags, angles or uncertainty out of the features, and offers them as layers."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from .._base.types import Array, Raster
from .adapters import ArrayAdapter
from .band_names import is_band_name, is_quality_name
from .composite import ConcatenatedBands
from .lazy import LazyCube, Slices
from .scene import Scene, add_warning, copy_georeferencing, drop_bands, with_single_nodata

QUALITY = "a quality layer"


def set_quality_bands_aside(scene: Scene, names: Sequence[str] | None) -> None:
    """Turn the bands whose names mark them as quality layers into layers of the scene.

    `names` has a name for each band, without its date. So in a time series the names repeat, and
    a layer gets one band for each date.
    """
    flagged = [is_quality_name(name) for name in names or ()]
    if names is None or all(flagged) or not any(flagged):
        return
    whole = with_single_nodata(scene)
    found = dict.fromkeys(name for name, flag in zip(names, flagged, strict=True) if flag)
    for name in found:
        bands = [band for band, other in enumerate(names) if other == name]
        scene.metadata.layers[name] = partial(_layer, whole, bands)
    drop_bands(scene, np.array(flagged), QUALITY)
    note_quality(scene, list(found), [name for name in names if name not in found])


def note_quality(scene: Scene, left_out: Sequence[str], kept: Sequence[str]) -> None:
    """Tell the user which layers were left out.

    Among a sensor's bands that is only a note. Among other variables it is a warning, since a
    name such as "snow" may well be a feature there.
    """
    note = (
        f"Left out {', '.join(left_out)}: quality layers are no features. mask_variable= "
        "(--mask-variable) masks by one; variable= (--variable) names the features."
    )
    are_bands = any(map(is_band_name, kept)) or scene.wavelengths is not None
    if are_bands or not any(
        name.isalpha() and not is_quality_name(f"B1 {name}") for name in left_out
    ):
        scene.notes.append(note)
    else:
        add_warning(scene, note)


def _layer(whole: Scene, bands: list[int]) -> Scene:
    cubes = [LazyCube(_Band(whole.data, band), (0, 1, 2)) for band in bands]
    layer = Scene(
        LazyCube(ConcatenatedBands(cubes, range(len(cubes))), (1, 2, 0)), nodata=whole.nodata
    )
    copy_georeferencing(layer, whole)
    return layer


class _Band(ArrayAdapter):
    """One band of a cube, as an array of (rows, columns, 1)."""

    def __init__(self, data: Raster, band: int) -> None:
        super().__init__(data)
        self.band, self.shape = band, (*self.shape[:2], 1)

    def read(self, box: Slices) -> Array:
        return super().read((*box[:2], slice(self.band, self.band + 1)))

    def as_array(self) -> None:
        return None
