import numpy as np

from extremax.pipeline.control import starts
from extremax.pipeline.runs.source import STATE, Runs


def test_a_long_active_spell_is_harder_than_a_higher_spike_and_nothing_past_a_cut_is_taken():
    values = np.zeros((4, 20))
    values[0, 5] = 100
    values[1, 8:13] = 2
    values[2, 4:9], values[2, 12:] = 1, 50
    states = np.arange(80.0).reshape(4, 20, 1)
    runs = Runs(values, {STATE: states}, 1, [20, 20, 12, 2], states[:, -1])
    taken = starts.unsettled(runs, 4, 5)[:, 0].astype(int)
    assert len(taken) == 3
    assert values.ravel()[taken[:2]].tolist() == [2, 1]
