"""The rules and the sentences of the control's verdict, on trials that are written by hand."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from extremax import options, solvers
from extremax.pipeline.control.choice import GainSearch, MinSideEffects
from extremax.pipeline.control.side_effects import SideEffects
from extremax.pipeline.control.stage import Control, Experiment, _objection
from extremax.pipeline.control.trials import FREE, Loop, Trial
from extremax.pipeline.problem import Problem
from extremax.report import findings, harm, returns, verdict
from extremax.report.page import FORECAST, Line, Report, doubt, judged, trusted

LOOP = Loop(Problem(solvers.Map(jnp.sin, 0.5), jnp.sum), 4000, jax.random.key(0))


def trial(events, length=2, peak=2.0):
    values = np.zeros((8, 4000), np.float32)
    for event in range(events):
        values[event % 8, 100 * (event // 8) :][:length] = peak
    return Trial(values, np.ones_like(values), {}, values[:, :1], 0.5)


def outcome(tested, free=80, locks=False, recovers=True, validated=None, **effects):
    usual = SideEffects(0.01, None, 0.9, 0.1, 2.0, 2.0, 1.0)
    changes = {"side_effects": dataclasses.replace(usual, **effects)}
    trials = {FREE: trial(free), "law": tested}
    scores = {n: dataclasses.replace(LOOP.score(x, 1.0), **changes) for n, x in trials.items()}
    changes |= {"locks": locks, "recovers": recovers}
    best = dataclasses.replace(LOOP.score(validated or trial(0), 1.0), **changes)
    search = GainSearch([1.0], [best], scores[FREE], MinSideEffects())
    objection = _objection(search, scores, "law", cautious=True)
    parts = "law", jnp.zeros_like, {}, {"law": search}, trials, scores
    return Control(Experiment(LOOP, []), *parts, objection=objection)


def line(found):
    return judged([verdict.control(found)], harm.warnings(found))[0]


def test_a_sound_law_is_trusted_and_its_line_leads_with_the_time_and_gives_the_span():
    found = outcome(trial(1))
    assert str(line(found)).startswith(
        "Control: Under the law, the time above the threshold falls from 0.50% to 0.0063%. In 8 "
        "fresh runs of 2,000 time units there was 1 event, against 80 with no control. Its effort"
    )
    assert trusted([line(found)]) == {"mechanism": False, "forecast": False, "control": True}
    assert "The longest lasted 1 time units, against 1." in findings.control(found, "law")


@pytest.mark.parametrize(
    ("found", "reason"),
    [
        (
            lambda: outcome(trial(1, length=3000)),
            "on fresh runs the law held the system in an event",
        ),
        (lambda: outcome(trial(1, length=7)), "held the system in an event"),
        (lambda: outcome(trial(0), locks=True), "even the best law held the system in an event"),
        (lambda: outcome(trial(1, peak=3.0)), "on fresh runs the law made a larger event"),
        (lambda: outcome(trial(1, peak=np.nan)), "on fresh runs the law blew up"),
        (lambda: outcome(trial(90)), "the time above the threshold rises from 0.50% to 0.56%"),
        (lambda: outcome(trial(0), free=1), "free runs with 1 event are too few"),
        (lambda: outcome(trial(0), validated=trial(60)), "no law clearly cut the events"),
    ],
)
def test_a_law_that_is_unsafe_or_unproven_is_not_handed_over(found, reason):
    found = found()
    assert not found.helps
    assert reason in line(found).caution
    assert list(returns.of_control(found, 1.0).figures["returns"]) == [FREE]


@pytest.mark.parametrize(
    ("found", "reason"),
    [
        (lambda: outcome(trial(8)), "The events fall less than twentyfold."),
        (lambda: outcome(trial(0), free=7), "Too few events test it."),
        (
            lambda: outcome(trial(0), recovers=False),
            "Started during an event, it can make that larger.",
        ),
        (lambda: outcome(trial(0), spread_kept=0.05), "Control also alters the normal dynamics."),
        (lambda: outcome(trial(0), shift=1.5), "Control also alters the normal dynamics."),
        (lambda: outcome(trial(0), effort=0.06), "Control also alters the normal dynamics."),
    ],
)
def test_a_law_that_helps_but_falls_short_is_handed_over_and_not_trusted(found, reason):
    found = found()
    assert found.helps
    assert line(found).caution == f"Not trusted: {reason}"


def test_the_users_limits_decide_what_is_harmless():
    assert not line(outcome(trial(0), effort=0.06, limits=options.Harmless(effort=0.1))).caution


def test_a_report_takes_each_reason_once_and_only_to_its_own_line():
    warnings = ["Plain.", doubt("Long.", "Short.", FORECAST), doubt("Again.", "Short.", FORECAST)]
    report = Report("", [], warnings, verdict=[Line("Mechanism", "A."), Line(FORECAST, "B.")])
    again = dataclasses.replace(report, title="Copied")
    assert list(map(str, again.verdict)) == ["Mechanism: A.", "Forecast: B. Not trusted: Short."]
