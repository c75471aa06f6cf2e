import jax
import numpy as np
import pytest
from scipy.linalg import block_diag, subspace_angles

from extremax import cobras, surrogates
from extremax.api.snapshots import analyze_snapshots

KEY = jax.random.key(0)
TURN = 0.98 * np.array([[np.cos(1), -np.sin(1)], [np.sin(1), np.cos(1)]])
# The first pair drives the second, which holds the quantity. The third is large and irrelevant.
STEP = block_diag(TURN, 0.5 * TURN, TURN.T) + np.eye(6, k=-2) * [1, 1, 0, 0, 0, 0]
SETTINGS = {"horizon": 3, "key": KEY, "recipe": {"updates": 1500}, "design": {"depth": 1}}


def quantity(state):
    return state[2] ** 2 + state[3] ** 2


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    states = rng.normal(size=(4000, 6)) * [1, 1, 1, 1, 20, 20]
    for k in range(1, len(states)):
        states[k] += STEP @ states[k - 1]
    powers = [np.linalg.matrix_power(STEP, k)[2:4] for k in (1, 2, 3)]
    gradients = sum(2 * rng.normal(size=(4000, 1)) * (states @ p.T @ p) for p in powers)
    return states.astype(np.float32), gradients.astype(np.float32)


@pytest.mark.slow
def test_a_surrogate_finds_the_modes_of_the_true_gradients(data, tmp_path):
    states, gradients = data
    result = analyze_snapshots(states, quantity, name="<script>", **SETTINGS)
    true = np.asarray(cobras.balance(states, gradients, 2).psi)
    assert np.cos(subspace_angles(np.asarray(result.projection.psi).T, true.T)).min() > 0.97
    assert result.summary["surrogate"]["agreement"].cosines.min() > 0.97
    precision = {name: s.average_precision.value for name, s in result.summary["forecast"].items()}
    assert precision["CoBRAS"] > 2 * precision["POD"]
    assert isinstance(result.surrogate, surrogates.Surrogate)
    # These events come from the noise, which the surrogate lacks, so it cannot choose a gain.
    assert result.controller is None
    mechanism, _, law = result.verdict.splitlines()
    assert "state[4]" not in mechanism
    assert "state[0]" in mechanism
    assert "No control is recommended" in law
    assert any("repeats 0 of" in finding for finding in result.findings)
    page = result.report(tmp_path).read_text("utf-8")
    assert "&lt;script&gt;" in page
    assert "<script>" not in page


@pytest.mark.slow
def test_shuffled_snapshots_give_no_modes(data):
    result = analyze_snapshots(np.random.default_rng(1).permutation(data[0]), quantity, **SETTINGS)
    assert result.projection is result.classifier is result.controller is None
    assert "no CoBRAS modes" in result.verdict
    assert any("learned no dynamics" in warning for warning in result.warnings)


@pytest.mark.slow
def test_own_gradients_train_nothing_and_those_of_the_test_data_are_left_out(data):
    states, gradients = data
    result = analyze_snapshots(states, quantity, gradients=gradients, **SETTINGS)
    expected = cobras.balance(states[:3000], gradients[:3000], 2)
    np.testing.assert_allclose(result.projection.psi, expected.psi, atol=1e-3)
    assert result.surrogate is None


@pytest.mark.slow
def test_low_events_are_the_high_ones_of_the_negative_and_keep_their_sign(data):
    options = SETTINGS | {"gradients": data[1], "classifier_samples": 500}
    high = analyze_snapshots(data[0], quantity, **options)
    low = analyze_snapshots(data[0], lambda x: -quantity(x), below=True, **options)
    assert low.threshold == low.summary["threshold"] == -high.threshold < 0
    assert low.scores == high.scores
    assert f"below {low.threshold:.4g}" in low.findings[0]
    assert not any("--below" in text for text in low.warnings)
    forgot = analyze_snapshots(data[0], lambda x: -quantity(x), threshold=low.threshold, **options)
    assert "pass --below" in forgot.warnings[0]


def test_too_little_data_is_said_first(data):
    result = analyze_snapshots(data[0][:60], quantity, **SETTINGS)
    assert result.warnings[0].startswith("Too little data")
    assert result.projection is result.surrogate is None


def test_without_events_there_are_modes_but_no_forecaster(data):
    result = analyze_snapshots(data[0], quantity, gradients=data[1], threshold=1e9, **SETTINGS)
    assert result.warnings[0].startswith("Too few events")
    assert result.projection.rank == 2
    assert result.classifier is result.scores is None


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rank": 7}, "only 6 entries"),
        ({"quantity": "median"}, "'mean-square' or 'max'"),
        ({"quantity": lambda state: state}, "one real number"),
        ({"gradients": np.ones((5, 7))}, "shaped like a state"),
        ({"design": {"width": 10**11}}, "GB of memory"),
        ({"horizon": 5000}, "too short"),
    ],
)
def test_bad_requests_are_refused(data, change, message):
    with pytest.raises(ValueError, match=message):
        analyze_snapshots(data[0], **(SETTINGS | {"quantity": quantity} | change))
