"""Resampling a library to a scene, and naming the scene from it."""

import materials
import numpy as np
import pytest
from materials import NAMES, SCENE_NM, fit, mixed_scene, reflectances
from scipy.spatial import ConvexHull

import sscag
from sscag._library.convolution import resample
from sscag._library.similarity import remove_continuum

CUBE, FRACTIONS = mixed_scene(mixed_rows=0)
TRUTH, LIBRARY = FRACTIONS.argmax(axis=2), materials.library()


@pytest.fixture(scope="module")
def result():
    return fit(CUBE, 2)


def dip(nm, centre, width):
    return np.exp(-4 * np.log(2) * ((nm - centre) / width) ** 2)


@pytest.mark.parametrize("fwhm", [10, 40, 180])
def test_a_gaussian_dip_widens_as_theory_says(fwhm):
    source, target = np.arange(1500.0, 500, -1), np.array([1010.0, 950, 1000])
    found = resample(dip(source, 1000, 30)[None], source, target, np.full(3, fwhm))
    width = np.hypot(30, fwhm)
    np.testing.assert_allclose(found[0], 30 / width * dip(target, 1000, width), atol=0.003)


def test_bands_outside_a_library_or_in_its_gaps_have_no_value():
    source = np.r_[400:1300:10, 1500:2000:10].astype(float)
    spectra = np.tile(source / 1e4, (2, 1))
    spectra[1, 30:36] = np.nan
    found = resample(spectra, source, np.array([350.0, 505, 725, 1400, 1600, 2100]), np.full(6, 12))
    nan = np.nan
    expected = [[nan, 0.0505, 0.0725, nan, 0.16, nan], [nan, 0.0505, nan, nan, 0.16, nan]]
    np.testing.assert_allclose(found, expected)


def test_the_scene_s_band_widths_are_used():
    nm, centres = np.arange(400.0, 1200), [500, 700, 900, 1100]
    entries = [0.5 - 0.4 * dip(nm, 700, 60), 0.5 - 0.4 * dip(nm, 700, 500) + 0.1 * (nm > 1000)]
    library = sscag.Library(entries, nm)
    cube = resample(library.spectra, nm, np.array(centres), np.full(4, 120))[TRUTH % 2]
    scores = [
        sscag.fit(sscag.Scene(cube, wavelengths=centres, fwhm=fwhm), n_clusters=2).matches(library)
        for fwhm in ([120] * 4, None)
    ]
    assert scores[0][0][0].score < 0.01 and scores[1][0][0].score > 3


def test_a_library_on_the_scene_s_own_bands_is_not_blurred():
    scene = sscag.Scene(CUBE, wavelengths=SCENE_NM, fwhm=np.full(45, 300))
    result = sscag.fit(scene, n_clusters=4)
    matches = result.matches(sscag.Library(result.spectra, SCENE_NM))
    assert all(found[0].entry == i and found[0].score < 1e-4 for i, found in enumerate(matches))


def test_the_continuum_is_the_upper_convex_hull():
    rng = np.random.default_rng(0)
    nm, spectra = np.sort(rng.uniform(2000, 2400, 30)), rng.uniform(0.1, 0.6, (20, 30))
    for spectrum, found in zip(spectra, remove_continuum(spectra, nm), strict=True):
        points = np.c_[np.r_[nm, nm[0], nm[-1]], np.r_[spectrum, 0, 0]]
        corners = np.sort([i for i in ConvexHull(points).vertices if i < 30])
        np.testing.assert_allclose(found, spectrum / np.interp(nm, nm[corners], spectrum[corners]))


def test_an_identified_model_is_an_ordinary_one(result, tmp_path):
    named = result.identify(LIBRARY)
    assert named.names == NAMES
    np.testing.assert_array_equal(named.labels, TRUTH)
    named.model.save(tmp_path / "model.npz")
    again = sscag.load_model(tmp_path / "model.npz").apply(CUBE, tile_size=16)
    assert again.names == NAMES
    np.testing.assert_array_equal(again.labels, TRUTH)
    np.testing.assert_array_equal(again.confidence, named.confidence)
    np.testing.assert_array_equal(named.with_clusters(2).confidence, result.confidence)


def test_confidence_is_the_lead_over_the_second_class(result):
    spectra = LIBRARY.spectra[[0, 1, 2, 3, 3]] * np.array([[1], [1], [1], [0.97], [1.03]])
    named = result.identify(sscag.Library(spectra, LIBRARY.wavelengths, [*NAMES, "sand"]))
    assert named.confidence[TRUTH == 3].mean() < 0.3 < 0.9 < named.confidence[TRUTH == 2].mean()
    named = result.identify(LIBRARY)
    merged = named.named(["built", "built", "grass", "built"])
    assert (merged.confidence >= named.confidence).all()
    assert (merged.confidence > named.confidence)[TRUTH == 3].all()


def test_a_class_keeps_its_value_where_others_are_absent(result):
    named = result.model.apply(sscag.Scene(CUBE[:, 27:], wavelengths=SCENE_NM)).identify(LIBRARY)
    assert (named.names, named.classes.tolist()) == (["grass", "soil"], [3, 4])
    np.testing.assert_array_equal(named.labels + 2, TRUTH[:, 27:])


def test_scaled_integers_with_an_offset_and_falling_wavelengths():
    scene = sscag.Scene(((CUBE + 0.2) * 3e4).astype("u2")[:, :, ::-1], wavelengths=SCENE_NM[::-1])
    scene.metadata.scale_offset = np.full(45, 1 / 3e4), np.full(45, -0.2)
    result = sscag.fit(scene, n_clusters=4)
    np.testing.assert_array_equal(result.identify(LIBRARY).labels, TRUTH)
    matches = result.matches(LIBRARY, top=2)
    assert [found[0].class_name for found in matches] == NAMES
    assert all(first.score < 0.5 and first.score < second.score for first, second in matches)
    np.testing.assert_allclose(matches.entry_spectra(3)[0], result.spectra[3], rtol=0.01)


def test_minerals_go_by_their_absorptions_in_the_window():
    nm = np.arange(400.0, 2500, 10)
    pure = np.array([0.7 - 0.3 * dip(nm, centre, 50) for centre in (2170, 2210, 2340, 900)])
    library = sscag.Library(pure, nm, ["alunite", "kaolinite", "limestone", "rust"])
    slopes = np.linspace([0.1, 0.9, 0.3, 0.6], [0.6, 0.2, 0.3, 0.5], len(nm)).T
    result = fit((0.3 * pure + 0.7 * slopes)[TRUTH], wavelengths=nm)
    named = result.identify(library, mode="minerals")
    np.testing.assert_array_equal(named.labels[TRUTH < 3], TRUTH[TRUTH < 3])
    assert named.confidence[TRUTH == 3].max() == 0
    with pytest.warns(sscag.LibraryWarning, match="absorption features"):
        best = result.matches(library, mode="minerals", window=(700, 1100))[3][0]
    assert (best.name, best.score) == ("rust", pytest.approx(1, abs=0.01))


def test_radiance_gets_a_warning():
    sunlight = np.exp(-SCENE_NM / 500) * (1.2 - dip(SCENE_NM, 950, 100))
    with pytest.warns(sscag.LibraryWarning, match="radiance"):
        fit(CUBE * sunlight).identify(LIBRARY)


def test_a_short_entry_is_left_out_rather_than_the_bands_that_it_lacks(result):
    spectra = LIBRARY.spectra[[0, 1, 2, 3, 3]]
    spectra[4, 200:], spectra[0, 500:560] = np.nan, np.nan
    with pytest.warns(sscag.LibraryWarning, match="Left out 1 .* 'tail'"):
        named = result.identify(sscag.Library(spectra, LIBRARY.wavelengths, [*NAMES, "tail"]))
    np.testing.assert_array_equal(named.labels, TRUTH)


def test_what_cannot_be_compared_is_refused(result):
    with pytest.raises(ValueError, match="no wavelengths"):
        sscag.fit(CUBE, n_clusters=2).identify(LIBRARY)
    nm = np.arange(2300.0, 9000, 10)
    with pytest.raises(ValueError, match="too little overlap"):
        result.identify(sscag.Library(reflectances(nm), nm))
    for options, message in [
        ({"mode": "rocks"}, "mode"),
        ({"window": (2.0, 2.4)}, "in nm"),
        ({"window": (900, 500)}, "rising"),
        ({"window": (2000, 2150), "mode": "minerals"}, "Widen the window"),
    ]:
        with pytest.raises(ValueError, match=message):
            result.identify(LIBRARY, **options)


def test_matches_are_drawn_and_shown_with_names_as_text(result, tmp_path):
    library = sscag.Library(LIBRARY.spectra, LIBRARY.wavelengths, ["$<a", "$b_^$", "c", "d"])
    matches = result.matches(library, top=9)
    figure = matches.plot(tmp_path / "matches.png")
    assert [len(axes.lines) for axes in figure.axes] == [5, 5]
    assert "$&lt;a" in matches._repr_html_()


def test_the_santa_barbara_library_names_real_scenes(data_dir):
    library = sscag.read_library(data_dir / "libraries/envi/roberts2017_urban.sli", "Level_2")
    covers = [
        ("GV", "tree", "vegetation", "low vegetation"),
        ("paved", "roof", "turf", "road", "pavement"),
        ("NPV", "ROCK", "SOIL", "dirt", "soil"),
        ("water",),
    ]
    cover_of = np.vectorize({name: i for i, names in enumerate(covers) for name in names}.get)
    scores = []
    for name in ("jasper_ridge", "moffett", "enmap_potsdam"):
        arrays = {}
        for folder in ("scenes", "libraries/references"):
            with np.load(data_dir / folder / f"{name}.npz") as archive:
                arrays.update(archive)
        named = fit(arrays["cube"], 4, arrays["wavelengths"], mask=arrays["valid"]).identify(
            library
        )
        is_known = arrays["valid"] & (arrays["gt"] > 0)
        truth = cover_of(arrays["names"])[arrays["gt"][is_known] - 1]
        scores.append(np.mean(cover_of(named.names)[named.labels[is_known]] == truth))
    assert np.mean(scores) >= 0.86
