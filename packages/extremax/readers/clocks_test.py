"""Times as archives and loggers keep them: in text, in civil days, twice, or in several files."""

import h5py
import numpy as np
import pandas
import pytest
import xarray

from extremax import readers

LEVEL = np.random.default_rng(0).normal(size=60).round(4)
FIELD = np.random.default_rng(1).normal(size=(60, 4, 5))
HOURS = pandas.date_range("2019-04-06", periods=60, freq="h", name="time")
DAYS = pandas.date_range("2021-03-01", periods=60, name="time")
AXES = ("time", "y", "x")


@pytest.fixture
def read_text(tmp_path):
    def save_and_read(text, **flags):
        (tmp_path / "a.txt").write_text(text)
        return readers.read(tmp_path / "a.txt", **flags)

    return save_and_read


def table(stamps, header="time,level"):
    return header + "\n" + "".join(f"{t},{v}\n" for t, v in zip(stamps, LEVEL, strict=True))


def assert_is_the_record(data, times=None):
    np.testing.assert_allclose(data.trajectories, [LEVEL[:, None]])
    if times is not None:
        np.testing.assert_array_equal(data.times, [np.asarray(times)])


@pytest.mark.parametrize("name", ["UTC", "stamp", "meta/when"])
@pytest.mark.parametrize("storage", ["fixed", "variable", "characters", "column"])
def test_dates_in_text_are_the_times_and_day_numbers_no_state(tmp_path, name, storage):
    text = HOURS.strftime("%Y-%m-%dT%H:%M:%S").to_numpy("S19")
    stored = {
        "fixed": text,
        "variable": text.astype(object),
        "characters": text.view("S1").reshape(60, 19),
        "column": text[:, None],
    }
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update({name: stored[storage], "JD": HOURS.to_julian_date(), "level": LEVEL})
        file.update(unix=3600 * np.arange(60) + 1554508800, site=["a"] * 60, made="2020-01-01")
    assert_is_the_record(readers.read(tmp_path / "a.h5"), HOURS)


def test_dates_of_runs_yield_to_a_named_time(tmp_path):
    starts = DAYS[:4].strftime("%Y-%m-%d").to_numpy("U10")
    np.savez(tmp_path / "a.npz", u=FIELD[:, :, 0], t=np.arange(60) / 2, begun=starts)
    assert readers.read(tmp_path / "a.npz").dt == 0.5


@pytest.mark.parametrize("name", ["time_vectors", "ymd", "yyyymmdd", "mjd"])
def test_a_field_of_dates_is_no_channel(name):
    parts = np.stack([DAYS.year, DAYS.month, DAYS.day], axis=1)
    single = {"yyyymmdd": parts @ [10000, 100, 1], "mjd": np.arange(60) + 59274.5}
    dataset = xarray.Dataset({"tasmax": (AXES, FIELD)}, {"time": DAYS})
    dates = xarray.DataArray(single.get(name, parts), dims=("time", "part")[: 2 - (name in single)])
    dataset[name] = (dates + 0 * dataset["tasmax"]).where(dataset.x > 0)
    np.testing.assert_array_equal(readers.read(dataset).trajectories, [FIELD])


@pytest.mark.parametrize("values", [FIELD, LEVEL])
def test_a_measured_duration_stays_a_channel(values):
    axes = AXES[: values.ndim]
    arrays = {"h": (axes, values), "wet_time": (axes, np.abs(values).round())}
    assert readers.read(xarray.Dataset(arrays, {"time": DAYS})).channel_names == tuple(arrays)


def test_the_length_of_a_dry_spell_is_no_counter():
    frame = pandas.DataFrame({"level": LEVEL, "dry": np.arange(60) % 17}, DAYS)
    assert readers.read(frame).channel_names == ("level", "dry")


def test_a_record_may_begin_at_the_end_of_a_day(read_text):
    starts = HOURS + pandas.Timedelta(hours=23)
    stamps = [f"{start:%Y-%m-%d},{start.hour + 1}:00" for start in starts]
    times = starts + pandas.Timedelta(hours=1)
    assert_is_the_record(read_text(table(stamps, "date,time,level")), times)


def test_a_year_and_its_day_are_not_read_with_the_year_last(read_text):
    days = pandas.date_range("2012-01-01", periods=60)
    assert_is_the_record(read_text(table(days.strftime("%Y%j"), "date,level")), days)


def test_dates_without_separators_may_need_the_flag_too(read_text):
    text = "date,level\n" + "".join(f"{DAYS[i]:%d%m%Y},{LEVEL[i]}\n" for i in range(11))
    with pytest.raises(ValueError, match="--day-first"):
        read_text(text)
    np.testing.assert_array_equal(read_text(text, day_first=True).times, [DAYS[:11].to_numpy()])


@pytest.mark.parametrize(
    ("origin", "utc"),
    [
        ("09:00:00-06:00", "15:00"),
        ("9:00:00.0 -6:00", "15:00"),
        ("09:00 -6", "15:00"),
        ("09:00:00 +0530", "03:30"),
        ("09:00:00 -00:30", "09:30"),
        ("09:00:00 UTC+1", "08:00"),
        ("09:00:00Z", "09:00"),
    ],
)
def test_the_zone_of_an_origin_counts(origin, utc):
    time = ("time", np.arange(60), {"units": f"hours since 1992-10-08 {origin}"})
    data = readers.read(xarray.Dataset({"level": ("time", LEVEL)}, {"time": time}))
    assert data.times[0][0] == np.datetime64(f"1992-10-08T{utc}")


@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize("week", ["1111100", "1111001", "1111110"])
@pytest.mark.parametrize("holidays", [[], ["2021-04-02", "2021-04-05", "2021-04-21"]])
def test_working_days_are_one_run(week, holidays, way):
    days = pandas.bdate_range("2021-03-01", periods=60, freq="C", weekmask=week, holidays=holidays)
    data = readers.read(pandas.Series(LEVEL, days)[::way])
    assert_is_the_record(data, days)
    assert (data.dt, data.time_unit) == (1, "working days")
    assert any("holidays" in note for note in data.notes) == bool(holidays)


def test_a_closed_week_is_a_gap_and_so_is_one_lost_weekend():
    days = pandas.bdate_range("2021-03-01", periods=65, tz="America/New_York").delete(range(20, 25))
    assert [len(run) for run in readers.read(pandas.Series(LEVEL, days)).trajectories] == [20, 40]
    data = readers.read(pandas.Series(LEVEL, DAYS).drop(DAYS[5:7]))
    assert ([len(run) for run in data.trajectories], data.time_unit) == ([5, 53], "days")


@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/Chicago", "Australia/Sydney"])
@pytest.mark.parametrize("step", [1, 2, 7])
def test_local_days_are_even_across_summer_time(zone, step, read_text):
    days = pandas.date_range("2021-03-01", periods=60, freq=f"{step}D", tz=zone)
    for data in (readers.read(pandas.Series(LEVEL, days)), read_text(table(days))):
        assert_is_the_record(data, days.tz_convert(None))
        assert (data.dt, data.time_unit) == (step, "days")


def test_ignored_times_still_tell_their_way_and_their_gaps():
    series = pandas.Series(LEVEL, DAYS.delete(9).append(DAYS[-1:] + pandas.Timedelta(days=1)))
    data = readers.read(series[::-1], time_variable="none")
    assert_is_the_record(data)
    assert any("has gaps, which --time-variable none hides" in note for note in data.notes)


@pytest.mark.parametrize(
    "form",
    [
        "{0.year}-{0.month}-{0.day}-{0.hour}",
        "{0:%Y-%m-%d-%H-%M-%S}",
        "{0:%Y-%m-%d_%H-%M}",
        "{0:%Y/%m/%d/%H}",
        "{0:%Y-%m-%d %Hh%M}",
    ],
)
def test_stamps_with_other_separators(read_text, form):
    assert_is_the_record(read_text(table(map(form.format, HOURS))), HOURS)


def test_parts_stand_in_for_an_unreadable_stamp_only_if_they_tell_all(read_text):
    stamps = HOURS.strftime("%Y-%m-%d hour %H,%Y,%j,%H")
    assert_is_the_record(read_text(table(stamps, "stamp,year,doy,hour,level")), HOURS)
    with pytest.raises(ValueError, match=r"line 2 has .* where a date"):
        read_text(table(HOURS.strftime("%Y-%m-%d hour %H,%Y,%j"), "stamp,year,doy,level"))


@pytest.mark.parametrize("step", ["min", "h"])
@pytest.mark.parametrize("way", [1, -1])
def test_a_clock_column_may_begin_at_midnight(read_text, step, way):
    times = pandas.date_range("2020-03-14", periods=60, freq=step)
    header, *rows = table(times.strftime("%m/%d/%Y,%H:%M"), "date,PST,level").splitlines(True)
    assert_is_the_record(read_text(header + "".join(rows[::way])), times)


@pytest.mark.parametrize(("form", "flag"), [("%d/%m/%Y", "day_first"), ("%m/%d/%Y", "month_first")])
def test_a_flag_or_the_header_orders_day_and_month(read_text, tmp_path, form, flag):
    times = HOURS[:3].append(HOURS[3:] + pandas.Timedelta(hours=5))
    stamps = times.strftime(f"{form} %H:%M")
    with pytest.raises(ValueError, match=r"Pass --day-first or --month-first\.$"):
        read_text(table(stamps))
    np.savez(tmp_path / "a.npz", time=stamps.to_numpy("U16"), level=LEVEL)
    spelled = form.replace("%d", "DD").replace("%m", "MM").replace("%Y", "YYYY")
    numbered = [f"{stamp},{i % 50}" for i, stamp in enumerate(stamps)]
    for data in (
        read_text(table(numbered, "TIMESTAMP,RECORD,level"), **{flag: True}),
        read_text(table(stamps, f"date ({spelled}),level")),
        readers.read(tmp_path / "a.npz", **{flag: True}),
        readers.read(pandas.DataFrame({"time": stamps, "level": LEVEL}), **{flag: True}),
    ):
        assert [run.shape for run in data.trajectories] == [(3, 1), (57, 1)]
        np.testing.assert_array_equal(np.concatenate(data.times), times)


@pytest.mark.parametrize("form", ["series", "dataset", "netcdf", "text", "zoned text"])
@pytest.mark.parametrize("step", [4, 100, 2500])
def test_dates_may_lie_nanoseconds_apart(tmp_path, read_text, form, step):
    times = pandas.date_range("2024-03-01 12:00", periods=60, freq=f"{step}ns", name="time")
    series = pandas.Series(LEVEL, times, name="level")
    if "text" in form:
        zone = "Z" * (form != "text")
        data = read_text(table(f"{time}{zone}" for time in times.to_numpy()))
    else:
        series.to_xarray().to_netcdf(tmp_path / "a.nc")
        sources = {"series": series, "dataset": series.to_xarray(), "netcdf": tmp_path / "a.nc"}
        data = readers.read(sources[form])
    assert_is_the_record(data, times)
    unit = {"seconds": 1e9, "nanoseconds": 1}[data.time_unit]
    assert data.dt * unit == pytest.approx(step, rel=1e-3)


@pytest.mark.parametrize(
    "rows",
    [
        np.r_[:30, 29:60],
        np.r_[:30, 20:60],
        np.r_[:60, :60],
        np.arange(120) // 2,
        np.r_[59:9:-1, 12:-1:-1],
    ],
)
def test_exact_repeats_are_dropped_with_a_note(rows):
    data = readers.read(pandas.Series(LEVEL, HOURS).iloc[rows])
    assert_is_the_record(data, HOURS)
    assert any(f"Dropped {len(rows) - 60} of the snapshots" in note for note in data.notes)


def test_a_time_with_two_values_is_refused_without_advice_to_ignore_it():
    with pytest.raises(ValueError, match=r"repeats a time.*Keep one snapshot") as refusal:
        readers.read(pandas.Series(LEVEL, HOURS[np.r_[:30, 29:59]]))
    assert "none" not in str(refusal.value)


def save(folder, pieces, kind):
    for i, rows in enumerate(pieces):
        path = folder / f"part_{'cab'[i]}.{kind}"
        if kind == "nc":
            xarray.Dataset({"h": (AXES, FIELD)}, {"time": DAYS}).isel(time=rows).to_netcdf(path)
        elif kind == "npz":
            np.savez(path, h=FIELD[rows], t=np.arange(60.0)[rows])
        else:
            pandas.DataFrame(FIELD[:, 0], DAYS, list("abcde")).iloc[np.r_[rows]].to_csv(path)
    return FIELD[:, 0] if kind == "csv" else FIELD


@pytest.mark.parametrize("join", [None, "steps"])
@pytest.mark.parametrize("kind", ["nc", "npz", "csv"])
@pytest.mark.parametrize(
    "pieces",
    [
        np.s_[:59, 59:60],
        np.s_[:1, 1:60],
        np.s_[:30, 30, 31:60],
        np.s_[:30, 29:50, 45:60],
        np.s_[:60, 59:60],
    ],
)
def test_files_of_one_snapshot_and_files_that_overlap_join(tmp_path, pieces, kind, join):
    whole = save(tmp_path, pieces, kind)
    np.testing.assert_allclose(readers.read(tmp_path, join=join).trajectories, [whole])


def test_a_lone_snapshot_that_does_not_follow_is_left_out(tmp_path):
    save(tmp_path, np.s_[:30, 50:51], "nc")
    data = readers.read(tmp_path)
    np.testing.assert_array_equal(data.trajectories, [FIELD[:30]])
    assert data.left_out == 1


def test_runs_at_overlapping_times_stay_apart():
    runs = [pandas.Series(LEVEL[:40], DAYS[:40]), pandas.Series(-LEVEL[20:], DAYS[20:])]
    assert [len(run) for run in readers.read(runs).trajectories] == [40, 40]
