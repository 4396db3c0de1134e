"""Interprets the keys of an ENVI header that describe bands, fill values, scaling and the map."""

from __future__ import annotations

import re

import numpy as np

from ..._base.types import Array
from ..._base.values import fill_values
from ..bands import to_nanometres, wavelengths_in_names, widths_in_nanometres
from ..encoding import Encoding, adopt_encodings, adopt_packing
from ..scene import Scene, add_warning, drop_bad_bands
from .container import normalize_name
from .envi_header import split_list, split_numbers
from .georeference import from_envi_fields

_KEPT_KEYS = r"file type|class names|flag .*|sscag.*"


def describe_envi(scene: Scene, fields: dict[str, str], label: str) -> None:
    """Fill in a scene from its parsed header, which messages call `label`."""
    _describe_bands(scene, fields)
    _adopt_fills(scene, fields, label)
    _adopt_packing(scene, fields)
    _adopt_classes(scene, fields)
    scene.metadata.attributes |= {
        normalize_name(key): fields[key] for key in fields if re.fullmatch(_KEPT_KEYS, key)
    }
    if "map info" in fields and scene.transform is None:
        faults: list[str] = []
        scene.transform, scene.crs = from_envi_fields(fields, faults)
        for fault in faults:
            add_warning(scene, fault)
    elif scene.transform is None and ("geo points" in fields or "rpc info" in fields):
        scene.notes.append(
            "The scene has tie points or RPCs but no grid: maps are not georeferenced."
        )


def _describe_bands(scene: Scene, fields: dict[str, str]) -> None:
    """Set the bands' names, wavelengths and widths, and drop those in the bad-band list."""
    n_bands = scene.shape[2]
    if "band names" in fields and len(names := split_list(fields["band names"])) == n_bands:
        scene.band_names = names
    if centres := fields.get("wavelength", fields.get("wavelengths")):
        unit = fields.get("wavelength units", "")
        if not unit and "wavenumber" in fields.get("z plot titles", "").lower():
            unit = "wavenumber"
        stated, widths = split_numbers(centres), split_numbers(fields.get("fwhm", ""))
        scene.wavelengths = to_nanometres(stated, unit, n_bands, scene.notes)
        scene.fwhm = widths_in_nanometres(widths, stated, scene.wavelengths)
    elif scene.wavelengths is None:
        scene.wavelengths = wavelengths_in_names(scene.band_names)
    if "bbl" in fields:
        drop_bad_bands(scene, split_numbers(fields["bbl"]))


def _adopt_fills(scene: Scene, fields: dict[str, str], label: str) -> None:
    """Set the nodata value, or one for each band, from "data ignore value"."""
    if (text := fields.get("data ignore value", "none")).lower() == "none":
        return
    fills = _numbers(text)
    if fills is None or len(fills) not in (1, scene.shape[2]) or re.fullmatch(r"-?\d+,\d+", text):
        raise ValueError(
            f'{label}: "data ignore value = {text[:40]}" must be one number, or a list with one '
            "for each band."
        )
    each_band = np.broadcast_to(fills, scene.shape[2]).tolist()
    adopt_encodings(scene, [Encoding((fill,)) for fill in each_band])


def _adopt_packing(scene: Scene, fields: dict[str, str]) -> None:
    """Set the scale and offset that turn stored values into radiance or reflectance."""
    n_bands = scene.shape[2]

    def each_band(key: str, default: float) -> Array:
        values = _numbers(fields[key]) if key in fields else np.array([default])
        if values is None or len(values) not in (1, n_bands):
            scene.notes.append(f'Ignored "{key}": it is not one number, or one for each band.')
            values = np.array([default])
        return np.broadcast_to(values, n_bands)

    # These are alternatives, to radiance or to reflectance: one never applies on top of another.
    for kind in "data", "data reflectance":
        if scene.metadata.scale_offset is None:
            gain = each_band(f"{kind} gain values", 1)
            offset = each_band(f"{kind} offset values", 0)
            adopt_packing(scene, gain, offset)
    if scene.metadata.scale_offset is None:
        with np.errstate(divide="ignore", over="ignore"):
            adopt_packing(scene, 1 / each_band("reflectance scale factor", 1), np.zeros(n_bands))


def _adopt_classes(scene: Scene, fields: dict[str, str]) -> None:
    """Set the class names of a classification file, in which 0 usually means "unclassified"."""
    if "classification" not in fields.get("file type", "").lower() or scene.shape[2] != 1:
        return
    if "class names" in fields:
        scene.metadata.class_names = split_list(fields["class names"])
    names = scene.metadata.class_names
    first = normalize_name(names[0]) if names else "unclassified"
    if "0" in split_list(fields.get("sscag classes", "")):
        return  # The user gave a class the value 0, whatever its name.
    if re.fullmatch("un(classified|labell?ed|assigned|known)|background|nodata", first):
        scene.metadata.implied_fills += fill_values(scene.nodata)
        scene.nodata = 0.0


def _numbers(text: str) -> Array | None:
    """Parse a list of numbers, or give None if it holds anything else."""
    try:
        return np.array([item.strip("\"'") for item in split_numbers(text)], float)
    except ValueError:
        return None
