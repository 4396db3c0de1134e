"""The QGIS plugin, and the code that packs it for "Install from ZIP"."""
