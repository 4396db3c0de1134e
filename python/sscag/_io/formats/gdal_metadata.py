"""Copies what GDAL knows of a raster into a scene: its grid, bands, masks, scale and offset."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base.types import Array
from ..bands import to_nanometres, wavelengths_in_names, widths_in_nanometres
from ..encoding import Encoding, adopt_encodings, adopt_packing
from ..lazy import LazyArray, LazyCube, Slices
from ..scene import Scene, drop_bad_bands, drop_bands
from .container import plain_attributes
from .envi_header import split_numbers

_LONGEST_TAG = 4096


def describe_raster(scene: Scene, dataset: Any, values: LazyArray, masks: LazyArray) -> None:
    """Fill in a scene from its open dataset, whose values and masks the two arrays read."""
    _adopt_grid(scene, dataset)
    _describe_bands(scene, dataset)
    _adopt_alpha(scene, dataset, values)
    adopt_masks(scene, dataset, masks)
    adopt_fills(scene, dataset)
    adopt_packing(scene, np.array(dataset.scales), np.array(dataset.offsets))
    tags = plain_attributes({**dataset.tags(), **dataset.tags(1)})
    scene.metadata.attributes = {
        key: text for key, text in tags.items() if len(text) < _LONGEST_TAG or dataset.count == 1
    }


def _adopt_grid(scene: Scene, dataset: Any) -> None:
    transform = dataset.transform
    # GDAL gives every LAN file a grid, and WGS 84 where the file names no system.
    is_placeholder = dataset.driver == "LAN" and abs(transform.a) in (0, 1)
    if not (transform.is_identity or transform.is_degenerate or is_placeholder):
        scene.transform, scene.crs = transform, dataset.crs or None
    elif dataset.gcps[0] or dataset.tags(ns="RPC"):
        scene.notes.append(
            "The scene has tie points or RPCs but no grid: maps are not georeferenced."
        )


def _describe_bands(scene: Scene, dataset: Any) -> None:
    n_bands, notes = dataset.count, scene.notes
    shared = _lower_keys({**dataset.tags(ns="ENVI"), **dataset.tags()})
    bands = [
        _lower_keys({**dataset.tags(index, ns="IMAGERY"), **dataset.tags(index)})
        for index in dataset.indexes
    ]

    def each_band(key: str) -> list[str] | None:
        if all(key in band for band in bands):
            return [band[key] for band in bands]
        return split_numbers(shared[key].strip("[]")) if key in shared else None

    if any(dataset.descriptions):
        scene.band_names = [name or "" for name in dataset.descriptions]
    unit = bands[0].get("wavelength_units") or shared.get("wavelength_units", "")
    for key in ("wavelength", "wavelengths", "netcdf_dim_wavelength", "central_wavelength_um"):
        if centres := each_band(key):
            unit = "um" if key.endswith("_um") else unit
            scene.wavelengths = to_nanometres(centres, unit, n_bands, notes)
            widths = each_band("fwhm_um" if key.endswith("_um") else "fwhm")
            scene.fwhm = widths_in_nanometres(widths, centres, scene.wavelengths)
            break
    else:
        names = scene.band_names or [shared.get(f"band_{index}", "") for index in dataset.indexes]
        scene.wavelengths = wavelengths_in_names(names)
    if any("bbl" in band for band in bands):
        shared["bbl"] = ",".join(band.get("bbl", "1") for band in bands)
    if flags := each_band("bbl"):
        drop_bad_bands(scene, flags)


def _lower_keys(tags: dict[str, str]) -> dict[str, str]:
    return {key.lower().replace(" ", "_"): value for key, value in tags.items()}


def _adopt_alpha(scene: Scene, dataset: Any, values: LazyArray) -> None:
    is_alpha = np.array([colour.name == "alpha" for colour in dataset.colorinterp])
    for band in map(int, np.flatnonzero(is_alpha)):
        if dataset.count == 1 or _looks_like_data(values, band):
            is_alpha[band] = False
            scene.notes.append(f"Band {band} is marked as alpha, but holds data: kept it.")
        else:
            scene.metadata.masks.append(_NonZero(values, band))
    drop_bands(scene, is_alpha, "alpha")


def adopt_masks(scene: Scene, dataset: Any, masks: LazyArray) -> None:
    """Add GDAL's stored masks and the mask of NODATA_VALUES, but not nodata or alpha bands."""
    kinds = [{flag.name for flag in flags} for flags in dataset.mask_flag_enums]
    shared = [band for band, kind in enumerate(kinds) if kind - {"nodata"} == {"per_dataset"}]
    if shared:
        scene.metadata.masks.append(_NonZero(masks, shared[0]))
    if not all(kinds):
        scene.metadata.value_rules.append(_BandMasks(masks))


def adopt_fills(scene: Scene, dataset: Any) -> None:
    """Give the scene each band's nodata value."""
    fills = [() if fill is None else (fill,) for fill in dataset.nodatavals]
    adopt_encodings(scene, [Encoding(each) for each in fills])


@dataclass(frozen=True, eq=False)
class _NonZero:
    """The mask of pixels where one band of a (bands, rows, columns) array is not zero."""

    array: LazyArray
    band: int

    def __call__(self, rows: slice, cols: slice) -> Array:
        return np.asarray(LazyCube(self.array, (1, 2, 0))[rows, cols, self.band] != 0)


@dataclass(frozen=True, eq=False)
class _BandMasks:
    """The rule that a value is missing where its band's mask is zero."""

    masks: LazyArray

    def __call__(self, values: Array, box: Slices) -> Array:
        return np.asarray(LazyCube(self.masks, (1, 2, 0))[box] == 0)


def _looks_like_data(array: LazyArray, band: int) -> bool:
    """Tell whether a band marked as alpha has the many levels of a measurement.

    GDAL marks the last of four 8-bit bands as alpha by default, even if it is near infrared.
    """
    window = [slice(max(0, length // 2 - 128), length // 2 + 128) for length in array.shape[1:]]
    # Large tiles hold enough values each, and every further one may have to be fetched.
    if array.chunks and min(array.chunks[1:]) >= 128:
        for axis, (length, step) in enumerate(zip(array.shape[1:], array.chunks[1:], strict=True)):
            start = max(0, length // 2 - 1) // step * step
            window[axis] = slice(
                max(window[axis].start, start), min(window[axis].stop, start + step)
            )
    values = LazyCube(array, (1, 2, 0))[window[0], window[1], band]
    values = values[values != 0]
    return len(np.unique(values)) > 8 and bool(np.mean(values == values.max()) < 0.25)
