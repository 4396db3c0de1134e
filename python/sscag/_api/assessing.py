"""`sscag.sample`, `assess`, `change` and `plot`: checking a finished map and handing it over.

All four take a result, or a map from a file that sscag or any other program wrote. They read it in
strips of rows, so it may be larger than memory.
"""

from __future__ import annotations

from pathlib import Path
from typing import Any

from .._assessment.assess_map import assess_map, with_training
from .._assessment.assessment import Assessment
from .._assessment.change_map import compare
from .._assessment.change_result import Change
from .._assessment.class_map import open_class_map
from .._assessment.sample_map import draw_sample, write_sample
from .._base.types import Array, PathLike
from .._io.answers.fields import FieldChoice
from .._output.figures import check_picture_name
from .._output.map_figure import plot_map_only
from .._output.points import check_points_file


def sample(
    map: Any,
    n: int | None = None,
    *,
    min_per_class: int | None = None,
    target_se: float | None = None,
    expected_accuracy: float | None = None,
    random_state: int | None = 0,
    training: Any = None,
    training_field: str | None = None,
    output: PathLike | None = None,
    reference: Any = None,
    overwrite: bool = False,
    legend: Any = None,
    nodata: Any = None,
    variable: str | None = None,
    max_memory: int | str | None = None,
) -> Array:
    """Draw random pixels of each class of a map, whose true classes `assess` then needs.

    The points are shared among the classes in proportion to their sizes, with a minimum for
    rare ones. Pixels that taught the map are never drawn. A larger sample with the same seed keeps
    the points of a smaller one, apart from rounding, so you can extend a labelled sample.

    Parameters
    ----------
    map : Result, Change, path, array or DataArray
        The map. In an array, negative, NaN and masked values mean no class.
    n : int, optional
        The number of points. By default it is the fewest that reach `target_se`.
    min_per_class : int, optional
        The fewest points in a class. By default it is 50, or an equal share of `n` if that is less.
    target_se : float, default 0.02
        Without `n`, the standard error of overall accuracy to aim for.
    expected_accuracy : float, default 0.8
        Without `n`, a guess at the map's accuracy. A guess nearer 0.5 asks for more points.
    random_state : int or None, default 0
        The seed, taken modulo 65,536. None gives another sample each time.
    training : array, path, mapping or list, optional
        More answers to avoid, in any form that `teach` takes. A taught result and its saved map
        record their training pixels. A map from `Model.apply` or another program does not.
    training_field : str, optional
        The field that holds the class in `training`, if that is not clear.
    output : str or Path, optional
        Also write the points as `.gpkg`, `.geojson` or `.csv`, with a blank field `class` to fill
        in. The file does not reveal the map's class. QGIS shows a drop-down list for a `.gpkg`.
    reference : array or path, optional
        A better map, or an earlier file of points, from which to fill in `class` in `output`.
    overwrite : bool, default False
        Replace an `output` that exists.
    legend : path or mapping, optional
        Names for the map's values: a CSV file with `name`, `map_value` and perhaps `color`, or a
        mapping such as `{10: "forest", 11: "forest"}`. Values with one name become one class. If
        sscag numbered the map's classes, a legend of the same names explains your reference's
        numbers instead.
    nodata : number or sequence of numbers, optional
        The values that mean no class, in place of those that the map's file declares.
    variable : str, optional
        The array to use, in a file that holds several.
    max_memory : int or str, optional
        A bound on the memory of the whole process, such as "1G".

    Returns
    -------
    ndarray of shape (n, 2)
        The rows and columns of the points, in random order.

    Raises
    ------
    ValueError
        If the input is no map, or `n` is too small for its classes or larger than the map.
    OSError
        If a file cannot be read or written.

    Examples
    --------
    >>> land_cover = np.ones((100, 100), int)
    >>> land_cover[:2] = 2
    >>> points = sscag.sample(land_cover, 200)
    >>> np.bincount(land_cover[points[:, 0], points[:, 1]]).tolist()
    [0, 150, 50]
    """
    if reference is not None and output is None:
        raise ValueError("reference fills in the classes of a file of points, so give output too.")
    mapped = open_class_map(
        map, variable=variable, nodata=nodata, legend=legend, max_memory=max_memory
    )
    mapped = with_training(mapped, training, FieldChoice(training_field))
    path = None if output is None else Path(output).expanduser()
    if path is not None:
        check_points_file(path, mapped.scene, overwrite, mapped.files)
    drawn = draw_sample(mapped, n, min_per_class, target_se, expected_accuracy, random_state)
    if path is not None:
        write_sample(path, drawn.pixels, mapped, reference, overwrite, max_memory)
    return drawn.pixels


def assess(
    map: Any,
    reference: Any,
    *,
    field: str | None = None,
    value_field: str | None = None,
    layer: str | None = None,
    assume_random: bool = False,
    strata: Any = None,
    training: Any = None,
    training_field: str | None = None,
    legend: Any = None,
    nodata: Any = None,
    variable: str | None = None,
    max_memory: int | str | None = None,
) -> Assessment:
    """Estimate a map's accuracy and its classes' true areas, with standard errors.

    The estimators are the stratified ones of Olofsson et al. (2014). They assume a random sample
    of pixels. Points from `sample` are recognised by their positions, in any form. An
    `AssessmentWarning` says when the intervals do not hold: for polygons, for points of unknown
    origin, for points that taught the map, for a class with few points, or when many are blank.

    Parameters
    ----------
    map : Result, Change, path, array or DataArray
        The map.
    reference : array, path, mapping or list
        The true classes of the points, in any form that `teach` takes as answers. They are compared
        with the map's by name, or else by number.
    field, value_field, layer : str, optional
        The field with the class, the field with the class number, and the layer of a vector file.
    assume_random : bool, default False
        Declare that points which `sample` did not draw are random, over the whole map or within
        its classes.
    strata : Result, Change, path or array, optional
        The map that the sample was drawn from, if that is not `map`. It must have the same grid.
        This lets one sample assess each later version of a map.
    training, training_field : optional
        More answers that taught the map, as for `sample`.
    legend, nodata, variable, max_memory : optional
        How to read the map, as for `sample`.

    Returns
    -------
    Assessment
        The confusion matrix, the accuracies and the areas. Its `save` writes a report.

    Raises
    ------
    ValueError
        If no point can be used, or the map and the reference have no class in common.
    OSError
        If a file cannot be read.

    Examples
    --------
    >>> truth = np.ones((100, 100), int)
    >>> truth[:20] = 2
    >>> land_cover = np.roll(truth, 5, axis=0)  # It is right on 90% of the pixels.
    >>> points = sscag.sample(land_cover, 500)
    >>> report = sscag.assess(land_cover, {(r, c): truth[r, c] for r, c in points})
    >>> report.intervals_hold, abs(report.oa - 0.9) < 1.96 * report.oa_se
    (True, True)
    >>> report.save("report.html")
    """
    mapped = open_class_map(
        map, variable=variable, nodata=nodata, legend=legend, max_memory=max_memory
    )
    mapped = with_training(mapped, training, FieldChoice(training_field))
    drawn_from = mapped if strata is None else open_class_map(strata, max_memory=max_memory)
    fields = FieldChoice(field, value_field, layer)
    return assess_map(mapped, drawn_from, reference, fields, assume_random, max_memory)


def change(
    before: Any,
    after: Any,
    *,
    legend: Any = None,
    nodata: Any = None,
    variable: str | None = None,
    max_memory: int | str | None = None,
) -> Change:
    """Compare two maps of one area, and map what became what.

    Classes are paired by name, or by number if a map has no names. The result is on the grid of
    `before`, each of whose pixels takes the class of `after` at its centre. Only pixels that have
    a class in both maps are compared.

    Mapped change includes the errors of both maps. If each is 90% right, up to a fifth of unchanged
    ground appears to change. To estimate the real area, pass the result to `sample`, give each
    point its true pair of classes, and pass both to `assess`.

    Parameters
    ----------
    before, after : Result, path, array or DataArray
        The maps. If both are georeferenced, they may be on different grids and in different CRSs.
    legend, nodata, variable, max_memory : optional
        How to read both maps, as for `sample`. `legend` names only a map that has no names yet.

    Returns
    -------
    Change
        The map of pairs such as "forest → urban", with the from-to table as `matrix`.

    Raises
    ------
    ValueError
        If a map has unnamed clusters, or the maps share no class or no ground.
    OSError
        If a file cannot be read.

    Examples
    --------
    >>> before, after = np.array([[1, 1, 1, 2]]), np.array([[1, 2, 2, 2]])
    >>> change = sscag.change(before, after, legend={1: "forest", 2: "urban"})
    >>> change.names, change.matrix.tolist()
    (['forest → forest', 'forest → urban', 'urban → urban'], [[1, 2], [0, 1]])
    """
    options: dict[str, Any] = {
        "variable": variable,
        "nodata": nodata,
        "legend": legend,
        "max_memory": max_memory,
    }
    first, second = (open_class_map(one, keeps_names=True, **options) for one in (before, after))
    return Change(compare(first, second, max_memory))


def plot(
    map: Any,
    path: PathLike | None = None,
    *,
    title: str | None = None,
    overwrite: bool = False,
    legend: Any = None,
    nodata: Any = None,
    variable: str | None = None,
    max_memory: int | str | None = None,
) -> Any:
    """Draw any map with its legend, mapped areas, scale bar and coordinates.

    A map of more than 1,600 pixels a side is drawn from every n-th row and column.

    Parameters
    ----------
    map : Result, Change, path, array or DataArray
        The map.
    path : str or Path, optional
        Also save the figure, as `.png`, `.jpg`, `.pdf` or `.svg`.
    title : str, optional
        The text above the map.
    overwrite : bool, default False
        Replace a picture that exists.
    legend, nodata, variable, max_memory : optional
        How to read the map, as for `sample`.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.

    Raises
    ------
    ValueError, OSError
        If the input is no map, or the picture cannot be written.
    """
    if path is not None:
        check_picture_name(path)
    mapped = open_class_map(
        map, variable=variable, nodata=nodata, legend=legend, max_memory=max_memory
    )
    picture, inputs = mapped.picture(), mapped.files
    del mapped  # Frees the cache of the map's file, since the figure needs the memory.
    return plot_map_only(
        picture, path, title=title, overwrite=overwrite, inputs=inputs, max_memory=max_memory
    )
