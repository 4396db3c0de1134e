"""Packs the folder `plugin` into a ZIP file, with a record of which sscag it is to run."""

from __future__ import annotations

import json
import os
import sys
import zipfile
from pathlib import Path

from .. import __version__
from .._base.types import PathLike
from .._output.atomic import atomic_path

PLUGIN_NAME = "sscag_qgis"
_FORMAT_VERSION = 1

# QGIS points these at its own Python, GDAL and PROJ, which would break those that sscag uses.
_LIBRARY_VARIABLES = (
    *("PYTHONHOME", "PYTHONPATH", "PYTHONNOUSERSITE", "LD_LIBRARY_PATH", "DYLD_LIBRARY_PATH"),
    *("GDAL_DATA", "GDAL_DRIVER_PATH", "PROJ_DATA", "PROJ_LIB", "PROJ_NETWORK"),
)

_METADATA = f"""[general]
name=sscag
version={__version__}
description=Land-cover and material maps from hyperspectral and multispectral images
about=Adds sscag's tools to the Processing Toolbox. It runs the installation of sscag that wrote it.
author=The sscag developers
qgisMinimumVersion=3.34
hasProcessingProvider=yes
category=Raster
icon=icon.svg
tags=classification,clustering,hyperspectral,accuracy,unmixing
"""


def write_plugin(path: PathLike, overwrite: bool = False) -> None:
    """Write the plugin, set up to run sscag with this Python and this environment."""
    if Path(path).suffix.lower() != ".zip":
        raise ValueError(f"Cannot write the plugin as {Path(path).name}. End its name in .zip.")
    installation = {
        "format_version": _FORMAT_VERSION,
        "python": sys.executable,
        "environment": {name: _value_of(name) for name in _LIBRARY_VARIABLES},
    }
    sources = Path(__file__).with_name("plugin")
    with atomic_path(path, overwrite) as staged, zipfile.ZipFile(staged, "w") as archive:
        archive.writestr(f"{PLUGIN_NAME}/metadata.txt", _METADATA)
        archive.writestr(f"{PLUGIN_NAME}/installation.json", json.dumps(installation, indent=2))
        for file in sorted([*sources.glob("*.py"), sources / "icon.svg"]):
            archive.writestr(f"{PLUGIN_NAME}/{file.name}", file.read_bytes())


def _value_of(name: str) -> str | None:
    """Give a variable's value, with absolute paths, since QGIS runs in another folder."""
    value = os.environ.get(name)
    if not value or not name.endswith("PATH"):
        return value
    return os.pathsep.join(map(os.path.abspath, filter(None, value.split(os.pathsep))))
