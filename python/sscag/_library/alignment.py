"""Brings a library and a scene's spectra onto the same bands, and into comparable units."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.errors import LibraryWarning, warn
from .._base.types import Array
from .._io.scene import Scene
from .convolution import resample
from .library import Library

_PLAUSIBLE_VALUES = (-0.5, 10)
_LEAST_BANDS = 3
_LEAST_SHARE_OF_BANDS = 0.15
_SHARE_OF_BANDS_WITHOUT_WARNING = 0.5


@dataclass(frozen=True, eq=False)
class AlignedLibrary:
    """The entries of a library that cover a scene, resampled to the bands that all of them have."""

    library: Library
    scene: Scene
    entries: Array
    """(n,) the rows of the library that take part."""
    bands: Array
    """(bands,) the scene's bands that take part, by rising wavelength."""
    wavelengths: Array
    """(bands,) in nanometres."""
    spectra: Array
    """(n, bands) reflectance, with no value missing."""

    def classes(self) -> tuple[list[str], Array]:
        """Give the names of the classes in alphabetical order, and each entry's index in them."""
        of_entry = [self.library.classes[entry] for entry in self.entries.tolist()]
        names = sorted(set(of_entry))
        index = {name: position for position, name in enumerate(names)}
        return names, np.array([index[name] for name in of_entry])

    def class_means(self) -> Array:
        """Give the mean spectrum of each class, as (classes, bands)."""
        names, class_of_entry = self.classes()
        sums = np.zeros((len(names), len(self.bands)))
        np.add.at(sums, class_of_entry, self.spectra)
        return np.asarray(sums / np.bincount(class_of_entry)[:, None])


def scale_and_offset(scene: Scene) -> tuple[Array, Array]:
    """Give two (bands,) arrays, by which a physical value is the stored value × scale + offset."""
    return scene.metadata.scale_offset or (np.ones(scene.shape[2]), np.zeros(scene.shape[2]))


def physical_values(spectra: Array, scene: Scene) -> Array:
    """Undo the scale and offset with which a scene stores its spectra."""
    scale, offset = scale_and_offset(scene)
    return np.asarray(spectra * scale + offset)


def stored_values(physical: Array, scene: Scene, bands: Array) -> Array:
    """Give physical values of some bands in the scene's units, with NaN in its other bands."""
    scale, offset = scale_and_offset(scene)
    stored = np.full((len(physical), scene.shape[2]), np.nan)
    stored[:, bands] = (physical - offset[bands]) / scale[bands]
    return stored


def align_library(
    library: Library,
    scene: Scene,
    usable_bands: Array,
    window: Sequence[float] | None = None,
    normalize: str | None = None,
) -> AlignedLibrary:
    """Resample a library to a scene, and leave out the bands that either lacks.

    Parameters
    ----------
    library : Library
        The reference spectra.
    scene : Scene
        Gives the wavelengths and, if it has them, the widths of the bands.
    usable_bands : ndarray of int
        The scene's bands that hold data.
    window : pair of float, optional
        Use only the bands between these wavelengths, in nanometres.
    normalize : str, optional
        How the fit normalised the scene's spectra. The library is normalised alike.

    Raises
    ------
    ValueError
        If the scene has no wavelengths, or shares too few bands with the library.
    """
    if normalize == "baseline":
        raise ValueError(
            'Spectra fitted with normalize="baseline" cannot be compared with reflectances. Fit '
            "again without it."
        )
    bands, wavelengths = _scene_bands(scene, usable_bands, window)
    fwhm = None if scene.fwhm is None else scene.fwhm[bands]
    entries = np.flatnonzero([name != "" for name in library.classes])
    if not len(entries):
        raise ValueError("No spectrum of the library has a class. Choose another field (--field).")
    spectra = library.spectra[entries]
    # In the water bands, a field spectrometer divides noise by noise and gives wild values.
    spectra[(spectra < _PLAUSIBLE_VALUES[0]) | (spectra > _PLAUSIBLE_VALUES[1])] = np.nan
    if _has_same_bands(library, scene):
        spectra = spectra[:, bands]
    else:
        spectra = resample(spectra, library.wavelengths, wavelengths, fwhm)
    least = max(_LEAST_BANDS, _LEAST_SHARE_OF_BANDS * len(bands))
    kept, shared = _common_coverage(~np.isnan(spectra), least)

    covered = library.wavelengths[~np.isnan(library.spectra).all(axis=0)]
    overlap = (
        f"The library ({_span(covered)}) covers only {shared.sum()} of the scene's {len(bands)} "
        f"bands ({_span(wavelengths)})"
    )
    if shared.sum() < least:
        raise ValueError(
            f"{overlap}, which is too little overlap to compare spectra. Check the units of both "
            "sets of wavelengths, or use a library that covers the scene's range."
        )
    if shared.mean() < _SHARE_OF_BANDS_WITHOUT_WARNING:
        warn(f"{overlap}. The other bands are left out of the comparison.", LibraryWarning)
    if not kept.all():
        warn(
            f"Left out {np.count_nonzero(~kept):,} of the library's spectra, such as "
            f"{library.names[entries[kept.argmin()]]!r}, because they cover too few of the scene's "
            f"bands ({_span(wavelengths)}).",
            LibraryWarning,
        )
    spectra = spectra[np.ix_(kept, shared)]
    if normalize == "brightness":
        spectra = unit_length(spectra)
    return AlignedLibrary(
        library, scene, entries[kept], bands[shared], wavelengths[shared], spectra
    )


def check_library(
    library: Library, scene: Scene, window: Sequence[float] | None, normalize: str | None
) -> None:
    """Raise the errors of `align_library` before a fit, as far as the metadata show them."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", LibraryWarning)
        align_library(library, scene, np.flatnonzero(scene.good_bands), window, normalize)


def lengths(spectra: Array) -> Array:
    """Give the Euclidean length of each row, which measures its brightness. It is never 0."""
    return np.asarray(np.maximum(np.linalg.norm(spectra, axis=1), 1e-150))


def unit_length(spectra: Array) -> Array:
    """Scale each row to length 1. A row of zeros stays as it is."""
    return np.asarray(spectra / lengths(spectra)[:, None])


def _has_same_bands(library: Library, scene: Scene) -> bool:
    """Whether the library was made for this sensor, so that resampling would only blur it."""
    ours, theirs = np.asarray(scene.wavelengths), library.wavelengths
    return ours.shape == theirs.shape and np.allclose(ours, theirs, rtol=1e-5)


def _scene_bands(scene: Scene, usable: Array, window: Any) -> tuple[Array, Array]:
    """Give the usable bands inside the window by rising wavelength, and their wavelengths."""
    if scene.wavelengths is None or not (scene.wavelengths[usable] > 0).any():
        raise ValueError(
            "The scene has no wavelengths, so a library cannot be resampled to its bands. Give "
            "them with sscag.read(scene, wavelengths=[...]), or add them to the file's header."
        )
    bands = usable[scene.wavelengths[usable] > 0]
    bands = bands[np.argsort(scene.wavelengths[bands], kind="stable")]
    wavelengths = scene.wavelengths[bands]
    if window is None:
        return bands, wavelengths
    low, high = _checked_window(window)
    is_inside = (wavelengths >= low) & (wavelengths <= high)
    if is_inside.sum() < _LEAST_BANDS:
        raise ValueError(
            f"The window from {low:g} to {high:g} nm holds {is_inside.sum()} of the scene's bands "
            f"({_span(wavelengths)}), too few to compare. Set another window (--window), in nm."
        )
    return bands[is_inside], wavelengths[is_inside]


def _checked_window(window: Any) -> tuple[float, float]:
    try:
        low, high = np.array(window, float).tolist()
        if low < high:
            return low, high
    except (TypeError, ValueError):
        pass
    raise ValueError(
        f"window must be two rising wavelengths in nm, such as (2000, 2450), not {window!r}."
    )


def _common_coverage(has_value: Array, least_bands: float) -> tuple[Array, Array]:
    """Choose entries, and the bands that all of them have, as two boolean arrays.

    A few entries with a short range must not cost all the others most of their bands. So entries
    are taken in order of coverage, while two thirds of the bands of a typical entry remain.
    """
    counts = has_value.sum(axis=1)
    if counts.max() < least_bands:
        return counts >= 0, has_value[counts.argmax()]
    needed = max(least_bands, np.median(counts[counts >= least_bands]) * 2 / 3)
    kept, shared = np.zeros(len(counts), bool), np.ones(has_value.shape[1], bool)
    for entry in np.argsort(-counts, kind="stable").tolist():
        if np.count_nonzero(remaining := shared & has_value[entry]) >= needed:
            kept[entry], shared = True, remaining
    return kept, shared


def _span(wavelengths: Array) -> str:
    return f"{wavelengths.min():.0f} to {wavelengths.max():.0f} nm"
