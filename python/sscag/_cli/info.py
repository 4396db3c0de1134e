"""`sscag info`: describes a scene, a saved model or this installation."""

from __future__ import annotations

import contextlib
import io
import math
from argparse import ArgumentParser, Namespace

import sscag

from .._base.addresses import path_or_address
from . import options
from .summaries import (
    Record,
    Rows,
    band_rows,
    corrections,
    is_named,
    listed,
    one_line,
    settings,
    size,
    table,
)

PURPOSE = "describe a scene, a model or this installation"
USAGE = "[FILE...]"
EXAMPLES = ["sscag info scene.hdr", "sscag info model.npz", "sscag info"]


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "scenes",
        nargs="*",
        type=path_or_address,
        metavar="FILE",
        help="a scene, its band files, or a model",
    )
    options.add_reading(parser, selects=True)


def run(args: Namespace) -> Record:
    if not args.scenes:
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            sscag.show_config()
        return {"config": printed.getvalue().splitlines()}
    from .inputs import describe, is_model, read_scenes, scene_sources

    if len(args.scenes) == 1 and is_model(args.scenes[0]):
        model = sscag.load_model(args.scenes[0])
        facts = {name: getattr(model, name) for name in ("n_clusters", "n_bands", "params")}
        facts.update(names=model.names, classes=model.classes, most_clusters=model.max_clusters)
        return {"path": args.scenes[0], **facts}
    scenes = [describe(scene) for scene in read_scenes(args, scene_sources(args))]
    return scenes[0] if len(scenes) == 1 else {"scenes": scenes}


def summary(record: Record) -> str:
    if "config" in record:
        return "\n".join(record["config"])
    if "params" in record:
        return table(_model(record))
    return "\n\n".join(table(_scene(scene)) for scene in record.get("scenes", [record]))


def _scene(scene: Record) -> Rows:
    yield "File", f"{scene['path']} ({scene['format']})"
    yield "Size", f"{size(scene)}, {scene['bytes'] / 2**20:,.1f} MiB"
    known = [nm for nm in scene["wavelengths"] or () if nm is not None]
    yield "Wavelengths", f"{min(known):g} to {max(known):g} nm" if known else "none"
    if widths := [nm for nm in scene["fwhm"] or () if nm is not None]:
        low, high = f"{min(widths):.4g}", f"{max(widths):.4g}"
        yield "Band widths", f"{low} nm" if low == high else f"{low} to {high} nm"
    yield from band_rows(scene["shape"][2], scene["bad_bands"], "usable")
    if names := scene["band_names"]:
        yield "Band names", ", ".join(names if len(names) <= 16 else [names[0], "...", names[-1]])
    nodata = scene["nodata"]
    yield "Nodata", "none" if nodata is None else str(nodata).strip("[]()")
    if scene["packing"]:
        scale, offset = (_span(scene["packing"][key]) for key in ("scale", "offset"))
        yield "Packing", f"value = stored x scale + offset, with scale {scale} and offset {offset}"
    if scene["layers"]:
        yield "Layers", f"{listed(scene['layers'], ', ')} (for --mask-variable)"
    yield "CRS", scene["crs"] or "none"
    terms = scene["transform"]
    yield "Transform", ", ".join(f"{term + 0:.12g}" for term in terms) if terms else "none"
    if terms:
        a, b, _, d, e, _ = terms
        yield "Pixel size", f"{math.hypot(a, d):.6g} x {math.hypot(b, e):.6g}"
    yield from (("Note", note) for note in scene["notes"])


def _model(record: Record) -> Rows:
    yield "Model", f"{record['path']}: {record['n_clusters']} clusters, {record['n_bands']} bands"
    yield "Method", settings(record["params"])
    yield "Corrections", corrections(record["params"]) or "none"
    if record["most_clusters"]:
        yield "Tree", f"-c cuts it at 1 to {record['most_clusters']} clusters"
    if is_named(record):
        entries = zip(record["classes"], record["names"], strict=True)
        for i, (value, name) in enumerate(entries):
            yield "" if i else "Names", f"id {i}, map value {value}: {one_line(name)}"


def _span(values: list[float | None]) -> str:
    known = [value for value in values if value is not None] or [math.nan]
    low, high = min(known), max(known)
    return f"{low:.9g}" if low == high else f"{low:.9g} to {high:.9g} by band"
