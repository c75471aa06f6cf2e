"""Measured records: their drivers, their dates, and probabilities beyond the training data."""

import json

import jax
import numpy as np
import pandas
import pytest
from scipy import signal
from scipy.integrate import odeint

import extremax
from extremax.jobs import cli
from extremax.jobs.testing import run_job

KEY = jax.random.key(0)
LAGS = np.arange(20)
RESPONSE = signal.lfilter([0, 0, 0.15, 0.1], [1, -0.75], LAGS == 0)


def river(days, seed, start="2000-01-01"):
    """Rain comes down the river two days later. The air has no effect."""
    rng = np.random.default_rng(seed)
    rain = (rng.random(days) < 0.3) * rng.exponential(8, days)
    flow = signal.lfilter([0, 0, 0.15, 0.1], [1, -0.75], rain) + 0.01 * rng.normal(size=days)
    columns = {"rain": rain, "air": 8 + 5 * rng.normal(size=days), "flow": flow}
    return pandas.DataFrame(columns, pandas.date_range(start, periods=days, name="date"))


def followed(values, threshold, lead):
    return np.lib.stride_tricks.sliding_window_view(values, lead + 1).max(axis=1) > threshold


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("river")
    river(3000, 0).to_csv(folder / "past.csv")
    return folder


@pytest.fixture(scope="module")
def result(folder):
    settings = {"threshold": 7, "horizon": 3, "key": KEY, "out": folder / "run"}
    return extremax.analyze_snapshots(river(3000, 0), "flow", inputs="rain,air", **settings)


@pytest.mark.slow
def test_the_response_to_each_input_is_the_exact_one(result):
    rain, air = result.drivers
    assert (rain.name, rain.lag, rain.raises) == ("rain", 3, True)
    np.testing.assert_allclose(rain.response[:20], RESPONSE, atol=2e-3)
    assert np.abs(air.response).max() < 1e-3
    assert rain.share.low > 0.95
    assert result.surrogate.is_linear
    assert result.trusted["mechanism"]
    assert "driven by high rain" in result.verdict
    assert "3 days later" in result.verdict
    assert result.controller is None


@pytest.mark.slow
def test_the_report_speaks_in_dates_and_shows_the_plain_models(result, folder):
    assert "lead time of 3 days" in result.verdict
    assert any("once in 100 years" in finding for finding in result.findings)
    flow, events = river(3000, 0)["flow"], result.events
    assert events.loc[events["peak"].idxmax(), "peak_time"] == flow.idxmax()
    assert (flow[events["start"]] > 7).all()
    page = (folder / "run" / "report.html").read_text()
    assert f"{flow.idxmax():%Y-%m-%d}" in page
    scores = result.summary["probability"]["scores"]
    for plain in ("a logistic model", "boosted trees"):
        assert scores["forecast"].brier.value < 1.05 * scores[plain].brier.value
        assert plain in page


@pytest.mark.slow
def test_forecasts_come_back_as_the_data_went_in(result, folder):
    new = river(400, 1, "2020-01-01").tz_localize("Europe/Berlin")
    found = result.forecast(new[["flow", "air", "rain"]])
    assert found.index.equals(new.index[result.delays.span :])
    assert (found["probability"][new["flow"] > 7] == 1).all()
    pandas.testing.assert_series_equal(result.probability(new), found["probability"])
    labelled = result.forecast(new.tz_localize(None).to_xarray())
    np.testing.assert_allclose(labelled["probability"], found["probability"])

    saved = extremax.load(folder / "run" / "forecaster")
    flow, inputs = new["flow"].to_numpy(), new[["rain", "air"]].to_numpy()
    np.testing.assert_allclose(jax.jit(saved.along)(flow, inputs), found["probability"], atol=1e-4)
    last = result.probability(flow, inputs=inputs)
    assert last == pytest.approx(found["probability"].iloc[-1])
    with pytest.raises(ValueError, match="driven by 2 series"):
        result.probability(flow)


@pytest.mark.slow
def test_a_precursor_beyond_all_that_was_seen_only_raises_the_probability(result):
    calm, found = river(60, 2).assign(rain=1.0, flow=1.0), []
    for rain in (20, 40, 80, 300, 3000):
        calm.loc[calm.index[-1], "rain"] = rain
        found.append(result.forecast(calm).iloc[-1])
    probabilities = [row["probability"] for row in found]
    assert probabilities == sorted(probabilities)
    assert probabilities[0] < 0.5 < 0.99 < probabilities[-3]
    assert [row["unseen"] for row in found] == [False, False, True, True, True]


@pytest.mark.slow
def test_known_future_inputs_sharpen_forecasts_and_ensembles(result):
    new = river(1500, 3, "2020-01-01")
    truth = followed(new["flow"], 7, 3)[result.delays.span :]
    plain, told = result.forecast(new), result.forecast(new, future_inputs=new[["rain", "air"]])
    assert list(told["informed"][-4:]) == [True, False, False, False]
    errors = [np.mean((x["probability"][:-3] - truth) ** 2) for x in (plain, told)]
    assert errors[1] < 0.6 * errors[0]

    futures = result.ensemble(new[:100], 30, key=KEY, future_inputs=new[["rain", "air"]][90:120])
    assert list(futures.columns) == list(new.index[100:130])
    np.testing.assert_allclose(futures.mean()[:22], new["flow"][100:122], atol=0.05)
    assert futures.std().iloc[19] < 0.1 < 1 < futures.std().iloc[-1]


@pytest.mark.slow
def test_the_command_line_takes_inputs_and_a_forecast_of_them(folder, tmp_path, monkeypatch):
    monkeypatch.setenv("EXTREMAX_TRACEBACK", "1")
    flags = ["--quantity", "flow", "--inputs", "rain,air", "--threshold", "7", "--horizon", "3"]
    run_job("analyze", tmp_path / "run", str(folder / "past.csv"), *flags)
    assert json.loads((tmp_path / "run/results.json").read_text())["drivers"][0]["name"] == "rain"
    new = river(63, 4, "2020-01-01").assign(rain=0.0, flow=0.0)
    new[:60].to_csv(tmp_path / "new.csv")
    new[60:].assign(rain=[200, 0, 0])[["air", "rain"]].to_csv(tmp_path / "coming.csv")
    more = ["--future-inputs", str(tmp_path / "coming.csv"), "--out", str(tmp_path / "out")]
    cli.main(["forecast", str(tmp_path / "run"), str(tmp_path / "new.csv"), *more])
    table = pandas.read_csv(tmp_path / "out/forecast.csv")
    assert table["probability"].iloc[-2] < 0.1 < 0.9 < table["probability"].iloc[-1]
    assert table["note"].iloc[-1].endswith("coming inputs known")


def test_a_driver_that_was_not_named_is_pointed_out():
    gradients = np.random.default_rng(0).normal(size=(20, 3))
    settings = {"horizon": 3, "threshold": 1e3, "gradients": gradients, "key": KEY}
    found = extremax.analyze_snapshots(river(2000, 0), "flow", **settings)
    (warning,) = (text for text in found.warnings if "from outside" in text)
    assert "--inputs rain," in warning
    assert "air" not in warning


@pytest.mark.slow
def test_twin_inputs_and_idle_ones_are_not_trusted():
    data, settings = river(2000, 0), {"horizon": 3, "threshold": 1e3, "key": KEY}
    twins = data.assign(air=data["rain"] + 0.01 * data["air"])
    found = extremax.analyze_snapshots(twins, "flow", inputs=["rain", "air"], **settings)
    assert "cannot be told apart" in found.verdict
    idle = extremax.analyze_snapshots(data[["flow"]].values, "max", inputs=data["air"], **settings)
    assert not found.trusted["mechanism"]
    assert not idle.trusted["mechanism"]


@pytest.mark.slow
def test_a_field_takes_inputs_too(tmp_path):
    data = river(1200, 0)
    field = data["flow"].to_numpy()[:, None, None] * np.outer(*[np.hanning(12)] * 2)
    inputs = data[["rain", "air"]].to_numpy()
    found = extremax.analyze_snapshots(field, "max", inputs=inputs, threshold=6, horizon=3, key=KEY)
    assert (found.drivers[0].name, found.drivers[0].lag) == ("input 0", 3)
    assert (
        found.probability(field[: 1 + field.max(axis=(1, 2)).argmax()][-40:], inputs=inputs[:40])
        == 1
    )
    assert found.report(tmp_path).exists()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"inputs": "flow,rain"}, "cannot be an input too"),
        ({"inputs": np.zeros((7, 1))}, "an array .time, inputs. for each"),
        ({"inputs": "rain", "gradients": np.ones((5, 2))}, "do not hold the effect"),
    ],
)
def test_bad_inputs_are_refused(change, message):
    with pytest.raises(ValueError, match=message):
        extremax.analyze_snapshots(river(300, 0), "flow", key=KEY, **change)


@pytest.mark.slow
def test_the_largest_storm_is_never_doubted(shared_file):
    past, new = (
        extremax.read(shared_file(f"cases/records/driven_index{x}.csv")) for x in ("", "_new")
    )
    gradients = np.load(shared_file("cases/records/driven_index_gradients.npy"))
    found = extremax.analyze_snapshots(
        past, "storm", threshold=7, horizon=3, gradients=gradients, key=KEY
    )
    table, states = found.forecast(new), new.trajectories[0]
    for probability in (table["probability"].to_numpy(), np.asarray(found.probability(states))):
        assert (probability[states[:, 0] > 7] == 1).all()
        assert probability[60] > 0.9 > 0.1 > probability[59]
    assert table["unseen"].iloc[60:80].all()
    assert not table["unseen"].iloc[:60].any()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "quantity", "inputs", "threshold", "lead", "later", "driver", "bar"),
    [
        ("01031500_05_model_output.txt", "OBS_RUN", "PRCP,TAIR", 15, 2, 8766, "high PRCP", 0.0168),
        ("OMNItest.h5", "Dst", "BzIMF,ByIMF,velo,dens", -50, 3, 14000, "low BzIMF", 0.0124),
    ],
)
def test_public_records(shared_file, name, quantity, inputs, threshold, lead, later, driver, bar):
    """`bar` is the better Brier score of scikit-learn's logistic model and boosted trees."""
    data = extremax.read(shared_file(f"public-data/{name}"), variable=quantity, inputs=inputs)
    table = pandas.DataFrame(
        {k: data.series[k][0] for k in (quantity, *data.input_names)}, data.times[0]
    )
    settings = {"threshold": threshold, "below": threshold < 0, "horizon": lead, "key": KEY}
    found = extremax.analyze_snapshots(table[:later], quantity, inputs=inputs, **settings)
    assert f"driven by {driver}" in found.verdict
    assert found.trusted["mechanism"]
    given = found.probability(table)[table.index[later] :]
    truth = followed(np.sign(threshold) * table[quantity][later:], abs(threshold), lead)
    assert np.mean((given[:-lead] - truth) ** 2) < 1.05 * bar


@pytest.mark.slow
@pytest.mark.parametrize("bend", [np.inf, 6.0])
def test_a_mechanism_across_a_thin_attractor_is_right_or_not_trusted(bend):
    """Rössler's z decides its own spikes. With a bent rate, no polynomial fixes that."""

    def rate(s, t):
        growth = s[0] - 5.7 if np.isinf(bend) else bend * np.tanh((s[0] - 5.7) / bend)
        return [-s[1] - s[2], s[0] + 0.2 * s[1], 0.2 + s[2] * growth]

    states = odeint(rate, [1.0, 5.0, 0.0], 0.2 * np.arange(3500), rtol=1e-9)[500:]
    settings = {"horizon": 10, "delays": 1, "threshold": 1e3, "key": KEY}
    found = extremax.analyze_snapshots(states, lambda x: x[2], **settings)
    is_right = "most sensitive to state[2]" in found.verdict
    assert is_right or not found.trusted["mechanism"]
    if np.isinf(bend):
        assert found.trusted["mechanism"]
        assert found.summary["surrogate"]["network"].endswith("of degree 2")
