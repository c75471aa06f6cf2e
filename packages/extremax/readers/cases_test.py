"""Files that were once misread, and public files, each against an independent reading."""

import numpy as np
import pandas
import pytest

from extremax import readers

GAPS = [(30, 3), (88, 3), (119, 3)]


@pytest.mark.parametrize(
    ("names", "shapes", "dt"),
    [
        ("points", [(6, 2, 576)], None),
        ("frames", [(6, 160, 12)], None),
        ("frames_nc", [(6, 20, 12)], 1),
        ("dataset_per_step.h5", [(30, 16, 12)], None),
        ("only_u.nc only_v.nc", [(300, 2, 10, 10)], 1),
        ("members.nc", [(100, 16)] * 4, 1),
        ("well_style.h5", [(60, 12, 12)] * 3, 0.1),
        ("group_per_run.h5", [(30, 12, 12)] * 3, 0.1),
        ("cell_runs.mat", [(100, 3)] * 2, 1),
        ("pdebench_many_runs.h5", [(11, 12, 12)] * 40, 0.01),
        ("well_two_fields.h5", [(30, 3, 12, 12)] * 2, 0.1),
        ("half_written.h5", [(120, 4, 4)], None),
        ("year_by_month.csv", [(480, 1)], 30.44),
        ("year_by_month_9999.txt", [(471, 1)], 30.44),
        ("year_by_month_with_trailer.txt", [(471, 1)], 30.44),
        ("wave_height_99.csv", [(n, 1) for n, _ in GAPS], 3600),
        ("buoy_MM.txt", GAPS, 3600),
        ("buoy_two_headers.txt", [(240, 3)], 3600),
        ("yr_mon_columns.txt", [(240, 1)], 30.44),
        ("year_month_no_header.csv", [(240, 1)], 30.44),
        ("station_id.csv", [(200, 1)], 1),
        ("gauge.rdb", [(200, 1)], 1),
        ("compact_dates.csv", [(200, 1)], 1),
        ("probes_vector.dat", [(60, 6)], 0.1),
        ("label_column.csv", [(30, 1)], 1),
        ("with_string.mat", [(200, 3)], None),
        ("scalar_dt.mat", [(200, 3)], 0.25),
        ("u.zarr", [(40, 10, 10)], 1),
        ("table.parquet", [(200, 3)], 0.5),
        ("table.xlsx", [(200, 3)], 0.5),
        ("table.csv.gz", [(200, 3)], 0.5),
    ],
)
def test_a_case_gives_its_runs_and_step(shared_file, names, shapes, dt):
    data = readers.read([shared_file(f"cases/files/{name}") for name in names.split()])
    assert [run.shape for run in data.trajectories] == shapes
    assert data.dt == (dt and pytest.approx(dt, rel=0.001))


@pytest.mark.parametrize(
    ("name", "flags", "shapes", "dt"),
    [
        ("text_times.h5", {}, [(100, 2)], 3600),
        ("date_field.nc", {}, [(20, 4, 5)], 1),
        ("trading_days.csv", {}, [(60, 1)], 1),
        ("daily_in_utc.csv", {}, [(40, 1)], 1),
        ("clock_column.csv", {}, [(90, 1)], 60),
        ("odd_stamp.csv", {}, [(72, 1)], 3600),
        ("numbers_above_header.txt", {}, [(40, 2)], 1),
        ("scope.lvm", {}, [(50, 2)], 0.002),
        ("wrf_old_netcdf4.nc", {"variable": "T2"}, [(8, 4, 5)], 10800),
        ("last_chunk", {}, [(25, 2, 3)], 30),
        ("overlap", {}, [(47, 2, 3)], 30),
        ("overlap", {"join": "steps"}, [(47, 2, 3)], 30),
        ("repeated_row.csv", {}, [(60, 1)], 3600),
        ("logger_day_first.dat", {"day_first": True}, [(3, 1), (51, 1)], 600),
        ("piv", {}, [(4, 2, 180)], None),
    ],
)
def test_a_record_gives_its_runs_and_step(shared_file, name, flags, shapes, dt):
    data = readers.read(shared_file(f"cases/records/{name}"), **flags)
    assert [run.shape for run in data.trajectories] == shapes
    assert data.dt == (dt and pytest.approx(dt))


@pytest.mark.parametrize("time_variable", [None, "none"])
def test_trading_days_come_oldest_first(shared_file, time_variable):
    path = shared_file("cases/records/trading_days.csv")
    data = readers.read(path, time_variable=time_variable)
    np.testing.assert_array_equal(data.trajectories, [pandas.read_csv(path)[["Close"]][::-1]])


def test_cases_of_other_outcomes(shared_file):
    folder = shared_file("cases/files")
    one, other = (readers.read(folder / n, variable="u,v") for n in ("uv.nc", "uv_other_order.nc"))
    np.testing.assert_array_equal(one.trajectories, other.trajectories)
    assert len(readers.read_edges(folder / "edges_units_row.csv").edges) == 3
    with pytest.raises(ValueError, match=r"0 \(400 snapshots\), 1 \(15 snapshots\)"):
        readers.read(folder / "space_by_time.npy")
    with pytest.raises(ValueError, match=r"Every cell has gaps.*Fill the gaps"):
        readers.read(folder / "clouds.nc", mask="gaps")


def test_the_nino_index_ends_in_january_2019(shared_file):
    path = shared_file("public-data/nino34.long.anom.data.txt")
    data = readers.read(path)
    np.testing.assert_array_equal(
        data.trajectories, np.loadtxt(path)[:, 1:].reshape(1, -1, 1)[:, :-11]
    )
    assert data.times[0][-1] == np.datetime64("2019-01-01")


@pytest.mark.parametrize("variable", [None, "WVHT"])
def test_the_buoy_has_hourly_waves(shared_file, variable):
    path = shared_file("public-data/46097h201908qc.txt")
    data, heights = readers.read(path, variable=variable), np.loadtxt(path)[:, 8]
    np.testing.assert_array_equal(data.series["WVHT"], [heights[heights != 99]])
    assert (data.dt, data.series["WVHT"][0].max()) == (3600, 3.31)


def test_public_gauges_probes_and_meshes(shared_file):
    folder = shared_file("public-data")
    gauge = pandas.read_csv(folder / "RDB1Example.txt", sep="\t", comment="#").iloc[1:, [3]]
    probes = (folder / "probes_U").read_text().replace("(", " ").replace(")", " ").splitlines()
    meshes = [pandas.read_csv(folder / f"velocity0.2{i}.csv").iloc[:, :-3].T for i in range(3)]
    for name, expected in {
        "RDB1Example.txt": gauge,
        "tanana_discharge_data.csv": pandas.read_csv(folder / "tanana_discharge_data.csv")[
            ["Tanana"]
        ],
        "probes_U": np.loadtxt(probes)[:, 1:],
        "velocity0.2?.csv": meshes,
    }.items():
        (run,) = readers.read(folder / name).trajectories
        np.testing.assert_allclose(run, np.array(expected, float), rtol=1e-12)
