"""`sscag.score`: the agreement of a map with ground truth, on the pixels that the truth labels."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from .._algorithms.map_scoring import as_stored_map, score_map
from .._algorithms.metrics import Score
from .._assessment.class_map import check_map_memory, cluster_map_of
from .._io.answers.fields import FieldChoice
from .._io.maps import open_map
from .._io.truth import load_truth


def score(
    truth: Any,
    labels: Any,
    *,
    match: bool | None = None,
    field: str | None = None,
    value_field: str | None = None,
    layer: str | None = None,
    variable: str | None = None,
    truth_variable: str | None = None,
    max_memory: int | str | None = None,
) -> Score:
    """Score a map against ground truth, counting every labelled pixel alike.

    A map of classes is compared with the truth by name, or else by your own class numbers. Clusters
    are first matched to the true classes one to one. So are classes that sscag numbered itself, if
    the truth has only numbers. `Score.compared_by` says which was done.

    A score describes the labelled pixels only. To estimate the accuracy and the areas of the whole
    map, with confidence intervals, use `sample` and `assess`.

    Parameters
    ----------
    truth : array, path, mapping or list
        The true classes, in any form that `teach` takes as answers. In a raster, negative, NaN and
        masked values mean unlabelled. So does 0, unless the file declares another nodata value.
        If the truth and the map are georeferenced, the truth may be on any grid and in any CRS.
    labels : Result, array, DataArray or path
        The map, from sscag or from another program. A plain array holds cluster ids. A labelled
        pixel with no class counts as wrong, so dropping hard pixels cannot raise the accuracy. For
        NMI and ARI such pixels form one more group.
    match : bool, optional
        True matches the map's classes like clusters, and False never does. Another program's raster
        without names needs it when its numbers leave open whether they are clusters.
    field, value_field, layer : str, optional
        The field with the class, the field with the class number, and the layer of a vector file.
    variable, truth_variable : str, optional
        The array to use in the map's file and in the truth's, if they hold several.
    max_memory : int or str, optional
        A bound on the memory of the whole process, such as "1G".

    Returns
    -------
    Score
        The accuracy, other measures of agreement, and the confusion matrix.

    Raises
    ------
    ValueError, OSError
        If an input cannot be read, or the truth labels no pixel of the map.

    Examples
    --------
    >>> score = sscag.score([1, 1, 2, 2], [5, 5, 5, 0])
    >>> score.oa, score.compared_by, score.matching
    (0.75, 'matching', {0: 2, 5: 1})
    """
    if (clusters := cluster_map_of(labels)) is not None:
        stored = replace(as_stored_map(clusters.labels, clusters.legend), scene=clusters.scene)
    else:
        stored = open_map(labels, variable)
    fields = FieldChoice(field, value_field, layer)
    on_grid = load_truth(
        truth, stored.ids.shape, truth_variable, stored.grid_scene, fields, max_memory
    )
    if max_memory is not None:
        held = stored.resident_bytes + on_grid.resident_bytes
        check_map_memory(stored.ids.shape, held, max_memory, "Scoring this map")
    return score_map(on_grid, stored, match)
