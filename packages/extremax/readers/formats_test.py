"""The same data in every binary format, and each format's own traps."""

import os
import pickle
import sys
import tracemalloc
import zipfile

import h5py
import numpy as np
import pandas
import pytest
import scipy.io
import xarray
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp

from extremax import readers
from extremax.readers import refusal

FIELD = np.random.default_rng(0).normal(size=(20, 3, 4))
TIME = 0.5 * np.arange(20)


def save_npz(path, **arrays):
    with path.open("wb") as file:
        np.savez_compressed(file, **arrays)


def save_matlab(path, **arrays):
    scipy.io.savemat(path, arrays, appendmat=False, do_compression=True)


def save_matlab_73(path, **arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            array = np.atleast_2d(array).T
            if np.iscomplexobj(array):
                array = np.rec.fromarrays([array.real, array.imag], names="real,imag")
            file[name] = array
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\x02IM")


def save_hdf5(path, **arrays):
    with h5py.File(path, "w") as file:
        file.update({f"run/{name}": array for name, array in arrays.items()})


def netcdf_saver(engine):
    def save(path, **arrays):
        axes = {name: [f"n{n}" for n in array.shape] for name, array in arrays.items()}
        dataset = xarray.Dataset({name: (axes[name], array) for name, array in arrays.items()})
        dataset.to_netcdf(path, engine=engine)

    return save


SAVERS = {
    "a.npz": save_npz,
    "a.mat": save_matlab,
    "a73.mat": save_matlab_73,
    "a.h5": save_hdf5,
    "a3.nc": netcdf_saver("scipy"),
    "a4.nc": netcdf_saver("h5netcdf"),
}


@pytest.mark.parametrize("name", SAVERS)
@settings(max_examples=10)
@given(axis=st.integers(0, 2), dtype=st.sampled_from(["<f8", ">f8", "<f4", ">i2", "<i4", ">c16"]))
def test_every_format_gives_the_same_snapshots(tmp_path_factory, name, axis, dtype):
    is_complex = "c" in dtype and not name.endswith(".nc")
    field = (100 * FIELD + 1j * FIELD[::-1]) if is_complex else 100 * FIELD
    field = field.astype(dtype if is_complex else dtype.replace("c16", "f8"))
    path = tmp_path_factory.mktemp("formats") / name
    SAVERS[name](path, u=np.moveaxis(field, 0, axis), t=TIME, energy=TIME[::-1] ** 2)

    data = readers.read(path, run_axis="none")
    expected = np.stack([field.real, field.imag], axis=1) if is_complex else field
    np.testing.assert_array_equal(data.trajectories[0], expected)
    assert data.trajectories[0].dtype in (np.float32, np.float64)
    assert (data.is_complex, data.dt, data.mask) == (is_complex, 0.5, None)
    assert f"Time is axis {axis}" in data.notes[1]
    ((series,),) = data.series.values()
    np.testing.assert_array_equal(series, TIME[::-1] ** 2)


@given(
    array=hnp.arrays(
        hnp.floating_dtypes(sizes=(16, 32, 64)) | hnp.integer_dtypes(sizes=(8, 16, 32)),
        hnp.array_shapes(min_dims=2, max_dims=4, min_side=2, max_side=4),
        elements=st.integers(-100, 100),
    ),
    axis=st.integers(-2, 1),
    fortran=st.booleans(),
)
def test_an_npy_file_round_trips(tmp_path_factory, array, axis, fortran):
    path = tmp_path_factory.mktemp("npy") / "a.npy"
    np.save(path, np.asfortranarray(array) if fortran else array)
    snapshots = readers.read(path, time_axis=axis, missing="none").trajectories[0]
    np.testing.assert_array_equal(snapshots, np.moveaxis(array, axis, 0))


@pytest.mark.parametrize("name", [*SAVERS, "a.npy"])
@settings(max_examples=8)
@given(share=st.floats(0.01, 0.999))
def test_a_truncated_file_is_named_as_such(tmp_path_factory, name, share):
    path = tmp_path_factory.mktemp("cut") / name
    SAVERS.get(name, lambda path, u, t: np.save(path, u))(path, u=FIELD, t=TIME)
    whole = path.read_bytes()
    path.write_bytes(whole[: int(share * len(whole))])
    with pytest.raises(ValueError, match=f"{name}: .*(truncated|damaged)"):
        readers.read(path, time_axis=0)


@pytest.mark.parametrize("name", ["a.npy", "a.npz", "a.h5", "a4.nc", "a.mat"])
def test_a_huge_header_is_refused_without_allocating(tmp_path, name):
    path, shape = tmp_path / name, (2**20, 2**20)
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    if name == "a.npy":
        with path.open("wb") as file:
            np.lib.format.write_array_header_1_0(file, header)
    elif name == "a.npz":
        with zipfile.ZipFile(path, "w") as archive, archive.open("u.npy", "w") as file:
            np.lib.format.write_array_header_1_0(file, header)
    elif name == "a.mat":
        scipy.io.savemat(path, {"u": np.ones((77, 78))})
        path.write_bytes(path.read_bytes().replace(np.int32([77, 78]).data, np.int32(shape).data))
    else:
        with h5py.File(path, "w") as file:
            file.create_dataset("u", shape, "f8", chunks=(8, 8))
            if name == "a4.nc":
                file.attrs["_NCProperties"] = "version=2"
    tracemalloc.start()
    with pytest.raises(ValueError, match=r"truncated|the limit is"):
        readers.read(path, time_axis=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**26


def test_a_file_larger_than_the_free_memory_is_refused(tmp_path, monkeypatch):
    save_npz(tmp_path / "a.npz", u=FIELD, t=TIME)
    monkeypatch.setattr(refusal.memory, "free", lambda: FIELD.nbytes)
    with pytest.raises(ValueError, match="GiB of memory"):
        readers.read(tmp_path / "a.npz")


def test_nothing_is_unpickled(tmp_path):
    class Marks:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "opened"),)

    objects = np.array([Marks()], dtype=object)
    np.save(tmp_path / "a.npy", objects)
    (tmp_path / "a.pkl").write_bytes(pickle.dumps(objects))
    for name in ("a.npy", "a.pkl"):
        with pytest.raises(ValueError, match="pickle"):
            readers.read(tmp_path / name)
    save_npz(tmp_path / "a.npz", u=FIELD, t=TIME, settings=objects)
    assert "'settings' holds pickled" in " ".join(readers.read(tmp_path / "a.npz").notes)
    assert not (tmp_path / "opened").exists()


@pytest.mark.parametrize("netcdf", [False, True])
@pytest.mark.parametrize("way", ["link", "soft link", "raw file", "virtual"])
def test_other_files_are_never_read(tmp_path, way, netcdf):
    save_hdf5(tmp_path / "other.h5", u=FIELD)
    FIELD.tofile(tmp_path / "other.raw")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        if netcdf:
            file.attrs["_NCProperties"] = "version=2"
        if way == "link":
            file["u"] = h5py.ExternalLink(tmp_path / "other.h5", "run/u")
        elif way == "soft link":
            file["run"] = h5py.ExternalLink(tmp_path / "other.h5", "run")
            file["u"] = h5py.SoftLink("/run/u")
        elif way == "raw file":
            file.create_dataset("u", FIELD.shape, "f8", external=tmp_path / "other.raw")
        else:
            layout = h5py.VirtualLayout(FIELD.shape, "f8")
            layout[:] = h5py.VirtualSource(tmp_path / "other.h5", "run/u", FIELD.shape)
            file.create_virtual_dataset("u", layout)
    with pytest.raises(ValueError, match=r"Links are not followed.*'u'"):
        readers.read(tmp_path / "a.h5", time_axis=0)


def test_a_half_written_dataset_is_not_read_as_zeros(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("u", FIELD.shape, "f8", chunks=(1, 3, 4))[:10] = FIELD[:10]
    data = readers.read(tmp_path / "a.h5", time_axis=0)
    np.testing.assert_array_equal(data.trajectories, [FIELD[:10]])
    assert "never written" in data.notes[-1]


def test_arrays_saved_one_after_another_are_refused(tmp_path):
    with (tmp_path / "a.npy").open("wb") as file:
        for snapshot in FIELD:
            np.save(file, snapshot)
    with pytest.raises(ValueError, match="several times"):
        readers.read(tmp_path / "a.npy", time_axis=0)


def test_structs_records_and_version_4(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"run": {"t": TIME, "u": FIELD, "name": "x"}, "Re": 40})
    assert readers.read(tmp_path / "a.mat").notes[0].startswith("Read 'run/u'")
    np.testing.assert_array_equal(
        readers.read(tmp_path / "a.mat", variable="u").trajectories[0], FIELD
    )

    scipy.io.savemat(tmp_path / "b.mat", {"t": TIME, "u": FIELD[:, 0]}, format="4")
    np.save(tmp_path / "c.npy", np.rec.fromarrays([TIME, *FIELD[:, 0].T], names="t,a,b,c,d"))
    for name in ("b.mat", "c.npy"):
        data = readers.read(tmp_path / name)
        np.testing.assert_array_equal(data.trajectories[0], FIELD[:, 0])
        assert data.dt == 0.5


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
@pytest.mark.parametrize(
    ("dtype", "marker", "attributes"),
    [
        ("i2", -1, {"_FillValue": np.int16(-1), "scale_factor": 0.5, "add_offset": 10.0}),
        ("f4", 1e19, {"missing_value": 1e19}),
        ("i2", 700, {"valid_range": np.int16([0, 500])}),
        ("f8", -3, {"valid_min": 0.0}),
        ("i4", -2147483647, {}),
        ("i1", -1, {"_Unsigned": "true", "_FillValue": np.int8(-1)}),
    ],
)
def test_packed_and_missing_values(tmp_path, engine, dtype, marker, attributes):
    raw = np.arange(240).reshape(3, 20, 4).astype(dtype)
    raw[1, :, 2] = marker
    dataset = xarray.Dataset({"u": (("y", "time", "x"), raw, attributes)})
    dataset.to_netcdf(tmp_path / "a.nc", engine=engine)

    data = readers.read(tmp_path / "a.nc")
    expected = np.arange(240).reshape(raw.shape) * attributes.get("scale_factor", 1)
    expected += attributes.get("add_offset", 0)
    expected[1, :, 2] = 0
    np.testing.assert_array_equal(data.trajectories[0], np.moveaxis(expected, 1, 0))
    assert np.argwhere(~data.mask).tolist() == [[1, 2]]


def test_named_axes_settle_equal_lengths_and_months_are_even(tmp_path):
    months = np.arange("2001-01", "2001-07", dtype="datetime64[M]").astype("datetime64[ns]")
    cube = np.random.default_rng(1).normal(size=(6, 6, 1, 6))
    dataset = xarray.Dataset({"u": (("y", "when", "z", "x"), cube)}, {"when": months})
    dataset.to_netcdf(tmp_path / "a.nc", engine="h5netcdf", group="model")
    data = readers.read(tmp_path / "a.nc")
    np.testing.assert_array_equal(data.trajectories[0], np.moveaxis(cube[:, :, 0], 1, 0))
    assert (data.dt, data.time_unit) == (151 / 5, "days")
    assert "vary from 28 to 31" in data.notes[-1]


def test_what_is_not_a_data_file(tmp_path):
    (tmp_path / "empty").touch()
    (tmp_path / "noise").write_bytes(bytes(range(256)) * 4)
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w") as archive:
        archive.writestr("xl/workbook.xml", "")
    for name, reason in [
        ("absent", "no such file"),
        (".", "folder"),
        ("empty", "empty"),
        ("noise", "format is unknown"),
        ("a.xlsx", "damaged"),
    ]:
        with pytest.raises(ValueError, match=reason):
            readers.read(tmp_path / name)


@pytest.mark.parametrize(
    ("name", "key"), [("kuramoto_sivishinky.mat", "uu"), ("NLS.mat", "uu"), ("R40_data.mat", "D")]
)
def test_public_matlab_files(shared_file, name, key):
    path = shared_file(f"public-data/{name}")
    data, stored = readers.read(path), scipy.io.loadmat(path)
    if key == "D":
        expected = np.hstack([stored["D"], stored["indicator"]])
        assert data.channel_names == ("D", "indicator") == tuple(data.series)
    else:
        expected = stored["uu"].T
        assert data.dt == pytest.approx(stored["tt"][0, 1])
    if name == "NLS.mat":
        expected = np.stack([expected.real, expected.imag], axis=1)
    np.testing.assert_array_equal(data.trajectories[0], expected)


def test_public_hdf5_and_netcdf_files(shared_file):
    path = shared_file("public-data/Lorenz_odeint.h5")
    with h5py.File(path, locking=False) as file:
        np.testing.assert_array_equal(readers.read(path).trajectories[0], file["q"])

    path = shared_file("public-data/sst_ndjfm_anom.nc")
    data = readers.read(path)
    with scipy.io.netcdf_file(path, mmap=False, maskandscale=True) as file:
        sea = file.variables["sst"][:]
    np.testing.assert_array_equal(data.trajectories[0], sea.filled(0))
    np.testing.assert_array_equal(data.mask, ~sea.mask[0])
    assert data.dt == pytest.approx(365.25, abs=0.01)


@pytest.mark.filterwarnings("ignore:Stored array in format")
@pytest.mark.parametrize("names", [["t", "ω", "ε"], ["t", *(f"probe{i}" for i in range(600))]])
def test_records_may_have_greek_or_very_many_fields(names, tmp_path):
    columns = [TIME, *np.random.default_rng(0).normal(size=(len(names) - 1, 20))]
    np.save(tmp_path / "a.npy", np.rec.fromarrays(columns, names=names))
    found = readers.read(tmp_path / "a.npy")
    assert found.channel_names == tuple(f"array/{name}" for name in names[1:])
    np.testing.assert_array_equal(found.trajectories[0].T, columns[1:])


@pytest.mark.parametrize("save", [save_matlab, save_matlab_73])
def test_a_mat_file_may_begin_with_any_text(save, tmp_path):
    save(tmp_path / "a.mat", u=FIELD, t=TIME)
    with (tmp_path / "a.mat").open("r+b") as file:
        file.write(b"Wind tunnel, run 7".ljust(116))
    np.testing.assert_array_equal(readers.read(tmp_path / "a.mat").trajectories[0], FIELD)


def test_a_missing_compression_filter_is_not_called_damage(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        options = {"chunks": (20,), "compression": 32015, "allow_unknown_filter": True}
        file.create_dataset("u", (20,), float, **options).id.write_direct_chunk((0,), b"zstd")
    with pytest.raises(ValueError, match="HDF5_PLUGIN_PATH"):
        readers.read(tmp_path / "a.h5")


def test_a_mat_file_opens_beside_an_object(tmp_path):
    label = scipy.io.matlab.MatlabObject(np.zeros(1, [("text", "O")]), "string")
    scipy.io.savemat(tmp_path / "a.mat", {"label": label, "u": FIELD, "t": TIME})
    np.testing.assert_array_equal(readers.read(tmp_path / "a.mat").trajectories, [FIELD])


TABLE_WRITERS = {
    "a.parquet": lambda table, path: table.to_parquet(path),
    "a.xlsx": lambda table, path: table.to_excel(path),
    "a.zarr": lambda table, path: table.to_xarray().to_zarr(path, consolidated=False),
    "a.nc": lambda table, path: table.to_xarray().to_netcdf(path, engine="scipy"),
    **dict.fromkeys(
        ["a.csv", "a.csv.gz", "a.csv.bz2", "a.csv.zip"], lambda table, path: table.to_csv(path)
    ),
}


@settings(max_examples=4)
@given(
    seed=st.integers(0, 999),
    rows=st.integers(5, 40),
    columns=st.integers(1, 4),
    dated=st.booleans(),
)
def test_a_table_is_the_same_in_every_format(tmp_path_factory, seed, rows, columns, dated):
    values = np.random.default_rng(seed).normal(size=(rows, columns)).round(8)
    times = pandas.date_range("2001", periods=rows) if dated else pandas.Index(np.arange(rows) / 1)
    table = pandas.DataFrame(values, times.rename("time"), list("abcd")[:columns])
    folder = tmp_path_factory.mktemp("tables")
    for name, write in TABLE_WRITERS.items():
        write(table, folder / name)
    for source in [table, table.to_xarray(), *folder.iterdir()]:
        data = readers.read(source)
        np.testing.assert_array_equal(data.trajectories, [values])
        assert (data.dt, data.channel_names) == (1, tuple(table))


@pytest.mark.parametrize(
    ("name", "library", "extra"),
    [
        ("a.parquet", "pyarrow.parquet", "parquet"),
        ("a.xlsx", "python_calamine", "excel"),
        ("a.zarr", "zarr", "zarr"),
    ],
)
def test_a_missing_extra_is_named(tmp_path, monkeypatch, name, library, extra):
    TABLE_WRITERS[name](pandas.DataFrame({"a": TIME}), tmp_path / name)
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(ValueError, match=rf"pip install 'extremax\[{extra}\]'"):
        readers.read(tmp_path / name)
