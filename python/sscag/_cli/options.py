"""The groups of options that the commands share.

Each group has two functions: `add_NAME` declares its flags, and `NAME` turns the parsed flags into
the keywords of the Python function that does the work.
"""

from __future__ import annotations

import re
import sys
from argparse import Action, ArgumentParser, ArgumentTypeError, Namespace
from pathlib import Path
from typing import Any, TypeAlias

from .._base.addresses import path_or_address

Keywords: TypeAlias = dict[str, Any]

METHODS = ("auto", "sscag", "kmeans", "fcm", "fcm_s1", "sgcnr", "fscag", "fscs")
_READING = ("variable", "axes", "bands", "wavelength_range", "nodata", "area", "wavelengths")
_MASKING = ("mask", "exclude", "mask_variable", "mask_values", "mask_bits")
_FIELDS = ("field", "value_field", "layer")
CORRECTIONS = ("gaps", "normalize", "white", "dark")
_METHOD = ("method", "spatial", "windows", "gamma", "n_anchors", "n_neighbors", "alpha", "radius")


def add_model(parser: ArgumentParser) -> None:
    parser.add_argument("model", type=Path, metavar="MODEL", help="a file from --save-model")


def add_scenes(parser: ArgumentParser, several: bool = False) -> None:
    parser.add_argument(
        "scenes",
        nargs="+",
        type=path_or_address,
        metavar="SCENE",
        help="ENVI, GeoTIFF or another GDAL raster, .mat, HDF5, netCDF, Zarr, .npy, .npz, a "
        "product's folder, an archive or an address. One-band files stack"
        + ("; other files are several scenes" if several else ""),
    )


def add_answers(parser: Any, required: bool = False) -> None:
    parser.add_argument(
        "--answers",
        type=Path,
        action="append",
        required=required,
        metavar="FILE",
        help="points or polygons with a class (.geojson, .gpkg, .shp, .csv), or a raster with 0 "
        "for unknown. Repeat it for each file",
    )


def add_fields(parser: ArgumentParser) -> None:
    """Add the options that say where a file of answers or reference data has its classes."""
    add = parser.add_argument_group("classes in a vector or CSV file").add_argument
    add("--field", metavar="NAME", help="the field with the class; 'layer' takes each layer's name")
    add("--value-field", metavar="NAME", help="the field that holds the class's value in a map")
    add("--layer", metavar="NAME", help="the layers to read, if there are several: a,b or *")


def fields(args: Namespace) -> Keywords:
    return _given(args, _FIELDS)


def add_clusters(parser: Any, purpose: str, **options: Any) -> None:
    flags = ("-c", "--clusters", "--n-clusters")
    options = {"type": int, **options}
    parser.add_argument(*flags, dest="n_clusters", metavar="N", help=purpose, **options)


class _Wavelengths(Action):
    """Takes the value of --wavelengths as `wavelength_range`, unless it names a file."""

    def __call__(self, parser: Any, args: Namespace, value: Any, flag: Any = None) -> None:
        if re.search(r"[/\\]|\.[a-zA-Z]+$", value) or Path(value).is_file():
            args.wavelengths = Path(value)
        else:
            args.wavelength_range = value


def bounds_or_path(text: str) -> str | Path:
    return text if re.fullmatch(r"[-+\d.eE, ]+", text) else Path(text)


def add_reading(parser: ArgumentParser, selects: bool) -> None:
    """Add the options of `sscag.read`. `selects` is False if a model has chosen the bands."""
    add = parser.add_argument_group("reading").add_argument
    add("--variable", action="append", metavar="NAME", help="the array, or one per band: B2,B3,B4")
    add("--axes", metavar="ORDER", help="the stored axis order, such as bands,rows,columns")
    if selects:
        add("--bands", metavar="LIST", help="bands to use, counted from 0, such as 0-99,120-150")
        add("--wavelength-range", metavar="LIST", help="ranges to use in nm: 400-1300,1450-1780")
    add(
        "--wavelengths",
        **({"action": _Wavelengths} if selects else {"type": Path}),
        metavar="FILE",
        help="a text file of the band centres" + ("; or ranges, as above" if selects else ""),
    )
    add(
        "--area",
        type=bounds_or_path,
        metavar="AREA",
        help="crop to a file of polygons, or to LEFT,BOTTOM,RIGHT,TOP in the scene's CRS",
    )
    add(
        "--nodata",
        type=numbers,
        action="extend",
        metavar="LIST",
        help="values that mark missing data, such as 0,9999",
    )

    add = parser.add_argument_group("masks").add_argument
    files: Keywords = {"type": Path, "action": "append", "metavar": "FILE"}
    add("--mask", **files, help="polygons, or a raster that is not 0, where pixels count")
    add("--exclude", **files, help="the same, where they do not")
    add("--mask-variable", metavar="NAME", help="a layer of the scene or of --mask, such as SCL")
    lists: Keywords = {"action": "append", "metavar": "LIST"}
    add("--mask-values", **lists, help="the mask's classes that count, such as 4,5,6")
    add("--mask-bits", **lists, help="the mask's bits, from 0, that hide a pixel")


def reading(args: Namespace) -> Keywords:
    """Give the keywords of `sscag.read`."""
    found = _given(args, _READING + _MASKING)
    if "variable" in found:
        found["variable"] = [name.strip() for text in args.variable for name in text.split(",")]
    for name in {"mask_values", "mask_bits"} & set(found):
        found[name] = ",".join(found[name])
    for name in ("variable", "nodata", "mask", "exclude"):
        if len(found.get(name, ())) == 1:
            found[name] = found[name][0]
    return found


def add_corrections(parser: ArgumentParser, learns: bool = True) -> None:
    """Add the corrections. `learns` is False if a model fixes all of them but the references."""
    kept = "They are kept in the model." if learns else "By default, those kept in the model."
    add = parser.add_argument_group("corrections", kept).add_argument
    if learns:
        add("--gaps", metavar="fill", help="label pixels that lack a few bands too")
        add("--normalize", metavar="KIND", help="'brightness' ignores shade; 'baseline', a glow")
    add("--white", type=Path, metavar="FILE", help="the white reference: spectrum, lines or frame")
    add("--dark", type=Path, metavar="FILE", help="the dark reference")


def corrections(args: Namespace) -> Keywords:
    return _given(args, CORRECTIONS)


def add_method_choice(parser: Any) -> None:
    parser.add_argument(
        "--method",
        choices=METHODS,
        default="auto",
        metavar="NAME",
        help="auto (default), sscag (as published), or a baseline: " + ", ".join(METHODS[2:]),
    )
    add_seed(parser)


def add_seed(parser: Any) -> None:
    flags = ("--seed", "--random-state")
    parser.add_argument(*flags, type=int, default=0, metavar="N", help="the seed (default: 0)")


def add_method(parser: ArgumentParser) -> None:
    group = parser.add_argument_group(
        "method", "Each method has its own defaults, and refuses an option that it does not use."
    )
    add_method_choice(group)
    add = group.add_argument
    add("--spatial", type=float, metavar="0..1", help="0 maps materials; 1 makes compact fields")
    add("--windows", type=integers, metavar="LIST", help="odd filter sizes, such as 3,7,11,15")
    add("--gamma", type=float, metavar="X", help="how sharply the filter keeps edges")
    add("--n-anchors", "--anchors", type=int, metavar="M", help="anchors in the graph")
    add("--n-neighbors", "--neighbors", type=int, metavar="K", help="neighbours of each pixel")
    add("--alpha", type=float, metavar="X", help="the weight of the neighbours' mean")
    add("--radius", type=int, metavar="PIXELS", help="how far to search for neighbours")


def method(args: Namespace) -> Keywords:
    return {**_given(args, _METHOD), "random_state": args.seed}


def add_running(parser: ArgumentParser, tiles: bool = True) -> None:
    group = parser.add_argument_group("running")
    add = group.add_argument
    add(
        "--threads",
        "--n-threads",
        type=int,
        metavar="N",
        help="how many threads (default: OMP_NUM_THREADS, or the usable cores)",
    )
    if tiles:
        add("--max-memory", metavar="SIZE", help="a bound on the whole process, such as 1G")
        add(
            "--tile-size",
            type=int,
            metavar="PIXELS",
            help="the side of a tile (default: from the memory)",
        )
        add(
            "--scheduler",
            "--client",
            metavar="ADDRESS",
            help="run on the Dask cluster at this address",
        )
    add = group.add_mutually_exclusive_group().add_argument
    add("--progress", action="store_true", help="log progress even on a short run")
    add("-q", "--quiet", action="store_true", help="print only warnings, errors and --json")


def running(args: Namespace) -> Keywords:
    progress = True if args.progress or sys.stderr.isatty() else None
    found = {"n_threads": args.threads, "progress": False if args.quiet else progress}
    if hasattr(args, "scheduler"):
        found.update(max_memory=args.max_memory, tile_size=args.tile_size, client=args.scheduler)
    return found


def add_outputs(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("outputs").add_argument
    add(
        "-o",
        "--output",
        metavar="MAP",
        help="the map: .tif, ENVI (.img, .dat, .hdr) and .png store cluster id + 1, with 0 for no "
        "label; .npy and .mat store the ids, with -1; .gpkg and .geojson hold polygons. Or a "
        "folder/ for SCENE_map.tif (default: this folder)",
    )
    add("--format", metavar="EXT", help="the extension of the maps in a folder (default: tif)")
    add("--overwrite", action="store_true", help="replace existing outputs, but never an input")
    add("--legend", type=Path, metavar="CSV", help="your classes' name, map_value and color")
    add("--min-confidence", type=float, metavar="0..1", help="leave less certain pixels unlabelled")
    add("--min-area", metavar="AREA", help="join smaller patches to a neighbour: 10, 0.5ha, 900m2")
    add("--ortho", action="store_true", help="put the map of a swath on a map grid")
    add("--plot", type=Path, metavar="PNG", help="a picture of image, map, confidence and spectra")
    add("--plot-bands", type=integers, metavar="R,G,B", help="its bands (default: by wavelength)")
    add("--truth", type=Path, metavar="FILE", help="ground truth, only to score and colour the map")
    add("--truth-variable", metavar="NAME", help="the array to use in that file")
    add("--hide-unlabelled", action="store_true", help="draw pixels without truth in black")
    add("--map-only", action="store_true", help="draw only the map, its legend, areas and scale")
    add("--confidence", type=Path, metavar="FILE", help="the confidence: .tif, ENVI, .npy or .mat")
    add("--spectra", type=Path, metavar="FILE", help="each cluster's mean spectrum: .csv or .sli")
    add("--save-model", type=Path, metavar="NPZ", help="the model, for 'sscag predict'")


def repeated(args: Namespace) -> list[str]:
    """Give the flags that make a later command, with a model, read the scene as this one did."""
    names: tuple[str, ...] = ("variable", "axes", "nodata", "area", "wavelengths")
    names += (*_MASKING, *_FIELDS, "max_memory")
    if hasattr(args, "answers"):  # Elsewhere the references go into the model.
        names += ("white", "dark")
    return [
        f"--{name.replace('_', '-')}={item}"
        for name, value in _given(args, names).items()
        for item in (value if isinstance(value, list) else [value])
    ]


def cluster_count(text: str) -> int | str:
    if text == "auto":
        return text
    if not text.isdecimal():
        raise ArgumentTypeError(f"expected a whole number or 'auto', not {text!r}")
    return int(text)


def integers(text: str) -> tuple[int, ...]:
    try:
        return tuple(int(part) for part in text.split(","))
    except ValueError:
        message = f"expected whole numbers with commas between, not {text!r}"
        raise ArgumentTypeError(message) from None


def numbers(text: str) -> tuple[float, ...]:
    try:
        return tuple(int(part) if part.isdecimal() else float(part) for part in text.split(","))
    except ValueError:
        raise ArgumentTypeError(f"expected numbers with commas between, not {text!r}") from None


def _given(args: Namespace, names: tuple[str, ...]) -> Keywords:
    return {name: value for name in names if (value := getattr(args, name, None)) is not None}
