"""Turns the values of a tool's parameters into the words of a command line.

A layer that is a plain file is passed by its path. Any other layer, such as a selection, a scratch
layer or a part of a container, is first copied to a temporary file.
"""

from __future__ import annotations

import os
import shlex
from typing import Any

from qgis.core import QgsProcessingException, QgsProcessingUtils, QgsVectorLayer

from .tools import Kind, Parameter

OUTPUT_KINDS = (
    Kind.MAP_OUTPUT,
    Kind.CONFIDENCE_OUTPUT,
    Kind.FRACTIONS_OUTPUT,
    Kind.POINTS_OUTPUT,
    Kind.FILE_OUTPUT,
)
_VECTOR_FORMATS = ["gpkg", "shp", "geojson"]


def is_path(value: Any) -> bool:
    """Tell whether a value names a file or folder, which sscag may read even if QGIS cannot."""
    return isinstance(value, str) and os.path.exists(value)


class Arguments:
    """Collects the command line of one run of a tool, and the paths of its outputs."""

    def __init__(self, algorithm: Any, values: dict[str, Any], context: Any, feedback: Any) -> None:
        self._algorithm, self._values = algorithm, values
        self._context, self._feedback = context, feedback
        self._positionals: list[str] = []
        self._flags: list[str] = []
        self.outputs: dict[str, str] = {}

    @property
    def words(self) -> list[str]:
        """The positional arguments, and then the flags."""
        return [*self._positionals, *self._flags]

    def add(self, parameter: Parameter) -> None:
        """Add a parameter's words, unless it is optional and the user left it empty."""
        value = self._values.get(parameter.name, parameter.default)
        # QGIS gives an empty widget as None or as its own null value.
        if not parameter.is_required and (value is None or value == "" or _is_null(value)):
            return
        where = self._values, parameter.name, self._context
        if parameter.kind is Kind.MORE_FLAGS:
            try:
                self._flags += shlex.split(self._algorithm.parameterAsString(*where))
            except ValueError as error:
                raise QgsProcessingException(f"{parameter.label}: {error}.") from error
        elif parameter.kind is Kind.SWITCH:
            if self._algorithm.parameterAsBoolean(*where):
                self._flags.append(str(parameter.flag))
        elif parameter.flag is None:
            self._positionals.append(self._text(parameter))
        else:  # In this form, a value that starts with a dash cannot pass for a flag.
            text = self._text(parameter)
            self._flags.append(f"{parameter.flag}={text}")

    def _text(self, parameter: Parameter) -> str:
        algorithm, kind = self._algorithm, parameter.kind
        where = self._values, parameter.name, self._context
        if kind in OUTPUT_KINDS:
            is_layer = kind is not Kind.FILE_OUTPUT
            read = algorithm.parameterAsOutputLayer if is_layer else algorithm.parameterAsFileOutput
            self.outputs[parameter.name] = os.path.abspath(str(read(*where)))
            return self.outputs[parameter.name]
        if kind is Kind.RASTER:
            return self._raster_path(parameter)
        if kind in (Kind.FEATURES, Kind.POLYGONS):
            return self._vector_path(parameter)
        if kind is Kind.FILE:
            return os.path.abspath(str(algorithm.parameterAsFile(*where)))
        if kind is Kind.CHOICE:
            return parameter.options[int(algorithm.parameterAsEnum(*where))]
        if kind is Kind.INTEGER:
            return str(algorithm.parameterAsInt(*where))
        return str(algorithm.parameterAsString(*where))

    def _raster_path(self, parameter: Parameter) -> str:
        if is_path(value := self._values.get(parameter.name)):
            return os.path.abspath(str(value))
        layer = self._algorithm.parameterAsRasterLayer(self._values, parameter.name, self._context)
        if layer is None or layer.providerType() != "gdal":
            raise QgsProcessingException(
                f"{parameter.label}: sscag reads raster files. Export this layer as a GeoTIFF."
            )
        source: str = layer.source()
        if is_path(source):
            return os.path.abspath(source)
        if source.startswith(("/vsicurl/http", "http://", "https://")):
            return source.removeprefix("/vsicurl/")
        from osgeo import gdal

        copy: str = QgsProcessingUtils.generateTempFilename("layer.tif")
        if not gdal.Translate(copy, source):
            raise QgsProcessingException(f"{parameter.label}: export this layer as a GeoTIFF.")
        return copy

    def _vector_path(self, parameter: Parameter) -> str:
        value = self._values[parameter.name]
        # A selection comes wrapped, with its layer inside.
        source = value.source.staticValue() if hasattr(value, "selectedFeaturesOnly") else value
        if isinstance(source, str):
            source = QgsProcessingUtils.mapLayerFromString(source, self._context, False)
        if isinstance(source, QgsVectorLayer) and source.isModified():
            raise QgsProcessingException(
                f"The layer {source.name()} has unsaved edits, which sscag cannot see. Save them."
            )
        if is_path(value) and source is None:
            return os.path.abspath(str(value))
        where = self._values, parameter.name, self._context
        formats = _VECTOR_FORMATS, "gpkg", self._feedback
        if parameter.kind is Kind.POLYGONS:
            return str(self._algorithm.parameterAsCompatibleSourceLayerPath(*where, *formats))
        path, layer = self._algorithm.parameterAsCompatibleSourceLayerPathAndLayerName(
            *where, *formats
        )
        if layer and path.lower().endswith(".gpkg"):
            self._flags.append(f"--layer={layer}")
        return os.path.abspath(str(path))


def _is_null(value: Any) -> bool:
    return hasattr(value, "isNull") and bool(value.isNull())
