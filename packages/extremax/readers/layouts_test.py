"""The same runs, in each layout that simulation codes and archives use, give the same arrays."""

import h5py
import numpy as np
import pandas
import pytest
import scipy.io
import xarray

from extremax import readers

RUNS, STEPS, NX, NY, DT = 3, 12, 10, 7, 0.25
T, X, Y = DT * np.arange(STEPS), np.linspace(0, 1, NX), np.linspace(0, 2, NY)
LAYOUTS = {}
ANSWERS = {
    "hindcasts": {"time_axis": 1, "run_axis": 0},
    "profiles_with_no_header": {"join": "steps"},
}


def layout(write):
    """`write(folder, u, v)` returns what to read, the trajectories and their time step."""
    LAYOUTS[write.__name__] = write
    return write


def fields(seed):
    """Two sets of runs `(runs, time, x, y)` of travelling waves."""
    random = np.random.default_rng(seed)
    phase, size = random.uniform(0, 6, (2, 2, RUNS, 1, 1, 1))
    waves = (1 + size) * np.sin(5 * X[:, None] + 2 * Y - T[:, None, None] + phase)
    return waves + 0.01 * random.normal(size=waves.shape)


def both(u, v):
    return np.stack([u, v], axis=-3)


def hdf5(path, arrays, attributes=()):
    path.parent.mkdir(exist_ok=True, parents=True)
    with h5py.File(path, "w") as file:
        file.update(arrays)
        for owner, name, value in attributes:
            file[owner].attrs[name] = value
    return path


def netcdf(path, variables, coords=None, engine="h5netcdf"):
    xarray.Dataset(variables, coords).to_netcdf(path, engine=engine)
    return path


def matlab(folder, **arrays):
    scipy.io.savemat(folder / "a.mat", arrays)
    return folder / "a.mat"


def cells(arrays):
    cell = np.empty(len(arrays), object)
    cell[:] = list(arrays)
    return cell


def points(u, v, **more):
    x, y = np.meshgrid(X, Y, indexing="ij")
    return pandas.DataFrame(more | {"x": x.ravel(), "y": y.ravel(), "u": u.ravel(), "v": v.ravel()})


@layout
def arrays_numbered_without_padding(folder, u, v):
    for i in range(STEPS):
        np.save(folder / f"vort_{50 * i}.npy", u[0, i])
    return sorted(folder.iterdir()), u[:1], None


@layout
def archives_with_one_time_each(folder, u, v):
    for i in range(STEPS):
        np.savez(folder / f"out{i}.npz", u=u[0, i], v=v[0, i], t=T[i], x=X, y=Y, nu=0.01)
    return folder, both(u, v)[:1], DT


@layout
def a_file_for_each_field_and_step(folder, u, v):
    for i in range(STEPS):
        np.save(folder / f"u_{i:03}.npy", u[0, i])
        np.save(folder / f"v_{i:03}.npy", v[0, i])
    return folder, both(u, v)[:1], None


@layout
def a_folder_for_each_run(folder, u, v):
    for r, i in np.ndindex(RUNS, STEPS):
        hdf5(folder / f"run{r}/snap_{i}.h5", {"u": u[r, i]}, [("/", "time", T[i])])
    return str(folder / "run*/*.h5"), u, DT


@layout
def a_folder_for_each_time(folder, u, v):
    for i in range(STEPS):
        (folder / f"{T[i]:g}").mkdir()
        points(u[0, i], v[0, i]).to_csv(folder / f"{T[i]:g}/plane.csv", index=False)
    return str(folder / "*/plane.csv"), both(u, v)[:1].reshape(1, STEPS, 2, -1), DT


@layout
def points_with_a_commented_header(folder, u, v):
    for i in range(STEPS):
        np.savetxt(folder / f"piv{i + 1:04}.txt", points(u[0, i], v[0, i]), header="x y u v")
    return folder, both(u, v)[:1].reshape(1, STEPS, 2, -1), None


@layout
def points_with_node_numbers(folder, u, v):
    for i in range(STEPS):
        table = points(u[0, i], v[0, i], nodenumber=np.arange(1, NX * NY + 1))
        names = {"x": "x-coordinate", "y": "y-coordinate", "u": "x-velocity", "v": "y-velocity"}
        table.rename(columns=names).to_csv(folder / f"export-{10 * i:04}", index=False)
    return folder, both(u, v)[:1].reshape(1, STEPS, 2, -1), None


@layout
def points_with_no_header(folder, u, v):
    for i in range(STEPS):
        np.savetxt(folder / f"B{i:05}.dat", points(u[0, i], v[0, i]))
    return folder, both(u, v)[:1].reshape(1, STEPS, 2, -1), None


@layout
def matrices_as_text(folder, u, v):
    for i in range(STEPS):
        np.savetxt(folder / f"frame_{i}.csv", u[0, i], delimiter=",")
    return folder, u[:1], None


@layout
def one_long_table_of_points(folder, u, v):
    table = pandas.concat(points(u[0, i], v[0, i], time=T[i]) for i in range(STEPS))
    table.to_parquet(folder / "a.parquet", index=False)
    return folder / "a.parquet", both(u, v)[:1].reshape(1, STEPS, 2, -1), DT


@layout
def one_long_table_of_runs(folder, u, v):
    tables = (pandas.DataFrame({"run": r, "t": T, "a": u[r, :, 0, 0]}) for r in range(RUNS))
    pandas.concat(tables).to_csv(folder / "a.csv.xz", index=False)
    return folder / "a.csv.xz", u[:, :, 0, :1], DT


@layout
def a_workbook_with_a_cover(folder, u, v):
    table = pandas.DataFrame(
        {"a": u[0, :, 0, 0].round(6)}, pandas.date_range("2020", periods=STEPS)
    )
    with pandas.ExcelWriter(folder / "a.xlsx") as book:
        pandas.DataFrame({"About": ["Made up", 2020]}).to_excel(book, sheet_name="Notes")
        table.to_excel(book, sheet_name="Data", startrow=2, startcol=1)
    return folder / "a.xlsx", table.to_numpy()[None], 1


@layout
def a_group_for_each_step(folder, u, v):
    arrays = {f"Step#{i}/{n}": f[0, i] for i in range(STEPS) for n, f in (("u", u), ("v", v))}
    times = [(f"Step#{i}", "time", T[i]) for i in range(STEPS)]
    return hdf5(folder / "a.h5", arrays | {"grid/x": X, "grid/y": Y}, times), both(u, v)[:1], DT


@layout
def a_dataset_for_each_iteration(folder, u, v):
    arrays = {f"timeseries/u/{20 * i}": u[0, i] for i in range(STEPS)}
    arrays |= {f"timeseries/t/{20 * i}": T[i] for i in range(STEPS)}
    return hdf5(folder / "a.jld2", arrays | {"grid/Nx": NX}), u[:1], DT


@layout
def datasets_named_by_their_time(folder, u, v):
    arrays = {f"Function/f/{T[i]:g}".replace(".", "_"): u[0, i] for i in range(STEPS)}
    return hdf5(folder / "a.h5", arrays), u[:1], DT


@layout
def datasets_beside_a_larger_mesh(folder, u, v):
    arrays = {f"VisualisationVector/{i}": u[0, i].reshape(-1, 1) for i in range(STEPS)}
    mesh = {
        "Mesh/0/mesh/geometry": np.ones((70, 2)),
        "Mesh/0/mesh/topology": np.ones((108, 3), int),
    }
    return hdf5(folder / "a.h5", arrays | mesh), u[:1].reshape(1, STEPS, -1), None


@layout
def tasks_and_scales(folder, u, v):
    scales = {
        "sim_time": T,
        "wall_time": np.cumsum(1 + u[0, :, 0, 0] ** 2),
        "timestep": T * 0 + 0.01,
    }
    scales |= {"iteration": 25 * np.arange(STEPS), "write_number": 1 + np.arange(STEPS)}
    arrays = {f"scales/{name}": values for name, values in scales.items()}
    return hdf5(folder / "a.h5", arrays | {"tasks/vorticity": u[0]}), u[:1], DT


@layout
def a_group_for_each_seed(folder, u, v):
    arrays = {f"{r:04}/data": u[r, ..., None] for r in range(RUNS)}
    grids = {
        f"{r:04}/grid/{n}": g for r in range(RUNS) for n, g in zip("txy", (T, X, Y), strict=True)
    }
    return hdf5(folder / "a.h5", arrays | grids), u, DT


@layout
def runs_before_time_in_several_fields(folder, u, v):
    grids = {"t-coordinate": DT * np.arange(STEPS + 1), "x-coordinate": X, "y-coordinate": Y}
    return hdf5(folder / "a.h5", {"Vx": u, "Vy": v} | grids), both(u, v), DT


@layout
def runs_of_runs_and_steps(folder, u, v):
    arrays = {f"sim_{r}/t{i}": u[r, i] for r, i in np.ndindex(RUNS, STEPS)}
    return hdf5(folder / "a.h5", arrays), u, None


@layout
def an_array_allocated_and_half_filled(folder, u, v):
    padded, times = np.concatenate([u[0], 0 * u[0]]), np.concatenate([T, 0 * T])
    return hdf5(folder / "a.h5", {"u": padded, "t": times}), u[:1], DT


@layout
def members_last(folder, u, v):
    variables = {"u": (("time", "x", "y", "realization"), np.moveaxis(u, 0, -1))}
    return netcdf(folder / "a.nc", variables, {"time": T}), u, DT


@layout
def a_reanalysis_with_members(folder, u, v):
    axes, hours = (
        ("valid_time", "number", "latitude", "longitude"),
        pandas.date_range("2020", periods=STEPS, freq="6h"),
    )
    variables = {"u10": (axes, u.swapaxes(0, 1)), "v10": (axes, v.swapaxes(0, 1))}
    coords = {
        "valid_time": hours,
        "latitude": 50 - X,
        "longitude": Y,
        "expver": ("valid_time", ["0001"] * STEPS),
    }
    return netcdf(folder / "a.nc", variables, coords), both(u, v), 6


@layout
def a_forecast_along_its_lead(folder, u, v):
    coords = {"time": pandas.Timestamp("2020"), "step": pandas.to_timedelta(np.arange(STEPS), "D")}
    dataset = xarray.Dataset({"t2m": (("number", "step", "lat", "lon"), u)}, coords)
    return dataset.assign_coords(valid_time=dataset.time + dataset.step), u, 1


@layout
def a_file_a_day_counted_from_itself(folder, u, v):
    for i in range(STEPS):
        time = ("time", [0.5], {"units": f"days since 2020-01-{i + 1:02}"})
        variables = {"sst": (("time", "zlev", "lat", "lon"), u[0, i][None, None])}
        netcdf(folder / f"sst.202001{i + 1:02}.nc", variables, {"time": time}, "scipy")
    return folder, u[:1], 1


@layout
def files_that_follow_each_other(folder, u, v):
    for k, part in enumerate(np.split(np.arange(STEPS), 3)):
        for name, field in (("ua", u), ("va", v)):
            variables = {name: (("time", "x", "y"), field[0, part])}
            netcdf(folder / f"{name}_{2000 + k}.nc", variables, {"time": T[part]}, "scipy")
    return folder, both(u, v)[:1], DT


@layout
def times_as_characters(folder, u, v):
    stamps = np.array([f"2020-01-01_{i:02}:00:00" for i in range(STEPS)], "S19")
    axes = ("Time", "south_north", "west_east")
    variables = {
        "Times": ("Time", stamps),
        "T2": (axes, u[0]),
        "XLAT": (axes, 0 * u[0] + X[:, None]),
    }
    variables["XLONG"] = (axes, 0 * u[0] + Y)
    return netcdf(folder / "wrfout", variables, engine="scipy"), u[:1], 3600


@layout
def stations_before_time(folder, u, v):
    variables = {"level": (("station", "time"), u[0, :, :, 0].T), "lat": ("station", X)}
    variables["level_qc"] = (("station", "time"), np.ones((NX, STEPS), "i1"))
    return netcdf(folder / "a.nc", variables, {"time": T}), u[:1, :, :, 0], DT


def _zarr(folder, u, v, version):
    variables = {"u": (("member", "time", "x", "y"), u), "v": (("y", "x", "time", "member"), v.T)}
    dataset = xarray.Dataset(variables, {"time": T})
    dataset.to_zarr(folder / "a.zarr", zarr_format=version, consolidated=False)
    return folder / "a.zarr", both(u, v), DT


@layout
def zarr_2(folder, u, v):
    return _zarr(folder, u, v, 2)


@layout
def zarr_3(folder, u, v):
    return _zarr(folder, u, v, 3)


@layout
def a_cell_of_runs(folder, u, v):
    return matlab(folder, U=cells(u), t=T, label="text"), u, DT


@layout
def a_cell_of_snapshots(folder, u, v):
    return matlab(folder, u=cells(u[0]), v=cells(v[0]), t=T), both(u, v)[:1], DT


@layout
def an_array_of_structs(folder, u, v):
    runs = np.array([(T, run, 40.0) for run in u], [("t", "O"), ("u", "O"), ("Re", "O")])
    return matlab(folder, sims=runs), u, DT


@layout
def a_step_among_the_parameters(folder, u, v):
    return matlab(folder, u=np.moveaxis(u[0], 0, -1), x=X, y=Y, params={"dt": DT}), u[:1], DT


@layout
def runs_in_groups_with_names(folder, u, v):
    names = ("run_a", "run_b", "run_c")
    arrays = {f"{n}/{k}": a for r, n in enumerate(names) for k, a in (("u", u[r]), ("t", T))}
    return hdf5(folder / "a.h5", arrays), u, DT


@layout
def runs_in_groups_of_netcdf(folder, u, v):
    axes = ("time", "x", "y")
    tree = {f"member{r}": xarray.Dataset({"u": (axes, u[r])}, {"time": T}) for r in range(RUNS)}
    xarray.DataTree.from_dict(tree).to_netcdf(folder / "a.nc", engine="h5netcdf")
    return folder / "a.nc", u, DT


@layout
def runs_as_arrays_of_an_archive(folder, u, v):
    np.savez(folder / "a.npz", t=T, **{f"traj{r}": u[r] for r in range(RUNS)})
    return folder / "a.npz", u, DT


@layout
def iterations_with_their_times(folder, u, v):
    arrays = {
        f"data/{100 * i}/meshes/E/{n}": f[0, i]
        for i in range(STEPS)
        for n, f in zip("xy", (u, v), strict=True)
    }
    times = [
        (f"data/{100 * i}", k, t) for i in range(STEPS) for k, t in (("time", T[i]), ("dt", 0.0025))
    ]
    return hdf5(folder / "a.h5", arrays, times), both(u, v)[:1], DT


@layout
def groups_named_by_their_time(folder, u, v):
    arrays = {f"t={t:.3f}/u": u[0, i] for i, t in enumerate(T)}
    return hdf5(folder / "a.h5", arrays), u[:1], DT


@layout
def snapshots_with_a_header(folder, u, v):
    for i in range(STEPS):
        arrays = {"Header/box": [1.0, 2.0], "Fields/density": u[0, i], "Fields/pressure": v[0, i]}
        hdf5(folder / f"snapshot_{i:03}.hdf5", arrays, [("Header", "Time", T[i])])
    return folder, both(u, v)[:1], DT


@layout
def matlab_files_with_their_grid(folder, u, v):
    x, y = np.meshgrid(X, Y, indexing="ij")
    for i in range(STEPS):
        scipy.io.savemat(folder / f"PIV_{i + 1}.mat", {"x": x, "y": y, "u": u[0, i], "v": v[0, i]})
    return folder, both(u, v)[:1], None


@layout
def netcdf_files_with_a_scalar_time(folder, u, v):
    for i in range(STEPS):
        coords = {"time": pandas.Timestamp("2020") + pandas.Timedelta(days=i), "x": X, "y": Y}
        netcdf(folder / f"f{STEPS - i}.nc", {"h": (("x", "y"), u[0, i])}, coords, "scipy")
    return folder, u[:1], 1


@layout
def a_file_for_each_member_and_time(folder, u, v):
    for r, i in np.ndindex(RUNS, STEPS):
        np.save(folder / f"mem{r:02}_f{6 * i:03}.npy", u[r, i])
    return folder, u, None


@layout
def a_file_for_each_run_and_field(folder, u, v):
    for r in range(RUNS):
        np.savez(folder / f"run{r}_u.npz", u=u[r], t=T)
        np.savez(folder / f"run{r}_v.npz", v=v[r], t=T)
    return folder, both(u, v), DT


@layout
def members_under_another_name(folder, u, v):
    variables = {"tas": (("member_id", "time", "lat", "lon"), u)}
    return netcdf(folder / "a.nc", variables, {"time": T, "member_id": ["r1", "r2", "r3"]}), u, DT


@layout
def profiles_with_no_header(folder, u, v):
    for i in range(STEPS):
        np.savetxt(folder / f"line_{i:03}.xy", np.c_[X, u[0, i, :, 0]])
    return folder, u[:1, :, :, 0], None


@layout
def members_told_by_their_long_name(folder, u, v):
    coords = {"time": T, "M": ("M", [1, 2, 3], {"long_name": "Ensemble Member"})}
    return netcdf(folder / "a.nc", {"z": (("M", "time", "Y", "X"), u)}, coords), u, DT


@layout
def hindcasts(folder, u, v):
    starts = pandas.date_range("2001", periods=RUNS, freq="YS")
    coords = {"init": starts, "lead": ("lead", np.arange(STEPS), {"units": "days"})}
    return netcdf(folder / "a.nc", {"sst": (("init", "lead", "x", "y"), u)}, coords), u, 1


@layout
def an_ocean_model(folder, u, v):
    axes = ("ocean_time", "eta_rho", "xi_rho")
    variables = {"zeta": (axes, u[0]), "h": (axes[1:], v[0, 0]), "dt": 30.0}
    coords = {"ocean_time": ("ocean_time", T, {"units": "seconds since 2000-01-01"})}
    return netcdf(folder / "a.nc", variables, coords), u[:1], DT


@layout
def a_climate_model_with_its_calendar(folder, u, v):
    time = (
        "time",
        30.0 * np.arange(STEPS) + 15,
        {"units": "d since 0001-1-1", "calendar": "360_day"},
    )
    variables = {
        "TS": (("time", "lat", "lon"), u[0]),
        "date": ("time", 10115 + 100 * np.arange(STEPS)),
    }
    variables["time_bnds"] = (("time", "nbnd"), np.ones((STEPS, 2)))
    return netcdf(folder / "a.nc", variables, {"time": time}), u[:1], 30


@layout
def a_station_in_netcdf(folder, u, v):
    variables = {
        "hs": ("obs", u[0, :, 0, 0]),
        "time": ("obs", T),
        "station_id": ("obs", T * 0 + 41001),
    }
    variables |= {"lat": ("obs", T * 0 + 34.7), "hs_qc": ("obs", (T > 1).astype("i1"))}
    return netcdf(folder / "a.nc", variables), u[:1, :, 0, :1], DT


@layout
def a_frame_with_two_levels(folder, u, v):
    index = pandas.MultiIndex.from_product([range(RUNS), T], names=["member", "time"])
    return pandas.DataFrame({"a": u[:, :, 0, 0].ravel()}, index), u[:, :, 0, :1], DT


@layout
def a_grid_as_a_frame(folder, u, v):
    array = xarray.DataArray(u[0], {"time": T, "lat": X, "lon": Y}, name="sst")
    array.to_dataframe().to_csv(folder / "a.csv")
    return folder / "a.csv", u[:1].reshape(1, STEPS, -1), DT


@layout
def a_table_a_year(folder, u, v):
    months = pandas.date_range("2000", periods=RUNS * STEPS, freq="MS", name="date")
    table = pandas.DataFrame(
        {
            "a": u[:, :, 0, 0].ravel(),
            "snow": np.r_[np.zeros(12), v[:2, :, 0, 0].ravel() ** 2].round(6),
        },
        months,
    )
    for year, part in table.groupby(months.year):
        part.to_csv(folder / f"{year}.csv")
    return folder, table.to_numpy()[None], 1065 / 35


@layout
def components_first_in_the_well(folder, u, v):
    arrays = {"t1_fields/velocity": np.stack([u, v], -1), "dimensions/time": T, "dimensions/x": X}
    arrays |= {"dimensions/y": Y, "boundary_conditions/x_wall/mask": X > 0, "scalars/Re": 5.0}
    arrays["scalars/energy"] = u[..., 0, 0]
    return hdf5(folder / "a.h5", arrays), np.stack([u, v], -1), DT


@layout
def a_zarr_store_half_written(folder, u, v):
    import zarr

    store = zarr.open_group(folder / "a.zarr")
    store.create_array("u", shape=(2 * STEPS, NX, NY), chunks=(1, NX, NY), dtype="f8")[:STEPS] = u[
        0
    ]
    store.create_array("t", data=DT * np.arange(2 * STEPS))
    return folder / "a.zarr", u[:1], DT


@pytest.mark.parametrize("kind", LAYOUTS)
def test_every_layout_gives_the_same_arrays(kind, tmp_path):
    source, expected, dt = LAYOUTS[kind](tmp_path, *fields(list(LAYOUTS).index(kind)))
    if flags := ANSWERS.get(kind, {}):
        with pytest.raises(
            ValueError, match=" ".join(f"--{k} {v}" for k, v in flags.items()).replace("_", "-")
        ):
            readers.read(source)
    data = readers.read(source, **flags)
    assert [run.shape for run in data.trajectories] == [run.shape for run in expected], data
    np.testing.assert_array_equal(data.trajectories, expected)
    assert data.dt == pytest.approx(dt)


def test_the_numbers_of_folders_do_not_make_a_date_of_a_count(tmp_path):
    """Put together, the digits of 0/case42/mem02_f006 spell 20 April 2006."""
    folder = tmp_path / "0" / "case42"
    folder.mkdir(parents=True)
    source, expected, _ = a_file_for_each_member_and_time(folder, *fields(0))
    data = readers.read(source)
    np.testing.assert_array_equal(data.trajectories, expected)
    assert data.dt is None
