"""Presents the tools to QGIS as Processing algorithms. QGIS fixes the names of the methods."""

from __future__ import annotations

import html
import shlex
from pathlib import Path
from typing import Any

from qgis import core
from qgis.PyQt.QtGui import QIcon

from .arguments import OUTPUT_KINDS, Arguments, is_path
from .runner import CommandError, run_command
from .styles import save_default_style
from .tools import TOOLS, Kind, Parameter, Tool

_ICON = str(Path(__file__).with_name("icon.svg"))


class Plugin:
    """Registers the provider, in the desktop program and in `qgis_process`."""

    def __init__(self) -> None:
        self._provider: Provider | None = None

    def initProcessing(self) -> None:
        if self._provider is None:
            self._provider = Provider()
            core.QgsApplication.processingRegistry().addProvider(self._provider)

    def initGui(self) -> None:
        self.initProcessing()

    def unload(self) -> None:
        if self._provider is not None:
            core.QgsApplication.processingRegistry().removeProvider(self._provider.id())
            self._provider = None


class Provider(core.QgsProcessingProvider):
    """The entry "sscag" in the Processing Toolbox."""

    def id(self) -> str:
        return "sscag"

    def name(self) -> str:
        return "sscag"

    def icon(self) -> Any:
        return QIcon(_ICON)

    def loadAlgorithms(self) -> None:
        for tool in TOOLS:
            self.addAlgorithm(Algorithm(tool))

    def supportedOutputRasterLayerExtensions(self) -> list[str]:
        return ["tif", "tiff", "dat", "img"]

    def supportedOutputVectorLayerExtensions(self) -> list[str]:
        return ["gpkg", "geojson", "csv"]

    def supportsNonFileBasedOutput(self) -> bool:
        return False


class Algorithm(core.QgsProcessingAlgorithm):
    """Runs one tool's command."""

    def __init__(self, tool: Tool) -> None:
        super().__init__()
        self._tool = tool
        self._outputs: dict[str, str] = {}

    def createInstance(self) -> Algorithm:
        return Algorithm(self._tool)

    def name(self) -> str:
        return self._tool.command

    def displayName(self) -> str:
        return self._tool.title

    def group(self) -> str:
        return self._tool.group

    def groupId(self) -> str:
        return self._tool.group.lower().replace(" ", "_")

    def icon(self) -> Any:
        return QIcon(_ICON)

    def tags(self) -> list[str]:
        return [self._tool.command, "hyperspectral", "classification"]

    def shortHelpString(self) -> str:
        more = f"For more options, see: sscag {self._tool.command} --help"
        return html.escape(f"{self._tool.help}\n\n{more}", quote=False)

    def initAlgorithm(self, configuration: Any = None) -> None:
        parameters = self._tool.parameters
        features = next((one.name for one in parameters if one.kind is Kind.FEATURES), "")
        for parameter in parameters:
            definition = _definition(parameter, features)
            if parameter.is_advanced:
                advanced = core.QgsProcessingParameterDefinition.Flag.FlagAdvanced
                definition.setFlags(definition.flags() | advanced)
            self.addParameter(definition)

    def checkParameterValues(self, values: dict[str, Any], context: Any) -> tuple[bool, str]:
        """Check as QGIS does, but accept any file for a layer, such as a product's archive."""
        for definition in self.parameterDefinitions():
            value = values.get(definition.name(), definition.defaultValue())
            is_file = is_path(value) and definition.type() in ("raster", "source")
            if not is_file and not definition.checkValueIsAcceptable(value, context):
                problem = "is needed" if value in (None, "") else f"cannot be {value}"
                return False, f"{definition.description()} ({definition.name()}) {problem}."
        return True, ""

    def processAlgorithm(
        self, values: dict[str, Any], context: Any, feedback: Any
    ) -> dict[str, str]:
        arguments = Arguments(self, values, context, feedback)
        for parameter in self._tool.parameters:
            arguments.add(parameter)
        # QGIS has already asked before it offers an existing file as an output.
        words = [self._tool.command, *arguments.words, "--overwrite"]
        if self._tool.shows_progress:
            words.append("--progress")
        feedback.pushCommandInfo(shlex.join(["sscag", *words]))
        try:
            run_command(words, feedback)
        except CommandError as error:
            context.setLayersToLoadOnCompletion({})  # QGIS would complain of each missing file.
            raise core.QgsProcessingException(str(error)) from None
        if feedback.isCanceled():
            context.setLayersToLoadOnCompletion({})
        else:
            self._outputs = arguments.outputs
        return self._outputs

    def postProcessAlgorithm(self, context: Any, feedback: Any) -> dict[str, str]:
        for parameter in self._tool.parameters:
            is_continuous = parameter.kind in (Kind.CONFIDENCE_OUTPUT, Kind.FRACTIONS_OUTPUT)
            if is_continuous and parameter.name in self._outputs:
                save_default_style(self._outputs[parameter.name])
        return self._outputs


def _definition(parameter: Parameter, features: str) -> Any:
    """Make QGIS's definition of a parameter. `features` names the layer that has the fields."""
    kind, named = parameter.kind, (parameter.name, parameter.label)
    options: dict[str, Any] = {"optional": not parameter.is_required}
    file_filter = ";;".join(f"{one.upper()} files (*.{one})" for one in parameter.options)
    if kind in OUTPUT_KINDS:
        options["createByDefault"] = parameter.is_required
        if kind is Kind.FILE_OUTPUT:
            return core.QgsProcessingParameterFileDestination(*named, file_filter, **options)
        if kind is Kind.POINTS_OUTPUT:
            return core.QgsProcessingParameterVectorDestination(*named, **options)
        return core.QgsProcessingParameterRasterDestination(*named, **options)
    if kind is Kind.RASTER:
        return core.QgsProcessingParameterRasterLayer(*named, **options)
    if kind is Kind.FEATURES:
        return core.QgsProcessingParameterFeatureSource(*named, **options)
    if kind is Kind.POLYGONS:
        polygons = [core.QgsProcessing.SourceType.TypeVectorPolygon]
        return core.QgsProcessingParameterFeatureSource(*named, polygons, **options)
    if kind is Kind.FIELD:
        return core.QgsProcessingParameterField(*named, None, features, **options)
    if kind is Kind.FILE:
        return core.QgsProcessingParameterFile(*named, fileFilter=file_filter, **options)
    if kind is Kind.INTEGER:
        options["defaultValue"] = parameter.default
        return core.QgsProcessingParameterNumber(*named, minValue=0, **options)
    if kind is Kind.CHOICE:
        return core.QgsProcessingParameterEnum(*named, list(parameter.options), defaultValue=0)
    if kind is Kind.SWITCH:
        return core.QgsProcessingParameterBoolean(*named, defaultValue=False)
    return core.QgsProcessingParameterString(*named, **options)
