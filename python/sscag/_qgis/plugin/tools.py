"""The tools of the plugin: for each `sscag` command, its help text and its parameters."""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import Enum, auto


class Kind(Enum):
    """What a parameter holds, which decides its widget and how it reaches the command."""

    RASTER = auto()
    FEATURES = auto()
    """Points or polygons with a class. The layer's name goes to --layer."""
    POLYGONS = auto()
    FIELD = auto()
    FILE = auto()
    TEXT = auto()
    INTEGER = auto()
    CHOICE = auto()
    SWITCH = auto()
    MORE_FLAGS = auto()
    MAP_OUTPUT = auto()
    CONFIDENCE_OUTPUT = auto()
    FRACTIONS_OUTPUT = auto()
    POINTS_OUTPUT = auto()
    FILE_OUTPUT = auto()


@dataclass(frozen=True)
class Parameter:
    """One input or output of a tool."""

    name: str
    label: str
    kind: Kind
    flag: str | None = None
    """The command's flag, or None for a positional argument."""
    is_required: bool = False
    is_advanced: bool = False
    default: int | None = None
    options: tuple[str, ...] = ()
    """The values of a choice, or the extensions of a file."""


@dataclass(frozen=True)
class Tool:
    """One entry in the Processing Toolbox."""

    command: str
    title: str
    group: str
    help: str
    parameters: tuple[Parameter, ...]
    shows_progress: bool = True


_SCENE = Parameter("INPUT", "Scene", Kind.RASTER, is_required=True)
_MAP = replace(_SCENE, label="Map")
_MODEL = Parameter("MODEL", "Model", Kind.FILE, is_required=True, options=("npz",))
_CLUSTERS = Parameter("CLUSTERS", "Number of clusters", Kind.INTEGER, "--clusters")
_ANSWERS = Parameter("ANSWERS", "Training polygons or points", Kind.FEATURES, "--answers")
_FIELD = Parameter("FIELD", "Field with the class", Kind.FIELD, "--field")
_LEGEND = Parameter(
    "LEGEND", "Legend (name, map_value, color)", Kind.FILE, "--legend", options=("csv",)
)
_LIBRARY = Parameter("LIBRARY", "Spectral library", Kind.FILE, "--library")
_LIBRARY_FIELD = Parameter("FIELD", "The library's field with the class", Kind.TEXT, "--field")
_AREA = Parameter("AREA", "Crop to these polygons", Kind.POLYGONS, "--area")
_MIN_AREA = Parameter("MIN_AREA", "Smallest patch, such as 10 or 0.5ha", Kind.TEXT, "--min-area")
_SEED = Parameter("SEED", "Random seed", Kind.INTEGER, "--seed", is_advanced=True)
_ADVANCED = (
    Parameter(
        "MAX_MEMORY", "Memory bound, such as 2G", Kind.TEXT, "--max-memory", is_advanced=True
    ),
    Parameter("EXTRA", "More options of the command", Kind.MORE_FLAGS, is_advanced=True),
)
_MAP_OUTPUT = Parameter("OUTPUT", "Map", Kind.MAP_OUTPUT, "--output", is_required=True)
_MAP_OUTPUTS = (
    _MAP_OUTPUT,
    Parameter("CONFIDENCE", "Confidence", Kind.CONFIDENCE_OUTPUT, "--confidence"),
    Parameter("SPECTRA", "Table of classes", Kind.FILE_OUTPUT, "--spectra", options=("csv",)),
)
_MODEL_OUTPUT = Parameter("SAVE_MODEL", "Model", Kind.FILE_OUTPUT, "--save-model", options=("npz",))
_POINTS_OUTPUT = replace(_MAP_OUTPUT, label="Points", kind=Kind.POINTS_OUTPUT)

TOOLS = (
    Tool(
        "cluster",
        "Cluster a scene",
        "Make a map",
        "Groups the pixels into clusters by their spectra and surroundings, with no training data "
        "(unsupervised classification). If in doubt, ask for more clusters than you have classes. "
        "The scene may also be a downloaded product: browse to its archive or its metadata file. "
        "Save the model in order to map other scenes, or to get suggestions of points to label.",
        (
            _SCENE,
            replace(_CLUSTERS, is_required=True, default=8),
            _AREA,
            _MIN_AREA,
            _SEED,
            *_ADVANCED,
            *_MAP_OUTPUTS,
            _MODEL_OUTPUT,
        ),
    ),
    Tool(
        "teach",
        "Map classes from training data",
        "Make a map",
        "Learns your classes from polygons or points, and maps the scene (supervised "
        "classification). The log names any polygon that the others contradict. To learn how right "
        "the map is, draw a sample and assess it: the training data cannot tell you.",
        (
            _SCENE,
            replace(_ANSWERS, is_required=True),
            _FIELD,
            Parameter("VALUE_FIELD", "Field with the map value", Kind.FIELD, "--value-field"),
            _LEGEND,
            _AREA,
            _MIN_AREA,
            _SEED,
            *_ADVANCED,
            *_MAP_OUTPUTS,
            _MODEL_OUTPUT,
        ),
    ),
    Tool(
        "predict",
        "Map a scene with a saved model",
        "Make a map",
        "Maps another scene or date from the same sensor, with the model's classes and colours. "
        "The log warns if much of the scene is unlike what the model learned.",
        (_MODEL, _SCENE, _LEGEND, _AREA, _MIN_AREA, *_ADVANCED, *_MAP_OUTPUTS),
    ),
    Tool(
        "suggest",
        "Suggest points to label",
        "Make a map",
        "Picks the pixels whose classes would teach the most (active learning). Fill in their "
        "field 'class', save your edits, and use the points as training data. It needs a model "
        "saved from this scene.",
        (
            _MODEL,
            _SCENE,
            Parameter("COUNT", "Number of points", Kind.INTEGER, "--questions", default=10),
            replace(_ANSWERS, label="Training data so far"),
            _FIELD,
            _AREA,
            *_ADVANCED,
            _POINTS_OUTPUT,
        ),
    ),
    Tool(
        "sample",
        "Draw a sample to check a map",
        "Check a map",
        "Draws random points in each class of the map (stratified random sampling). Hide the map, "
        "choose each point's class from imagery or in the field, save your edits, and then assess "
        "the map. With no number of points, the sample is sized for a standard error of 2%.",
        (
            _MAP,
            Parameter("COUNT", "Number of points", Kind.INTEGER, "--n"),
            Parameter("REFERENCE", "A better map to label them from", Kind.RASTER, "--reference"),
            _SEED,
            *_ADVANCED,
            _POINTS_OUTPUT,
        ),
        shows_progress=False,
    ),
    Tool(
        "assess",
        "Assess a map's accuracy and areas",
        "Check a map",
        "Compares the map with reference points. The report has the confusion matrix, the overall, "
        "user's and producer's accuracy, and each class's area, with 95% confidence intervals. "
        "The intervals hold only for a random sample, and the log says when they do not.",
        (
            _MAP,
            Parameter("REFERENCE", "Reference points", Kind.FEATURES, is_required=True),
            _FIELD,
            _LEGEND,
            Parameter(
                "ASSUME_RANDOM",
                "The points are a random sample, though not drawn by sscag",
                Kind.SWITCH,
                "--assume-random",
            ),
            *_ADVANCED,
            replace(_MAP_OUTPUT, label="Report", kind=Kind.FILE_OUTPUT, options=("html", "csv")),
        ),
        shows_progress=False,
    ),
    Tool(
        "change",
        "Map the change between two maps",
        "Check a map",
        "Compares two maps by their class names, on any grids. Mapped change includes the errors "
        "of both maps. To estimate the real area, draw a sample of the change map and assess it.",
        (
            Parameter("BEFORE", "Earlier map", Kind.RASTER, is_required=True),
            Parameter("AFTER", "Later map", Kind.RASTER, is_required=True),
            *_ADVANCED,
            replace(_MAP_OUTPUT, label="Change"),
            Parameter(
                "TABLE", "From-to table", Kind.FILE_OUTPUT, "--table", options=("csv", "html")
            ),
        ),
        shows_progress=False,
    ),
    Tool(
        "identify",
        "Map classes from a spectral library",
        "Materials",
        "Gives each part of the scene the class that it best matches in a spectral library. The "
        "scene needs wavelengths, and should be reflectance. A good match proves little: a "
        "material that the library lacks takes the name of whatever is most like it.",
        (
            _SCENE,
            replace(_LIBRARY, is_required=True),
            _LIBRARY_FIELD,
            Parameter("MODE", "Mode", Kind.CHOICE, "--mode", options=("cover", "minerals")),
            _LEGEND,
            _AREA,
            _MIN_AREA,
            _SEED,
            *_ADVANCED,
            *_MAP_OUTPUTS,
            _MODEL_OUTPUT,
        ),
    ),
    Tool(
        "unmix",
        "Estimate fractions of materials",
        "Materials",
        "Estimates how much of each material every pixel holds (linear spectral unmixing). Give "
        "either a number of materials to find in the scene, or a library. The result has a named "
        "band for each material, and a last band with the residual.",
        (
            _SCENE,
            replace(_CLUSTERS, label="Number of materials"),
            _LIBRARY,
            _LIBRARY_FIELD,
            Parameter("MIXING", "Shares of", Kind.CHOICE, "--model", options=("area", "signal")),
            _AREA,
            _SEED,
            *_ADVANCED,
            replace(_MAP_OUTPUT, label="Fractions", kind=Kind.FRACTIONS_OUTPUT),
        ),
    ),
)
