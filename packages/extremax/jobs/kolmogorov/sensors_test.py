import numpy as np
import pytest

import extremax
from extremax.jobs.kolmogorov.sensors_probes import Velocities, positions
from extremax.jobs.kolmogorov.sensors_settings import SensorSettings
from extremax.jobs.testdata import layouts
from extremax.store import legacy
from extremax.store.results import read_results

JOB = "kflow-sensors"


@pytest.mark.parametrize("points", [15, 16])
def test_probes_read_the_velocity_of_a_known_stream_function(points):
    """ψ = sin(2x − 3y) + cos x, between the points of the grid too."""
    x, y = positions(points).reshape(points, points, 2).transpose(2, 0, 1)
    vorticity = 13 * np.sin(2 * x - 3 * y) + np.cos(x)
    x, y = positions(7).T
    exact = np.stack([-3 * np.cos(2 * x - 3 * y), np.sin(x) - 2 * np.cos(2 * x - 3 * y)], axis=1)
    np.testing.assert_allclose(Velocities(7)(vorticity), exact, atol=1e-5)


def test_a_run_from_before_the_caps_margin_resumes_without_it():
    former = SensorSettings(adaptive_steps=False, cap_share=1.0)
    stored = {name: value for name, value in former.recorded().items() if name != "cap_share"}
    assert legacy.job_settings("kflow_sensors", SensorSettings(), stored) == former
    assert (
        legacy.job_settings("kflow_sensors", SensorSettings(), SensorSettings().recorded())
        == SensorSettings()
    )


@pytest.mark.slow
def test_smoke_saves_the_loop_that_it_reports(smoke):
    results, loop = read_results(smoke), extremax.load(smoke / "controller")
    np.testing.assert_allclose(results["probes"], positions(8)[np.asarray(loop.sites)])
    reading = np.ones((8, 2))
    forcing = loop.step(loop.start(reading), reading)[1]
    assert forcing.shape == (32, 32)
    assert forcing.any()
    assert results["estimation"]["error"]["value"] < 0.3
    efforts = {name: case["effort_ratio"]["value"] for name, case in results["study"].items()}
    assert (efforts["no control"], efforts["whole state"]) == (0, 1)
    assert len(set(efforts.values())) == len(efforts) == 8
    assert layouts.lost(smoke) == []
