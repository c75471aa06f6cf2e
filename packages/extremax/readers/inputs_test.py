"""Series that drive the system lie beside the state."""

import h5py
import numpy as np
import pandas
import pytest
import xarray

from extremax import readers

DAYS = pandas.date_range("2020-01-01", periods=40, name="time")
RAIN, AIR, FLOW = np.random.default_rng(0).normal(size=(3, 40))
FIELD = np.random.default_rng(1).normal(size=(40, 4, 5))
DRIVERS = np.stack([RAIN, AIR], axis=1)


def river():
    return pandas.DataFrame({"air": AIR, "rain": RAIN, "flow": FLOW}, DAYS)


def basin():
    series = {"rain": ("time", RAIN.copy(), {"units": "mm"}), "air": ("time", AIR)}
    return xarray.Dataset({"h": (("time", "y", "x"), FIELD), **series}, {"time": DAYS})


@pytest.mark.parametrize("variable", [None, "flow", "rain,flow"])
@pytest.mark.parametrize("form", ["frame", "dataset", "csv", "npz", "parquet"])
def test_inputs_leave_the_state(tmp_path, form, variable):
    river().to_csv(tmp_path / "csv")
    river().to_parquet(tmp_path / "parquet")
    np.savez(tmp_path / "a.npz", time=DAYS.to_numpy(), air=AIR, rain=RAIN, flow=FLOW)
    sources = {"frame": river(), "dataset": river().to_xarray(), "npz": tmp_path / "a.npz"}
    source = sources.get(form, tmp_path / form)
    data = readers.read(source, variable=variable, inputs=["rain", "air"])
    assert (data.channel_names, data.input_names) == (("flow",), ("rain", "air"))
    np.testing.assert_allclose(data.trajectories, [FLOW[:, None]])
    np.testing.assert_allclose(data.inputs, [DRIVERS])
    assert set(data.series) == {"rain", "air", "flow"}
    assert any(note.startswith("Inputs") and "'rain'" in note for note in data.notes)


@pytest.mark.parametrize("gap", [np.nan, -9999])
@pytest.mark.parametrize("mask", [None, "gaps"])
def test_a_gap_in_an_input_splits_a_field(gap, mask):
    dataset = basin()
    dataset["rain"][10] = gap
    data = readers.read(dataset, inputs="rain,air", mask=mask, skip=2)
    for found, whole in ((data.trajectories, FIELD), (data.inputs, DRIVERS)):
        assert [len(part) for part in found] == [8, 29]
        np.testing.assert_array_equal(np.concatenate(found), np.delete(whole, [0, 1, 10], 0))
    assert data.units == {"rain": "mm"}


@pytest.mark.parametrize("variable", [None, "h"])
def test_inputs_in_a_file_of_their_own(tmp_path, variable):
    basin()[["h"]].to_netcdf(tmp_path / "h.nc")
    river()[["air", "rain"]].to_csv(tmp_path / "drivers.csv")
    files = [tmp_path / "drivers.csv", tmp_path / "h.nc"]
    data = readers.read(files, variable=variable, inputs="rain,air")
    np.testing.assert_array_equal(data.trajectories, [FIELD])
    np.testing.assert_allclose(data.inputs, [DRIVERS])


def test_inputs_of_a_file_a_step(tmp_path):
    for i in range(5):
        basin().isel(time=i).to_netcdf(tmp_path / f"step{i}.nc")
    data = readers.read(tmp_path, inputs="rain")
    np.testing.assert_array_equal(data.trajectories, [FIELD[:5]])
    np.testing.assert_array_equal(data.inputs, [RAIN[:5, None]])


def test_runs_share_an_input_or_have_their_own():
    members = xarray.concat([basin(), -basin()], "member").assign(air=("time", AIR))
    data = readers.read(members, inputs="rain,air")
    np.testing.assert_array_equal(data.inputs, [DRIVERS, DRIVERS * [-1, 1]])


def test_a_matrix_of_inputs(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update(t=np.arange(40.0), X=FIELD[:, 0], U=DRIVERS.T)
    data = readers.read(tmp_path / "a.h5", inputs="U")
    assert data.input_names == ("U:0", "U:1")
    np.testing.assert_array_equal(data.inputs, [DRIVERS])


def test_a_ramp_is_no_clock():
    data = readers.read(pandas.DataFrame({"heat": np.arange(40) / 8, "x": FLOW}), inputs="heat")
    assert (data.dt, data.channel_names, data.input_names) == (None, ("x",), ("heat",))


@pytest.mark.parametrize(
    ("source", "flags", "message"),
    [
        (river(), {"inputs": "snow"}, "--inputs 'snow' names no array.*'rain'"),
        (river(), {"inputs": "rain,rain"}, "twice"),
        (river(), {"inputs": "rain,air,flow"}, "nothing as the state"),
        (river(), {"inputs": "rain", "variable": "rain"}, "nothing as the state"),
        (river().assign(rain=np.nan), {"inputs": "rain"}, "'rain' is missing.*--inputs"),
        (river().assign(rain=np.inf), {"inputs": "rain"}, "'rain' is infinite"),
        (basin(), {"inputs": "h"}, "not a real series"),
    ],
)
def test_faulty_inputs_are_refused(source, flags, message):
    with pytest.raises(ValueError, match=message):
        readers.read(source, **flags)


@pytest.mark.parametrize(
    ("name", "variable", "inputs", "seconds"),
    [
        ("public-data/01031500_05_model_output.txt", "OBS_RUN", "PRCP,TAIR", 86400),
        ("cases/records/rain_river.csv", "flow", "rain,air", 86400),
        ("cases/records/driven_index.csv", "storm", "driver", 3600),
        ("public-data/OMNItest.h5", "Dst", "BzIMF,ByIMF,velo,dens", 3600),
    ],
)
def test_driven_records(shared_file, name, variable, inputs, seconds):
    path = shared_file(name)
    data = readers.read(path, variable=variable, inputs=inputs)
    if path.suffix == ".h5":
        with h5py.File(path) as file:
            table = pandas.DataFrame({key: file[key][:] for key in (variable, *inputs.split(","))})
    else:
        table = pandas.read_csv(path, sep=r"\s+" if path.suffix == ".txt" else ",")
    np.testing.assert_allclose(data.trajectories, [table[[variable]]])
    np.testing.assert_allclose(data.inputs, [table[inputs.split(",")]])
    assert data.dt * {"days": 86400, "seconds": 1}[data.time_unit] == seconds
    assert (np.diff(data.times[0]) == np.timedelta64(seconds, "s")).all()
    assert data.times[0].dtype.kind == "M"
