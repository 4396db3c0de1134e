"""The entries of a spectral library that best match each cluster, as the page shows them."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

from .._base import checks
from .annotations import Json
from .clusters import Clusters
from .workspace import json_numbers

_SHOWN_MATCHES = 3


class LibraryMatches:
    """Compares the cuts of one result with a library. Its methods run on the job queue.

    Parameters
    ----------
    clusters : Clusters
        The cuts.
    library : Library
        The reference spectra.
    **options
        `mode` and `window`, as for `Result.matches`.
    """

    def __init__(self, clusters: Clusters, library: Any, **options: Any) -> None:
        self._clusters, self._library, self._options = clusters, library, options
        self._matches = lru_cache(8)(self._compare)

    def describe(self, n_clusters: int) -> Json:
        """List each cluster's best matches.

        Raises
        ------
        ValueError
            If the library cannot be compared with the scene, as when either lacks wavelengths.
        """
        matches = self._matches(n_clusters)
        return {
            "measure": matches.measure,
            "clusters": [
                [
                    {"name": one.name, "class": one.class_name, "score": json_numbers(one.score)[0]}
                    for one in best
                ]
                for best in matches
            ],
        }

    def spectra(self, n_clusters: int, cluster: int) -> Json:
        """Give the spectra of one cluster's matches, scaled to the cluster's brightness."""
        matches = self._matches(n_clusters)
        checks.whole_number("A cluster id", cluster, 0, len(matches) - 1)
        return {"spectra": [json_numbers(one) for one in matches.entry_spectra(cluster)]}

    def _compare(self, n_clusters: int) -> Any:
        plain = self._clusters.cut(n_clusters, {}).plain
        return plain.matches(self._library, _SHOWN_MATCHES, **self._options)
