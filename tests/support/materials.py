"""Made-up materials, and scenes of them, for the tests of libraries and unmixing."""

import numpy as np

import sscag

NAMES = ["asphalt", "concrete", "grass", "soil"]
SCENE_NM = np.linspace(420, 2400, 45)


def reflectances(nm):
    """Give a spectrum for each of `NAMES`. The first two differ almost only in brightness."""
    rise = (nm - 400) / 2000
    grass = 0.04 + 0.45 / (1 + np.exp((720 - nm) / 30)) * np.exp(-((rise / 0.7) ** 2))
    return np.array([0.07 + 0.02 * rise, 0.4 + 0.1 * rise, grass, 0.08 + 0.4 * rise**0.7])


def library():
    nm = np.arange(400.0, 2500, 2)
    return sscag.Library(reflectances(nm), nm, [f"{name} 1" for name in NAMES], NAMES)


def mixed_scene(noise=0.001, mixed_rows=6):
    """Give a reflectance cube of four pure stripes over some mixed rows, and its fractions."""
    rng = np.random.default_rng(0)
    fractions = np.eye(4)[np.repeat(range(4), [14, 12, 10, 8])] * np.ones((36, 1, 1))
    fractions[36 - mixed_rows :] = rng.dirichlet(np.ones(4), (mixed_rows, 44))
    cube = fractions @ reflectances(SCENE_NM)
    return (cube + rng.normal(0, noise, cube.shape)).astype(np.float32), fractions


def fit(cube, n_clusters=4, wavelengths=SCENE_NM, **options):
    return sscag.fit(sscag.Scene(cube, wavelengths=wavelengths), n_clusters=n_clusters, **options)
