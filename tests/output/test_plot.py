"""The overview figure of a result, and the palette."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from handmade import make_map, random_labels
from scipy.spatial.distance import pdist

import sscag
from sscag._output import plot as _plot
from sscag._output.colors import palette, to_lab


@pytest.fixture(autouse=True)
def no_windows():
    plt.switch_backend("agg")
    yield
    plt.close("all")


def panels(figure):
    return {
        axes.get_title().split(" (")[0]: np.asarray(axes.images[0].get_array())
        for axes in figure.get_axes()
        if axes.images
    }


def test_twenty_colours_are_far_apart_and_far_from_black_and_white():
    assert to_lab(np.array([[255, 0, 0]]))[0] == pytest.approx([53.2, 80.1, 67.2], abs=0.1)
    colors = np.vstack([palette(20), [[0, 0, 0], [255, 255, 255]]])
    assert pdist(to_lab(colors)).min() > 25  # About 2.3 is just noticeable.


def test_colours_never_repeat_or_depend_on_the_count():
    assert len(np.unique(palette(65_535), axis=0)) == 65_535
    assert np.array_equal(palette(300), palette(5000)[:300])


def test_the_picture_has_image_map_confidence_and_spectra():
    labels = random_labels()
    result = make_map(labels, dropped_bands={2: "constant"})
    figure = result.plot()
    shown = panels(figure)
    assert list(shown) == ["Image", "Map", "Confidence"]
    assert np.array_equal(shown["Map"][labels >= 0, :3], palette(5)[labels[labels >= 0]])
    for image in shown.values():
        assert np.array_equal(image[..., 3] > 0, labels >= 0)
    lines = next(axes for axes in figure.get_axes() if axes.get_legend()).lines
    result.spectra[:, 2] = np.nan
    assert np.array_equal([line.get_ydata() for line in lines], result.spectra, equal_nan=True)


def test_colours_match_the_truth_and_unlabelled_pixels_can_be_black():
    labels = random_labels(4)
    truth = np.array([30, 10, 20, 0, 0])[labels]
    for shown in (
        panels(make_map(labels).plot(truth=truth)),
        panels(_plot.compare_maps(truth, {"Map": labels})),
    ):
        assert np.array_equal(shown["Map"][truth > 0], shown["Ground truth"][truth > 0])
        assert len(np.unique(shown["Map"][labels >= 0], axis=0)) == 4
    hidden = panels(make_map(labels).plot(truth=truth, hide_unlabelled=True))
    assert (hidden["Map"][truth == 0] == (0, 0, 0, 255)).all()


@pytest.mark.parametrize(
    ("wavelengths", "dropped", "expected"),
    [
        ([460, 550, 650, 850, 880, 2200], {}, [3, 2, 1]),
        ([460, 550, 650, 850, 880, 2200], {3: "bad"}, [4, 2, 1]),
        ([400, 460, 500, 550, 650, 700], {}, [4, 3, 1]),
        ([2500, 2200, 1900, 1600, 1300, 1000], {}, [0, 3, 4]),
        (None, {3: "alpha", 4: "", 5: ""}, [0, 1, 2]),
    ],
)
def test_false_colour_follows_the_wavelengths(wavelengths, dropped, expected):
    labels = random_labels()
    cube = labels[..., None] * [2, 1, 1, 2, 2, 1]
    result = make_map(labels, cube, dropped, wavelengths=wavelengths)
    assert _plot.false_color_bands(result, None)[0] == expected
    assert _plot.false_color_bands(result, (5, 0, 1))[0] == [5, 0, 1]


def test_the_stretch_ignores_hot_and_missing_pixels():
    values = np.linspace(0, 1, 1200).reshape(20, 20, 3)
    values[0, :3] = [[1e30], [np.nan], [-9999]]
    image = _plot.stretch(values, values[..., 0] != -9999)
    assert image[10, 0, :3] == pytest.approx([127] * 3, abs=6)


@pytest.mark.parametrize("shape", [(9000, 300), (300, 9000), (1, 400), (1, 2)])
def test_a_flight_line_is_thinned_and_folded_in_order(shape):
    along = np.indices(shape)[np.argmax(shape)]
    labels = (along * 2 // max(shape)).astype(np.int32)
    result = make_map(labels, np.ones((*shape, 1), np.uint8))
    image = panels(result.plot())["Map"]
    assert max(image.shape) <= 1000
    assert result.labels.largest_read <= 1.1e6
    assert max(image.shape[:2]) <= 7 * min(image.shape[:2])
    ids = image[image[..., 3] > 0, 0] == palette(2)[1, 0]
    assert (ids[0], ids[-1], ids.mean()) == (0, 1, pytest.approx(0.5, abs=0.01))


def test_rows_with_coordinates_are_drawn_and_saved_at_their_coordinates(tmp_path):
    rng = np.random.default_rng(0)
    truth = np.repeat([1, 2], 6)[None].repeat(9, axis=0)
    truth[2:4, 1:9] = 0
    coords = rng.permutation(np.argwhere(truth))
    listed = truth[tuple(coords.T)]
    spectra = listed[:, None] + rng.normal(0, 0.01, (len(coords), 4))
    result = sscag.fit(spectra, coords, n_clusters=2, method="kmeans")
    for form in (listed, truth):
        shown = panels(result.plot(truth=form))
        assert np.array_equal(shown["Map"][..., 3] > 0, truth > 0)
        assert np.array_equal(shown["Map"][truth > 0], shown["Ground truth"][truth > 0])
    for name, form in (("map.tif", truth), ("map.npy", listed), ("map.mat", listed)):
        result.save(tmp_path / name)
        assert sscag.score(form, tmp_path / name).oa == 1


def test_a_picture_is_saved_once_and_leaves_no_window(tmp_path):
    result = make_map(random_labels(300))
    result.plot(tmp_path / "map.png")
    assert plt.imread(tmp_path / "map.png").std() > 0.1
    assert not plt.get_fignums()
    with pytest.raises(FileExistsError):
        result.plot(tmp_path / "map.png")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bands": (0, 1)}, "three bands"),
        ({"bands": (0, 1, 4)}, "from 0 to 3"),
        ({"hide_unlabelled": True}, "needs the truth"),
        ({"truth": np.ones((2, 2))}, r"\(2, 2\).*\(23, 31\)"),
        ({"path": "map.xyz"}, r"\.png"),
    ],
)
def test_bad_options_name_the_cause(options, message):
    with pytest.raises(ValueError, match=message):
        make_map(random_labels()).plot(**options)
