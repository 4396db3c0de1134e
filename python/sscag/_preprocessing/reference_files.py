"""Opens the white and dark references that the user gives, as arrays or files.

A reference is one spectrum, one scan line, several lines to average, or a whole frame.
"""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._base.types import Array
from .._io import Scene, read
from .._io.adapters import is_in_memory, read_window
from .._io.cropping import crop_reference
from .._io.dispatch import local_file
from .._io.scene import read_mask, with_single_nodata
from .._io.validation import dimensions
from .._tiling.sources import Source
from .._tiling.user_input import is_plain_array
from .band_matching import BandSet, match_bands
from .calibration import Reference, References
from .reference_text import read_reference_text
from .scaling import BandTransform, ScaleOffset, reordered

_LOADED_BYTES = 16 << 20  # A larger frame stays in its file.
_STRIP_VALUES = 1 << 19


def open_references(
    white: Any,
    dark: Any,
    source: Source,
    shape: tuple[int, int],
    order: Array,
    scale_offset: ScaleOffset,
    kept: References | None = None,
) -> References | None:
    """Open the references that were given, and take any other from those that a model `kept`.

    Parameters
    ----------
    white, dark : array, path or None
        The user's arguments.
    source : Source
        The scene to correct. It gains the files and the warnings of the references.
    shape : tuple of int
        The rows and columns that make a reference a whole frame, and not lines to average.
    order, scale_offset
        The scene's band for each of the model's, and its scale and offset in that order. A
        reference that declares no scale and offset shares the scene's.
    """
    given = {
        name: _open_reference(name, value, source, shape, order, scale_offset)
        for name, value in (("white", white), ("dark", dark))
        if value is not None
    }
    if not given:
        return kept
    if kept and (crop := source.scene.metadata.crop):
        kept = kept.cropped(crop)
    every = {**(kept.given if kept else {}), **given}
    for name, reference in every.items():
        reference.check_fits(name, source.shape)
    references = References.of(every.get("white"), every.get("dark"))
    dead = references.dead_shares()[(order >= 0) & source.scene.good_bands[order]]
    if (dead > 0.5).all():
        raise ValueError(
            "The references hold no signal: white must be above dark, and both must have "
            "values. Check that white= (--white) and dark= (--dark) are not swapped."
        )
    if partly := int(np.count_nonzero((dead > 0) & (dead <= 0.5))):
        source.warnings.append(
            f"The references have dead elements in {partly} of the bands. Values under them "
            "are filled from the pixel's other bands, unless that leaves it fewer than half."
        )
    return references


def _open_reference(
    name: str,
    given: Any,
    source: Source,
    shape: tuple[int, int],
    order: Array,
    scale_offset: ScaleOffset,
) -> Reference:
    """Open one reference, in physical units and the model's band order."""
    scene = source.scene
    title = f"The {name} reference ({name}=, --{name})"
    own = with_single_nodata(crop_reference(_as_scene(title, given, source), scene))
    source.files += own.metadata.files
    source.warnings += [f"{title}: {note}" for note in own.metadata.warnings]
    needed = order[order >= 0]
    match = match_bands(BandSet.of(scene), needed[scene.good_bands[needed]], BandSet.of(own))
    if match.order is None or (match.is_unlike and own.wavelengths is not None):
        raise ValueError(
            f"{title} has {own.shape[2]} bands for the scene's {scene.shape[2]}, and "
            f"{match.difference}. Use one from the same camera, with the bands on its last axis."
        )
    order = np.where(order >= 0, match.order[order], -1)
    band_transform = BandTransform.between(
        order, own.nodata, reordered(own.metadata.scale_offset, order) or scale_offset, None
    )
    n_rows, n_columns, _ = own.shape
    if (n_rows, n_columns) == shape and n_rows > 1:
        frame = Reference(own.data, band_transform)
        if is_in_memory(own.data) or np.prod(own.shape) * own.data.dtype.itemsize <= _LOADED_BYTES:
            return replace(frame, values=np.array(read_window(own.data, slice(None))))
        return frame
    if n_columns not in (1, shape[1]):
        raise ValueError(
            f"{title} is {dimensions(own.shape)}, but the scene is {shape[1]} columns wide. Give "
            "a spectrum, or lines of that width. For a smaller panel, pass its mean spectrum."
        )
    return Reference(_mean_line(own, band_transform)[None], BandTransform(np.arange(len(order))))


def _as_scene(title: str, given: Any, source: Source) -> Scene:
    """Open a reference of any form as a scene. Text is brought into the source's band order."""
    files: tuple[Path, ...] = ()
    n_bands = source.scene.shape[2]
    if isinstance(given, str | os.PathLike):
        suffix = Path(given).suffix.lower()
        if suffix in (".txt", ".csv", ".tsv"):
            file = local_file(given)
            given, files = read_reference_text(file, source.scene, source.warnings.append), (file,)
            if given is None:
                raise ValueError(
                    f"{title} {file} holds no spectrum of {n_bands} bands. A text file needs one "
                    "value for each band, alone or after its wavelength."
                )
        elif suffix == ".npy":
            file = local_file(given)
            # Its axes are known, so nothing is guessed from the values of a blank panel.
            given, files = np.load(file, mmap_mode="r", allow_pickle=False), (file,)
    if not is_plain_array(given):
        return read(given)
    values = np.asanyarray(given)
    if values.dtype.kind not in "biuf" or values.ndim > 3 or not values.size:
        raise ValueError(f"{title} must be a file, or an array of numbers with up to three axes.")
    values = values if values.ndim else np.full(n_bands, values)
    if np.ma.is_masked(values):
        values = np.ma.filled(values.astype(float), np.nan)
    scene = Scene(values[(None,) * (3 - values.ndim)])
    scene.metadata.files = files
    return scene


def _mean_line(lines: Scene, band_transform: BandTransform) -> Array:
    """Average each detector element over the lines in which it has a value: (columns, bands)."""
    n_rows, n_columns, n_bands = lines.shape
    sums = np.zeros((n_columns, len(band_transform.order)))
    counts, step = sums.copy(), max(1, _STRIP_VALUES // (n_columns * n_bands))
    for top in range(0, n_rows, step):
        window = slice(top, min(top + step, n_rows)), slice(0, n_columns)
        stored = read_window(lines.data, window).reshape(-1, n_bands)
        values = band_transform(stored, np.float64).reshape(-1, *sums.shape)
        if (unmasked := read_mask(lines, *window)) is not None:
            values[~unmasked] = np.nan
        sums += np.nansum(values, axis=0)
        counts += np.isfinite(values).sum(axis=0)
    return np.asarray(sums / np.where(counts, counts, np.nan))
