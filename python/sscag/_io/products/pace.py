"""PACE OCI L2: a swath of scaled integers, with a bit field of named flags."""

from __future__ import annotations

from ..conventions.assembly import scene_of
from ..formats.container import Container
from ..scene import Scene

_CUBES = ("geophysical_data/Rrs", "geophysical_data/rhos")


def read(container: Container, variable: str | None) -> Scene | None:
    """Read a swath of PACE with its wavelengths. Give None for any other file."""
    variables = {each.name: each for each in container.variables}
    cubes = [name for name in _CUBES if name in variables and name.endswith(variable or "")]
    if not cubes or len(variables[cubes[0]].shape) != 3:
        return None
    scene = scene_of(container, variables[cubes[0]], "rows,columns,bands")
    scene.format, scene.notes[0] = "PACE OCI L2", f"Read {cubes[0]}."
    # The group's `wavelength` is the list of the whole instrument.
    centres = variables.get("sensor_band_parameters/wavelength_3d")
    if centres and centres.shape == scene.shape[2:]:
        scene.wavelengths = centres.stored.read_all().astype(float)
    return scene
