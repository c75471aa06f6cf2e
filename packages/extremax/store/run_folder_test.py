import dataclasses
import json
import os
import resource
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest

from extremax import solvers
from extremax.store import chunks, files
from extremax.store.documents import Format
from extremax.store.run_folder import RunFolder, read_results

SETTINGS = {"seed": 0, "system": {"reynolds": 40.0, "axes": (1, 2)}}
ARRAYS = {"states": np.arange(6, dtype=np.float32).reshape(2, 3), "file": np.array(True)}


@pytest.fixture
def used(tmp_path):
    with RunFolder(tmp_path / "mes essais à lire", "job", SETTINGS) as folder:
        folder.write("training/0003", ARRAYS)
    return folder.path


def snapshot(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def assert_same(arrays, expected):
    assert list(arrays) == list(expected)
    for key, array in expected.items():
        np.testing.assert_array_equal(arrays[key], array, strict=True)


def test_a_second_attempt_finds_the_work_of_the_first(used):
    leftovers = [files.partial_path(used / name) for name in ("stages/training/4", "report.html")]
    for leftover in leftovers:
        leftover.write_bytes(b"half")
    with RunFolder(used, "job", SETTINGS) as folder:
        assert folder.has("training/0003")
        assert not folder.has("training/0004")
        assert_same(folder.read("training/0003"), ARRAYS)
    assert not any(leftover.exists() for leftover in leftovers)


def test_no_damaged_byte_changes_what_is_read(used):
    file = used / "stages/training/0003.npz"
    data = file.read_bytes()
    refused = 0
    for index in range(len(data)):
        file.write_bytes(data[:index] + bytes([data[index] ^ 0x11]) + data[index + 1 :])
        try:
            arrays = RunFolder(used, "job", SETTINGS).read("training/0003")
        except ValueError:
            refused += 1
        else:
            assert_same(arrays, ARRAYS)
    assert refused > len(data) / 2


def test_a_damaged_chunk_is_reported_and_can_be_written_again(used, caplog):
    file = used / "stages/training/0003.npz"
    with RunFolder(used, "job", SETTINGS) as folder:
        assert folder.has("training/0003")
        file.with_name("0004.npz").write_bytes(file.read_bytes())
        assert not folder.has("training/0004")
        file.write_bytes(file.read_bytes()[:100])
        assert not folder.has("training/0003")
        assert "truncated" in caplog.text
        with pytest.raises(ValueError, match="damaged"):
            folder.read("training/0003")
        folder.write("training/0003", ARRAYS)
        assert folder.has("training/0003")


def test_a_newer_chunk_is_refused_and_not_computed_again(used, monkeypatch):
    with RunFolder(used, "job", SETTINGS) as folder:
        with monkeypatch.context() as patch:
            patch.setattr(chunks, "FORMAT", Format("extremax.chunk", 2))
            folder.write("later", ARRAYS)
        with pytest.raises(ValueError, match="newer"):
            folder.has("later")


def test_checkpoints(used):
    system = solvers.MNLS(points=64)
    with RunFolder(used, "job", SETTINGS) as folder:
        assert not folder.has("system")
        folder.save("system", system)
        assert folder.has("system")
        assert folder.load("system").state_shape == system.state_shape
        with pytest.raises(ValueError, match="already a checkpoint"):
            folder.write("system", ARRAYS)
        with pytest.raises(ValueError, match="already a chunk"):
            folder.save("training/0003", system)


@pytest.mark.parametrize(
    ("job", "settings", "message"),
    [
        ("other", SETTINGS, "a run of job, not of other"),
        ("job", SETTINGS | {"seed": 1}, "settings: seed is 0 there and 1 here. Repeat"),
        ("job", {"seed": 0, "system": {"reynolds": 50}}, "system.reynolds is 40.0 there and 50"),
        ("job", SETTINGS | {"new": None}, "new is not set there and null here"),
    ],
)
@pytest.mark.parametrize("writer", [True, False])
def test_another_run_is_refused_naming_the_difference(used, job, settings, message, writer):
    before = snapshot(used)
    with pytest.raises(ValueError, match=message), RunFolder(used, job, settings, writer=writer):
        pass
    assert snapshot(used) == before
    with RunFolder(used, "job", SETTINGS):
        pass


def test_a_setting_added_later_must_keep_its_default(used):
    with RunFolder(used, "job", SETTINGS | {"new": 1}, defaults={"new": 1, "seed": 5}):
        pass
    with pytest.raises(ValueError, match="new is 1 there and 2 here"):
        RunFolder(used, "job", SETTINGS | {"new": 2}, defaults={"new": 1}).__enter__()


def test_a_run_that_saved_nothing_does_not_bind_the_folder(tmp_path):
    with RunFolder(tmp_path, "job", {"rank": -1}):
        pass
    with RunFolder(tmp_path, "job", {"rank": 2}) as folder:
        folder.write("first", ARRAYS)
    with pytest.raises(ValueError, match="rank is 2 there"):
        RunFolder(tmp_path, "job", {"rank": -1}).__enter__()


def test_someone_elses_folder_is_left_alone(tmp_path):
    (tmp_path / "results.json").write_text("mine")
    with pytest.raises(ValueError, match=r"not a run folder.*results\.json"):
        RunFolder(tmp_path, "job", SETTINGS).__enter__()
    with pytest.raises(ValueError, match="is a file"):
        RunFolder(tmp_path / "results.json", "job", SETTINGS).__enter__()
    with pytest.raises(OSError, match="Cannot write"):
        RunFolder(tmp_path / "results.json/run", "job", SETTINGS).__enter__()
    assert snapshot(tmp_path) == {tmp_path / "results.json": b"mine"}


def test_one_writer_and_any_readers(used):
    with RunFolder(used, "job", SETTINGS):
        with pytest.raises(ValueError, match=rf"in use by another run \(process {os.getpid()}\)"):
            RunFolder(used, "job", SETTINGS).__enter__()
        before = snapshot(used)
        with RunFolder(used, "job", SETTINGS, writer=False) as reader:
            assert_same(reader.read("training/0003"), ARRAYS)
            reader.write("more", ARRAYS)
            reader.save("system", solvers.MNLS(points=64))
            reader.write_text("report.html", "")
            reader.write_results({})
        assert snapshot(used) == before


def test_writes_need_the_lock_and_stay_inside(used):
    with RunFolder(used, "job", SETTINGS) as folder:
        for name in ("../out", "/out", ""):
            with pytest.raises(ValueError, match="not a name inside"):
                folder.write_text(name, "")
        with pytest.raises(TypeError, match="not an array"):
            folder.write("objects", {"x": None})
    with pytest.raises(RuntimeError, match="with"):
        folder.write("late", ARRAYS)


def test_a_full_disk_harms_nothing(used):
    large = np.zeros(2**20)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with RunFolder(used, "job", SETTINGS) as folder:
        folder.write_text("report.html", "é")
        before = snapshot(used)
        resource.setrlimit(resource.RLIMIT_FSIZE, (2**22, limits[1]))
        try:
            for write in (
                lambda: folder.write("training/0003", {"states": large}),
                lambda: folder.write_text("report.html", "x" * 2**23),
                lambda: folder.spill(large.shape, large.dtype),
            ):
                with pytest.raises(OSError, match=r"Cannot write .*too large.*unharmed"):
                    write()
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert snapshot(used) == before


def test_spill_is_an_array_on_disk_that_leaves_nothing(used):
    before = snapshot(used)
    with RunFolder(used, "job", SETTINGS) as folder:
        array = folder.spill((1000, 3), np.float32)
        array[7] = 1
        assert isinstance(array, np.memmap)
        assert (array.shape, array.dtype, array.sum()) == ((1000, 3), np.float32, 3)
        assert folder.spill((0, 3), np.float32).shape == (0, 3)
        with pytest.raises(OSError, match="GB of scratch space"):
            folder.spill((10**9, 10**9), np.float32)
    assert snapshot(used) == before


def test_results_are_strict_json(used):
    @dataclasses.dataclass
    class Score:
        value: object
        interval: tuple

    results = {
        "threshold": jnp.float32(0.5),
        "score": Score(np.float64("nan"), (np.int64(1), np.inf)),
        "rates": jnp.array([[1.0, jnp.nan]]),
        "by_lead": {4: np.True_},
        "data": Path("é"),
    }
    with RunFolder(used, "job", SETTINGS) as folder:
        file = folder.write_results(results)
        with pytest.raises(ValueError, match="reserved"):
            folder.write_results({"settings": 1})
        with pytest.raises(TypeError, match=r"results\.a\[0\] is a set"):
            folder.write_results({"a": [set()]})
    stored = json.loads(file.read_bytes(), parse_constant=pytest.fail)
    assert stored == read_results(used) == read_results(file)
    assert stored.pop("versions")["numpy"] == np.__version__
    assert stored == {
        "format": "extremax.results",
        "format_version": 1,
        "job": "job",
        "settings": {"seed": 0, "system": {"reynolds": 40.0, "axes": [1, 2]}},
        "threshold": 0.5,
        "score": {"value": None, "interval": [1, "Infinity"]},
        "rates": [[1.0, None]],
        "by_lead": {"4": True},
        "data": "é",
    }


def test_results_that_are_absent_or_newer_are_refused(used):
    with pytest.raises(FileNotFoundError, match="to its end"):
        read_results(used)
    Format("extremax.results", 2).write(used / "results.json", {})
    with pytest.raises(ValueError, match="newer"):
        read_results(used)


def test_an_atomic_write_follows_a_link_and_spares_a_folder(tmp_path):
    (tmp_path / "link").symlink_to("target")
    files.write_atomically(tmp_path / "link", "é")
    assert (tmp_path / "link").is_symlink()
    assert (tmp_path / "target").read_bytes() == "é".encode()
    with pytest.raises(ValueError, match="is a folder"):
        files.write_atomically(tmp_path, "")
