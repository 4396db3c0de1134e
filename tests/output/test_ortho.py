"""The map of a swath lands on a map grid where its latitudes and longitudes say."""

import csv

import numpy as np
import pyogrio.raw
import pytest
import rasterio
import xarray as xr

import sscag
from sscag._cli import main

ROW, COLUMN = np.mgrid[:30, :40]
TRUTH = (COLUMN >= 22).astype(int) + (COLUMN >= 22) * (ROW >= 18)
# Steps of 60 m, turned by 37 degrees, at 60 degrees north.
LON = 10 + (48 * COLUMN + 36 * ROW) / 55800
LAT = 60 + (36 * COLUMN - 48 * ROW) / 111412


@pytest.fixture(autouse=True)
def swath(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    cube = rng.random((3, 5))[TRUTH] + rng.normal(0, 0.005, (*TRUTH.shape, 5))
    coordinates = {"longitude": (("line", "sample"), LON), "latitude": (("line", "sample"), LAT)}
    xr.Dataset({"reflectance": (("line", "sample", "band"), cube), **coordinates}).to_netcdf(
        "swath.nc"
    )


def areas(path):
    with open(path) as file:
        return [float(row["area_m2"]) for row in csv.DictReader(file)]


def test_map_and_confidence_lie_where_the_swath_says():
    result = sscag.fit("swath.nc", n_clusters=3, method="kmeans")
    result.save("map.tif", confidence="sure.tif", spectra="grid.csv", ortho=True)
    with rasterio.open("map.tif") as labels, rasterio.open("sure.tif") as sure:
        found = np.array(list(labels.sample(zip(LON.flat, LAT.flat, strict=True))))
        assert np.mean(found.reshape(TRUTH.shape) == result.labels + 1) > 0.97
        assert np.array_equal(np.isnan(sure.read(1)), labels.read(1) == 0)
        assert (labels.crs, labels.transform) == (sure.crs, sure.transform)
    result.save("swath.npy", spectra="swath.csv")
    assert areas("swath.csv") == pytest.approx(3600 * result.sizes, rel=0.002)
    assert areas("grid.csv") == pytest.approx(3600 * result.sizes, rel=0.05)


def test_the_command_sieves_a_swath_by_area_and_traces_it_on_the_grid():
    line = "cluster swath.nc -c 3 --method kmeans --ortho --min-area 90ha -o map.gpkg -q"
    assert main(line.split()) == 0
    meta, _, _, fields = pyogrio.raw.read("map.gpkg", layer="clusters")
    assert (meta["crs"], sorted(set(fields[0]))) == ("EPSG:4326", [0, 1])
