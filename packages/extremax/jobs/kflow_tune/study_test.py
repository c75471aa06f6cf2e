import pytest

import extremax
from extremax.jobs.testing import run_job


def test_smoke_tunes_and_saves_the_law_that_it_recommends(tmp_path):
    results = run_job("kflow-tune", tmp_path, "--preset", "smoke")
    laws = results["laws"]
    assert laws["tuned ring law"]["gain"] != pytest.approx(
        laws["capped ring law"]["gain"], rel=1e-3
    )
    saved = extremax.load(tmp_path / "controller")
    assert saved.gain == pytest.approx(laws[results["recommended"]]["gain"])
    assert (
        results["control"]["capped ring law through actuators"]["mean_squared_effort"]["value"] > 0
    )
