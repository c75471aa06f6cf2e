"""HDF5, NetCDF and Zarr stores that are old, half written, open or oddly packed."""

import h5py
import numpy as np
import pytest
import xarray
import zarr

from extremax import readers

FIELD = np.random.default_rng(0).normal(size=(60, 4, 6))


def store(path, values, written, chunks=(10, 4, 3), **options):
    group = zarr.open_group(path, mode="w", zarr_format=options.pop("version", 3))
    group.create_array("t", data=np.arange(60.0), chunks=(1,))
    array = group.create_array("u", shape=values.shape, dtype="f8", chunks=chunks, **options)
    for index in written:
        array[index] = values[index]
    return path


@pytest.mark.parametrize(
    "options", [{}, {"fill_value": 7.0}, {"version": 2, "fill_value": -1.0}, {"shards": (60, 4, 6)}]
)
@pytest.mark.parametrize(
    ("written", "kept"),
    [
        ([np.s_[:20], np.s_[40:]], np.r_[:20, 40:60]),
        ([np.s_[:25]], np.r_[:25]),
        ([np.s_[:, :, :3], np.s_[:20], np.s_[30:]], np.r_[:20, 30:60]),
    ],
)
def test_chunks_that_were_never_written_are_gaps(tmp_path, options, written, kept):
    data = readers.read(store(tmp_path / "a.zarr", FIELD, written, **options))
    np.testing.assert_array_equal(np.concatenate(data.trajectories), FIELD[kept])
    np.testing.assert_array_equal(np.concatenate(data.times), kept)


def test_unwritten_chunks_of_a_series_and_between_walls(tmp_path):
    walled = FIELD * [0, 1, 1, 1, 1, 0]
    for values, chunks in ((FIELD[:, 0, 0], (10,)), (walled, (10, 4, 6))):
        path = store(tmp_path / "a.zarr", values, np.s_[:15, 30:], chunks)
        data = readers.read(path)
        assert ([len(run) for run in data.trajectories], data.mask) == ([15, 30], None)
        assert len(readers.read(path, missing="none").trajectories[0]) == 60


def test_a_dry_spell_is_no_gap(tmp_path):
    rain = FIELD.clip(0)
    rain[20:30] = 0
    data = readers.read(store(tmp_path / "a.zarr", rain, [np.s_[:]]))
    np.testing.assert_array_equal(data.trajectories, [rain])
    assert any("are not stored" in note for note in data.notes)


@pytest.mark.parametrize("has_link", [False, True])
def test_netcdf_4_without_its_newer_attributes(tmp_path, has_link):
    stamps = [f"2010-06-01_{3 * i:02}:00:00" for i in range(8)]
    dataset = xarray.Dataset({"T2": (("Time", "j", "i"), FIELD[:8])})
    dataset["Times"] = "Time", np.array(stamps, "S19")
    dataset.to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    with h5py.File(tmp_path / "a.nc", "r+") as file:
        for item in (file, *file.values()):
            for key in [key for key in item.attrs if key.startswith(("_N", "_nc"))]:
                del item.attrs[key]
        if has_link:
            file["alias"] = h5py.SoftLink("/T2")
    data = readers.read(tmp_path / "a.nc")
    np.testing.assert_array_equal(data.trajectories, [FIELD[:8]])
    assert data.dt == 10800


@pytest.mark.parametrize(
    "options", [{"mode": "r"}, {"mode": "r+"}, {"locking": True}, {"swmr": True}]
)
@pytest.mark.parametrize("is_netcdf", [False, True])
def test_a_file_that_this_process_has_open(tmp_path, options, is_netcdf):
    with h5py.File(path := tmp_path / "a", "w") as file:
        file.update(u=FIELD, t=np.arange(60.0))
    if is_netcdf:
        xarray.Dataset({"u": (("time", "y", "x"), FIELD)}).to_netcdf(path, engine="h5netcdf")
    with h5py.File(path, **options) as file:
        np.testing.assert_array_equal(readers.read(path).trajectories, [FIELD])
        np.testing.assert_array_equal(file["u"], FIELD)


@pytest.mark.parametrize("scale", [0.5, -0.5])
@pytest.mark.parametrize("dtype", ["i2", "f4"])
@pytest.mark.parametrize("limits", [{"valid_range": [-40, 60]}, {"valid_max": 60}])
def test_a_valid_range_follows_the_scale(scale, dtype, limits):
    packed = (10 * FIELD[:, 0, 0]).astype(dtype)
    packed[[5, 20]] = 60, 61
    attributes = {key: np.array(value, dtype) for key, value in limits.items()}
    attributes |= {"scale_factor": scale, "add_offset": 100.0}
    raw = xarray.Dataset({"u": ("time", packed, attributes)})
    for dataset in (raw, xarray.decode_cf(raw)):
        found = np.concatenate(readers.read(dataset).trajectories)[:, 0]
        np.testing.assert_allclose(found, np.delete(packed, 20) * scale + 100, rtol=1e-6)
