"""A cube gives the same map in any format, axis order, packing and way of marking fill values."""

import dask.array as da
import h5py
import numpy as np
import pytest
import xarray as xr
from cube_files import (
    CENTRES,
    CUBE,
    HOLE,
    TRUTH,
    X,
    Y,
    filled,
    physical,
    write_band_masks,
    write_envi,
    write_netcdf,
    write_raster,
    write_zarr,
)
from scipy.io import savemat

import sscag

DIMS = np.array(["y", "x", "band"])
EXPECTED = np.where(HOLE[:, :, None], np.nan, CUBE / 1e4)
# Each packing is (type, gain, shift), and stores CUBE * gain + shift.
PACKINGS = [("i2", 1, 0), ("i2", 2, -9000), ("u2", 8, 1000), ("f4", 0.25, 0), ("f8", 1e-4, 0)]
PACKINGS += [("i2", np.arange(1, 7) % 4 + 1, 10 * np.arange(6))]


def pick(rng, options):
    return options[rng.integers(len(options))]


def packed(rng, by_band=True):
    """Give the stored values with a fill value in the hole, that value, the scale and offset."""
    dtype, gain, shift = pick(rng, PACKINGS if by_band else PACKINGS[:-1])
    fill = np.dtype(dtype).type(pick(rng, [0, 65535] if dtype == "u2" else [-32768, 32000]))
    scale = np.broadcast_to(1e-4 / gain, 6)
    return (
        filled(fill, cube=(CUBE.astype(float) * gain + shift).astype(dtype)),
        fill,
        scale,
        -shift * scale,
    )


def cf_variable(rng, cube, fill, scale, offset):
    """Give (values, attributes), using one of CF's ways to mark the fill value."""
    known = cube[~HOLE]
    ways = [
        {"_FillValue": fill},
        {"missing_value": np.array([7, fill], cube.dtype)},
        {"valid_range": np.array([known.min(), known.max()])},
    ]
    attributes = pick(rng, ways)
    if cube.dtype == "u2":
        cube = cube.view("i2")
        attributes = {key: value.view("i2") for key, value in attributes.items()} | {
            "_Unsigned": "true"
        }
    return cube, attributes | {"scale_factor": scale, "add_offset": offset}


def netcdf(rng, folder):
    cube, fill, scale, offset = packed(rng, by_band=False)
    cube, attributes = cf_variable(rng, cube, fill, scale[0], offset[0])
    order, step = rng.permutation(3), pick(rng, [1, -1])
    variables = {"v": (DIMS[order].tolist(), cube[::step].transpose(order), attributes)}
    variables |= {"x": ("x", X, {}), "y": ("y", Y[::step], {})}
    return write_netcdf(folder / "x.nc", variables, pick(rng, ["NETCDF4", "NETCDF3_CLASSIC"]))


def band_variables(rng, folder):
    variables = {}
    for band in rng.permutation(6):
        cube, fill, scale, offset = packed(rng)
        plane, attributes = cf_variable(rng, cube[:, :, band], fill, scale[band], offset[band])
        variables[f"B{2 * band + 1}"] = pick(
            rng, [("yx", plane, attributes), ("xy", plane.T, attributes)]
        )
    return write_netcdf(folder / "x.nc", variables)


def zarr(rng, folder):
    dataset = xr.load_dataset(
        pick(rng, [netcdf, band_variables])(rng, folder), mask_and_scale=False
    )
    return write_zarr(dataset, folder / "x.zarr", pick(rng, [2, 3]))


def xarray_object(rng, folder):
    path = pick(rng, [netcdf, band_variables])(rng, folder)
    dataset = xr.load_dataset(path, mask_and_scale=False)
    dataset = dataset.sortby("y", ascending=False) if "y" in dataset else dataset
    return pick(rng, [dataset, dataset.chunk(y=7)])


def geotiff(rng, folder):
    cube, fill, scale, offset = packed(rng)
    way = pick(rng, [{"nodata": fill}, {"tags": {"NODATA_VALUES": f"{fill} " * 6}}, {}])
    interleave = pick(rng, ["band", "pixel"])
    path = write_raster(
        folder / "x.tif", cube, scales=scale, offsets=offset, interleave=interleave, **way
    )
    if not way:
        write_band_masks(path, cube != fill)
    return path


def envi(rng, folder):
    cube, fill, scale, offset = packed(rng)
    gains, offsets = (", ".join(map(str, values)) for values in (scale, offset))
    extra = f"data ignore value = {fill}\ndata gain values = {{{gains}}}\n"
    extra += f"data offset values = {{{offsets}}}"
    return write_envi(folder / "x.hdr", cube, extra, pick(rng, ["bsq", "bil", "bip"]))


def hdf5(rng, folder):
    cube, fill, scale, offset = packed(rng)
    with h5py.File(folder / "x.h5", "w") as file:
        data = file.create_dataset(
            "a/cube", data=cube.transpose(pick(rng, [(0, 1, 2), (2, 0, 1), (0, 2, 1)]))
        )
        data.attrs.update(scale_factor=scale, add_offset=offset, wavelengths=CENTRES)
        pick(rng, [file, data, data.parent]).attrs["data_ignore_value"] = fill
    return folder / "x.h5"


def arrays_in_a_file(rng, folder):
    fill = pick(rng, [np.nan, -9999.0])
    cube = filled(fill, cube=CUBE / 1e4).transpose(pick(rng, [(0, 1, 2), (2, 0, 1), (0, 2, 1)]))
    variables = {"cube": cube, "nodata": fill, "wavelengths": CENTRES}
    np.savez(folder / "x.npz", **variables)
    savemat(folder / "x.mat", variables)
    return folder / pick(rng, ["x.npz", "x.mat"])


def masked_array(rng, folder):
    order = rng.permutation(3)
    cube = np.ma.masked_equal(filled(9, cube=CUBE / 1e4), 9).transpose(order)
    return sscag.read(pick(rng, [cube, da.from_array(cube, 9)]), axes=",".join(DIMS[order]))


WRITERS = [
    netcdf,
    band_variables,
    zarr,
    xarray_object,
    geotiff,
    envi,
    hdf5,
    arrays_in_a_file,
    masked_array,
]


@pytest.fixture(scope="module")
def the_map():
    labels = sscag.fit(EXPECTED, n_clusters=3, n_threads=1).labels
    assert sscag.score(np.where(HOLE, 0, TRUTH + 1), labels).oa > 0.98
    return labels


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("write", WRITERS)
def test_one_cube_gives_one_map(tmp_path, the_map, write, seed):
    source = write(np.random.default_rng([seed, WRITERS.index(write)]), tmp_path)
    np.testing.assert_allclose(physical(sscag.read(source)), EXPECTED, rtol=1e-6)
    np.testing.assert_array_equal(sscag.fit(source, n_clusters=3, n_threads=1).labels, the_map)
