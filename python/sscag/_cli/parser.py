"""The command's options and help. Nothing here may import a heavy library."""

from __future__ import annotations

import argparse
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from .. import __version__

METHODS = ("auto", "sscag", "kmeans", "fcm", "fcm_s1", "sgcnr", "fscag", "fscs")

_EXAMPLES = {
    "cluster": [
        "sscag cluster scene.hdr -c 12 -o map.tif",
        "sscag cluster scene.hdr -c auto -o map.tif --plot map.png --spectra clusters.csv",
        "sscag cluster scene.hdr -c 12 -o map.img --wavelengths 400-1300,1450-1780",
        "sscag cluster cube.mat -c 16 -o map.npy --truth gt.mat --method sscag --radius 7",
        "sscag cluster flightline.hdr -c 20 -o map.tif --max-memory 1G --save-model model.npz",
    ],
    "predict": ["sscag predict model.npz other.hdr -o other_map.tif"],
    "score": ["sscag score map.tif gt.mat", "sscag score map.tif gt.mat --json"],
    "info": ["sscag info scene.hdr", "sscag info model.npz", "sscag info"],
    "demo": ["sscag demo", "sscag demo --method sscag"],
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"sscag: error: {message}. See '{self.prog} --help'.\n")


def parse(argv: Sequence[str]) -> argparse.Namespace:
    parser = _build()
    words: list[str] = []
    for word in argv:
        # argparse takes a value such as -3.4e38 for an option.
        if words[-1:] == ["--nodata"] and re.match(r"-([\d.]|inf)", word):
            words[-1] += f"={word}"
        else:
            words.append(word)
    args = parser.parse_args(words)
    if args.command is None:
        parser.exit(2, parser.format_help())
    return args


def _build() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="sscag",
        description="Land-cover and material maps from hyperspectral images, with no labels.",
        epilog=_examples([lines[0] for lines in _EXAMPLES.values()])
        + "\n\nEach command has its own --help.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"sscag {__version__}")
    commands = parser.add_subparsers(dest="command", title="commands", metavar="COMMAND")

    def command(name: str, purpose: str, usage: str) -> argparse.ArgumentParser:
        added = commands.add_parser(
            name,
            prog=f"sscag {name}",
            usage=f"sscag {name} {usage}[options]",
            help=purpose,
            description=f"{purpose[0].upper()}{purpose[1:]}.",
            epilog=_examples(_EXAMPLES[name]),
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,  # A later option could make a script's abbreviation ambiguous.
        )
        added.add_argument("--json", action="store_true", help="print the summary as JSON")
        return added

    cluster = command("cluster", "make a map from a scene", "SCENE -c N [-o MAP] ")
    _add_scene(cluster)
    cluster.add_argument(
        "-c",
        "--clusters",
        "--n-clusters",
        dest="n_clusters",
        required=True,
        type=_cluster_count,
        metavar="N",
        help="the number of clusters, or 'auto' to choose it",
    )
    _add_outputs(cluster).add_argument(
        "--save-model", type=Path, metavar="NPZ", help="the model, for 'sscag predict'"
    )
    _add_reading(cluster, selects=True)
    _add_method(cluster)
    _add_running(cluster, tiles=True)

    predict = command("predict", "map another scene with a saved model", "MODEL SCENE [-o MAP] ")
    predict.add_argument("model", type=Path, metavar="MODEL", help="a file from --save-model")
    _add_scene(predict)
    _add_outputs(predict)
    _add_reading(predict, selects=False)
    _add_running(predict, tiles=True)

    score = command("score", "compare a map with ground truth", "MAP TRUTH ")
    score.add_argument("map", type=Path, metavar="MAP", help="a map in any format sscag writes")
    score.add_argument("truth", type=Path, metavar="TRUTH", help="classes from 1; 0 is unlabelled")
    score.add_argument("--variable", metavar="NAME", help="the array to use in MAP")
    score.add_argument("--truth-variable", metavar="NAME", help="the array to use in TRUTH")

    info = command("info", "describe a scene, a model or this installation", "[FILE] ")
    info.add_argument("scene", nargs="?", type=Path, metavar="FILE", help="a scene or a model")
    _add_reading(info, selects=True)

    demo = command("demo", "cluster the Indian Pines scene, beside k-means", "")
    add = demo.add_argument
    add("-o", "--output", type=Path, default="sscag-demo.png", metavar="PNG", help="the picture")
    add("--overwrite", action="store_true", help="replace a file that the demo did not write")
    _add_method_choice(demo)
    _add_running(demo, tiles=False)
    return parser


def _add_scene(parser: argparse.ArgumentParser) -> None:
    formats = "ENVI, GeoTIFF or another GDAL raster, .mat, HDF5, netCDF, .npy or .npz"
    parser.add_argument("scene", type=Path, metavar="SCENE", help=formats)


def _add_outputs(parser: argparse.ArgumentParser) -> Any:
    group = parser.add_argument_group("outputs")
    add = group.add_argument
    add(
        "-o",
        "--output",
        type=Path,
        metavar="MAP",
        help="the map: .tif, ENVI (.img, .dat, .hdr) and .png store cluster id + 1, with 0 for no "
        "label; .npy and .mat store the ids, with -1 (default: SCENE_map.tif in this folder)",
    )
    add("--overwrite", action="store_true", help="replace existing outputs, but never an input")
    add("--plot", type=Path, metavar="PNG", help="a picture of image, map, confidence and spectra")
    add("--plot-bands", type=_integers, metavar="R,G,B", help="its bands (default: by wavelength)")
    add("--truth", type=Path, metavar="FILE", help="ground truth, only to score and colour the map")
    add("--truth-variable", metavar="NAME", help="the array to use in that file")
    add("--hide-unlabelled", action="store_true", help="draw pixels without truth in black")
    add("--confidence", type=Path, metavar="FILE", help="the confidence: .tif, ENVI, .npy or .mat")
    add("--spectra", type=Path, metavar="CSV", help="each cluster's size, area and mean spectrum")
    return group


def _add_reading(parser: argparse.ArgumentParser, selects: bool) -> None:
    add = parser.add_argument_group("reading").add_argument
    add("--variable", metavar="NAME", help="the array to use in a file that has several")
    add("--axes", metavar="ORDER", help="the stored axis order, such as bands,rows,columns")
    if selects:  # A model brings its own choice of bands.
        add("--bands", metavar="LIST", help="bands to use, counted from 0, such as 0-99,120-150")
        add("--wavelengths", metavar="LIST", help="ranges to use in nm, such as 400-1300,1450-1780")
    add("--mask", type=Path, metavar="FILE", help="a raster that is not 0 where a pixel counts")
    add("--nodata", type=float, metavar="VALUE", help="the value that marks missing data")


def _add_method_choice(parser: Any) -> None:
    parser.add_argument(
        "--method",
        choices=METHODS,
        default="auto",
        metavar="NAME",
        help="auto (default), sscag (as published), or a baseline: " + ", ".join(METHODS[2:]),
    )
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="(default: 0)")


def _add_method(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "method", "Each method has its own defaults, and refuses an option that it does not use."
    )
    _add_method_choice(group)
    add = group.add_argument
    add("--spatial", type=float, metavar="0..1", help="0 maps materials; 1 makes compact fields")
    add("--windows", type=_integers, metavar="LIST", help="odd filter sizes, such as 3,7,11,15")
    add("--gamma", type=float, metavar="X", help="how sharply the filter keeps edges")
    add("--n-anchors", "--anchors", type=int, metavar="M", help="anchors in the graph")
    add("--n-neighbors", "--neighbors", type=int, metavar="K", help="neighbours of each pixel")
    add("--alpha", type=float, metavar="X", help="the weight of the neighbours' mean")
    add("--radius", type=int, metavar="PIXELS", help="how far to search for neighbours")


def _add_running(parser: argparse.ArgumentParser, tiles: bool) -> None:
    group = parser.add_argument_group("running")
    add = group.add_argument
    add("--threads", type=int, metavar="N", help="(default: OMP_NUM_THREADS, or the usable cores)")
    if tiles:
        add("--max-memory", metavar="SIZE", help="a bound on the whole process, such as 1G")
        add("--tile-size", type=int, metavar="PIXELS", help="(default: from the memory)")
        add("--scheduler", metavar="ADDRESS", help="run on the Dask cluster at this address")
    add = group.add_mutually_exclusive_group().add_argument
    add("--progress", action="store_true", help="log progress even on a short run")
    add("-q", "--quiet", action="store_true", help="print only warnings, errors and --json")


def _examples(lines: list[str]) -> str:
    return "examples:\n  " + "\n  ".join(lines)


def _cluster_count(text: str) -> int | str:
    if text == "auto":
        return text
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"expected a whole number or 'auto', not {text!r}")
    return int(text)


def _integers(text: str) -> tuple[int, ...]:
    try:
        return tuple(int(part) for part in text.split(","))
    except ValueError:
        message = f"expected whole numbers with commas between, not {text!r}"
        raise argparse.ArgumentTypeError(message) from None
