import shutil

import numpy as np
import pytest

import extremax
from extremax.jobs.kolmogorov.settings import ControlSettings
from extremax.jobs.kolmogorov.waves import dominant_wave
from extremax.jobs.testdata import layouts
from extremax.jobs.testing import run_job
from extremax.store import legacy
from extremax.store.results import read_results

JOB = "kflow-control"


def test_smoke_finds_the_wave_and_saves_what_it_reports(smoke):
    results = read_results(smoke)
    projection, classifier, controller = (
        extremax.load(smoke / name) for name in ("projection", "classifier", "controller")
    )
    assert dominant_wave(projection.psi[0]).wavenumber == (1, 0)
    assert 0.12 < results["threshold"] < 0.3
    assert controller.radius == pytest.approx(results["radius"]["CoBRAS"])
    # Events come from inside the ring.
    ring = float(controller.radius) * np.array([[1, 0], [0, 1], [-1, 0], [0, -1]])
    assert classifier.decision(0.4 * ring).mean() > classifier.decision(ring).mean()
    assert set(results["forecast"]) == {"CoBRAS", "POD", "present dissipation", "(1,0) amplitude"}
    tried = [(trial["kind"], trial["size"]) for trial in results["robustness"]["trials"]]
    assert tried == [
        ("Reynolds number", -0.1),
        ("Reynolds number", 0.1),
        ("delay", 1),
        ("delay", 2),
    ]

    with pytest.raises(ValueError, match="gain"):
        run_job("kflow-control", smoke, "--preset", "smoke", "--gain", "2")


def test_the_folder_keeps_its_released_layout(smoke):
    assert layouts.lost(smoke) == []


def test_a_renamed_stage_and_a_missing_piece_break_that_layout(smoke, tmp_path):
    stages = shutil.copytree(smoke, tmp_path / "run") / "stages"
    (stages / "burn-in").rename(stages / "spin-up")
    (stages / "test" / "0007.npz").unlink()
    assert layouts.lost(stages.parent) == [
        "stages/burn-in, in 8 pieces",
        "stages/burn-in: final",
        "stages/test, in 8 pieces",
    ]


def test_a_killed_run_resumes_to_the_same_results(smoke, survives_kills):
    survives_kills(JOB, smoke, "--preset", "smoke", kill=True)


def test_a_run_with_the_former_defaults_resumes_with_them():
    former = ControlSettings(adaptive_steps=False, time=132.0, test_time=288.0)
    stored = {name: value for name, value in former.recorded().items() if name != "adaptive_steps"}
    assert legacy.job_settings("kflow_control", ControlSettings(), stored) == former
    assert legacy.job_settings("kflow_control", ControlSettings(time=200.0), stored).time == 200
    assert legacy.job_settings("kflow_control", ControlSettings(), former.recorded()) == former
    for later in (
        ControlSettings(),
        ControlSettings(test_time=320.0),
        ControlSettings(test_time=320.0, adaptive_steps=False),
    ):
        assert legacy.job_settings("kflow_control", ControlSettings(), later.recorded()) == later


def test_dominant_wave():
    x, y = np.meshgrid(*[2 * np.pi * np.arange(15) / 15] * 2, indexing="ij")
    wave = dominant_wave(2 * np.sin(x - 3 * y) + np.cos(4 * y))
    assert (wave.wavenumber, wave.share) == ((1, 3), pytest.approx(0.8))
