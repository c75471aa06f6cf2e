"""What instruments and their programs write."""

import datetime
import sys

import edfio
import numpy as np
import pytest

from extremax import readers
from extremax.readers.flags import Flags
from extremax.readers.preview import preview

VALUES = np.random.default_rng(0).normal(size=(60, 2)).round(4)
START = datetime.datetime(2021, 5, 4, 22, 30)


def lines(rows, delimiter):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


@pytest.mark.parametrize(
    ("facts", "delimiter"),
    [("41.2\n250\n", "\t"), ("41.2 -70.5 3 1 2\n", " "), ("41.2 -70.5 3 1 2\n7\n", "\t")],
)
def test_numbers_above_the_header_are_passed_over(tmp_path, facts, delimiter):
    rows = [(f"1990 {1 + i // 31:02} {1 + i % 31:02}", *row) for i, row in enumerate(VALUES[:50])]
    (tmp_path / "a").write_text(facts + "Year Mnth Day rain tmax\n" + lines(rows, delimiter))
    data = readers.read(tmp_path / "a")
    np.testing.assert_array_equal(data.trajectories, [VALUES[:50]])
    assert (data.dt, data.channel_names) == (1, ("rain", "tmax"))


@pytest.mark.parametrize(("delimiter", "mark"), [("\t", "."), ("\t", ","), (",", ".")])
@pytest.mark.parametrize("columns", ["No", "One", "Multi"])
@pytest.mark.parametrize("segments", [1, 2])
def test_labview_measurements(tmp_path, delimiter, mark, columns, segments):
    rows = [["LabVIEW Measurement", ""], ["X_Columns", columns], ["***End_of_Header***", ""]]
    for part in np.split(np.arange(60), segments):
        again = columns == "Multi"
        rows += [["Samples", 60, 60], ["X0", *[part[0] / 500] * 2], ["Delta_X", 0.002, 0.002]]
        rows += [["***End_of_Header***"], ["X_Value", "f", *["X_Value"] * again, "a", "Comment"]]
        for i in part:
            time, remark = "" if columns == "No" else i / 500, ["begun"] * (i == 0).item()
            rows.append([time, VALUES[i, 0], *[time] * again, VALUES[i, 1], *remark])
    (tmp_path / "a.lvm").write_text(lines(rows, delimiter).replace(".", mark))
    data = readers.read(tmp_path / "a.lvm")
    np.testing.assert_array_equal(data.trajectories, [VALUES])
    assert (data.dt, data.channel_names) == (pytest.approx(0.002), ("f", "a"))


@pytest.mark.parametrize(
    ("head", "delimiter"),
    [
        ('TITLE="a" VARIABLES="X mm", "Y mm", "U m/s", "V m/s", ZONE I=12, J=5, F=POINT\n', ", "),
        ('TITLE = "a"\nVARIABLES = "x"\n"y"\n"u"\n"v"\nZONE T="0", I=12, J=5\n', " "),
        ("VARIABLES = x, y, u, v\nZONE I=12, J=5\n", "\t"),
        ("# x y u v\n", "\t"),
        ("", " "),
    ],
)
def test_vector_files_are_snapshots_whatever_their_names(tmp_path, head, delimiter):
    y, x = np.divmod(np.arange(60), 12)
    for i in range(4):
        rows = np.column_stack([x / 2, y / 2, VALUES + i])
        (tmp_path / f"Run{i:06}.vec").write_text(head + lines(rows, delimiter))
    expected = [[VALUES.T + i for i in range(4)]]
    np.testing.assert_array_equal(readers.read(tmp_path).trajectories, expected)
    for flags in ({}, {"time_variable": "none"}):
        with pytest.raises(ValueError, match="each row is a point"):
            readers.read(tmp_path / "Run000000.vec", **flags)


def recording(path, rates=(20, 20), kind="Edf", dated=True):
    signals = [
        getattr(edfio, f"{kind}Signal")(
            VALUES[:: 20 // rate, i % 2], rate, label=f"EEG {i}", physical_dimension="uV"
        )
        for i, rate in enumerate(rates)
    ]
    getattr(edfio, kind)(
        signals,
        recording=edfio.Recording(startdate=START.date() if dated else None),
        starttime=START.time(),
        annotations=[edfio.EdfAnnotation(1, None, "seizure")],
    ).write(path)
    return path


@pytest.mark.parametrize("kind", ["Edf", "Bdf"])
@pytest.mark.parametrize("dated", [True, False])
def test_a_recording_has_its_units_and_times(tmp_path, kind, dated):
    data = readers.read(recording(tmp_path / "a", kind=kind, dated=dated))
    np.testing.assert_allclose(data.trajectories, [VALUES], atol=1e-4)
    assert data.units == {"EEG 0": "uV", "EEG 1": "uV"}
    assert (data.dt, data.time_unit) == (pytest.approx(0.05), "seconds")
    assert data.times[0][0] == (np.datetime64(START) if dated else 0)
    assert preview([tmp_path / "a"], Flags()).shape == (2,)


def test_signals_of_different_rates_must_be_chosen(tmp_path):
    path = recording(tmp_path / "a.edf", (20, 20, 5))
    for flags in ({}, {"variable": "EEG 0", "inputs": "EEG 2"}):
        with pytest.raises(ValueError, match=r"'EEG 1' at 20 Hz; 'EEG 2' at 5 Hz.*--variable"):
            readers.read(path, **flags)
    slow = readers.read(path, variable="EEG 2")
    np.testing.assert_allclose(slow.trajectories, [VALUES[::4, :1]], atol=1e-4)
    assert slow.dt == pytest.approx(0.2)
    assert readers.read(path, inputs="EEG 1").channel_names == ("EEG 0",)


@pytest.mark.parametrize("kind", ["Edf", "Bdf"])
def test_an_interrupted_recording_is_split(tmp_path, kind):
    path = recording(tmp_path / "a", kind=kind)
    path.write_bytes(
        path.read_bytes().replace(b"DF+C", b"DF+D").replace(b"+2\x14\x14", b"+7\x14\x14")
    )
    data = readers.read(path)
    assert [len(run) for run in data.trajectories] == [40, 20]
    assert data.times[1][0] - data.times[0][0] == np.timedelta64(7, "s")


def test_a_recording_that_ends_early_says_so(tmp_path):
    path = recording(tmp_path / "a.edf")
    path.write_bytes(path.read_bytes()[:-9])
    data = readers.read(path)
    assert len(data.trajectories[0]) == 40
    assert "The file ends after 2 of the 3 records that it states." in data.notes


def test_a_recording_names_its_extra(tmp_path, monkeypatch):
    path = recording(tmp_path / "a.edf")
    monkeypatch.setitem(sys.modules, "edfio", None)
    with pytest.raises(ValueError, match=r"extremax\[edf\]"):
        readers.read(path)


@pytest.mark.parametrize("name", ["a.bin", "a.h5"])
@pytest.mark.parametrize(
    "content",
    [
        VALUES.tobytes(),
        b"RIFF\0\0\0\0WAVE" + np.arange(220, dtype="<i2").tobytes(),
        b"TDSm\x0e\0\0\0" * 9,
    ],
    ids=["raw", "wave", "tdms"],
)
def test_an_unknown_format_is_not_called_damaged(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(ValueError, match="format is unknown") as refusal:
        readers.read(tmp_path / name)
    assert "damaged" not in str(refusal.value).partition(": ")[2]


def test_zeros_after_a_power_cut_are_placed(tmp_path):
    (tmp_path / "a.csv").write_text(lines(VALUES, ",") + "\0" * 9)
    with pytest.raises(ValueError, match="damaged: line 61"):
        readers.read(tmp_path / "a.csv")
