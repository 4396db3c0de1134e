"""Which files a clusters becomes, checked and written together."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

from .._base.types import PathLike
from .._io import Scene
from .arrays import check_fits_mat, npy_files, write_mat, write_npy
from .atomic import atomic_paths, check_all_writable
from .cluster_map import ClusterMap
from .envi import DATA_SUFFIXES, envi_files, write_envi
from .gdal import load_rasterio, write_geotiff, write_png
from .layer import Layer
from .table import write_table


@dataclass(frozen=True)
class Format:
    write: Callable[[Layer, Path], None]
    files: Callable[[Path], list[Path]] = lambda path: [path]
    """The files that are always written, the pixels first."""
    sidecars: tuple[str, ...] = (".aux.xml", ".ovr", ".msk")
    """Endings of files beside the pixels that GDAL would apply to them."""


_GEOTIFF = Format(write_geotiff)
_PNG = Format(write_png)
_ENVI = Format(write_envi, envi_files, (*_GEOTIFF.sidecars, ".hdr"))
_MAT = Format(write_mat, sidecars=())
FORMATS = {
    ".tif": _GEOTIFF,
    ".tiff": _GEOTIFF,
    **dict.fromkeys((".hdr", *DATA_SUFFIXES), _ENVI),
    ".npy": Format(write_npy, npy_files, ()),
    ".mat": _MAT,
    ".png": _PNG,
}


class Products:
    """The outputs asked for, known before there is a clusters to write."""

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
        self.files: list[Path] = []
        self.sidecars: list[Path] = []
        for kind, name in self.paths.items():
            if kind not in self.formats:
                self.files.append(name)
                continue
            files = self.formats[kind].files(name)
            beside = [Path(f"{files[0]}{ending}") for ending in self.formats[kind].sidecars]
            self.files += files
            self.sidecars += [sidecar for sidecar in beside if sidecar not in files]

    def check(
        self,
        scene: Scene,
        overwrite: bool,
        inputs: Iterable[PathLike] = (),
        other_outputs: Iterable[Path] = (),
    ) -> None:
        """Raise now whatever would stop `write` on a map of `scene`."""
        paths = [*self.files, *self.sidecars, *other_outputs]
        check_all_writable(paths, overwrite, [*scene._files, *inputs])
        formats = self.formats.values()
        uses_place = scene.transform is not None and (_ENVI in formats or "spectra" in self.paths)
        if uses_place or _GEOTIFF in formats or _PNG in formats:
            load_rasterio()
        if _MAT in formats:
            check_fits_mat(scene.shape[:2])

    def write(
        self, clusters: ClusterMap, save_model: Callable[[Path], None], overwrite: bool
    ) -> list[Path]:
        """Write every product or none, and return the files."""
        with atomic_paths(self.files, overwrite, clusters.input_files(), self.sidecars) as staged:
            for kind, path in self.paths.items():
                if kind == "spectra":
                    write_table(clusters, staged[path])
                elif kind == "model":
                    save_model(staged[path])
                else:
                    self.formats[kind].write(Layer(clusters, is_map=kind == "map"), staged[path])
        return [*self.files, *(sidecar for sidecar in self.sidecars if sidecar.exists())]


def _format_of(kind: str, path: Path) -> Format:
    found = FORMATS.get(path.suffix.lower())
    if found is None or (found is _PNG and kind == "confidence"):
        png = ", .png" if kind == "map" else ""
        raise ValueError(
            f"Cannot write the {kind} as {path}. End its name in .tif (GeoTIFF), "
            f".img, .dat or .hdr (ENVI){png}, .npy or .mat."
        )
    return found
