"""A small scene with every kind of gap, for the tests that compare ways of running."""

import numpy as np

NODATA = -9999
METHODS = {
    "auto": {},
    "sscag": {"method": "sscag", "radius": 2, "windows": (3, 5), "n_anchors": 60},
}


def awkward_scene(indian_pines):
    """The cube and its mask. Whole tiles are masked, NaN or nodata, and two bands are dead."""
    rng = np.random.default_rng(0)
    cube = indian_pines[0][20:110, 30:131, ::10].astype(np.float32)
    cube[:, :, 3], cube[:, :, 7] = np.nan, 5
    cube[:34, :35] = NODATA
    cube[60:, 64:] = np.nan
    for value in (np.nan, np.inf, NODATA):
        cube[rng.integers(90, size=30), rng.integers(101, size=30), 11] = value
    mask = rng.random(cube.shape[:2]) > 0.05
    mask[:36, 62:] = False
    return cube, mask


def scattered_rows(cube, mask):
    """Shuffled pixels with gaps, as a table and its coordinates."""
    coords = np.random.default_rng(1).permutation(np.argwhere(mask))
    return cube[tuple(coords.T)], coords


def write_envi(path, cube, interleave="bil"):
    axes = {"bsq": (2, 0, 1), "bil": (0, 2, 1), "bip": (0, 1, 2)}[interleave]
    np.ascontiguousarray(cube.transpose(axes)).tofile(path.with_suffix(".img"))
    path.with_suffix(".hdr").write_text(
        "ENVI\nlines = {}\nsamples = {}\nbands = {}\n".format(*cube.shape)
        + f"data type = {2 if cube.dtype == np.int16 else 4}\ninterleave = {interleave}\n"
        + f"byte order = 0\ndata ignore value = {NODATA}\n"
    )
    return path.with_suffix(".hdr")


def assert_same_result(found, expected):
    assert len(np.unique(expected.labels)) > 2
    np.testing.assert_array_equal(found.labels, expected.labels, strict=True)
    np.testing.assert_array_equal(found.confidence, expected.confidence, strict=True)
    np.testing.assert_array_equal(found.sizes, expected.sizes)
    np.testing.assert_allclose(found.spectra, expected.spectra, rtol=1e-6)
    assert found.report == expected.report
