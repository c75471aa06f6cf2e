import numpy as np

from extremax.pipeline.forecast.labels import Labelled
from extremax.pipeline.modes.rank import by_neighbours, by_svm, choose_rank


def test_sheets_too_thin_for_the_svm_get_the_coordinate_that_parts_them():
    """A spiral in two coordinates, unrolled by the third. Events follow half a turn."""
    turns = np.random.default_rng(0).uniform(0, 10, 9000)
    plane = (3 + turns) * np.exp(2j * np.pi * turns)
    z = np.stack([plane.real, plane.imag, turns], axis=1).astype(np.float32)
    ahead = np.abs(turns - 4.5) < 0.25
    data = Labelled([z], [ahead], [np.zeros_like(ahead)])
    assert choose_rank(data, by_neighbours) == 2
    assert choose_rank(data, by_svm) == 3
