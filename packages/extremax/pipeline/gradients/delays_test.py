import jax
import numpy as np
import pytest
from scipy import signal

from extremax.pipeline.gradients.delays import with_delays
from extremax.pipeline.gradients.surrogate import Learned
from extremax.pipeline.gradients.training import TrainingConfig
from extremax.pipeline.runs.record import as_record
from extremax.pipeline.runs.recorded import prepare
from extremax.runtime.workspace import Workspace


@pytest.mark.slow
def test_the_positions_of_two_oscillators_get_delays_and_keep_their_split():
    kicks = np.random.default_rng(0).normal(size=(2, 1000, 2))
    runs = list(signal.lfilter([1], [1, -1.9, 0.98], kicks, axis=1))
    unset = dict.fromkeys(["lead", "rank", "threshold", "grid_axes", "periodic"])
    budgets = {"gradient_samples": 99, "classifier_samples": 99}
    data = prepare(as_record(runs), lambda x: x[1], dt=1.0, horizon=4, **unset, **budgets)
    found = with_delays(Workspace(), Learned(data, TrainingConfig()), None, jax.random.key(0)).data

    span, states = found.delays.span, found.record.snapshots
    assert found.record.lengths == [1000 - span] * 2
    np.testing.assert_array_equal(
        found.test_part.of(states)[:, -1], data.test_part.of(data.record.snapshots)
    )
    np.testing.assert_allclose(states[1000 - span, 0], runs[1][0], rtol=1e-6)
    assert found.quantity.function(jax.device_put(states[5])) == found.quantity.values[5]
