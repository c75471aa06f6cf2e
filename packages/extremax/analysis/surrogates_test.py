import numpy as np

from extremax.analysis.surrogates import wild_samples


def test_only_large_gradients_that_the_trainings_dispute_are_wild():
    first = np.ones((4, 30, 5), np.float32)
    second = 1.05 * first
    first[0, 0], second[0, 0] = 100, 110  # A heavy tail, which both see.
    first[3, 2], second[3, 2] = 900, 600  # Both are unstable.
    first[1, 1], second[2, 2], first[3, 0] = 1e30, -50, np.nan
    second[0, 1] = -1  # Disputed, but too small to matter.
    assert np.argwhere(wild_samples(first, second)).tolist() == [[1, 1], [2, 2], [3, 0], [3, 2]]
