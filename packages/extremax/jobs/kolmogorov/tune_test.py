import pytest

import extremax
from extremax.jobs.testdata import layouts
from extremax.store.results import read_results

JOB = "kflow-tune"


@pytest.mark.slow
def test_smoke_tunes_and_saves_the_law_that_it_recommends(smoke):
    results = read_results(smoke)
    laws = results["laws"]
    assert laws["tuned ring law"]["gain"] != pytest.approx(
        laws["capped ring law"]["gain"], rel=1e-3
    )
    saved = extremax.load(smoke / "controller")
    assert saved.gain == pytest.approx(results["ladder"]["gain"])
    assert laws["tuned ring law with headroom"]["gain"] >= 0.999 * laws["tuned ring law"]["gain"]
    assert len(results["candidates"]) == 2
    assert saved.gain == pytest.approx(laws[results["recommended"]]["gain"])
    assert (
        results["control"]["capped ring law through actuators"]["mean_squared_effort"]["value"] > 0
    )


@pytest.mark.slow
def test_the_folder_keeps_its_released_layout(smoke):
    assert layouts.lost(smoke) == []


@pytest.mark.slow
def test_a_killed_run_resumes_to_the_same_results(smoke, survives_kills):
    survives_kills(JOB, smoke, "--preset", "smoke")
