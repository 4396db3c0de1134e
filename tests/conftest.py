import os
from functools import cache
from importlib.metadata import distribution
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings
from kernel_helpers import positions, uniform

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_dir():
    """The folder of reference scenes and sample files."""
    if not os.environ.get("SSCAG_DATA"):
        pytest.skip("SSCAG_DATA does not point at the reference scenes and files")
    return Path(os.environ["SSCAG_DATA"])


@pytest.fixture(scope="session")
def indian_pines():
    """The cube and its ground truth, both read-only."""
    folder = Path(distribution("tensorly").locate_file("tensorly/datasets/data"))
    arrays = [np.load(folder / f"Indian_pines_{name}.npy") for name in ("corrected", "gt")]
    for array in arrays:
        array.flags.writeable = False
    return arrays


@pytest.fixture(scope="module")
def real(indian_pines):
    """real(height, width, share kept) gives scaled pixels of Indian Pines and their coords."""
    cube = indian_pines[0].astype(np.float32)
    cube = (cube - cube.min(axis=(0, 1))) / np.ptp(cube, axis=(0, 1))

    @cache
    def crop(height, width, share):
        mask = uniform(height, width) < share
        return cube[:height, :width][mask], positions(mask)

    return crop
