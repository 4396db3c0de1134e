"""Answers in every form reach the right pixels with the right classes."""

import json
import zipfile
from collections import Counter

import numpy as np
import pytest
import rasterio
import shapely
from hypothesis import given
from hypothesis import strategies as st
from pyogrio import raw
from rasterio.transform import Affine
from rasterio.warp import transform

import sscag
from sscag._io.answers import read_answers
from sscag._output.points import write_points

GRID = Affine(20, 0, 500_000, 0, -20, 4_480_000)
MAPPED = sscag.Scene(np.zeros((10, 12, 1)), transform=GRID, crs="EPSG:32616")
BARE = sscag.Scene(np.zeros((10, 12, 1)))
WANTED = {(1, 2): (2, "Wälder"), (7, 11): (1, "open water")}


def read(answers, scene=MAPPED):
    """Read answers as {(row, column): (number, name)}, on a scene whose last pixel is masked."""
    found = read_answers(answers, scene).on_valid_pixels(lambda positions: positions < 119)
    pairs = zip(found.positions.tolist(), found.ids, strict=True)
    return {divmod(position, 12): (found.numbers[i], found.names[i]) for position, i in pairs}


def ground(row, column, crs="EPSG:32616"):
    (x,), (y,) = transform(MAPPED.crs, crs, [GRID.c + 20 * column], [GRID.f - 20 * row])
    return x, y


def table(tmp_path, text, encoding="utf-8"):
    (tmp_path / "answers.csv").write_bytes(text.encode(encoding))
    return tmp_path / "answers.csv"


def vectors(path, shapes, crs, **fields):
    values = [np.array(one, object if isinstance(one[0], str) else None) for one in fields.values()]
    raw.write(path, shapely.to_wkb(shapes), values, list(fields), geometry_type="Unknown", crs=crs)
    return path


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize(
    "text",
    [
        "row,column,class\n1,2,Wälder\n7,11,open water",
        'My points\r\n\r\n Row ;COL;Class Name;\r\n;;;\r\n1,0;2,0;"Wälder ";\r\n7;11;open water;',
        "sep=;\nX (m);Y (m);label\n500.050,5;4.479.970,5;Wälder\n500230;4479850;open water\n",
        "x\ty\ttype\tid\r500 050\t4 479 970\tWälder\t5\r500230.5\t4479850\topen water\t6\r",
        "lat;lon;class\n{1};{0};Wälder\n{3};{2};open water\n",
        "x;y;class\n{0};{1};Wälder\n{2};{3};open water\n",
    ],
)
def test_tables_as_spreadsheets_save_them(text, encoding, tmp_path):
    degrees = [*ground(1.5, 2.5, "EPSG:4326"), *ground(7.5, 11.5, "EPSG:4326")]
    text = text.format(*(str(value).replace(".", ",") for value in degrees))
    assert read(table(tmp_path, text, encoding)) == WANTED


@pytest.mark.parametrize(
    "text",
    [
        "class;x;y\nWälder;500.050;4.479.970\nopen water;500.230;4.479.850",
        'class,x,y\nWälder,"500,050","4,479,970"\nopen water,"500,230","4,479,850"',
        "sample,line,class,x,y\nS1,T1,Wälder,500050,4479970\n2,1,open water,500230,4479850",
        "row,column,class,x,y\nA,1,Wälder,500050,4479970\nB,1,open water,500230,4479850",
        'class,x,y,notes\nWälder,500050,4479970,"wet,\nsteep"\nopen water,500230,4479850,12" deep',
        "WKT,class\nPOINT Z (500050 4479970 9),Wälder\n"
        '"POLYGON ((500220 4479840, 500240 4479840, 500240 4479860, 500220 4479860, '
        '500220 4479840))",open water',
        "geometry,class\nPOINT ({0} {1}),Wälder\nPOINT ({2} {3}),open water",
        "geom,class\nSRID=4326;POINT ({0} {1}),Wälder\nSRID=4326;POINT ({2} {3}),open water",
        "system:index,landcover,.geo\n"
        '0_0,Wälder,"{{""type"":""Point"",""coordinates"":[{0},{1}]}}"\n'
        '1_0,open water,"{{""type"":""Point"",""coordinates"":[{2},{3}]}}"',
        "class,lon,lat,.geo\nWälder,{0},{1},\n"
        'open water,{2},{3},"{{""type"":""MultiPoint"",""coordinates"":[]}}"',
        "cover;_location_latitude;_location_longitude\nWälder;{1};{0}\nopen water;{3};{2}",
        "Art,Lat_DD,Long_DD\nWälder,{1},{0}\nopen water,{3},{2}",
        "Klasse,UTM_E,UTM_N\nWälder,500050,4479970\nopen water,500230,4479850",
        'x y class\n500050  4479970 Wälder\n500230 4479850 "open water"',
    ],
)
def test_tables_as_surveys_and_gis_save_them(text, tmp_path):
    degrees = [*ground(1.5, 2.5, "EPSG:4326"), *ground(7.5, 11.5, "EPSG:4326")]
    assert read(table(tmp_path, text.format(*degrees))) == WANTED


@pytest.mark.parametrize(
    "form",
    [
        "{decimal:.6f}°{side}",
        "{side} {decimal:.6f}",
        "{sign}{decimal:.6f}°",
        "{side}{degrees} {minutes:.4f}",
        "{degrees}°{whole_minutes}'{seconds:.2f}\"{side}",
        "{sign}{degrees}:{whole_minutes}:{seconds:.2f}",
    ],
)
def test_angles_as_receivers_show_them(form, tmp_path):
    def angle(value, side):
        degrees, minutes = divmod(abs(value) * 60, 60)
        parts = {"whole_minutes": int(minutes), "seconds": minutes % 1 * 60, "minutes": minutes}
        sign = "-" * (value < 0)
        return form.format(decimal=abs(value), degrees=int(degrees), side=side, sign=sign, **parts)

    lon, lat = ground(1.5, 2.5, "EPSG:4326")
    path = table(tmp_path, f"Latitude,Longitude,class\n{angle(lat, 'N')},{angle(lon, 'W')},7")
    assert read(path) == {(1, 2): (7, "7")}


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("3,3,,\n4,4,NA,", "'class' is empty in lines 3 and 4.*'NA' counts as empty"),
        ("3,3,<Null>,", "'<Null>' counts as empty"),
        ("NA,3,Wälder,", "coordinates are missing in line 3"),
        (",3,Wälder,", "coordinates are missing in line 3"),
        ('1,2,Wälder,"oak\n5,5,soil,\n6,6,soil,fir"', "a quote joins lines 3 to 5"),
    ],
)
def test_lines_that_are_left_out_are_named(rows, message, tmp_path):
    path = table(tmp_path, f"row,column,class,notes\n1,2,Wälder,\n{rows}\n7,11,open water,")
    with pytest.warns(sscag.AnswerWarning, match=message):
        assert read(path) == WANTED


def test_a_class_that_is_also_a_heading_does_not_start_the_table(tmp_path):
    with pytest.raises(ValueError, match="no line of headings"):
        read(table(tmp_path, "Klasse,Ost,Nord\ncrop,500050,4479970"))
    assert read(table(tmp_path, "Klasse,E,N\ncrop,500050,4479970")) == {(1, 2): (1, "crop")}


def test_geometries_as_a_database_exports_them(tmp_path):
    point = shapely.set_srid(shapely.Point(ground(1.5, 2.5, "EPSG:3857")), 3857)
    text = f"geom,class\n{shapely.to_wkb(point, hex=True, include_srid=True)},4"
    assert read(table(tmp_path, text)) == {(1, 2): (4, "4")}


def test_a_code_page_is_reported(tmp_path):
    path = table(tmp_path, "row;column;class\n1;2;Wälder\n7;11;open water", "cp1252")
    with pytest.warns(UserWarning, match="Windows-1252"):
        assert read(path) == WANTED


def test_a_table_may_state_its_crs(tmp_path):
    x, y = ground(1.5, 2.5, "EPSG:3857")
    assert read(table(tmp_path, f"x,y,epsg,class\n{x},{y},3857,4")) == {(1, 2): (4, "4")}


def test_map_coordinates_outrank_the_rows_of_another_grid(tmp_path):
    path = table(tmp_path, "row,column,x,y,class\n5,5,500050,4479970,3\n6,6,,,4")
    with pytest.warns(UserWarning, match="1 of 2 rows"):
        assert read(path) == {(1, 2): (3, "3"), (6, 6): (4, "4")}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2,forest", "no line of headings"),
        ("row,class\n1,a", "does not say where"),
        ("row,column,a,b\n1,2,u,v", "which field holds the class"),
        ("row,column,class\n1,2,a\n\n1,two,b", "line 4: column is 'two'"),
        ("row,column,class\n1,,a", "line 2 has a class but no coordinates"),
        ("x,y,class\n1,5,2,5,a", "more cells than there are headings"),
        ("lon,lat,class\n1,2,a", "not georeferenced"),
        ("row,column,class,class_number\n1,2,a,1\n1,3,b,1", "one class number to two classes"),
        ("row,column,class,sscag_format\n1,2,a,2", "Upgrade sscag"),
        ('row,column,class\n1,2,"a\n1,3,b', "line 2 opens a quote"),
        ("wkt,class\nPOINT (1),a", "line 2: wkt is"),
        ("PK\x03\x04", "is a workbook"),
    ],
)
def test_bad_tables(text, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        read(table(tmp_path, text), BARE)


@pytest.mark.parametrize("scene", [MAPPED, BARE], ids=["mapped", "bare"])
@pytest.mark.parametrize("suffix", [".csv", ".geojson", ".gpkg"])
def test_our_own_points_come_back(scene, suffix, tmp_path):
    path, pixels = tmp_path / f"points{suffix}", np.array([[0, 0], [9, 3], [4, 4], [2, 11]])
    write_points(path, pixels, scene, guesses=list("abcd"))
    assert read(path, scene) == {}
    write_points(
        path, pixels, scene, ["=1+1", "2", "", "N/A"], numbers=[7, None, None, 1], overwrite=True
    )
    assert read(path, scene) == {(0, 0): (7, "=1+1"), (9, 3): (2, "2"), (2, 11): (1, "N/A")}


@pytest.mark.parametrize("crs", ["EPSG:32616", "EPSG:4326", "EPSG:3857"])
@pytest.mark.parametrize("suffix", [".geojson", ".gpkg", ".shp"])
def test_polygons_in_any_crs(crs, suffix, tmp_path):
    def box(top, left, bottom, right):
        corners = (top, left), (top, right), (bottom, right), (bottom, left)
        return shapely.Polygon([ground(*corner, crs) for corner in corners])

    shapes = [box(-3, 1, 3, 4) - box(1, 2, 2, 3), box(6.1, 6.1, 6.3, 6.3), box(50, 0, 52, 2)]
    path = tmp_path / f"areas{suffix}"
    vectors(path, shapes, crs, id=[1, 2, 3], code=[30, 10, 10], cover=["ring", "speck", "speck"])
    with pytest.warns(UserWarning, match="1 answer was left out for lying outside"):
        found = read(path)
    ring = {(row, column) for row in range(3) for column in (1, 2, 3)} - {(1, 2)}
    assert found == dict.fromkeys(ring, (30, "ring")) | {(6, 6): (10, "speck")}


@pytest.mark.parametrize("suffix", [".kml", ".kmz", ".gpx"])
def test_placemarks_and_waypoints(suffix, tmp_path):
    pytest.importorskip("pyogrio", "0.10", reason="older ones write these formats wrongly")
    points = [shapely.Point(ground(row + 0.5, column + 0.5, "EPSG:4326")) for row, column in WANTED]
    path = tmp_path / f"points{suffix.replace('z', 'l')}"
    names = np.array(["Wälder", "open water"], object)
    options = {"crs": "EPSG:4326", "geometry_type": "Point", "driver": path.suffix[1:].upper()}
    raw.write(path, shapely.to_wkb(points), [names], ["name"], **options)
    if suffix == ".kmz":
        with zipfile.ZipFile(tmp_path / "points.kmz", "w") as archive:
            archive.write(path, "doc.kml")
    assert read(path.with_suffix(suffix)) == WANTED


def test_polygons_from_google_earth_take_the_name_of_their_folder(tmp_path):
    def placemark(size):
        def boundary(side, near, far):
            corners = (near, near), (near, far), (far, far), (far, near), (near, near)
            text = "\n".join("{},{},0".format(*ground(*one, "EPSG:4326")) for one in corners)
            ring = f"<LinearRing><coordinates>{text}</coordinates></LinearRing>"
            return f"<{side}BoundaryIs>{ring}</{side}BoundaryIs>"

        rings = boundary("outer", 3 - size, 3 + size) + boundary("inner", 4 - size, 2 + size)
        return f"<Placemark><name>Untitled Polygon</name><Polygon>{rings}</Polygon></Placemark>"

    folders = "".join(
        f"<Folder><name>{name}</name>{placemark(size)}</Folder>"
        for name, size in (("moat", 2), ("wall", 3))
    )
    path = tmp_path / "areas.kml"
    path.write_text(
        f'<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{folders}</Document></kml>'
    )
    with pytest.warns(sscag.AnswerWarning, match="Took 'folder'"):
        assert Counter(read(path).values()) == {(1, "moat"): 12, (2, "wall"): 20}
    path.write_text("<kml><Docum")
    with pytest.raises((ValueError, OSError), match="as KML"):
        read(path)


def test_a_shapefile_that_lacks_a_part(tmp_path):
    point = shapely.Point(ground(1.5, 2.5, "EPSG:4326"))
    path = vectors(tmp_path / "a.shp", [point], "EPSG:4326", label=[4])
    with zipfile.ZipFile(tmp_path / "b.zip", "w") as archive:
        for part in tmp_path.glob("a.*"):
            archive.write(part, part.name.upper())
    assert read(tmp_path / "b.zip") == {(1, 2): (4, "4")}
    path.with_suffix(".prj").unlink()
    with pytest.warns(sscag.AnswerWarning, match="to be in longitude and latitude"):
        assert read(path) == {(1, 2): (4, "4")}
    path.with_suffix(".shx").unlink()
    with pytest.raises(OSError, match=r"lacks its \.shx file"):
        read(path)


def test_small_coordinates_on_a_local_grid_are_not_degrees(tmp_path):
    local = sscag.Scene(np.zeros((10, 12)), transform=Affine(1, 0, 0, 0, -1, 10), crs=MAPPED.crs)
    assert read(table(tmp_path, "wkt,class\nPOINT (2.5 8.5),4"), local) == {(1, 2): (4, "4")}


def test_a_moved_point_outranks_its_fields(tmp_path):
    point = {"type": "Point", "coordinates": ground(1.5, 2.5, "EPSG:4326")}
    features = [
        {"type": "Feature", "geometry": shape, "properties": {"class": 3, "row": 5, "column": 6}}
        for shape in (point, None)
    ]
    path = tmp_path / "points.geojson"
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    with pytest.warns(sscag.AnswerWarning, match="feature 1 .* row and column were taken"):
        assert list(read(path)) == [(1, 2), (5, 6)]


@pytest.mark.parametrize(
    ("scale", "cell", "pixels"),
    [
        (1, (3, 6), [(1, 2)]),
        (0.25, (12, 24), [(1, 2)]),
        (2, (2, 3), [(2, 2), (2, 3), (3, 2), (3, 3)]),
    ],
)
def test_a_raster_is_aligned_by_its_coordinates(scale, cell, pixels, tmp_path):
    values = np.full((60, 70), -99, np.int16)
    values[cell], values[0, 0] = 5, 5
    grid = Affine(20 * scale, 0, GRID.c - 80, 0, -20 * scale, GRID.f + 40)
    profile = {"height": 60, "width": 70, "count": 1, "dtype": "int16", "nodata": -99}
    with rasterio.open(tmp_path / "a.tif", "w", transform=grid, crs=MAPPED.crs, **profile) as file:
        file.write(values, 1)
    with pytest.warns(UserWarning, match="1 answer was left out for lying outside"):
        assert read(tmp_path / "a.tif") == dict.fromkeys(pixels, (5, "5"))


def test_arrays_of_numbers_and_of_names():
    numbers, names = np.full((10, 12), np.nan), np.full((10, 12), "", object)
    numbers[:6], numbers[0, 1], names[1, 2], names[7, 11] = 0, 3, "Wälder", "open water"
    hidden = np.ma.masked_equal(np.nan_to_num(numbers, nan=9), 9)
    assert read(numbers) == read(numbers.tolist()) == read(hidden) == {(0, 1): (3, "3")}
    assert read(names) == WANTED
    with pytest.raises(ValueError, match="transposed"):
        read(numbers.T)
    with pytest.raises(ValueError, match=r"1\.5, which is not a class number"):
        read(numbers / 2)


def test_what_cannot_count_is_reported():
    first = {(0, 0): "a", (0, 1): "a", (9, 11): "a", (-1, 0): "a", (3, 12): "a", (77, 0): None}
    with pytest.warns(UserWarning, match="answer|Answer") as caught:
        found = read([first, {(0, 0): "b", (0, 1): "b"}, {(0, 1): "b"}])
    assert found == {(0, 1): (2, "b")}
    outside, conflict, masked, lost = (str(warning.message) for warning in caught)
    assert outside.startswith("2 answers were left out for lying outside")
    assert conflict.startswith("Answers are in conflict at 2 pixels, the first at row 0, column 0")
    assert lost.startswith("The class 'a' is lost")
    assert masked.startswith("1 answer was left out for lying on a pixel that is masked")


def test_frames_and_features_in_memory():
    import pandas as pd

    frame = pd.DataFrame(
        {"Row": [1, 7, 2], "col": [2, 11, 2], "label": ["Wälder", "open water", None]}
    )
    point = {"type": "Point", "coordinates": ground(1.5, 2.5, "EPSG:4326")}
    with pytest.warns(UserWarning, match="empty in row 2 of the DataFrame"):
        assert read(frame) == WANTED
    assert read({"type": "Feature", "geometry": point, "properties": {"class": 70_000}}) == {
        (1, 2): (70_000, "70000")
    }


def test_a_swath_takes_answers_in_degrees(tmp_path):
    import xarray as xr

    rows, columns = np.indices((10, 12))
    lon, lat = 10 + 0.01 * columns + 0.002 * rows, 50 - 0.007 * rows + 0.001 * columns
    coords = {"lon": (("y", "x"), lon), "lat": (("y", "x"), lat)}
    cube = xr.DataArray(np.zeros((10, 12, 3)), dims=("y", "x", "band"), coords=coords)
    cube.to_dataset(name="reflectance").to_netcdf(tmp_path / "swath.nc")
    path = table(tmp_path, f"lon,lat,class\n{lon[4, 7]},{lat[4, 7]},1")
    assert read(path, sscag.read(tmp_path / "swath.nc")) == {(4, 7): (1, "1")}


def test_class_0_keeps_its_number_and_a_negative_class_gets_another():
    with pytest.warns(UserWarning, match=r"\[-3\] got other numbers"):
        found = read({(0, 0): 0, (0, 1): 1.0, (0, 2): -3})
    assert found == {(0, 0): (0, "0"), (0, 1): (1, "1"), (0, 2): (2, "-3")}


@given(st.lists(st.integers(1, 5) | st.sampled_from("abc"), min_size=1, max_size=12))
def test_each_class_has_one_number_whatever_the_order(values):
    answers = {(0, column): value for column, value in enumerate(values)}
    found = read(answers)
    assert found == read(dict(reversed(answers.items())))
    assert [name for _, name in found.values()] == list(map(str, values))
    assert len({number for number, _ in found.values()}) == len(set(values))
    assert all(found[key][0] == value for key, value in answers.items() if isinstance(value, int))
