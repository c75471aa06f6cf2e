import dataclasses
import io
import re
import subprocess
import sys

import jax
import numpy as np
import pytest
from rich.console import Console

from extremax.jobs import cli, runner
from extremax.jobs.testing import run_job
from extremax.runtime import devices
from extremax.runtime.progress import listening


@pytest.mark.parametrize("job", cli.JOBS)
def test_every_setting_has_a_flag_and_every_preset_is_accepted(job, capsys):
    with pytest.raises(SystemExit):
        cli.parse([job, "--help"])
    shown = capsys.readouterr().out
    kind = cli.settings_of(job)
    for field in dataclasses.fields(kind):
        assert field.name == "files" or f"--{field.name.replace('_', '-')}" in shown
    assert set(kind.presets) == {"smoke", "paper"}


def test_flags_override_the_preset():
    _, settings = cli.parse(["kflow-control", "--runs", "3", "--preset=smoke"])
    assert (settings.preset, settings.runs, settings.resolution) == ("smoke", 3, 32)


def test_help_does_not_import_jax():
    script = (
        "import contextlib, sys\n"
        "from extremax.jobs import cli\n"
        "for job in cli.JOBS:\n"
        "    with contextlib.suppress(SystemExit): cli.parse([job, '--help'])\n"
        "sys.exit('jax' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True).returncode == 0


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--horizon", "0.7"], "--horizon must be a multiple"),
        (["--hold", "0.7"], "--hold must be a multiple"),
        (["--resolution", "8"], "resolution must be at least"),
        (["--rank", "100000"], "rank"),
        (["--time", "2"], "too short"),
        (["--runs", "1000000000"], "GB of memory"),
    ],
)
def test_bad_settings_are_refused_before_a_folder_is_made(flags, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        run_job("kflow-control", tmp_path / "run", *flags)
    assert not (tmp_path / "run").exists()


# Numbers that may be huge at no cost in memory: physical values, budgets that the data cap, and
# what only takes time. Any other flag must count in its job's `loads`.
UNBOUNDED = """
    seed reynolds a b c coupling length steepness bandwidth dt threshold sigmas
    gain gains causal_gains paper_gain cap_share guard turn margin smoothing gate_stride stretch
    effort_weight actuator_width actuator_limit learning_rate weight_decay input_noise
    search_penalties search_gammas widths
    gradient_samples classifier_samples seed_gradients finalists check_states training_resolution
    updates substeps thinned_samples
""".split()  # noqa: SIM905
UNBOUNDED_IN = {
    "mnls-control": ["width", "validation_runs"],
    "analyze": ["loss_steps", "delays"],
    "kflow-sensors": ["noise", "other_noises", "rounds", "study_rounds", "fewer_probes"],
}


@pytest.mark.parametrize("job", cli.JOBS)
def test_no_huge_size_gets_past_the_estimate(job, tmp_path, monkeypatch):
    monkeypatch.setattr(runner.memory, "total", lambda: 16e9)
    np.save(tmp_path / "u.npy", np.random.default_rng(0).normal(size=(300, 6)))
    files = [str(tmp_path / "u.npy")] if job == "analyze" else []
    smoke = cli.parse([job, *files, "--preset", "smoke"])[1]
    study = cli.study(job)

    def admitted(**changes):
        try:
            settings = dataclasses.replace(smoke, **changes)
            request = study.prepare(settings) if hasattr(study, "prepare") else settings
            runner._require_room(study.loads(request), tmp_path)
        except ValueError:
            return False
        return True

    assert admitted()
    free = [*UNBOUNDED, *UNBOUNDED_IN.get(job, []), *smoke.placement]
    if job == "analyze":
        free.append("modes")  # These data have no grid.
    passed = []
    for field in dataclasses.fields(smoke):
        if field.name not in free and (kind := re.search(r"\b(int|float)\b", str(field.type))):
            huge = 2 * 10**9 if kind[0] == "int" else 2e9
            if admitted(**{field.name: (huge,) if "tuple" in str(field.type) else huge}):
                passed.append(field.name)
    assert passed == []


@pytest.mark.parametrize("text", ["RESOURCE_EXHAUSTED: a", "INTERNAL: Out of memory allocating 9"])
def test_a_failed_allocation_is_explained(text):
    with pytest.raises(MemoryError, match="Use fewer"), devices.explaining_failures():
        raise jax.errors.JaxRuntimeError(text)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--gain", "-1"], "--gain must be positive"),
        (["--reynolds", "nan"], "--reynolds must be finite"),
        (["--process", "1"], "--process must be below"),
    ],
)
def test_an_error_is_one_message_and_a_failing_status(flags, message, tmp_path):
    command = [sys.executable, "-m", "extremax", "kflow-control", *flags]
    run = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert run.returncode != 0
    assert run.stderr.count(message) == 1
    assert "Traceback" not in run.stderr


@pytest.mark.parametrize("terminal", [False, True])
def test_progress_is_a_bar_only_on_a_terminal(terminal, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    screen = io.StringIO()
    with listening(Console(file=screen, force_terminal=terminal)) as listener:
        for done in range(3):
            listener.advance("gradients", done, 2)
    assert ("━" in screen.getvalue()) == terminal
    assert ("left" in screen.getvalue()) != terminal
