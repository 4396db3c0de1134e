"""HyperSpy's HDF5 files: a signal, and a group for each of its axes."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from ..bands import to_nanometres
from ..conventions.assembly import scene_of
from ..formats.container import Container, Variable, listing
from ..scene import Scene
from .product_xml import number

_LENGTH_OR_WAVENUMBER = re.compile(r"[nuµμ]m|(nano|micro)met(er|re)s?|cm\^?\W*-1\W*|1 ?/ ?cm")


def read(container: Container, variable: str | None) -> Scene | None:
    """Read a HyperSpy signal with its wavelengths. Give None for any other file."""
    signals = [
        each
        for each in container.variables
        if re.fullmatch("Experiments/[^/]+/data", each.name)
        and (variable is None or variable in (each.name.split("/")[1], each.name))
        and _axis(container, each, 0)
    ]
    if all(_is_picture(container, each) for each in signals):
        return None
    cubes = [each for each in signals if len(each.shape) == 3]
    if len(cubes) != 1:
        raise ValueError(
            f"{container.label} must have one signal of three axes, or variable= (--variable) must "
            f"name its title. It has: {listing(signals)}."
        )
    axes = [_axis(container, cubes[0], index) for index in range(3)]
    moves = [bool(axis.get("navigate", index < 2)) for index, axis in enumerate(axes)]
    # The spectral axis differs in kind from the other two. It is the signal axis of a spectrum
    # image, and the navigation axis of a stack of images.
    spectral = next((index for index in range(3) if moves.count(moves[index]) == 1), 2)
    roles = ["rows", "columns"]
    roles.insert(spectral, "bands")
    scene = scene_of(container, cubes[0], ",".join(roles))
    scene.format, scene.metadata.scale_offset = "HyperSpy", None
    scene.notes[0] = f"Read {cubes[0]} as ({', '.join(roles)})."
    _describe_bands(
        scene, container, cubes[0].name.replace("/data", f"/axis-{spectral}/axis"), axes[spectral]
    )
    return scene


def _axis(container: Container, signal: Variable, index: int) -> dict[str, Any]:
    return container.groups.get(f"{signal.name.removesuffix('/data')}/axis-{index}", {})


def _is_picture(container: Container, signal: Variable) -> bool:
    kinds = {bool(_axis(container, signal, index).get("navigate")) for index in range(2)}
    return len(signal.shape) == 2 and len(kinds) == 1


def _describe_bands(scene: Scene, container: Container, vector: str, axis: dict[str, Any]) -> None:
    n_bands, scale = scene.shape[2], number(axis.get("scale"))
    stored = [each.stored.read_all() for each in container.variables if each.name == vector]
    positions = np.ravel(stored[0] if stored else axis.get("axis", ()))
    if len(positions) != n_bands:
        if scale is None:
            return
        positions = (number(axis.get("offset")) or 0) + scale * np.arange(n_bands)
    unit = str(axis.get("units", "")).strip()
    if _LENGTH_OR_WAVENUMBER.fullmatch(unit):
        unit = "1/cm" if "cm" in unit else unit
        scene.wavelengths = to_nanometres(positions, unit, n_bands, scene.notes)
    elif re.fullmatch(r"[\w/%°]+", unit) and unit != "_None_":  # These are mostly energies.
        scene.band_names = [f"{position:.6g} {unit}" for position in positions]
