"""The two promises of docs/formats.md: released names keep working, and stored things open.

If one of these fails, mend the code and not the record. To add to the record, see
`testdata/record.py`.
"""

import json
import re
import zipfile

import numpy as np
import pytest

import extremax
from extremax.store import checkpoint, kinds
from extremax.store.run_folder import read_results
from extremax.testdata import record
from extremax.testdata.surface import accepts_the_calls_of, signature, surface

HOLD_CODE = {"solvers.ODE", "solvers.SDE", "solvers.Map", "solvers.Plant", "cobras.AutodiffKernel"}
HOLD_CODE |= {"solvers.External"}
KEPT = sorted(path.stem for path in record.CHECKPOINTS.glob("*.npz"))


def test_no_released_name_flag_or_target_is_gone_or_called_differently():
    pinned, now = json.loads(record.SURFACE.read_text()), surface()
    assert {"extremax.load", "extremax kflow-control --seed", "//jobs:kflow_control"} <= {*pinned}
    assert [name for name in pinned if name not in now] == []
    changed = {
        name: f"was {old}, is {now[name]}"
        for name, old in pinned.items()
        if old != now[name] and not (old and now[name] and accepts_the_calls_of(now[name], old))
    }
    assert changed == {}


@pytest.mark.parametrize(
    ("later", "compatible"),
    [
        (lambda a, b=2, *, c=1: None, True),
        (lambda a, b=1, *, d=1, c=1: None, True),
        (lambda a=1, b=1, c=1, **more: None, True),
        (lambda a, b=1: None, False),
        (lambda x, b=1, *, c=1: None, False),
        (lambda a, b, *, c=1: None, False),
        (lambda a, *, b=1, c=1: None, False),
        (lambda a, d=1, b=1, *, c=1: None, False),
        (lambda a, b=1, *, c=1, d: None, False),
    ],
)
def test_additions_to_a_signature_pass_and_other_changes_fail(later, compatible):
    released = signature(lambda a, b=1, *, c=1: None)
    assert accepts_the_calls_of(signature(later), released) == compatible


def test_every_kind_that_can_be_stored_is_in_a_kept_checkpoint():
    archives = record.CHECKPOINTS.glob("*.zip")
    manifests = "".join(zipfile.Path(a, checkpoint.MANIFEST).read_text("utf-8") for a in archives)
    kept = set(re.findall(r'"kind": "([\w.]+)"', manifests))
    defined = {kind for package in kinds.PACKAGES for kind in kinds.kinds_in(package)}
    # A class with no fields of its own is never stored, and a private class only as a part.
    never_alone = {"cobras.Embedding", "solvers.RungeKutta4", "control.Ensemble"}
    never_alone |= {kind for kind in defined if "._" in kind}
    missing = defined - kept - HOLD_CODE - never_alone
    assert not missing, "Add each to testdata/specimens.py, and run testdata/record.py."


@pytest.mark.parametrize("name", KEPT)
def test_a_kept_checkpoint_gives_the_same_outputs(name, tmp_path):
    with np.load(record.CHECKPOINTS / f"{name}.npz") as file:
        expected = dict(file)
    thing = extremax.load(record.unpack(record.CHECKPOINTS / f"{name}.zip", tmp_path))
    found = record.outputs(thing, expected.pop("state"))
    assert expected
    for key, value in expected.items():
        assert (found[key].shape, found[key].dtype) == (value.shape, value.dtype), key
        tolerance = 1e-4 * np.abs(value).max(initial=0) if value.dtype.kind in "fc" else 0
        np.testing.assert_allclose(found[key], value, rtol=0, atol=tolerance, err_msg=key)


CORRECTED = r"\.(low|high|spread_kept)$|\.effort_interval"


def test_the_kept_run_resumes_to_the_same_results(tmp_path):
    kept = json.loads(record.RUN.with_suffix(".json").read_text())
    folder = record.unpack(record.RUN, tmp_path / "run")
    stored = [*folder.glob("stages/**/*.npz"), *folder.glob(f"**/{checkpoint.MANIFEST}")]
    inodes = [file.stat().st_ino for file in stored]
    chunks = {file.relative_to(folder) for file in folder.glob("stages/**/*.npz")}

    record.run_job(kept["arguments"], folder)

    assert [file.stat().st_ino for file in stored] == inodes, "A kept piece was computed again."
    added = {file.relative_to(folder) for file in folder.glob("stages/**/*.npz")} - chunks
    added = {file for file in added if not re.search("Reynolds|delay", str(file))}  # The margins.
    assert added
    assert len(added) < len(chunks) / 2, "The kept stages were passed over."
    found = dict(record.numbers(read_results(folder), "results"))
    # That release's intervals were too narrow, and its spread counted the bursts as normal.
    same = {k: x for k, x in kept["numbers"].items() if not re.search(CORRECTED, k)}
    assert {key: found.get(key) for key in same} == pytest.approx(same, rel=1e-3, abs=1e-5)
    assert extremax.load(folder / "controller").state_shape == (16, 16)
