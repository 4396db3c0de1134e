"""Writes the mean spectra of clusters as an ENVI spectral library."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .. import __version__
from .._base.types import Array
from .cluster_map import ClusterMap
from .escaping import envi_item


class LibraryEntries(NamedTuple):
    """The mean spectra of a map's clusters that have pixels, as a spectral library holds them."""

    names: list[str]
    spectra: Array
    """(n, bands) physical values: the scene's scale and offset are applied."""
    wavelengths: Array | None
    fwhm: Array | None

    @classmethod
    def of(cls, clusters: ClusterMap, scene_name: str | None = None) -> LibraryEntries:
        """Take the entries of a map. With `scene_name`, each entry's name ends in it."""
        filled, scene = np.flatnonzero(clusters.sizes), clusters.scene
        ending = "" if scene_name is None else f" in {scene_name}"
        names = [clusters.legend.names[index] + ending for index in filled]
        spectra = clusters.spectra[filled]
        if scene is None:
            return cls(names, spectra, None, None)
        if scene.scale is not None:
            spectra = spectra * scene.scale + scene.offset
        return cls(names, spectra, scene.wavelengths, scene.fwhm)


def is_envi_library(path: Path) -> bool:
    """Whether the spectra of clusters are to be saved at `path` as a library, and not as CSV."""
    return path.suffix.lower() == ".sli"


def spectra_files(path: Path) -> list[Path]:
    """List the files that saving the spectra of clusters at `path` writes."""
    return [path, path.with_suffix(".hdr")] if is_envi_library(path) else [path]


def write_envi_library(maps: Sequence[LibraryEntries], path: Path) -> None:
    """Write the entries of some maps to `path`, and the header beside it. NaN marks no value.

    Raises
    ------
    ValueError
        If the maps' scenes differ in their bands.
    """
    first = maps[0]
    for other in maps[1:]:
        if other.spectra.shape[1] != first.spectra.shape[1] or not _are_alike(first, other):
            raise ValueError(
                f"These scenes differ in their bands, so {path.name} cannot hold the spectra of "
                "them all. Save the spectra as a .csv table."
            )
    spectra = np.concatenate([entries.spectra for entries in maps])
    keys = {
        "description": f"{{Mean spectra of clusters, from sscag {__version__}}}",
        "samples": spectra.shape[1],
        "lines": len(spectra),
        "bands": 1,
        "header offset": 0,
        "file type": "ENVI Spectral Library",
        "data type": 5,
        "interleave": "bsq",
        "byte order": 0,
        "spectra names": "{\n" + ",\n".join(envi_item(n) for m in maps for n in m.names) + "}",
        "bbl": _listed(np.isfinite(spectra).any(axis=0).astype(int)),
    }
    if first.wavelengths is not None:
        keys |= {"wavelength units": "Nanometers", "wavelength": _listed(first.wavelengths)}
    if first.fwhm is not None:
        keys["fwhm"] = _listed(first.fwhm)
    data, header = spectra_files(path)
    data.write_bytes(spectra.astype("<f8").tobytes())
    header.write_bytes("".join(["ENVI\n", *(f"{k} = {v}\n" for k, v in keys.items())]).encode())


def _are_alike(first: LibraryEntries, other: LibraryEntries) -> bool:
    """Whether the wavelengths agree to a percent, as they do for one sensor on two dates."""
    if first.wavelengths is None or other.wavelengths is None:
        return True
    return bool(np.allclose(first.wavelengths, other.wavelengths, rtol=0.01, equal_nan=True))


def _listed(numbers: Iterable[float]) -> str:
    return "{\n" + textwrap.fill(", ".join(f"{number:.10g}" for number in numbers)) + "}"
