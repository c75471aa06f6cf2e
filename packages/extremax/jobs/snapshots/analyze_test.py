import h5py
import numpy as np
import pytest
import scipy.io

from extremax import cobras
from extremax.jobs import cli
from extremax.jobs.snapshots.inputs import read_request
from extremax.jobs.testdata import layouts
from extremax.jobs.testing import run_job
from extremax.store.checkpoint import load
from extremax.store.results import write_results

TIMES = 0.5 * np.arange(400)
NOISE = np.random.default_rng(0).normal(size=(2, 400, 12))


@pytest.fixture(scope="module")
def waves():
    """Three waves that travel round a ring at their own speeds, under a little noise."""
    x = 2 * np.pi * np.arange(12) / 12
    phases = (k * x - speed * TIMES[:, None] for k, speed in ((1, 1.0), (2, 0.7), (3, -1.3)))
    return sum(np.cos(phase) / k for k, phase in enumerate(phases, 1)) + 0.01 * NOISE[0]


def inquiry(*flags):
    return read_request(cli.parse(["analyze", *map(str, flags)])[1])


def test_smoke_job_trains_saves_and_resumes_after_a_kill(waves, tmp_path, survives_kills):
    scipy.io.savemat(tmp_path / "waves.mat", {"u": waves.T, "t": TIMES})
    flags = [str(tmp_path / "waves.mat"), "--preset", "smoke", "--updates", "400", "--depth", "1"]
    flags += ["--quantity", "max", "--threshold", "1.55", "--horizon", "2"]
    folder = tmp_path / "run"
    results = run_job("analyze", folder, *flags)
    assert results["grid"] == {"shape": [12], "axes": [0], "periodic": [True]}
    assert results["surrogate"]["error_ratio"] < 0.2
    assert results["warnings"][0].startswith("Little data")
    surrogate = load(folder / "surrogate")
    assert surrogate.dt == 0.5
    np.testing.assert_allclose(surrogate(waves[-2]), waves[-1], atol=0.15)

    # No gain prevents an event of these waves in the surrogate, so no controller may be saved.
    ladder = results["ladder"]
    assert {each["runs_with_events"] for each in [ladder["free"], *ladder["verdicts"]]} == {16}
    assert any("there is no controller" in finding for finding in results["findings"])
    assert not (folder / "controller").exists()
    assert layouts.lost(folder) == ["controller"]
    survives_kills("analyze", folder, *flags, kill=True)
    scipy.io.savemat(tmp_path / "waves.mat", {"u": 2 * waves.T, "t": TIMES})
    with pytest.raises(ValueError, match="files"):
        run_job("analyze", folder, *flags)


def test_own_gradients_give_their_modes(waves, tmp_path):
    np.save(tmp_path / "u.npy", waves)
    np.save(tmp_path / "g.npy", NOISE[1, :50].T)
    flags = [str(tmp_path / "u.npy"), "--gradients", str(tmp_path / "g.npy"), "--threshold", "9"]
    assert run_job("analyze", tmp_path / "run", *flags)["surrogate"] is None
    expected = cobras.balance(waves[:300], NOISE[1, :50], 2).psi
    np.testing.assert_allclose(load(tmp_path / "run/projection").psi, expected, atol=1e-3)
    assert not (tmp_path / "run/classifier").exists()


def test_every_format_asks_the_same_question(waves, tmp_path):
    np.savez(tmp_path / "u.npz", u=waves, t=TIMES)
    scipy.io.savemat(tmp_path / "u.mat", {"u": waves.T, "t": TIMES})
    with h5py.File(tmp_path / "u.h5", "w") as file:
        file["u"], file["t"] = waves.astype(">f8"), TIMES
    header = ",".join(["t", *(f"probe{i}" for i in range(12))])
    np.savetxt(tmp_path / "u.csv", np.c_[TIMES, waves], delimiter=",", header=header, comments="")
    first, *others = (inquiry(tmp_path / f"u.{kind}") for kind in ("npz", "mat", "h5", "csv"))
    for other in others:
        np.testing.assert_array_equal(other.data.record.snapshots, first.data.record.snapshots)
        for name in ("grid", "plan", "dt"):
            assert getattr(other.data, name) == getattr(first.data, name)


def test_quantity_may_be_a_series_or_a_function_in_a_file(waves, tmp_path):
    np.savez(tmp_path / "u.npz", u=waves, t=TIMES, drag=waves[:, 0] ** 2)
    (tmp_path / "mine.py").write_text("def drag(state):\n    return state[0] ** 2\n")
    for quantity in ("drag", f"{tmp_path / 'mine.py'}:drag"):
        found = inquiry(tmp_path / "u.npz", "--quantity", quantity)
        assert found.name == "drag"
        np.testing.assert_allclose(found.data.quantity.values, waves[:, 0] ** 2, atol=1e-5)
    with pytest.raises(ValueError, match="Its series: 'drag'"):
        inquiry(tmp_path / "u.npz", "--quantity", "lift")


@pytest.mark.parametrize(
    ("second", "message"),
    [
        (lambda u: {"u": u[:, :6], "t": TIMES}, "states of shape"),
        (lambda u: {"u": -u, "t": 2 * TIMES}, "time step"),
        (lambda u: {"u": u, "t": TIMES}, "repeats"),
    ],
)
def test_files_that_do_not_belong_together_are_refused(waves, tmp_path, second, message):
    np.savez(tmp_path / "a.npz", u=waves, t=TIMES)
    np.savez(tmp_path / "b.npz", **second(waves))
    with pytest.raises(ValueError, match=message):
        inquiry(tmp_path / "a.npz", tmp_path / "b.npz")


def test_an_earlier_folder_of_a_misread_file_is_not_resumed(waves, tmp_path):
    np.save(tmp_path / "u.npy", np.concatenate([waves[:350], 0 * waves[350:]]))
    earlier = {"training": {"snapshots": 300}, "test": {"snapshots": 100}, "grid": {"shape": [12]}}
    write_results(tmp_path, "analyze", {}, earlier)
    with pytest.raises(ValueError, match=r"on 400 snapshots.*now read as 350"):
        inquiry(tmp_path / "u.npy", "--out", tmp_path)


def test_a_short_masked_record_gets_an_account_of_why_not(shared_file, tmp_path):
    results = run_job("analyze", tmp_path, str(shared_file("public-data/sst_ndjfm_anom.nc")))
    assert results["warnings"][0].startswith("Too little data")
    assert results["grid"]["periodic"] == [False, False]
    assert not (tmp_path / "projection").exists()
