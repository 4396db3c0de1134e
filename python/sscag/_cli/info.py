"""`sscag info`."""

from __future__ import annotations

import contextlib
import io
import math
from argparse import ArgumentParser, Namespace
from pathlib import Path

import sscag

from . import options
from .text import Record, Rows, band_rows, settings, size, table

PURPOSE = "describe a scene, a model or this installation"
USAGE = "[FILE...]"
EXAMPLES = ["sscag info scene.hdr", "sscag info model.npz", "sscag info"]


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "scenes", nargs="*", type=Path, metavar="FILE", help="a scene, its band files, or a model"
    )
    options.add_reading(parser, selects=True)


def run(args: Namespace) -> Record:
    from .inputs import describe, is_model, read_scene

    if not args.scenes:
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            sscag.show_config()
        return {"config": printed.getvalue().splitlines()}
    if is_model(args.scenes[0]):
        model = sscag.load_model(args.scenes[0])
        facts = {name: getattr(model, name) for name in ("n_clusters", "n_bands", "params")}
        return {"path": args.scenes[0], **facts}
    return describe(read_scene(args))


def summary(record: Record) -> str:
    if "config" in record:
        return "\n".join(record["config"])
    return table(_model(record) if "params" in record else _scene(record))


def _scene(scene: Record) -> Rows:
    yield "File", f"{scene['path']} ({scene['format']})"
    yield "Size", f"{size(scene)}, {scene['bytes'] / 2**20:,.1f} MiB"
    known = [nm for nm in scene["wavelengths"] or () if nm is not None]
    yield "Wavelengths", f"{min(known):g} to {max(known):g} nm" if known else "none"
    yield from band_rows(scene["shape"][2], scene["bad_bands"], "usable")
    yield "Nodata", "none" if scene["nodata"] is None else str(scene["nodata"])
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
