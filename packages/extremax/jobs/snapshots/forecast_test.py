import csv
import io

import numpy as np
import pandas
import pytest

import extremax
from extremax.jobs import cli
from extremax.jobs.snapshots.forecast import Stretch, _table
from extremax.jobs.testing import run_job


def table(days, seed):
    """Rain, and a flow that follows it two days later."""
    rain = np.random.default_rng(seed).normal(size=days + 2)
    dates = pandas.date_range("2020-01-01", periods=days, name="date")
    return pandas.DataFrame({"rain": rain[2:], "wet": rain[1:-1], "flow": rain[:-2]}, dates)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")
    table(1200, 0).to_csv(folder / "past.csv")
    np.save(folder / "g.npy", np.random.default_rng(0).normal(size=(50, 3)))
    flags = [folder / "past.csv", "--quantity", "flow", "--gradients", folder / "g.npy"]
    run_job("analyze", folder / "run", *map(str, flags), "--horizon", "2", "--threshold", "1.5")
    return folder / "run"


@pytest.fixture
def forecast(saved, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("BUILD_WORKING_DIRECTORY", raising=False)
    monkeypatch.setenv("EXTREMAX_TRACEBACK", "1")

    def run(new, *flags, folder=saved):
        new.to_csv("new.csv")
        cli.main(["forecast", str(folder), "new.csv", *flags])
        return pandas.read_csv("runs/forecast/forecast.csv", parse_dates=["time"])

    return run


def test_new_data_in_another_order_get_dated_probabilities(forecast, saved, tmp_path):
    new = table(300, 1)
    found = forecast(new[["flow", "rain", "wet"]])
    assert list(found["time"]) == list(new.index)
    expected = extremax.load(saved / "forecaster")(new.to_numpy())
    np.testing.assert_allclose(found["probability"], expected, rtol=1e-3)
    assert np.mean((found["probability"] - (new.to_numpy().max(axis=1) > 1.5)) ** 2) < 0.03
    assert (tmp_path / "runs/forecast/forecast.png").read_bytes().startswith(b"\x89PNG")

    with pytest.raises(ValueError, match="another forecast"):
        forecast(new[:100])
    assert len(forecast(new[:100], "--overwrite")) == 100


def test_data_unlike_the_runs_are_refused(forecast, tmp_path):
    new = table(60, 1)
    with pytest.raises(ValueError, match=r"lack .?wet"):
        forecast(new.drop(columns="wet"))
    with pytest.raises(ValueError, match="Sample them alike"):
        forecast(new[::2])
    with pytest.raises(FileNotFoundError, match=r"results\.json"):
        forecast(new, folder=tmp_path)


def test_a_file_named_like_a_formula_is_listed_as_text(forecast, saved):
    table(40, 1).to_csv("=1+1.csv")
    cli.main(["forecast", str(saved), "=1+1.csv"])
    assert set(pandas.read_csv("runs/forecast/forecast.csv")["source"]) == {"'=1+1.csv"}


@pytest.mark.parametrize("start", ["=", "+", "-", "@", "\t", "\r"])
def test_no_source_becomes_a_formula_and_negative_times_stay_numbers(start):
    names = [f"{start}1+1.csv", f"a{start}=1.csv"]
    text = _table([Stretch(name, np.array([-1.5]), np.array([0.25])) for name in names])
    _, *rows = csv.reader(io.StringIO(text, newline=""))
    assert rows == [["-1.5", "0.25", f"'{names[0]}"], ["-1.5", "0.25", names[1]]]
