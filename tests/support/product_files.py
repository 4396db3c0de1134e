"""Small products in their sensors' layouts. Each holds `reflectance(n_bands)` where `HAS_DATA`."""

import json
import warnings
from pathlib import Path

import h5py
import netCDF4
import numpy as np
import rasterio

SHAPE = (24, 36)
ROW, COLUMN = np.indices(SHAPE)
TRUTH = (ROW // 6 + COLUMN // 6 * 2) % 3 + 1
HAS_DATA = ROW >= 6
CLOUD = (COLUMN >= 30) & HAS_DATA
UTM = "EPSG:32611"
LONGITUDE, LATITUDE = 11 + (COLUMN + ROW / 2) / 1000, 48 - (ROW - COLUMN / 4) / 1000
S2_CENTRES = {"B01": 442.7, "B02": 492.4, "B03": 559.8}
S2_CENTRES.update(B04=664.6, B05=704.1, B06=740.5, B07=782.8)
S2_CENTRES.update(B08=832.8, B8A=864.7, B09=945.1, B10=1373.5, B11=1613.7, B12=2202.4)
EMIT_LAYERS = ["Cloud flag", "Cirrus flag", "Water flag", "Spacecraft Flag", "Dilated Cloud Flag"]
EMIT_LAYERS += ["AOD550", "H2O (g cm-2)", "Aggregate Flag"]


def grid(size=10, east=0, south=0):
    return rasterio.Affine(size, 0, 500000 + east, 0, -size, 4100000 - south)


def reflectance(n_bands):
    """Three materials in 6 x 6 fields, which survive any coarsening by 2 or 6."""
    spectra = 0.3 + 0.2 * np.sin(np.linspace(0, 4, n_bands) + 2 * np.arange(3)[:, None])
    shade = np.random.default_rng(0).normal(0, 0.004, (4, 6, n_bands)).repeat(6, 0).repeat(6, 1)
    return spectra[TRUTH - 1] + shade


def packed(n_bands, scale, offset, fill, dtype):
    stored = (reflectance(n_bands) - offset) / scale
    stored = stored if np.dtype(dtype).kind == "f" else stored.round()
    return np.where(HAS_DATA[:, :, None], stored, fill).astype(dtype)


def raster(path, values, transform=grid(), crs=UTM, names=None, tags=None, **options):  # noqa: B008
    path, bands = Path(path), np.atleast_3d(values).transpose(2, 0, 1)
    bands = bands.astype("u1") if bands.dtype == bool else bands
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix == ".jp2":
        options.update(driver="JP2OpenJPEG", reversible="YES", quality=100)
    size = dict(zip(("count", "height", "width"), bands.shape, strict=True))
    place = {"transform": transform, "crs": crs} if transform else {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        with rasterio.open(path, "w", dtype=bands.dtype, **size, **place, **options) as file:
            file.write(bands)
            file.update_tags(**tags or {})
            if names:
                file.descriptions = names
    return path


def envi(path, cube, extra=""):
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    cube = np.atleast_3d(cube)
    cube.astype("<u2").tofile(path.with_suffix(".raw"))
    size = "lines = {}\nsamples = {}\nbands = {}\n".format(*cube.shape)
    path.write_text(f"ENVI\n{size}data type = 12\ninterleave = bip\nbyte order = 0\n{extra}\n")
    return path


def laboratory_capture(folder):
    """Raw counts under a lamp that is brighter on one side, with ten lines of each reference."""
    lamp, dark = np.linspace(1000, 4000, SHAPE[1])[:, None] * np.linspace(1, 2, 8), 200
    lines = np.ones((10, *lamp.shape))
    envi(Path(folder, "WHITEREF_leaf.hdr"), lines * lamp + dark)
    envi(Path(folder, "DARKREF_leaf.hdr"), lines * dark)
    return envi(Path(folder, "leaf.hdr"), reflectance(8) * lamp + dark)


def sentinel2(root, offset=-1000, day="20240401"):
    root = Path(root)
    cube = packed(13, 1e-4, offset / 1e4, 0, "u2")
    layers = {name: cube[:, :, index] for index, name in enumerate(S2_CENTRES)}
    layers["SCL"] = np.where(CLOUD, 9, np.where(HAS_DATA, TRUTH + 3, 0)).astype("u1")
    layers.update(AOT=cube[:, :, 0] // 9, TCI=(cube[:, :, :3] // 30).astype("u1"))
    for size, names in (
        (10, "B02 B03 B04 B08 AOT TCI"),
        (20, "B01 B02 B05 B06 B07 B8A B11 B12 SCL"),
        (60, "B01 B09 SCL"),
    ):
        for name in names.split():
            file = f"GRANULE/L2A_T11SNA/IMG_DATA/R{size}m/T11SNA_{day}T183921_{name}_{size}m.jp2"
            raster(root / file, layers[name][:: size // 10, :: size // 10], grid(size))
    bands = "".join(
        f'<Spectral_Information bandId="{index}"><Wavelength><CENTRAL unit="nm">{centre}</CENTRAL>'
        "</Wavelength></Spectral_Information>"
        + (f'<BOA_ADD_OFFSET band_id="{index}">{offset}</BOA_ADD_OFFSET>' if offset else "")
        for index, centre in enumerate(S2_CENTRES.values())
    )
    (root / "MTD_MSIL2A.xml").write_text(
        '<n1:Level-2A_User_Product xmlns:n1="urn:example"><n1:General_Info>'
        f"<BOA_QUANTIFICATION_VALUE>10000</BOA_QUANTIFICATION_VALUE>{bands}"
        "</n1:General_Info></n1:Level-2A_User_Product>"
    )
    return root


def landsat(folder, mission="LC08", metadata="txt"):
    folder, name = Path(folder), f"{mission}_L2SP_041035_20240401_20240410_02_T1"
    numbers = [1, 2, 3, 4, 5, 6, 7] if mission == "LC08" else [1, 2, 3, 4, 5, 7]
    scale = 0.00003 if metadata else 0.0000275  # Not the usual one, to show that it is read.
    cube = packed(len(numbers), scale, -0.2, 0, "u2")
    for index, number in enumerate(numbers):
        raster(folder / f"{name}_SR_B{number}.TIF", cube[:, :, index], grid(30))
    for other in "ST_B10", "ST_CDIST", "QA_RADSAT":
        raster(folder / f"{name}_{other}.TIF", COLUMN.astype("u2"), grid(30))
    flags = np.where(CLOUD, 22280, np.where(HAS_DATA, 21824, 1)).astype("u2")
    raster(folder / f"{name}_QA_PIXEL.TIF", flags, grid(30), nodata=1)
    groups = {
        group: {f"REFLECTANCE_{key}_BAND_{n}": value for n in numbers for key, value in terms}
        for group, terms in (
            ("LEVEL1_RADIOMETRIC_RESCALING", (("MULT", 2e-5), ("ADD", -0.1))),
            ("LEVEL2_SURFACE_REFLECTANCE_PARAMETERS", (("MULT", scale), ("ADD", -0.2))),
        )
    }

    def text(group, line):
        return "".join(
            group.format(key, "".join(line.format(*pair) for pair in values.items()))
            for key, values in groups.items()
        )

    if metadata:
        contents = {
            "txt": text("GROUP = {0}\n{1}END_GROUP = {0}\n", "  {} = {}\n"),
            "xml": f"<FILE>{text('<{0}>{1}</{0}>', '<{0}>{1}</{0}>')}</FILE>",
            "json": json.dumps({"LANDSAT_METADATA_FILE": groups}),
        }
        (folder / f"{name}_MTL.{metadata}").write_text(contents[metadata])
    return folder / f"{name}_MTL.{metadata}"


def enmap(folder):
    name = Path(folder, "ENMAP01-____L2A-DT01_20240401T1Z_001_V010402")
    raster(f"{name}-SPECTRAL_IMAGE.TIF", packed(8, 1e-4, 0.01, -32768, "i2"), grid(30))
    raster(f"{name}-QL_QUALITY_CLOUD.TIF", CLOUD, grid(30))
    raster(f"{name}-QL_VNIR.TIF", np.zeros((*SHAPE, 3), "u1"), grid(30))
    bands = "".join(
        f"<bandID><wavelengthCenterOfBand>{centre}</wavelengthCenterOfBand>"
        "<GainOfBand>0.0001</GainOfBand><OffsetOfBand>0.01</OffsetOfBand></bandID>"
        for centre in range(500, 1300, 100)
    )
    main = Path(f"{name}-METADATA.XML")
    main.write_text(
        f"<x><specific><bandCharacterisation>{bands}</bandCharacterisation></specific></x>"
    )
    return main


def prisma(path, level="L2D"):
    with h5py.File(path, "w") as file:
        swath = file.create_group(f"HDFEOS/SWATHS/PRS_{level}_HCO")
        for name, bands, high in ("Vnir", [4, 2, 1, 0], 0.8), ("Swir", [7, 6, 5, 3], 0.9):
            if level == "L1":
                file.attrs.update({f"ScaleFactor_{name}": 65535 / high, f"Offset_{name}": 0})
            else:
                file.attrs.update({f"L2Scale{name}Min": 0, f"L2Scale{name}Max": high})
            cube = np.insert(packed(8, high / 65535, 0, 0, "u2")[:, :, bands], 0, 0, axis=2)
            swath[f"Data Fields/{name.upper()}_Cube"] = cube.transpose(0, 2, 1)
            swath[f"Data Fields/{name.upper()}_PIXEL_L2_ERR_MATRIX"] = cube.transpose(0, 2, 1) * 0
            file.attrs[f"List_Cw_{name}"] = [0, *(500 + 100 * band for band in bands)]
        end = "_VNIR" if level == "L1" else ""
        swath[f"Geolocation Fields/Longitude{end}"] = LONGITUDE
        swath[f"Geolocation Fields/Latitude{end}"] = LATITUDE
        if level == "L2D":
            file.attrs.update(Product_ULcorner_easting=500015.0, Epsg_Code=32611)
            file.attrs.update(Product_ULcorner_northing=4099985.0)
    return Path(path)


def tanager(path, kind="GRIDS"):
    with h5py.File(path, "w") as file:
        fields = file.create_group(f"HDFEOS/{kind}/HYP/Data Fields")
        for name in "surface_reflectance", "surface_reflectance_uncertainty":
            fields[name] = packed(8, 1, 0, 0.5, "f4").transpose(2, 0, 1)
        fields["surface_reflectance"].attrs.update(
            wavelengths=range(500, 1300, 100), good_wavelengths=np.arange(8) != 5
        )
        fields["nodata_pixels"] = (~HAS_DATA).astype("u1")
        fields["beta_cloud_mask"] = (CLOUD & (ROW < 12)).astype("u1")
        fields["beta_cirrus_mask"] = (CLOUD & (ROW >= 12)).astype("u1")
        if kind == "SWATHS":
            fields.parent["Geolocation Fields/Longitude"] = LONGITUDE
            fields.parent["Geolocation Fields/Latitude"] = LATITUDE
        file["HDFEOS INFORMATION/StructMetadata.0"] = np.bytes_(
            b"XDim=36\nYDim=24\nUpperLeftPointMtrs=(500000.0,4100000.0)\n"
            b"LowerRightMtrs=(501080.0,4099280.0)\nZoneCode=11\n".ljust(32000, b"\0")
        )
    return Path(path)


def netcdf(path, variables, **attributes):
    """`variables` is {path: (dimensions, values, attributes)}, stored as they are."""
    with netCDF4.Dataset(path, "w") as file:
        file.setncatts(attributes)
        for name, (dims, values, own) in variables.items():
            values, dims = np.asarray(values), dims.split()
            for dim, length in zip(dims, values.shape, strict=True):
                if dim not in file.dimensions:
                    file.createDimension(dim, length)
            dtype = str if values.dtype == object else values.dtype
            variable = file.createVariable(name, dtype, dims, fill_value=own.get("_FillValue"))
            variable[:] = values
            variable.setncatts({key: own[key] for key in own if key != "_FillValue"})
    return Path(path)


def emit(folder):
    """Its lookup table transposes the swath, and leaves a last column empty."""
    folder, swath = Path(folder), "downtrack crosstrack"
    folder.mkdir(exist_ok=True)
    name = "EMIT_L2A_{}_001_20240401T183921_2409212_003.nc"
    tables = [np.pad(each.T + 1, [(0, 0), (0, 1)]).astype("i4") for each in (ROW, COLUMN)]
    variables = {
        "reflectance": (f"{swath} bands", packed(8, 1, 0, -9999, "f4"), {"_FillValue": -9999}),
        "sensor_band_parameters/wavelengths": ("bands", np.arange(500.0, 1300, 100), {}),
        "sensor_band_parameters/good_wavelengths": ("bands", 1 - np.eye(8, dtype="u1")[5], {}),
        "location/glt_y": ("ortho_y ortho_x", tables[0], {}),
        "location/glt_x": ("ortho_y ortho_x", tables[1], {}),
        "location/lon": (swath, LONGITUDE, {}),
        "location/lat": (swath, LATITUDE, {}),
    }
    place = {"geotransform": [11, 0.001, 0, 48, 0, -0.001]}
    place["spatial_ref"] = rasterio.CRS.from_epsg(4326).to_wkt()
    netcdf(folder / name.format("RFLUNCERT"), {"uncertainty": variables["reflectance"]})
    flags = np.zeros((*SHAPE, 8), "f4")
    flags[..., 0], flags[..., 1] = CLOUD & (ROW < 12), CLOUD & (ROW >= 12)
    flags[..., 2], flags[..., 5:7], flags[..., 7] = TRUTH == 1, 1, CLOUD
    names = ("bands", np.array(EMIT_LAYERS, object), {})
    layers = {"mask": (f"{swath} bands", flags, {}), "sensor_band_parameters/mask_bands": names}
    netcdf(folder / name.format("MASK"), layers, **place)
    return netcdf(folder / name.format("RFL"), variables, **place)


def pace(path):
    swath = "number_of_lines pixels_per_line"
    packing = {"scale_factor": 2e-5, "add_offset": 0.05, "_FillValue": -32767}
    cube = f"{swath} wavelength_3d", packed(8, 2e-5, 0.05, -32767, "i2"), packing
    meanings = {"flag_masks": np.int32([1, 2, 512, -(2**31)])}
    meanings["flag_meanings"] = "ATMFAIL LAND CLDICE SPARE"
    flags = (512 * CLOUD + 2 * (TRUTH == 1) - 2**31 * (TRUTH == 2)).astype("i4")
    variables = {
        "geophysical_data/Rrs": cube,
        "geophysical_data/Rrs_unc": cube,
        "geophysical_data/l2_flags": (swath, flags, meanings),
        "sensor_band_parameters/wavelength": ("number_of_bands", np.arange(310, 390, 10), {}),
        "sensor_band_parameters/wavelength_3d": ("wavelength_3d", np.arange(500, 1300, 100), {}),
        "navigation_data/longitude": (swath, LONGITUDE.astype("f4"), {}),
        "navigation_data/latitude": (swath, LATITUDE.astype("f4"), {}),
    }
    return netcdf(path, variables)


def hyperspy(path, spectral=2, **axis):
    with h5py.File(path, "w") as file:
        signal = file.create_group("Experiments/leaf")
        signal["data"] = np.moveaxis(reflectance(8), 2, spectral)
        for index in range(3):
            # In a stack of images, the spectral axis is the one that navigates.
            facts = {"navigate": (index == spectral) == (spectral == 0), "units": "µm"}
            facts.update(offset=0.5, scale=0.1, **axis if index == spectral else {})
            signal.create_group(f"axis-{index}").attrs.update(facts)
    return Path(path)
