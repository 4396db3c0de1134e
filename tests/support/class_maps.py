"""Small maps with known errors, and the files in which other programs would keep them."""

import warnings

import numpy as np
import rasterio
import shapely
from pyogrio import raw

UTM = "EPSG:32633"
GRID = rasterio.Affine(30, 0, 500_000, 0, -30, 4_100_000)
LEGEND = {10: "forest", 20: "grass", 30: "water"}


def map_and_truth(shape=(120, 150), shares=(0.6, 0.3, 0.1), error_rate=0.25, seed=0):
    """Make a truth with the values of LEGEND, and a map with some pixels of a random class."""
    rng = np.random.default_rng(seed)
    truth, noise = rng.choice(np.array(list(LEGEND), np.uint8), (2, *shape), p=shares)
    return np.where(rng.random(shape) < error_rate, noise, truth), truth


def write_tiff(path, values, transform=GRID, crs=UTM, nodata=0, **options):
    """Write a GeoTIFF with none of sscag's tags."""
    height, width = values.shape
    place = {"crs": crs, "transform": transform, "nodata": nodata}
    with rasterio.open(
        path, "w", "GTiff", width, height, 1, dtype=values.dtype, **place, **options
    ) as file:
        file.write(values, 1)
    return path


def write_vectors(path, shapes, **fields):
    columns = [
        np.array(cells, object if isinstance(cells[0], str) else None) for cells in fields.values()
    ]
    raw.write(
        path,
        shapely.to_wkb(shapes),
        columns,
        list(fields),
        crs=UTM,
        geometry_type=shapes[0].geom_type,
    )
    return path


def centres(pixels):
    """Make points at the centres of (n, 2) rows and columns of GRID."""
    rows, columns = np.transpose(pixels) + 0.5
    return shapely.points(GRID.c + 30 * columns, GRID.f - 30 * rows)


def answer(points, truth):
    """Give each point its true class, as a mapping."""
    return {(row, column): truth[row, column] for row, column in np.asarray(points).tolist()}


def quietly(function, *arguments, **options):
    """Call a function whose warnings the test reads from its result, or does not concern."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return function(*arguments, **options)
