"""Reading spectral libraries, real and awkward, and the spectra that sscag saves."""

import json
from collections import Counter

import numpy as np
import pytest
import spectral

import sscag

WAVELENGTHS = [450, 550, 650, 850]
SPECTRA = np.array([[0.05, 0.125, 0.04, 0.5], [0.1, 0.15, 0.2, 0.25]])


def read_text(folder, text, field=None, encoding="utf-8", name="spectra.csv"):
    (folder / name).write_bytes(text.encode(encoding))
    return sscag.read_library(folder / name, field)


def write_envi(folder, values=SPECTRA, dtype="<f4", **keys):
    keys = {
        "samples": 4,
        "lines": len(values),
        "bands": 1,
        "file type": "ENVI Spectral Library",
        "data type": {"f4": 4, "i2": 2}[dtype[1:]],
        "byte order": int(dtype[0] == ">"),
        "wavelength": "{0.45, 0.55, 0.65, 0.85}",
        "spectra names": "{grass, soil}",
    } | {key.replace("_", " "): value for key, value in keys.items()}
    lines = [f"{key} = {value}" for key, value in keys.items()]
    (folder / "lib.hdr").write_text("\n".join(["ENVI", *lines]))
    np.asarray(values, dtype).tofile(folder / "lib.sli")
    return folder / "lib.sli"


def test_the_real_libraries_hold_what_other_readers_find(data_dir):
    folder = data_dir / "libraries"
    for name, expected in json.loads((folder / "expected.json").read_text()).items():
        if name.startswith(("usgs/", "references/")) or name.endswith(".asd"):
            with pytest.raises(ValueError, match="Export"):
                sscag.read_library(folder / name)
            continue
        library = sscag.read_library(folder / name, expected.get("class_column"))
        assert library.spectra.shape == (expected["spectra"], expected["bands"]), name
        ends = library.names[0], library.names[-1]
        assert ends == (expected["first_name"], expected["last_name"])
        if "classes" in expected:
            assert Counter(library.classes) == expected["classes"]
        is_bad = np.isnan(library.spectra).all(axis=0)
        assert is_bad.sum() == expected.get("bad_bands", is_bad.sum())
        scale = {"x": 1e4, "percent": 100}.get(expected["stored_as"].split()[0], 1)
        for one in expected["values"]:
            assert library.wavelengths[one["band"]] == pytest.approx(one["nm"], abs=0.06)
            if not ("bad_bands" in expected and is_bad[one["band"]]):
                found = library.spectra[one["spectrum"], one["band"]] * scale
                assert found == pytest.approx(one["value"], rel=1e-5), name


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "name,450,550,650,850\ngrass,.05,.125,.04,.5\nsoil,.1,.15,.2,.25",
        "Plots of 2024\r\n\r\nid;Name;0,45;0,55;0,65;0,85\r\n"
        "7;grass;5;12,5;4;50\r\n8;soil;10;15;20;25",
        ',X450,X550,X650,X850\n"grass",500,1250,400,5000\n"soil",1000,1500,2000,2500\n,,,,',
        "year,plot,450 nm,550 nm,650 nm,850 nm\n"
        "2020,grass,5%,12.5%,4%,50%\n2021,soil,10%,15%,20%,25%",
        "wavelength,grass,soil\n450,.05,.1\n550,.125,.15\n650,.04,.2\n850,.5,.25\nMeasured in May",
        ",wavelength,grass,soil\n0,450,.05,.1\n1,550,.125,.15\n2,650,.04,.2\n3,850,.5,.25",
        "µm\tgrass\tsoil\n0,45\t5\t10\n0,55\t12,5\t15\n0,65\t4\t20\n0,85\t50\t25",
        'nm,grass,soil\n450,"0,05","0,1"\n550,"0,125","0,15"\n650,"0,04","0,2"\n850,"0,5","0,25"',
        "Band,grass,soil,Wavelength\n1,.05,.1,450\n2,.125,.15,550\n3,.04,.2,650\n4,.5,.25,850",
        'name,4.5E+02,550,650,850\ngrass,500,"1,250",400,"5,000"\nsoil,1.000,1.500,2.000,2.500',
        "File Name,grass,soil\nFOV,25,25\n450,.05,.1\n550,.125,.15\n650,.04,.2\n850,.5,.25",
        "wvl grass fwhm soil\n450 .05 1 .1\n550 .125 1 .15\n# SWIR 1\n650 .04 1 .2\n850 .5 1 .25",
        "ENVI ASCII Plot File\nColumn 1: Wavelength\nColumn 2: grass~~1\nColumn 3: soil~~2\n"
        "  450.0  0.05  0.1\n  550.0  0.125  0.15\n  650.0  0.04  0.2\n  850.0  0.5  0.25\n",
    ],
)
def test_every_layout_gives_the_same_library(tmp_path, text, encoding):
    library = read_text(tmp_path, text, encoding=encoding)
    assert library.names == library.classes == ["grass", "soil"]
    np.testing.assert_allclose(library.wavelengths, WAVELENGTHS)
    np.testing.assert_allclose(library.spectra, SPECTRA)


@pytest.mark.parametrize("last", ["1,650", "1.650", "1 650", "1\u00a0650", "1.650,0"])
def test_a_wavelength_may_have_a_thousands_separator(tmp_path, last):
    for text in (f"n;450;850;{last}\na;0,1;0,2;0,3", f"nm;a\n450;0,1\n850;0,2\n{last};0,3"):
        np.testing.assert_allclose(read_text(tmp_path, text).wavelengths, [450, 850, 1650])


def test_numbered_spectra_are_not_taken_for_wavelengths(tmp_path):
    rows = "".join(f"{number},.1,.2,.3\n" for number in range(401, 409))
    assert read_text(tmp_path, "id,450,550,650\n" + rows).spectra.shape == (8, 3)
    columns = "Wavelength,401,402,403,404\n450,1,2,3,4\n550,2,3,4,5\n650,3,4,5,6"
    assert read_text(tmp_path, columns).names == ["401", "402", "403", "404"]


@pytest.mark.parametrize("mark", ["", "NA", "NaN", "#N/A", "-1.23e34", "-9999", "-1"])
def test_missing_values_become_nan(tmp_path, mark):
    library = read_text(tmp_path, f"nm,a\n850,50\n650,{mark}\n550,12\n450,5")
    np.testing.assert_array_equal(library.spectra, [[0.5, np.nan, 0.12, 0.05]])


def test_a_header_that_says_percent_is_believed_of_dark_water(tmp_path):
    text = "Name: Lake\nY Units: Reflectance (percent)\n\n0.4 1.2\n0.5 1.0\n0.6 0.4"
    library = read_text(tmp_path, text, name="lake.txt")
    assert library.names == ["Lake"]
    np.testing.assert_allclose(library.spectra, [[0.012, 0.01, 0.004]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no spectra"),
        ("a,b,c\n.1,.5,.2\n.3,.1,.4\n.2,.2,.2", "no spectra"),
        ("name,1,2,3,4\na,.1,.5,.2,.3", "no spectra"),
        ("nm,a\n450,.1\n550,oops\n650,.2\n750,.2", "line 3: 'oops'"),
        ("nm,a\n450,about .1\n550,.1\n650,.2\n750,.2", "line 2: 'about .1'"),
        ("name,red,nir,swir\na,.5,.1,.2\nb,.11,.15,.2\nc,.1,.3,.2", "no spectra"),
        ("Wavelength,a,Wavelength,b\n450,.1,400,.1\n550,.1,500,.2\n650,.2,600,.3", "that differ"),
        ("nm,a\n450,.1\n55O,.1\n650,.2\n750,.2", "line 3: '55O'"),
        ("name,450,550,650\nwet, dark,.1,.2,.3", "line 2: there are more cells"),
        ("Wvl\tRad. (Ref.)\tRad. (Target)\n450\t9\t1\n550\t9\t2\n650\t9\t3", "no reflectance"),
    ],
)
def test_unfit_text_is_refused_with_its_cause(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        read_text(tmp_path, text)


def test_classes_come_from_a_field(tmp_path):
    text = "name,Class,Level_1,450,550,650\na,tree,green,1,2,3\nb,lawn,,2,3,4"
    assert read_text(tmp_path, text).classes == ["tree", "lawn"]
    with pytest.warns(sscag.LibraryWarning, match="1 of the 2 spectra have no level 1"):
        assert read_text(tmp_path, text, "level 1").classes == ["green", ""]
    with pytest.raises(ValueError, match="Choose one of: name, Class, Level_1"):
        read_text(tmp_path, text, "cover")


def test_envi_integers_with_a_fill_and_bad_bands(tmp_path):
    stored = SPECTRA * 1000
    stored[0, 0] = 999
    keys = {"reflectance_scale_factor": 1000, "data_ignore_value": 999, "bbl": "{1, 1, 0, 1}"}
    path = write_envi(tmp_path, stored, ">i2", **keys)
    expected = [[np.nan, 0.125, np.nan, 0.5], [0.1, 0.15, np.nan, 0.25]]
    for given in (path, path.with_suffix(".hdr"), tmp_path, [path, path.with_suffix(".hdr")]):
        np.testing.assert_allclose(sscag.read_library(given).spectra, expected)


@pytest.mark.parametrize(
    "rows", ["grass;green\nsoil;bare", "soil;bare\ngrass;green", "a;green\nb;bare"]
)
def test_a_table_beside_an_envi_library_is_joined(tmp_path, rows):
    (tmp_path / "lib.csv").write_text(f"Name;cover\n{rows}")
    assert sscag.read_library(write_envi(tmp_path), "cover").classes == ["green", "bare"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [({"lines": 3}, "lib.sli"), ({"bands": 5}, "an image"), ({"wavelength": ""}, "wavelength")],
)
def test_an_unfit_envi_library_is_refused(tmp_path, keys, message):
    with pytest.raises((ValueError, OSError), match=message):
        sscag.read_library(write_envi(tmp_path, **keys))


def test_the_names_of_the_usgs_library_give_the_minerals(tmp_path):
    path = write_envi(tmp_path, spectra_names="{kaolini1.spc Kaolinite CM9, talc.spc Talc GDS23}")
    assert sscag.read_library(path, "mineral").classes == ["Kaolinite", "Talc"]


def test_a_folder_joins_files_with_different_bands(tmp_path):
    for name, text in {
        "green/a.txt": "400 10\n500 20\n600 30",
        "bare/b.txt": ".5 .1\n.55 .2\n.6 .4",
    }.items():
        (tmp_path / name).parent.mkdir()
        (tmp_path / name).write_text(text)
    (tmp_path / "notes.txt").write_text("Measured at noon.")
    with pytest.warns(sscag.LibraryWarning, match="notes.txt"):
        library = sscag.read_library(tmp_path, field="folder")
    assert (library.names, library.classes) == (["b", "a"], ["bare", "green"])
    np.testing.assert_allclose(library.wavelengths, [400, 500, 550, 600])
    np.testing.assert_allclose(library.spectra, [[np.nan, 0.1, 0.2, 0.4], [0.1, 0.2, 0.25, 0.3]])


@pytest.mark.parametrize("name", ["clusters.sli", "clusters.csv"])
def test_saved_spectra_are_read_back_as_reflectance(tmp_path, name):
    stored = ((SPECTRA + 0.2) * 20000)[np.repeat([0, 1], [12, 8])] * np.ones((10, 1, 1))
    scene = sscag.Scene(stored, wavelengths=WAVELENGTHS, good_bands=[0, 1, 3])
    scene.metadata.scale_offset = np.full(4, 5e-5), np.full(4, -0.2)
    result = sscag.fit(scene, n_clusters=2).named(["=grass", "Böden"])
    result.save(tmp_path / "map.npy", spectra=tmp_path / name)
    library = sscag.read_library(tmp_path / name)
    assert library.names == result.names
    np.testing.assert_allclose(library.wavelengths, WAVELENGTHS)
    np.testing.assert_allclose(library.spectra, SPECTRA * [1, 1, np.nan, 1])
    if name.endswith(".sli"):
        other = spectral.envi.open(tmp_path / "clusters.hdr")
        np.testing.assert_array_equal(other.spectra, library.spectra)
        assert other.bands.centers == WAVELENGTHS


def test_a_library_from_arrays_checks_its_lengths_and_escapes_its_names():
    library = sscag.Library(SPECTRA * 1e4, WAVELENGTHS, classes=["<b>", "soil"])
    np.testing.assert_allclose(library.spectra, SPECTRA)
    assert "&lt;b&gt;" in library._repr_html_()
    with pytest.raises(ValueError, match="one spectrum in each row"):
        sscag.Library(SPECTRA.T, WAVELENGTHS)
    with pytest.raises(ValueError, match="1 names for 2 spectra"):
        sscag.Library(SPECTRA, WAVELENGTHS, ["grass"])


@pytest.mark.parametrize(
    "text",
    [
        "name,450,550,650\ngrass,5,12,4\nsoil,10,15,20\nTotal,15,27,24\nStd. dev,2,1,8",
        "plot,name,450,550,650\n1,grass,5,12,4\n2,soil,10,15,20\nTotal,,15,27,24",
        "wl,grass,grass_sd,soil,Sum\n450,5,6,10,15\n550,12,1,15,27\n650,4,1,20,24\nTotal,21,8,45,66",
    ],
)
def test_statistics_are_left_out_with_a_warning(tmp_path, text):
    with pytest.warns(sscag.LibraryWarning, match="statistics"):
        library = read_text(tmp_path, text)
    assert library.names == ["grass", "soil"]
    np.testing.assert_allclose(library.spectra, [[0.05, 0.12, 0.04], [0.1, 0.15, 0.2]])


def test_only_an_instruments_own_columns_are_left_out(tmp_path):
    titles = "nm,Channel sand,Chan.#,nm,Rad. pine,Rad. (Target),DN 3,Mean"
    lines = [f"{nm},0.1,7,{nm},0.2,900,0.3,0.4" for nm in WAVELENGTHS]
    library = read_text(tmp_path, "\n".join([titles, *lines]))
    assert library.names == ["Channel sand", "Rad. pine", "DN 3", "Mean"]
    assert library.spectra[:, 0].tolist() == [0.1, 0.2, 0.3, 0.4]


def test_spectra_in_other_units_than_the_rest_get_a_warning():
    with pytest.warns(sscag.LibraryWarning, match="such as 'c', lie far above"):
        sscag.Library([*SPECTRA, 100 * SPECTRA[0]], WAVELENGTHS, list("abc"))


@pytest.mark.parametrize(
    ("source", "message"), [(None, "read from a file"), ("https://127.0.0.1/a.sli", "Download it")]
)
def test_a_library_must_be_local_files(source, message):
    with pytest.raises((ValueError, FileNotFoundError), match=message):
        sscag.read_library(source)
