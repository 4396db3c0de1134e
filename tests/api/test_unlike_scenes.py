"""`fit_scenes` warns of the same faults in a scene as `predict` does."""

import numpy as np
import pytest
from synthetic import fields

import sscag

CUBE = fields(4)[0]
FAULTS = {
    "offset": CUBE[::-1] + 2 * CUBE.mean(),
    "reverse order": CUBE[::-1, :, ::-1],
    "Band 3 holds one value": np.where(np.arange(CUBE.shape[2]) == 3, 0, CUBE[::-1]),
}


@pytest.mark.parametrize("words", FAULTS)
def test_a_faulty_scene_is_named_by_both(words):
    with pytest.warns(sscag.DataShiftWarning, match=words):
        sscag.fit(CUBE, n_clusters=4).model.predict(FAULTS[words])
    for scenes in [CUBE, FAULTS[words]], [FAULTS[words], CUBE]:
        with pytest.warns(sscag.DataShiftWarning, match=words):
            sscag.fit_scenes(scenes, 4)


def test_a_scene_in_other_light_or_with_fewer_materials_is_no_fault(recwarn):
    sscag.fit_scenes([CUBE, 1.1 * CUBE[::-1], CUBE[:8, :8]], 4)
    assert not recwarn
