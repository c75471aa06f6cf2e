import pytest

from extremax.jobs import cli
from extremax.jobs.testing import run_job


def test_a_wider_window_gives_other_modes(tmp_path):
    widths = run_job("mnls-widths", tmp_path, "--preset", "smoke")["widths"]
    narrow, wide = widths["0.5π"], widths["4π"]
    assert narrow["gradient_samples"] == wide["gradient_samples"] == 128
    assert narrow["cosine"] == pytest.approx(1, abs=1e-3)
    assert wide["cosine"] < 0.99
    assert wide["singular_values"][0] < narrow["singular_values"][0]


def test_repeated_widths_are_refused(capsys):
    with pytest.raises(SystemExit):
        cli.parse(["mnls-widths", "--widths", "1", "1"])
    assert "--widths must differ" in capsys.readouterr().err
