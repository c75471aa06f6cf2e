"""That the benchmark compares like with like. Nothing here depends on a speed."""

import os

import jax
import numpy as np
import pytest

from extremax import cobras, control, solvers, svm_jax
from tools.bench import classifier, loops, main, rare, reference, streaming, tables, timing
from tools.bench.isolation import isolated
from tools.bench.peers import Solver


@pytest.mark.parametrize("library", ["exponax", "jax-cfd"])
@pytest.mark.slow
def test_peers_compute_the_same_gradient_samples(library):
    start = solvers.Kolmogorov(resolution=32).initial_state(jax.random.key(0))[None]
    ours, theirs = (
        Solver(name, 32, 3, 10, recompute=True).sampler()(start, jax.random.key(1))
        for name in ("extremax", library)
    )
    # Both keep the corners of the square of modes, and jax-cfd one more row, which shows on so
    # coarse a grid.
    assert reference.relative(theirs, ours) < (5e-3 if library == "exponax" else 5e-2)


def test_the_python_loop_applies_the_same_law_as_the_fused_one():
    system = solvers.Map(lambda x: 0.99 * x, 1.0)
    states = np.random.default_rng(0).standard_normal((300, 2), np.float32) * np.float32([1, 2])
    projection, labels = cobras.balance(states, states, 2), states[:, 0] > 1
    z, start = np.asarray(projection.encode(states)), np.float32([2, 0.5])
    law = control.SVMGradient(projection, svm_jax.fit(z, labels), 0.1)
    efforts = loops.python_loop(system, projection, classifier.peer(z, labels), 0.1)(start, 40)
    assert 0 < np.count_nonzero(efforts) < 40
    np.testing.assert_allclose(control.closed_loop(system, law, start, 40).effort, efforts, 1e-5)


def test_the_exact_modes_are_those_of_the_files(tmp_path):
    streaming.prepare(str(tmp_path), 150, 600)
    found = streaming.measure(str(tmp_path))
    assert max(found["values"], found["modes"]) < 1e-3


def test_compilation_is_told_from_running():
    function = jax.jit(lambda x: 2 * x)
    first, second = (timing.timed(lambda: function(np.float32(2))) for _ in range(2))
    assert first.compile > second.compile == 0
    assert first.result == 4
    assert timing.covered([(0, 4), (1, 2), (3, 5), (7, 8)]) == 6


def test_a_child_is_pinned_and_its_failure_is_raised():
    if hasattr(os, "sched_getaffinity"):
        assert isolated(eval, "len(__import__('os').sched_getaffinity(0))") == 1
    with pytest.raises(ChildProcessError, match="int ended with status 1"):
        isolated(int, "no number")


def test_the_exact_rare_rates_agree_with_direct_simulation(monkeypatch):
    generator, x, passed = np.random.default_rng(0), np.zeros(40_000), False
    for _ in range(rare.STEPS):
        x = np.exp(-rare.DT) * x + (1 - np.exp(-2 * rare.DT)) ** 0.5 * generator.normal(size=len(x))
        passed |= x > 1.5
    monkeypatch.setattr(rare, "LEVEL", 1.5)
    assert rare.passage() == pytest.approx(passed.mean(), rel=0.05)
    assert rare.duct_rate(6.0) == pytest.approx(2.60e-10, rel=0.005)


def test_a_miss_is_called_a_miss():
    assert tables.at_least("Gain", 1.96, 2).endswith("**missed**.")
    assert tables.at_most("Cost", 10.1, 10).endswith("**missed**.")
    assert tables.at_least("Gain", 2.0, 2) == "Gain: 2×. Target, at least 2×: met."


def test_missing_reference_files_are_named(tmp_path, capsys):
    with pytest.raises(SystemExit):
        main.parse(["--reference", str(tmp_path)])
    assert "does not hold kolmogorov.npz or fhn.npz" in capsys.readouterr().err
