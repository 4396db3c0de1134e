"""Runs in QGIS's Python: uses every tool as the desktop program does, and prints what it saw.

It also renders each output to a PNG file beside it.
"""

import json
import os
import sys

from qgis import core
from qgis.PyQt.QtCore import QSize

application = core.QgsApplication([], False)
application.initQgis()
sys.path.insert(0, "plugins")
plugin = __import__("sscag_qgis").classFactory(None)
plugin.initGui()
project = core.QgsProject.instance()


class Feedback(core.QgsProcessingFeedback):
    def __init__(self):
        super().__init__()
        self.problems = []

    def pushWarning(self, text):
        self.problems.append(text)

    def reportError(self, text, fatal=False):
        self.problems.append(text)


def run(tool, **values):
    """Give the outputs, and the warnings and errors."""
    context, feedback = core.QgsProcessingContext(), Feedback()
    context.setProject(project)
    algorithm = application.processingRegistry().createAlgorithmById(f"sscag:{tool}")
    is_valid, message = algorithm.checkParameterValues(values, context)
    outputs = algorithm.run(values, context, feedback)[0] if is_valid else {}
    return outputs, feedback.problems if is_valid else [message]


def load(path):
    is_raster = path.endswith(".tif")
    layer = core.QgsRasterLayer(path, path) if is_raster else core.QgsVectorLayer(path, path)
    return project.addMapLayer(layer)


def appearance(path):
    """Render a file as QGIS loads it, and give its renderer and the entries of its legend."""
    layer, settings = load(path), core.QgsMapSettings()
    settings.setLayers([layer])
    settings.setDestinationCrs(layer.crs())
    settings.setExtent(layer.extent())
    settings.setOutputSize(QSize(480, 400))
    job = core.QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    job.renderedImage().save(f"{path}.png")
    renderer = layer.renderer()
    if renderer.type() == "paletted":
        legend = {one.label: one.color.name() for one in renderer.classes()}
    elif renderer.type() == "categorizedSymbol":
        legend = {one.label(): one.symbol().color().name() for one in renderer.categories()}
    else:
        legend = {}
    return {"renderer": renderer.type(), "legend": legend}


def here(**names):
    return {key: os.path.abspath(name) for key, name in names.items()}


scene, plots = load("scene.tif"), load("field.gpkg|layername=plots")
teaching = {"INPUT": scene, "ANSWERS": plots.id(), "FIELD": "cover"}
library = here(LIBRARY="library.csv")
runs = {
    "cluster": run(
        "cluster",
        INPUT=scene.id(),
        CLUSTERS=3,
        **here(OUTPUT="clusters.tif", CONFIDENCE="confidence.tif", SAVE_MODEL="clusters.npz"),
    ),
    "teach": run("teach", **teaching, **here(OUTPUT="taught.tif", SAVE_MODEL="taught.npz")),
    "predict": run(
        "predict", INPUT=scene, EXTRA="--threads 1", **here(MODEL="taught.npz", OUTPUT="areas.gpkg")
    ),
    "suggest": run("suggest", INPUT=scene, **here(MODEL="clusters.npz", OUTPUT="asked.gpkg")),
    "sample": run("sample", COUNT=60, **here(INPUT="taught.tif", OUTPUT="points.gpkg")),
    "identify": run("identify", INPUT=scene, **library, **here(OUTPUT="identified.tif")),
    "unmix": run("unmix", INPUT=scene, **library, **here(OUTPUT="fractions.tif")),
    "change": run(
        "change", **here(BEFORE="taught.tif", AFTER="identified.tif", OUTPUT="change.tif")
    ),
    "temporary": run("cluster", INPUT=scene, OUTPUT=core.QgsProcessing.TEMPORARY_OUTPUT),
}

# The points are labelled from the map itself, as if it were wholly right.
points, taught = load("points.gpkg"), load("taught.tif")
names = {one.value: one.label for one in taught.renderer().classes()}
column = points.fields().indexOf("class")
points.startEditing()
for point in points.getFeatures():
    value = taught.dataProvider().sample(point.geometry().asPoint(), 1)[0]
    points.changeAttributeValue(point.id(), column, names[value])
assessing = {"INPUT": taught, "REFERENCE": points.id(), **here(OUTPUT="report.html")}
runs["unsaved"] = run("assess", **assessing)
points.commitChanges()
runs["assess"] = run("assess", **assessing)

plots.selectByExpression("cover != 'soil'")
selection = core.QgsProcessingFeatureSourceDefinition(plots.id(), selectedFeaturesOnly=True)
runs["selection"] = run("teach", **teaching | {"ANSWERS": selection}, **here(OUTPUT="two.tif"))
runs["bad field"] = run("teach", **teaching | {"FIELD": "absent"}, **here(OUTPUT="none.tif"))

files = ["clusters.tif", "confidence.tif", "taught.tif", "areas.gpkg", "fractions.tif", "two.tif"]
seen = {
    "runs": runs,
    "layers": {path: appearance(path) for path in [*files, "points.gpkg", "change.tif"]},
    "widget": [points.editorWidgetSetup(column).type(), points.editorWidgetSetup(column).config()],
    "help": {
        one.name(): one.shortHelpString()
        for one in application.processingRegistry().providerById("sscag").algorithms()
    },
}
plugin.unload()
print(json.dumps(seen, default=str), flush=True)
os._exit(0)  # QGIS can crash as Python takes its objects apart.
