"""The areas of pixels on the ground, in projected and geographic grids."""

import numpy as np
import pytest
from pyproj import Geod, Transformer
from rasterio import CRS, Affine

from sscag._output.map_geometry import Georeference, PixelAreas

SHAPE = (150, 200)
TURNED = Affine.rotation(35)
GEOSTATIONARY = "+proj=geos +lon_0=-75 +h=35786023 +ellps=GRS80 +sweep=x"
ROTATED_POLE = "+proj=ob_tran +o_proj=longlat +o_lat_p=39.25 +lon_0=18 +R=6371229"


def geodesic_area(crs, transform, top, bottom, left, right):
    steps = np.linspace(0, 1, 200)
    corners = np.array([[left, top], [right, top], [right, bottom], [left, bottom], [left, top]])
    ring = [np.interp(np.arange(4)[:, None] + steps, range(5), axis).ravel() for axis in corners.T]
    lon, lat = Transformer.from_crs(crs, 4326, always_xy=True).transform(*(transform @ tuple(ring)))
    return abs(Geod(ellps="WGS84").polygon_area_perimeter(lon, lat)[0])


@pytest.mark.parametrize(
    ("crs", "transform", "tolerance"),
    [
        ("EPSG:3857", Affine(5000, 0, 1e6, 0, -5000, 8.4e6), 1e-4),
        ("EPSG:3857", Affine(0.5, 0, 1e6, 0, -0.5, 8.4e6) @ TURNED, 1e-4),
        ("EPSG:4326", Affine(0.1, 0, 170, 0, -0.1, 70) @ TURNED, 1e-4),
        ("EPSG:4807", Affine(0.01, 0, 0, 0, -0.01, 52), 1e-3),  # In grads.
        ("EPSG:3413", Affine(25000, 0, -2.5e6, 0, -25000, 1.875e6), 1e-4),
        ("EPSG:3031", Affine(30, 0, -3015, 0, -30, 2265), 1e-4),
        ("EPSG:2263", Affine(10, 0, 1e6, 0, -10, 2e5) @ TURNED, 1e-4),  # In feet.
        ("+proj=merc +units=us-ft +ellps=WGS84", Affine(10, 0, 1e6, 0, -10, 2e7), 1e-4),
        ("EPSG:32611", Affine(30, 0, 500000, 0, -30, 4100000), 1e-3),
        ("EPSG:32611", Affine(30, 0, 2500000, 0, -30, 4100000), 1e-4),  # Far outside its zone.
        (GEOSTATIONARY, Affine(56000, 0, -5.6e6, 0, -56000, 4.2e6), 1e-3),
        (ROTATED_POLE, Affine(0.11, 0, -10, 0, -0.11, 20), 1e-2),  # Its sphere is not WGS 84.
    ],
)
def test_areas_are_those_of_geodesic_outlines(crs, transform, tolerance):
    groups = np.full(SHAPE, -1)
    groups[50:110, 60:130] = 0
    areas = PixelAreas.of(Georeference(transform[:6], CRS.from_user_input(crs)), SHAPE)
    found = areas.totals(groups[:70], 0, 1) + areas.totals(groups[70:], 70, 1)
    assert found[0] == pytest.approx(geodesic_area(crs, transform, 50, 110, 60, 130), tolerance)
    assert np.isfinite(areas.lattice).all()


def test_a_grid_that_is_true_to_scale_gives_round_areas():
    georeference = Georeference((30, 0, 500000, 0, -30, 4100000), CRS.from_epsg(32611))
    assert PixelAreas.of(georeference, SHAPE).totals(np.zeros(SHAPE, int), 0, 1) == 900 * 150 * 200
