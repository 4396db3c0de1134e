"""The mean spectra of a map, from which `identify`, `matches` and `unmix` start.

A result already holds them, so comparing them with a library reads no pixel.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._base.types import Array
from .._io.scene import Scene
from .alignment import align_library, physical_values
from .library_files import LibrarySource, as_library
from .similarity import Comparison, window_of_mode


@dataclass(frozen=True, eq=False)
class MeanSpectra:
    """The mean spectra of a map's clusters or subclusters."""

    spectra: Array
    """(clusters, bands) in the scene's units, with NaN for a cluster that has no pixels."""
    sizes: Array
    scene: Scene
    bands: Array
    """The scene's bands that the map was made from."""
    normalize: str | None
    """How the fit normalised the spectra, if it did."""

    def compare(
        self, library: LibrarySource, mode: str = "cover", window: Sequence[float] | None = None
    ) -> Comparison:
        """Compare the clusters that have pixels with a library, and warn if they match poorly."""
        window, has_pixels = window_of_mode(mode, window), self.sizes > 0
        if not has_pixels.any():
            raise ValueError("No pixel of this map has a label, so there is nothing to match.")
        spectra = physical_values(self.spectra[has_pixels], self.scene)
        bands = self.bands[np.isfinite(spectra[:, self.bands]).all(axis=0)]
        aligned = align_library(as_library(library), self.scene, bands, window, self.normalize)
        comparison = Comparison(spectra[:, aligned.bands], self.sizes[has_pixels], aligned, mode)
        comparison.warn_if_poor()
        return comparison
