import extremax
from extremax.jobs.testing import run_job


def test_the_smoke_preset_compares_forecasters_and_keeps_the_winner(tmp_path):
    results = run_job("kflow-forecast", tmp_path, "--preset", "smoke")

    assert set(results["forecast"]) == {
        *(f"{name}, rank 2" for name in ("CoBRAS", "kernel CoBRAS", "POD")),
        *("full state", "(1,0) amplitude", "present dissipation"),
    }
    assert all(list(curve) == ["4", "8"] for curve in results["forecast"].values())
    attempts = results["search"]["best coordinates"]["attempts"]
    assert {a["features"]["reduced"] for a in attempts} == {False, True}
    assert attempts[0]["validation"] == max(a["validation"] for a in attempts)
    assert extremax.load(tmp_path / "best-embedding").rank == attempts[0]["rank"]
    assert "levels_off" not in results["claims"], "The smoke preset has no lead of 16."
