"""Chooses the writer for each output by its ending, and writes all of a map's files together."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

from .._base.types import PathLike
from .._io import Scene
from . import vectors
from .arrays import check_fits_mat, npy_files, write_mat, write_npy
from .atomic import atomic_paths
from .cluster_map import ClusterMap
from .envi import DATA_SUFFIXES, envi_files, write_envi
from .envi_library import is_envi_library, spectra_files
from .gdal import SIDECAR_ENDINGS, write_geotiff, write_png
from .gdal_env import load_rasterio
from .layer import Layer
from .map_geometry import Georeference
from .ortho import grid_bytes, gridded_scene, lookup_bytes, map_grid, on_map_grid
from .polygons import polygon_bytes, write_polygons
from .table import ClusterStats, check_table_path, write_table


@dataclass(frozen=True)
class Format:
    """How one file format is written."""

    write: Callable[[Layer, Path], None]
    files: Callable[[Path], list[Path]] = lambda path: [path]
    """Lists the files that are always written, starting with the one that holds the pixels."""
    sidecars: tuple[str, ...] = SIDECAR_ENDINGS
    """The endings of files that programs would apply to the map, so that stale ones must go."""
    holds_confidence: bool = True


_GEOTIFF = Format(write_geotiff)
_PNG = Format(write_png, holds_confidence=False)
_ENVI = Format(write_envi, envi_files, (*_GEOTIFF.sidecars, ".hdr"))
_MAT = Format(write_mat, sidecars=())
FORMATS = {
    ".tif": _GEOTIFF,
    ".tiff": _GEOTIFF,
    **dict.fromkeys((".hdr", *DATA_SUFFIXES), _ENVI),
    ".npy": Format(write_npy, npy_files, ()),
    ".mat": _MAT,
    ".png": _PNG,
    ".gpkg": Format(write_polygons, sidecars=vectors.GEOPACKAGE_SIDECARS, holds_confidence=False),
    ".geojson": Format(write_polygons, sidecars=(), holds_confidence=False),
}

# A model may have any other ending, since sscag recognises it by its content.
_NOT_FOR_MODELS = {
    *FORMATS,
    *(".csv", ".tsv", ".txt", ".xls", ".xlsx", ".json", ".xml", ".yaml", ".yml", ".shp", ".nc"),
    *(".pkl", ".pickle", ".joblib", ".onnx", ".pt", ".pth", ".h5", ".hdf5", ".keras", ".rds"),
} - {".dat"}


class OutputFiles:
    """The files that the user asked for. They are known, and checked, before there is a map.

    Parameters
    ----------
    path, confidence, spectra, model : path
        The files for the map, its confidence, the table of clusters and the model.
    ortho : bool
        Whether to put a swath's map on a map grid.

    Raises
    ------
    ValueError
        If a file's ending names a format that cannot be written.
    """

    def __init__(
        self,
        path: PathLike,
        confidence: PathLike | None = None,
        spectra: PathLike | None = None,
        model: PathLike | None = None,
        ortho: bool = False,
    ) -> None:
        self.ortho = ortho
        asked = {"map": path, "confidence": confidence, "spectra": spectra, "model": model}
        self.paths = {
            kind: Path(name).expanduser() for kind, name in asked.items() if name is not None
        }
        self.formats: dict[str, Format] = {
            kind: _format_of(kind, self.paths[kind])
            for kind in ("map", "confidence")
            if kind in self.paths
        }
        if "spectra" in self.paths and not is_envi_library(self.paths["spectra"]):
            check_table_path(self.paths["spectra"])
        if "model" in self.paths:
            check_model_path(self.paths["model"])
        self.files: list[Path] = []
        self.sidecars: list[Path] = []
        for kind, name in self.paths.items():
            if kind not in self.formats:
                self.files += spectra_files(name) if kind == "spectra" else [name]
                continue
            files = self.formats[kind].files(name)
            beside = [Path(f"{files[0]}{ending}") for ending in self.formats[kind].sidecars]
            self.files += files
            self.sidecars += [sidecar for sidecar in beside if sidecar not in files]

    def check(self, scene: Scene, max_memory: int | str | None) -> int:
        """Raise now if a format cannot hold a map of `scene`. Return the bytes to keep free."""
        shape, formats = scene.shape[:2], self.formats.values()
        needed = 0
        if self.ortho and (grid := map_grid(scene, max_memory)) is not None:
            needed = lookup_bytes(scene) + grid_bytes(grid)
            scene, shape = gridded_scene(scene, grid), grid.shape
        is_traced = self.formats["map"].write is write_polygons
        if is_traced:
            vectors.check_vector_file(self.paths["map"], Georeference.of(scene))
        needs_crs = scene.transform is not None and (_ENVI in formats or "spectra" in self.paths)
        if needs_crs or is_traced or _GEOTIFF in formats or _PNG in formats:
            load_rasterio()
        if _MAT in formats:
            check_fits_mat(shape)
        return needed + (polygon_bytes(shape[1]) if is_traced else 0)

    def write(
        self,
        clusters: ClusterMap,
        save_model: Callable[[Path], None],
        overwrite: bool,
        inputs: Iterable[PathLike] = (),
    ) -> None:
        """Write all the files, or none. No file of `inputs` may be replaced."""
        inputs = [*clusters.input_files(), *inputs]
        with atomic_paths(self.files, overwrite, inputs, self.sidecars) as staged:
            clusters = self.write_layers(clusters, staged)
            if "spectra" in self.paths:
                write_table([ClusterStats.of(clusters)], staged[self.paths["spectra"]])
            if "model" in self.paths:
                save_model(staged[self.paths["model"]])

    def write_layers(self, clusters: ClusterMap, staged: Mapping[Path, Path]) -> ClusterMap:
        """Write the map and its confidence to their temporary paths. Return the map as written."""
        if self.ortho and (grid := map_grid(clusters.scene, clusters.max_memory)) is not None:
            clusters = on_map_grid(clusters, grid)
        for kind, form in self.formats.items():
            form.write(Layer(clusters, is_map=kind == "map"), staged[self.paths[kind]])
        return clusters


def check_model_path(path: PathLike) -> None:
    """Raise ValueError if the file's ending promises another format than NPZ."""
    if Path(path).suffix.lower() in _NOT_FOR_MODELS:
        raise ValueError(f"Cannot write the model as {Path(path).name}. End its name in .npz.")


def _format_of(kind: str, path: Path) -> Format:
    found = FORMATS.get(path.suffix.lower())
    if found is None or (kind == "confidence" and not found.holds_confidence):
        others = ", .png, .gpkg or .geojson (polygons)" if kind == "map" else ""
        raise ValueError(
            f"Cannot write the {kind} as {path}. End its name in .tif (GeoTIFF), "
            f".img, .dat or .hdr (ENVI){others}, .npy or .mat."
        )
    return found
