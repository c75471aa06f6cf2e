import dataclasses
import json
import os
import resource
import shutil
import signal
import subprocess
import sys
import types
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from extremax import solvers
from extremax.store import checkpoint, kinds
from extremax.store.checkpoint import MANIFEST, load, save


@pytest.fixture
def define(monkeypatch):
    """Make a class one of the library's own, as a later release would."""
    source = types.ModuleType("extremax.solvers._later")
    monkeypatch.setitem(sys.modules, source.__name__, source)

    def register(cls):
        cls.__module__ = source.__name__
        setattr(source, cls.__name__, cls)
        return cls

    return register


@pytest.fixture
def Box(define):
    @define
    class Box(eqx.Module):
        content: Any
        label: Any = eqx.field(static=True, default="box")

    return Box


def snapshot(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def rewrite(path, change, *, reseal):
    manifest = json.loads((path / MANIFEST).read_text())
    change(manifest)
    if reseal:
        manifest["sha256"] = checkpoint._checksum(manifest)
    (path / MANIFEST).write_text(json.dumps(manifest))


def test_every_type_of_field_comes_back_as_it_was(tmp_path, Box):
    arrays = (
        jnp.arange(6.0).reshape(2, 3),
        jnp.zeros((0, 3)),
        jnp.zeros(4),
        jnp.array([True, False]),
        jnp.array(3, jnp.int32),
        jnp.array([1 + 2j]),
        jnp.ones(2, jnp.bfloat16),
        jnp.asarray(0.5),
        np.arange(6.0).reshape(2, 3).T,
        np.zeros((2, 0), np.int64),
        np.array(2.0),
        np.float32(0.1),
        np.float64(0.1),
    )
    others = (None, True, 2**70, 1.0, 0.1, float("inf"), "é", (), [1], {"b": 1, "array": (2,)})
    save(tmp_path / "box", Box((arrays, others, Box(None)), label=("static", (-1,), 2.5)))
    box = load(tmp_path / "box")

    for loaded, original in zip(box.content[0], arrays, strict=True):
        assert type(loaded) is type(original)
        assert (loaded.dtype, loaded.shape) == (original.dtype, original.shape)
        assert getattr(loaded, "weak_type", None) == getattr(original, "weak_type", None)
        np.testing.assert_array_equal(loaded, original)
    assert repr(box.content[1]) == repr(others)
    assert box.content[2] == Box(None)
    assert box.label == ("static", (-1,), 2.5)


def test_relative_paths_with_spaces_and_accents(tmp_path, monkeypatch, Box):
    monkeypatch.chdir(tmp_path)
    save("mes données/été [1] 100% #2", Box(jnp.ones(2)))
    os.rename("mes données", "déplacé ailleurs")
    np.testing.assert_array_equal(load("déplacé ailleurs/été [1] 100% #2").content, [1, 1])


def test_replacing_leaves_one_checkpoint_and_the_users_notes(tmp_path, Box):
    save(tmp_path, Box(jnp.ones(2)))
    (tmp_path / "notes.txt").write_text("mine")
    save(tmp_path, Box(jnp.arange(3)))
    np.testing.assert_array_equal(load(tmp_path).content, [0, 1, 2])
    assert len(list(tmp_path.iterdir())) == 3
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_what_is_not_a_checkpoint_is_neither_replaced_nor_loaded(tmp_path, Box):
    (tmp_path / "thesis.tex").write_text("mine")
    save(tmp_path / "projection", Box(1))
    before = snapshot(tmp_path)
    with pytest.raises(ValueError, match=r"not a checkpoint.*thesis\.tex"):
        save(tmp_path, Box(1))
    with pytest.raises(ValueError, match="is a file"):
        save(tmp_path / "thesis.tex", Box(1))
    with pytest.raises(ValueError, match="inside it: projection"):
        load(tmp_path)
    with pytest.raises(ValueError, match="not a checkpoint"):
        load(tmp_path / "thesis.tex")
    with pytest.raises(FileNotFoundError, match="no checkpoint"):
        load(tmp_path / "absent")
    assert snapshot(tmp_path) == before


def test_damage_to_any_file_is_refused_with_its_reason(tmp_path, Box):
    save(tmp_path, Box(jnp.arange(100.0)))
    originals = snapshot(tmp_path)
    assert len(originals) >= 3
    for file, data in originals.items():
        file.write_bytes(data[: len(data) // 2])
        with pytest.raises(ValueError, match="truncated"):
            load(tmp_path)
        file.write_bytes(data[:-20] + bytes([data[-20] ^ 1]) + data[-19:])
        with pytest.raises(ValueError, match="altered"):
            load(tmp_path)
        file.unlink()
        with pytest.raises(ValueError, match=r"is missing|has no"):
            load(tmp_path)
        file.write_bytes(data)
    assert load(tmp_path).content[99] == 99


def test_an_edited_setting_is_refused(tmp_path, Box):
    save(tmp_path, Box(1.0))
    rewrite(tmp_path, lambda m: m["thing"]["fields"].update(content=2.0), reseal=False)
    with pytest.raises(ValueError, match="altered"):
        load(tmp_path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: m.update(format_version=2), "newer.*Upgrade"),
        (lambda m: m["thing"].update(kind="solvers.Later"), "solvers.Later.*upgrade"),
        (lambda m: m["thing"]["fields"].update(later=1), "field later.*upgrade"),
        (lambda m: m["thing"]["fields"].pop("content"), "lacks the field content"),
        (lambda m: m["thing"].update(kind="solvers.rollout"), "does not know"),
        (lambda m: m["thing"].update(kind="this.s"), "does not know"),
    ],
)
def test_what_this_release_does_not_know_is_refused(tmp_path, Box, change, message):
    save(tmp_path, Box(1.0))
    rewrite(tmp_path, change, reseal=True)
    with pytest.raises(ValueError, match=message):
        load(tmp_path)
    assert "this" not in sys.modules


def test_a_field_added_later_takes_its_default(tmp_path, define, Box):
    save(tmp_path, Box(1.0))

    @define
    class Box(eqx.Module):
        content: Any
        label: str = eqx.field(static=True, default="other")
        limit: jax.Array = eqx.field(default=2.0, converter=jnp.asarray)
        axes: tuple = dataclasses.field(default_factory=tuple)

    assert eqx.tree_equal(load(tmp_path), Box(1.0, "box"))


def test_float64_is_narrowed_only_on_request(tmp_path, Box):
    with jax.enable_x64(True):
        save(tmp_path / "jax", Box(jnp.array([1 + 1e-12])))
        save(tmp_path / "numpy", Box(np.array([1 + 1e-12])))
        save(tmp_path / "single", Box((jnp.ones(1, jnp.float32), jnp.array([7]))))
        save(tmp_path / "long", Box(jnp.array([2**40])))
        assert load(tmp_path / "jax").content[0] == 1 + 1e-12
        assert load(tmp_path / "single").content[0].dtype == jnp.float32
    for name in ("jax", "numpy"):
        with pytest.raises(ValueError, match=r"float64.*jax_enable_x64.*narrow=True"):
            load(tmp_path / name)
        assert load(tmp_path / name, narrow=True).content.dtype == jnp.float32
    assert load(tmp_path / "single").content[1] == 7
    with pytest.raises(ValueError, match="beyond 32 bits"):
        load(tmp_path / "long")


def test_a_checkpoint_records_no_device(tmp_path, Box):
    sharding = NamedSharding(Mesh(np.array(jax.devices()), "runs"), PartitionSpec("runs"))
    spread = jax.device_put(np.arange(8.0, dtype=np.float32), sharding)
    assert len(spread.devices()) == 2
    save(tmp_path, Box(spread))
    loaded = load(tmp_path).content
    np.testing.assert_array_equal(loaded, np.arange(8))
    assert len(loaded.devices()) == 1
    assert not loaded.committed
    for file, data in snapshot(tmp_path).items():
        assert "sharding" not in file.name
        assert b"cpu" not in data.lower()


def test_what_cannot_be_stored_is_named_and_nothing_is_written(tmp_path, Box):
    class Mine(solvers.System):
        dt: float = 1.0

        def advance(self, state, forcing):
            return state

    for thing, message in [
        (Box((1, jnp.sin)), r"Box\.content\[1\].*code from outside"),
        (Mine(), "Mine.*code from outside"),
        (Box(jax.random.key(0)), "not numbers"),
        (Box(np.array([None])), "not numbers"),
        (Box({1}), "is a set"),
        (np.ones(2), "fitted object"),
    ]:
        with pytest.raises(TypeError, match=message):
            save(tmp_path / "thing", thing)
    with pytest.raises(TypeError, match="inside jit"):
        jax.jit(lambda x: save(tmp_path / "thing", Box(x)))(1.0)
    assert not list(tmp_path.iterdir())


def test_kinds_are_the_concrete_modules():
    found = kinds.kinds_in("solvers")
    assert found["solvers.MNLS"] is solvers.MNLS
    assert "solvers.System" not in found


def test_a_full_disk_keeps_the_old_checkpoint(tmp_path, Box):
    save(tmp_path / "old", Box(jnp.ones(2)))
    before = snapshot(tmp_path)
    large = Box(np.random.default_rng(0).random(2**20))
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2**22, limits[1]))
    try:
        for name in ("old", "new"):
            with pytest.raises(OSError, match=r"Cannot write .*too large.*unharmed"):
                save(tmp_path / name, large)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert snapshot(tmp_path) == before
    assert [path.name for path in tmp_path.iterdir()] == ["old"]


def test_an_interrupt_just_after_the_switch_keeps_the_new_checkpoint(tmp_path, monkeypatch, Box):
    def interrupt(folder):
        raise KeyboardInterrupt

    save(tmp_path, Box(jnp.ones(2)))
    monkeypatch.setattr(checkpoint.files, "sync_folder", interrupt)
    with pytest.raises(KeyboardInterrupt):
        save(tmp_path, Box(jnp.zeros(2)))
    np.testing.assert_array_equal(load(tmp_path).content, [0, 0])


# Before each thing that `save` does to the disk, the process stops itself. The test copies what is
# there, which is just what a kill at that moment would leave, and in the end does kill it.
STOPPING_SAVES = """
import os, signal, sys
import numpy as np
from extremax import cobras
from extremax.store.checkpoint import save

first, second = (cobras.pod(np.float32(scale * np.eye(2)), 1) for scale in (1, 2))
EVENTS = ("open", "os.mkdir", "os.rename", "os.remove", "os.rmdir")
def stop(event, arguments):
    if event in EVENTS and (event != "open" or sys.argv[1] in str(arguments[0])):
        os.kill(os.getpid(), signal.SIGSTOP)
sys.addaudithook(stop)
for thing in (first, second):
    save(sys.argv[1] + "/checkpoint", thing)
os.kill(os.getpid(), signal.SIGKILL)
"""


def test_a_kill_at_any_moment_leaves_the_old_checkpoint_or_the_new(tmp_path, Box):
    live, copy = tmp_path / "live", tmp_path / "copy"
    live.mkdir()
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    process = subprocess.Popen([sys.executable, "-c", STOPPING_SAVES, live], env=environment)
    seen, previous = [], None
    try:
        while os.WIFSTOPPED(status := os.waitpid(process.pid, os.WUNTRACED)[1]):
            if (state := sorted(live.rglob("*"))) != previous:
                previous = state
                shutil.copytree(live, copy)
                there = (copy / "checkpoint").exists()
                seen.append(float(load(copy / "checkpoint").singular_values[0]) if there else 0.0)
                save(copy / "checkpoint", Box(1))
                assert sorted(path.name for path in copy.rglob("*")) == ["checkpoint", MANIFEST]
                shutil.rmtree(copy)
            os.kill(process.pid, signal.SIGCONT)
    finally:
        process.kill()
    assert os.WTERMSIG(status) == signal.SIGKILL
    assert len(seen) > 10
    assert seen == sorted(seen)
    assert len(set(seen)) == 3
