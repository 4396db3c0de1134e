"""A QGIS Processing provider that runs the `sscag` command.

This folder runs inside QGIS's Python, where sscag is not installed. So it imports nothing from the
rest of the package. `tools.py` describes each tool, and `provider.py` presents them to QGIS.
"""

from __future__ import annotations

from typing import Any


def classFactory(iface: Any) -> Any:
    """Make the plugin. QGIS calls this function by its name."""
    from .provider import Plugin

    return Plugin()
