"""Default styles for the rasters of continuous values. A map carries its own legend."""

from __future__ import annotations

from typing import Any

from qgis.core import (
    QgsColorRampShader,
    QgsContrastEnhancement,
    QgsMultiBandColorRenderer,
    QgsRasterLayer,
    QgsRasterMinMaxOrigin,
    QgsRasterShader,
    QgsSingleBandPseudoColorRenderer,
)
from qgis.PyQt.QtGui import QColor

_VIRIDIS = ("#440154", "#3b528b", "#21918c", "#5ec962", "#fde725")


def save_default_style(path: str) -> None:
    """Save a style beside a raster of values from 0 to 1, which QGIS applies whenever it loads.

    Fractions of three or more materials show the first three as red, green and blue. Any other
    raster shows its first band on a colour ramp.
    """
    layer = QgsRasterLayer(path, "", "gdal")
    if not layer.isValid():
        return
    # The last band of fractions is the residual.
    renderer = _composite(layer) if layer.bandCount() > 3 else _ramp(layer)
    renderer.setMinMaxOrigin(QgsRasterMinMaxOrigin())
    layer.setRenderer(renderer)
    layer.saveNamedStyle(layer.styleURI())


def _composite(layer: Any) -> Any:
    def from_0_to_1(band: int) -> Any:
        stretch = QgsContrastEnhancement(layer.dataProvider().dataType(band))
        stretch.setContrastEnhancementAlgorithm(
            QgsContrastEnhancement.ContrastEnhancementAlgorithm.StretchToMinimumMaximum
        )
        stretch.setMinimumValue(0)
        stretch.setMaximumValue(1)
        return stretch

    renderer = QgsMultiBandColorRenderer(layer.dataProvider(), 1, 2, 3)
    renderer.setRedContrastEnhancement(from_0_to_1(1))
    renderer.setGreenContrastEnhancement(from_0_to_1(2))
    renderer.setBlueContrastEnhancement(from_0_to_1(3))
    return renderer


def _ramp(layer: Any) -> Any:
    ramp, shader = QgsColorRampShader(0, 1), QgsRasterShader(0, 1)
    stops = [(i / (len(_VIRIDIS) - 1), QColor(code)) for i, code in enumerate(_VIRIDIS)]
    ramp.setColorRampItemList(
        [QgsColorRampShader.ColorRampItem(value, color, f"{value:g}") for value, color in stops]
    )
    ramp.setSourceColorRamp(ramp.createColorRamp())
    shader.setRasterShaderFunction(ramp)
    renderer = QgsSingleBandPseudoColorRenderer(layer.dataProvider(), 1, shader)
    renderer.setClassificationMin(0)
    renderer.setClassificationMax(1)
    return renderer
