"""The estimators against a published example, their equations, and repeated sampling."""

import numpy as np
import pytest
import rasterio
from class_maps import GRID, LEGEND, UTM, answer, map_and_truth, quietly, write_tiff
from numpy.testing import assert_allclose, assert_array_equal

import sscag


def test_the_worked_example_of_olofsson_et_al():
    sizes = np.array([200_000, 150_000, 3_200_000, 6_450_000])
    counts = np.array([[66, 0, 5, 4], [0, 55, 8, 12], [1, 0, 153, 11], [2, 1, 9, 313]])
    values = np.repeat(np.arange(1, 5, dtype=np.uint8), sizes).reshape(2500, 4000)
    reference = {
        divmod(int(start) + 1000 * i, 4000): int(true_class)
        for start, row in zip(np.cumsum(sizes) - sizes, counts, strict=True)
        for i, true_class in enumerate(np.repeat([1, 2, 3, 4], row))
    }
    scene = sscag.Scene(values, transform=GRID, crs=UTM)
    report = sscag.assess(scene, reference, assume_random=True)

    assert_array_equal(report.matrix, counts)
    assert (round(report.oa, 4), round(report.oa_se, 4)) == (0.9465, 0.0094)
    assert report.users.round(3).tolist() == [0.880, 0.733, 0.927, 0.963]
    assert report.producers.round(3).tolist() == [0.749, 0.847, 0.935, 0.962]
    assert (report.areas_m2 / 1e4).round().tolist() == [21_158, 11_686, 285_770, 581_386]
    assert (1.96 * report.areas_se / 1e4).round().tolist() == [6_158, 3_756, 15_510, 16_282]


@pytest.mark.parametrize("seed", range(3))
def test_standard_errors_equal_the_published_equations(seed):
    mapped, truth = map_and_truth(seed=seed)
    report = sscag.assess(mapped, answer(sscag.sample(mapped, 300, random_state=seed), truth))
    sizes, n = report.mapped_pixels, report.matrix.sum(axis=1)
    rates = report.matrix / n[:, None]
    users, totals = np.diag(rates), sizes @ rates
    producers = sizes * users / totals
    terms = sizes[:, None] ** 2 * rates * (1 - rates) / (n[:, None] - 1)
    own, others = np.diag(terms), terms.sum(axis=0) - np.diag(terms)

    assert_allclose(report.proportions, sizes[:, None] * rates / sizes.sum())
    assert_allclose(report.oa_se, np.sqrt(own.sum()) / sizes.sum())
    assert_allclose(report.users_se, np.sqrt(users * (1 - users) / (n - 1)))
    variances = (own * (1 - producers) ** 2 + producers**2 * others) / totals**2
    assert_allclose([report.producers, report.producers_se], [producers, np.sqrt(variances)])
    assert_allclose(report.areas_pixels_se, np.sqrt(terms.sum(axis=0)))
    assert_allclose(report.shares_se * sizes.sum(), report.areas_pixels_se)
    assert np.isnan(report.areas_m2).all()


def coverage(mapped, truth, strata, n_runs):
    """Give how often the 95% intervals hold the true OA and each true area."""
    true = [np.mean(mapped == truth), *(np.sum(truth == value) for value in LEGEND)]
    hits = []
    for seed in range(n_runs):
        points = sscag.sample(mapped if strata is None else strata, 400, random_state=seed)
        report = sscag.assess(mapped, answer(points, truth), strata=strata)
        errors = np.abs([report.oa, *report.areas_pixels] - np.array(true))
        hits.append(errors <= 1.96 * np.array([report.oa_se, *report.areas_pixels_se]))
    return np.mean(hits, axis=0)


def test_intervals_cover_the_truth_about_95_times_in_100():
    rates = coverage(*map_and_truth(), None, 300)
    assert ((rates >= 0.915) & (rates <= 0.985)).all(), rates


def test_a_sample_of_one_map_assesses_another():
    first, truth = map_and_truth()
    second = np.where(first == 20, truth, first)
    second[:30] = 10
    rates = coverage(second, truth, first, 100)
    assert 0.92 <= rates.mean() <= 0.985, rates


def test_on_a_grid_of_degrees_points_count_by_their_area():
    values = np.ones((80, 60), np.uint8)
    truth = values + (np.arange(80) < 50)[:, None]  # Class 2 lies north of 30°.
    degrees = {"transform": rasterio.Affine(1, 0, 0, 0, -1, 80), "crs": "EPSG:4326"}
    path = write_tiff("map.tif", values, **degrees)
    on_sphere = 1 - 0.5 / np.sin(np.radians(80))

    whole = quietly(sscag.assess, path, truth)
    assert whole.shares[1] == pytest.approx(on_sphere, abs=0.004)
    assert (whole.design, whole.oa_se, whole.intervals_hold) == ("census", 0, True)
    sampled = quietly(sscag.assess, path, answer(sscag.sample(path, 1500), truth))
    assert abs(sampled.shares[1] - on_sphere) < 3 * sampled.shares_se[1] < 50 / 80 - on_sphere
    assert sampled.areas_m2.sum() == pytest.approx(whole.mapped_areas_m2.sum())
