"""Builds a `Scene` from a container's variables, with its bands, georeferencing and layers."""

from __future__ import annotations

import re
from dataclasses import replace
from functools import partial

import numpy as np

from ..composite import ConcatenatedBands, unwrapped
from ..encoding import Encoding, adopt_encodings
from ..formats.container import Container, Variable, listing
from ..lazy import Flipped, LazyCube
from ..quality import note_quality, set_quality_bands_aside
from ..scene import Scene, SceneMask, add_mask, add_warning, copy_georeferencing, drop_bands
from ..validation import check_cube, check_real
from .band_lists import Band, describe_bands, find_wavelengths
from .choice import Choice, VariableChoice, choose, is_quality
from .grids import set_georeferencing
from .layout import Layout, arrange, arrange_map
from .value_attributes import encodings_of, with_declared_sign

_KEPT_ATTRIBUTES = r"flag.*|units|standardname|classnames|sscag.*"


def scene_of(
    container: Container, variable: Variable | VariableChoice = None, axes: str | None = None
) -> Scene:
    """Build the scene of one variable, or of several variables as its bands.

    Parameters
    ----------
    container : Container
        The file or object.
    variable : Variable, name, list of names or None
        What to read. None finds the cube, or the set of band variables.
    axes : str, optional
        The user's names for the stored axes, such as "bands,rows,columns".

    Raises
    ------
    ValueError
        If the variable or its axes cannot be determined.
    """
    choice = Choice([variable]) if isinstance(variable, Variable) else choose(container, variable)
    variables = [_readable(container, each) for each in choice.variables]
    views = _views(container, choice.variables)
    if len(variables) > 1 and axes is None:
        layouts = list(map(_arrange_one_of_several, views, variables))
    else:
        layouts = [arrange(view, each, axes) for view, each in zip(views, variables, strict=True)]
    scene, view = _assemble(views, variables, layouts), views[0]
    for doubt in choice.doubts:
        add_warning(scene, doubt)
    _add_layers(scene, container, choice.variables)
    if choice.quality:
        left_out = [container.split(each.name)[1] for each in choice.quality]
        note_quality(scene, left_out, scene.band_names or [])
    # Only `valid` is used: a variable called `mask` marks the bad pixels as often as the good.
    for other in view.named("valid(mask|pixels)?", variables[0]):
        if other.shape == scene.shape[:2] and not other.dims:
            add_mask(scene, SceneMask(Scene(arrange_map(view, other).cube)), other.shape)
            scene.metadata.mask_resident_bytes += other.stored.resident_bytes
            scene.notes.append(f"Only pixels marked in {other.name} count.")
            break
    return scene


def plane_of(container: Container, variable: Variable) -> Scene:
    """Build the one-band scene of a variable with one value for each pixel."""
    view, variable = container.seen_from(variable), _readable(container, variable)
    return _assemble([view], [variable], [arrange_map(view, variable)])


def _views(container: Container, variables: list[Variable]) -> list[Container]:
    """Give the part of the container that may describe each variable (`Container.seen_from`)."""
    groups, chosen = [container.split(each.name)[0] for each in variables], set(variables)
    views = {
        group: container.seen_from(each)
        for group, each in dict(zip(groups, variables, strict=True)).items()
    }
    for view in views.values():
        view.variables = [each for each in view.variables if each not in chosen]
    return [views[group] for group in groups]


def _readable(container: Container, variable: Variable) -> Variable:
    """Check that a variable holds real numbers that can be read, and give it its declared sign."""
    check_real(f"{variable.name} in {container.label}", variable.stored.dtype)
    variable.stored.check()
    return with_declared_sign(variable)


def _arrange_one_of_several(container: Container, variable: Variable) -> Layout:
    """Find the layout of a variable that supplies one or some of a scene's bands."""
    is_plane = len(variable.shape) >= 2 >= len(variable.long_axes)
    return arrange_map(container, variable) if is_plane else arrange(container, variable, None)


def _aligned(layout: Layout, dims: tuple[str, str]) -> Layout:
    """Swap a layout's rows and columns if its dimensions are `dims` in reverse order."""
    if layout.dims == dims or layout.dims != dims[::-1]:
        return layout
    rows, columns, bands = layout.cube.axes
    return layout._replace(cube=LazyCube(layout.cube.stored, (columns, rows, bands)), dims=dims)


def _assemble(views: list[Container], variables: list[Variable], layouts: list[Layout]) -> Scene:
    """Join the variables' cubes along the bands, date by date, and describe the scene."""
    container, first, layout = views[0], variables[0], layouts[0]
    layouts = [_aligned(each, layout.dims) for each in layouts]
    for variable, each in zip(variables, layouts, strict=True):
        check_cube(f"{variable.name} in {container.label}", each.cube.shape, each.cube.dtype)
        if each.cube.shape[:2] != layout.cube.shape[:2]:
            raise ValueError(
                f"{container.label}: {first} and {variable} do not have the same rows and columns, "
                "so they cannot be bands of one scene. Name others in variable= (--variable)."
            )
    notes: list[str] = []
    doubts: list[str] = []
    parts = [
        describe_bands(*each, notes, doubts) for each in zip(views, variables, layouts, strict=True)
    ]
    cube, bands = layout.cube, parts[0]
    if len(variables) > 1:
        bands = _named_by_variable(container, variables, parts, notes)
        order = sorted(range(len(bands)), key=lambda index: bands[index].date_index)
        cube = LazyCube(ConcatenatedBands([each.cube for each in layouts], order), (1, 2, 0))
        bands = [bands[index] for index in order]
    scene = Scene(unwrapped(cube))
    scene.path, scene.format = container.path, container.format
    scene.metadata.files = tuple(dict.fromkeys(filter(None, (container.path, *container.files))))
    scene.metadata.dimension_names, scene.metadata.has_known_axes = layout.dims, True
    scene.metadata.attributes = {
        k: v for k, v in first.attributes.items() if re.fullmatch(_KEPT_ATTRIBUTES, k)
    }
    what = (
        f"{first} as {layout.summary}" if len(variables) == 1 else f"{listing(variables)} as bands"
    )
    if any(each.is_guess for each in layouts):
        add_warning(scene, f"Read {what}.")
    elif container.format != "DataArray" or "names" not in layout.summary:
        scene.notes.append(f"Read {what}.")
    scene.notes += dict.fromkeys(notes)
    for doubt in dict.fromkeys(doubts):
        add_warning(scene, doubt)
    _adopt_bands(scene, bands)
    set_georeferencing(scene, container, first)
    if container.turns_north_up:
        _turn_north_up(scene)
    if len(variables) == 1 and bands[0].name is not None:
        set_quality_bands_aside(scene, [band.name or "" for band in bands])
    return scene


def _named_by_variable(
    container: Container, variables: list[Variable], parts: list[list[Band]], notes: list[str]
) -> list[Band]:
    """List the bands of several variables, naming each after its variable.

    `parts` holds the bands of each variable. If none has a wavelength, the names may supply them.
    """
    names = [container.split(variable.name)[1] for variable in variables]
    if len(set(names)) < len(names):
        names = [variable.name for variable in variables]
    centres = None
    if all(np.isnan(band.wavelength) and band.name is None for part in parts for band in part):
        numbers = [re.search(r"(\d*\.?\d+) ?(nm)?$", name) for name in names]
        found = np.array([float(number[1]) if number else np.nan for number in numbers])
        is_counting = (np.diff(found) == 1).all()
        if ((found >= 300) & (found <= 2600)).all() and not is_counting:
            centres = found  # The names hold wavelengths, as in Rrs_443.
        elif is_counting and found[0] <= 1:
            # The names are Band1, Band2 and so on, and one list may hold all their wavelengths.
            centres = find_wavelengths(container, variables[0], len(names), notes)
    bands = []
    for index, (name, part) in enumerate(zip(names, parts, strict=True)):
        per_date = len(part) // (part[-1].date_index + 1)
        for number, band in enumerate(part):
            band_name = name if per_date == 1 else f"{name} {band.name or number % per_date}"
            centre = band.wavelength if centres is None or per_date > 1 else centres[index]
            bands.append(replace(band, name=band_name, wavelength=centre))
    return bands


def _adopt_bands(scene: Scene, bands: list[Band]) -> None:
    """Give the scene its bands' names, wavelengths, widths, faults and encodings."""
    n_dates = bands[-1].date_index + 1
    if bands[0].name is not None or 1 < n_dates < len(bands):
        per_date = len(bands) // n_dates
        scene.band_names = [
            f"{band.date} {band.name or f'band {index % per_date}'}".strip()
            for index, band in enumerate(bands)
        ]
    if n_dates > 1:
        scene.notes.append(f"Each band at each of the {n_dates} dates is a feature.")
    centres = np.array([band.wavelength for band in bands])
    scene.wavelengths = None if np.isnan(centres).all() else centres
    widths = np.array([band.fwhm for band in bands])
    scene.fwhm = None if np.isnan(widths).all() else widths
    faults = [band.fault for band in bands]
    for fault in filter(None, set(faults) if None in faults else ()):
        drop_bands(scene, np.array(faults) == fault, fault)
    adopt_encodings(scene, [band.encoding for band in bands])


def _turn_north_up(scene: Scene) -> None:
    """Flip a grid whose rows run northwards, as GDAL does, so that GDAL's masks and maps align."""
    cube, grid = scene.data, scene.transform
    if isinstance(cube, LazyCube) and grid is not None and grid.e > 0 and not grid.b:
        scene.data, scene.metadata.is_flipped = _flipped(cube), True
        top = grid.f + grid.e * scene.shape[0]
        scene.transform = type(grid)(grid.a, grid.b, grid.c, grid.d, -grid.e, top)
        scene.notes.append("The rows are stored from south to north: turned them north up.")


def _flipped(cube: LazyCube) -> LazyCube:
    return LazyCube(Flipped(cube.stored, cube.axes[0]), cube.axes)


def _add_layers(scene: Scene, container: Container, used: list[Variable]) -> None:
    """Offer the container's other images of the scene's size as layers, for use as masks."""
    taken, home = set(used), used[0]
    # A one-pixel scene carries the georeferencing, so that a layer keeps no reference to the cube.
    georeferenced = Scene(np.zeros((1, 1, 1)))
    copy_georeferencing(georeferenced, scene)
    for other in container.named(".*", home):
        layout = None
        if other in taken or not set(scene.shape[:2]) <= set(other.shape) or len(other.shape) < 2:
            continue
        other = with_declared_sign(other)
        if len(other.long_axes) <= 2:
            layout = arrange_map(container, other)
        elif len(other.long_axes) == 3 and other.dims and is_quality(container, other):
            # This quality layer has an image for each date.
            shares_axes = set(scene.metadata.dimension_names) <= set(other.dims)
            layout = arrange(container, other, None) if shares_axes else None
        if layout is None:
            continue
        cube = _aligned(layout, scene.metadata.dimension_names).cube
        if cube.shape[:2] == scene.shape[:2]:
            kept = {k: v for k, v in other.attributes.items() if re.fullmatch(_KEPT_ATTRIBUTES, k)}
            encoding = encodings_of(None, other, 1)[0]
            cube = _flipped(cube) if scene.metadata.is_flipped else cube
            scene.metadata.layers.setdefault(
                container.split(other.name)[1], partial(_layer, cube, encoding, kept, georeferenced)
            )


def _layer(
    cube: LazyCube, encoding: Encoding, attributes: dict[str, object], georeferenced: Scene
) -> Scene:
    """Build the scene of one layer, when it is asked for."""
    layer = Scene(unwrapped(cube))
    copy_georeferencing(layer, georeferenced)
    layer.metadata.attributes = dict(attributes)
    adopt_encodings(layer, [encoding] * cube.shape[2])
    return layer
