import dataclasses
import importlib
import io
import subprocess
import sys

import pytest
from rich.console import Console

from extremax.jobs import cli
from extremax.jobs.console import listening
from extremax.jobs.testing import run_job


@pytest.mark.parametrize("job", cli.JOBS)
def test_every_setting_has_a_flag_and_every_preset_is_accepted(job, capsys):
    with pytest.raises(SystemExit):
        cli.parse([job, "--help"])
    shown = capsys.readouterr().out
    kind = importlib.import_module(f"{cli.package(job)}.settings").Settings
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
