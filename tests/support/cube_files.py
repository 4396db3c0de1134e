"""A small test scene, and writers of several formats that store values exactly as given."""

import warnings

import netCDF4
import numpy as np
import rasterio

from sscag._io.scene import read_mask, with_single_nodata

GRID = rasterio.Affine(30, 0, 500000, 0, -30, 4100000)
UTM = rasterio.CRS.from_epsg(32611)
SHAPE = (20, 26, 6)
CENTRES = np.array([490.0, 560, 665, 842, 1610, 2190])
X, Y = 500015 + 30.0 * np.arange(SHAPE[1]), 4099985 - 30.0 * np.arange(SHAPE[0])
_ROW, _COLUMN = np.indices(SHAPE[:2])
TRUTH = np.where(_ROW + _COLUMN / 2 < 12, 0, np.where(_COLUMN - _ROW / 2 < 9, 1, 2))
_SPECTRA = [[5, 7, 6, 30, 15, 8], [14, 17, 20, 26, 31, 24], [35, 39, 44, 48, 57, 52]]
CUBE = (100 * np.array(_SPECTRA)[TRUTH] + np.random.default_rng(0).normal(0, 25, SHAPE)).astype(
    "i2"
)
CUBE.flags.writeable = False
HOLE = (_ROW > 1) & (_ROW < 6) & (_COLUMN > 2) & (_COLUMN < 9)


def filled(value, where=HOLE, cube=CUBE):
    """Give a copy of the cube with `value` in some pixels, by default those of `HOLE`."""
    cube = cube.copy()
    cube[where] = value
    return cube


def write_netcdf(path, variables, format="NETCDF4"):
    """Write a netCDF file of `variables`, which is {name: (dimensions, values, attributes)}."""
    with netCDF4.Dataset(path, "w", format=format) as file:
        add_variables(file, variables)
    return path


def add_variables(file, variables):
    for name, (dims, values, attributes) in variables.items():
        values, attributes = np.asarray(values), dict(attributes)
        for dim, length in zip(dims, values.shape, strict=True):
            if dim not in file.dimensions:
                file.createDimension(dim, length)
        fill = attributes.pop("_FillValue", None)
        variable = file.createVariable(name, values.dtype, tuple(dims), fill_value=fill)
        variable[...] = values
        variable.setncatts(attributes)


def write_raster(path, cube=CUBE, driver="GTiff", tags=None, **settings):
    """Write a raster with GDAL. `settings` are creation options, or attributes like `scales`."""
    later = {
        key: settings.pop(key) for key in ("scales", "offsets", "descriptions") if key in settings
    }
    rows, columns, bands = cube.shape
    with rasterio.open(
        path, "w", driver, columns, rows, bands, UTM, GRID, cube.dtype, **settings
    ) as file:
        file.write(cube.transpose(2, 0, 1))
        file.update_tags(**tags or {})
        for key, value in later.items():
            setattr(file, key, value)
    return path


def write_band_masks(path, unmasked):
    """Write the file beside a raster in which GDAL keeps a mask for each band."""
    flags = {f"INTERNAL_MASK_FLAGS_{band + 1}": 0 for band in range(unmasked.shape[2])}
    write_raster(f"{path}.msk", unmasked.astype("u1") * 255, tags=flags)


def write_envi(path, cube=CUBE, extra="", interleave="bip"):
    code = {"u1": 1, "i2": 2, "f4": 4, "f8": 5, "u2": 12}[cube.dtype.str[1:]]
    order = {"bsq": (2, 0, 1), "bil": (0, 2, 1), "bip": (0, 1, 2)}[interleave]
    cube.transpose(order).tofile(path.with_suffix(".img"))
    path.write_text(
        "ENVI\nlines = {}\nsamples = {}\nbands = {}\n".format(*cube.shape)
        + f"data type = {code}\ninterleave = {interleave}\nbyte order = 0\n{extra}\n"
    )
    return path


def write_zarr(dataset, path, version=2):
    import zarr

    options = {"zarr_format": version} if int(zarr.__version__[0]) >= 3 else {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Zarr warns that parts of version 3 may still change.
        dataset.to_zarr(path, **options)
    return path


def physical(scene):
    """Give the unpacked values that the pipeline sees, with NaN for the missing ones."""
    from sscag._base.values import missing_values

    scene = with_single_nodata(scene)
    values = np.asarray(scene.data)
    missing = missing_values(values, scene.nodata)
    if scene.metadata.masks:
        missing |= ~read_mask(scene, slice(0, len(values)), slice(0, values.shape[1]))[..., None]
    scale, offset = scene.metadata.scale_offset or (1, 0)
    return np.where(missing, np.nan, values.astype(float) * scale + offset)
