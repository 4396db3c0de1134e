"""A folder with a small scene, its training polygons, a library and the unpacked plugin."""

import zipfile

import numpy as np
import pytest
import rasterio
import shapely
from pyogrio import raw
from synthetic import fields

from sscag._cli import main

NAMES = np.array(["", "forest", "soil", "water"], object)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("qgis") / "my maps; $é"
    folder.mkdir()
    cube, truth = fields(3)
    cube, wavelengths = cube / 2, np.linspace(400, 2400, cube.shape[2])
    transform = rasterio.Affine(10, 0, 5e5, 0, -10, 41e5)
    with rasterio.open(
        folder / "scene.tif", "w", "GTiff", 48, 40, 24, 32611, transform, cube.dtype
    ) as file:
        file.write(cube.transpose(2, 0, 1))
        for band, wavelength in enumerate(wavelengths, 1):
            file.update_tags(band, wavelength=wavelength, wavelength_units="nm")
    np.save(folder / "truth.npy", truth)

    rows, columns = np.mgrid[2:40:8, 2:48:8].reshape(2, -1)
    x, y = 5e5 + 10 * columns, 41e5 - 10 * rows
    squares = shapely.to_wkb(shapely.box(x, y - 40, x + 40, y))
    options = {"geometry_type": "Polygon", "crs": "EPSG:32611"}
    for layer, count in ("roads", 1), ("plots", None):
        values = [NAMES[truth[rows, columns]][:count]]
        raw.write(folder / "field.gpkg", squares[:count], values, ["cover"], layer=layer, **options)
    raw.write(folder / "plots.shp", squares, values, ["cover"], **options)

    means = [cube[truth == k].mean(axis=0) for k in (1, 2, 3)]
    table = np.column_stack([wavelengths, *means])
    heading = "wavelength,forest,soil,water"
    np.savetxt(folder / "library.csv", table, "%.4f", ",", header=heading, comments="")

    assert main(["qgis-plugin", "-o", str(folder / "sscag.zip")]) == 0
    with zipfile.ZipFile(folder / "sscag.zip") as archive:
        archive.extractall(folder / "plugins")
    return folder
