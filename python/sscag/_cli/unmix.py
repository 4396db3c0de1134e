"""`sscag unmix`: estimates how much of each material every pixel holds."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from dataclasses import asdict
from pathlib import Path
from time import perf_counter

import sscag

from . import library_options, options
from .summaries import Record, Rows, one_line, size, table

PURPOSE = "estimate each pixel's fractions of the clusters, or of a library's classes"
USAGE = "SCENE (-c N | --library FILE) [-o RASTER]"
EXAMPLES = [
    "sscag unmix scene.hdr -c 4 -o fractions.tif",
    "sscag unmix scene.hdr --library urban.sli --field Level_2 -o fractions.tif --plot mix.png",
    "sscag unmix flightline.hdr -c 6 --model signal -o fractions.img --max-memory 1G",
]


def add_arguments(parser: ArgumentParser) -> None:
    options.add_scenes(parser)
    purpose = "the number of materials to find in the scene, or 'auto' to choose it"
    options.add_clusters(parser, purpose, type=options.cluster_count)
    parser.add_argument(
        "--model",
        dest="mixing_model",
        choices=("area", "signal"),
        default="area",
        help="shares of the pixel's area (the default), or of its light, which ignores shade",
    )
    library_options.add_library(parser)
    add = parser.add_argument_group("outputs").add_argument
    add(
        "-o",
        "--output",
        type=Path,
        metavar="RASTER",
        help="a band for each material and one for the residual: .tif, ENVI (.img, .dat, .hdr) or "
        ".npy (default: SCENE_fractions.tif)",
    )
    add("--overwrite", action="store_true", help="replace existing outputs, but never an input")
    add("--ortho", action="store_true", help="put the fractions of a swath on a map grid")
    add("--plot", type=Path, metavar="PNG", help="a picture of the fractions and the endmembers")
    options.add_reading(parser, selects=True)
    options.add_corrections(parser)
    options.add_method(parser)
    options.add_running(parser)


def run(args: Namespace) -> Record:
    from .._library.alignment import check_library
    from .._output.atomic import check_all_writable
    from .._output.figures import check_picture_name
    from .._unmixing.endmembers import check_endmember_count
    from .._unmixing.fraction_files import FractionFile
    from .inputs import describe, other_inputs, read_scene

    start = perf_counter()
    if args.n_clusters is None and not args.library:
        raise ValueError(
            "Give the number of materials with -c N, or a library with --library FILE."
        )
    library, scene = library_options.read_library(args), read_scene(args)
    inputs = [*other_inputs(args), *scene.metadata.files]
    if library is not None:
        check_endmember_count(len(set(library.classes) - {""}), of_library=True)
        check_library(library, scene, None, args.normalize)
        inputs += library.files
    elif args.n_clusters != "auto":
        check_endmember_count(args.n_clusters, of_library=False)
    output = args.output or Path()
    if output.expanduser().is_dir():
        output /= f"{Path(args.scenes[0]).stem.removesuffix('.tar')}_fractions.tif"
    file = FractionFile(output, args.ortho)
    file.check(scene, args.max_memory)
    files = [*file.files, *filter(None, [args.plot])]
    if args.plot:
        check_picture_name(args.plot)
    check_all_writable([*files, *file.sidecars], args.overwrite, inputs)

    keywords = {**options.corrections(args), **options.method(args), **options.running(args)}
    keywords["n_clusters"] = "auto" if args.n_clusters is None else args.n_clusters
    result = sscag.fit(scene, **keywords)
    result.release_memory()
    mix = result.unmix(library, model=args.mixing_model)
    mix.save(output, ortho=args.ortho, overwrite=args.overwrite)
    if args.plot:
        mix.plot(args.plot, overwrite=args.overwrite)
    return {
        "input": describe(scene),
        **asdict(result.report),
        "model": mix.model,
        "names": mix.names,
        "mean_fractions": mix.mean_fractions,
        "mean_rmse": mix.mean_rmse,
        "endmembers": mix.endmembers,
        "params": result.params,
        "seconds": perf_counter() - start,
        "written": [*files, *filter(Path.exists, file.sidecars)],
        "version": sscag.__version__,
    }


def summary(record: Record) -> str:
    return table(_rows(record))


def _rows(record: Record) -> Rows:
    scene, names = record["input"], record["names"]
    yield "Read", f"{scene['path']} ({scene['format']})"
    yield "", size(scene)
    yield from (("", note) for note in scene["notes"])
    yield "Pixels", f"{record['n_valid']:,} of {record['n_pixels']:,} unmixed"
    yield "Materials", f"{len(names)}, by band, with their mean share of the {record['model']}:"
    for band, (name, share) in enumerate(zip(names, record["mean_fractions"], strict=True), 1):
        yield "", f"{band:>5} {share:>6.1%}  {one_line(name)}"
    yield "Residual", f"band {len(names) + 1}, with a mean RMSE of {record['mean_rmse']:.4g}"
    yield "Time", f"{record['seconds']:.2f}s in all"
    for index, path in enumerate(record["written"]):
        yield "" if index else "Wrote", path
