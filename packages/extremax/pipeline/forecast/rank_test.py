import numpy as np

from extremax.pipeline.forecast.rank import by_neighbours, by_svm, choose_rank
from extremax.pipeline.runs.labels import Labelled


def test_sheets_too_thin_for_the_svm_get_the_coordinate_that_parts_them():
    """Two spirals interleave in two coordinates and lie apart in the third. One leads to events."""
    generator = np.random.default_rng(0)
    turns, ahead = generator.uniform(1, 7, 6000), generator.random(6000) < 0.5
    plane = turns * np.exp(2j * np.pi * (turns + ahead / 2))
    z = np.stack([plane.real, plane.imag, ahead], axis=1).astype(np.float32)
    data = Labelled([z], [ahead], [np.zeros_like(ahead)])
    assert choose_rank(data, by_neighbours) == 2
    assert choose_rank(data, by_svm) == 3
