"""Place a few velocity probes, and hold the flow on its ring from their noisy readings."""

from dataclasses import replace

import jax
import numpy as np

from extremax.api.outputs import Outcome
from extremax.jobs import sections
from extremax.jobs.kolmogorov import flow, loops, waves
from extremax.jobs.kolmogorov import sensors_study as study
from extremax.jobs.kolmogorov.sensors_probes import Velocities, positions
from extremax.jobs.kolmogorov.sensors_settings import SensorSettings
from extremax.pipeline.control.candidates import FixedLaw, RingLaw
from extremax.pipeline.control.stage import choose_and_test
from extremax.pipeline.control.trials import FREE
from extremax.pipeline.cost import Load
from extremax.pipeline.forecast.mechanism import Mechanism
from extremax.pipeline.run import discover
from extremax.pipeline.sensors import design, forecasts
from extremax.pipeline.sensors.records import Sensors
from extremax.report import findings, harm, verdict, warnings
from extremax.report import sensors as report
from extremax.report.figures.canvas import BLACK
from extremax.report.figures.marks import Trace
from extremax.report.numbers import counted, interval
from extremax.report.page import Picture
from extremax.report.section import Section
from extremax.runtime.ensemble import map_states
from extremax.runtime.workspace import Workspace

WHOLE, PROBED = "ring law on the whole state", "ring law from the probes"


def loads(s: SensorSettings) -> list[Load]:
    """What the job will take. A set of windows is half as long as the training runs."""
    others = s.study * len(s.counts)
    windows = (2 + s.rounds + s.study_rounds * others) * s.runs * s.steps("time") // 2
    cases = s.study * (len(s.counts) + len(s.other_noises) + len(s.delays) + 2)
    steps = loops.loop_steps(s, 2) + windows + cases * s.study_runs * s.steps("study_time")
    load = flow.load(s, steps + s.control_runs * s.steps("forecast_time"))
    readings = 2 * s.candidate_side**2 * s.runs * s.steps("time") * np.dtype(s.precision).itemsize
    delayed = 16 * s.probes * s.study_runs * max(s.delays)
    size = readings + delayed + 6 * s.actuators * load.state_bytes
    return [replace(load, other_seconds=15.0 * (1 + others), other_bytes=size)]


def run(s: SensorSettings, work: Workspace) -> Outcome:
    """The probes are placed and fitted on the training runs; fresh runs judge them."""
    start_key, key, score_key, fit_key, noise_key = jax.random.split(jax.random.key(s.seed), 5)
    runs = flow.runs(s, start_key)
    found = discover(work, flow.plan(s), runs, flow.gradients(s), key)
    ring = RingLaw([s.gain], s.capped_modes, WHOLE, s.cap_share)
    experiment = replace(loops.experiment(s, found, score_key, others={}), candidates=[ring])
    law = ring.at(found, s.gain)

    measure = Velocities(s.candidate_side)
    readings = map_states(measure, found.training.some_states())
    deviation = float(readings.std(dtype=float))
    noise = np.full_like(readings[0], s.noise * deviation)
    sensors = Sensors(measure, s.probes, noise, longest_delay=max(s.delays))
    survey = design.survey(work, found, experiment.loop, sensors, "ring law", law, fit_key)
    chosen = [forecasts.placements(survey, survey.place(work, count)) for count in s.counts]
    sites, read = chosen[-1][forecasts.PLACED][0], forecasts.sites_in(chosen)
    saved = survey.close(work, sites, s.rounds)

    watching = forecasts.watching(survey, experiment.loop, read)
    whole = choose_and_test(work, found, replace(experiment, loop=watching))
    probed = replace(experiment, candidates=[FixedLaw(PROBED, sensors.simulated(saved))])
    closed = choose_and_test(work, found, probed, before=whole)
    trial, starts = closed.trials[PROBED], np.asarray(experiment.test)
    longer = forecasts.prolonged(work, watching, whole.trials[FREE], s.steps("forecast_time"))
    free = forecasts.FreeRuns(survey, longer, read, noise_key)
    scored = forecasts.score(free, saved, chosen)
    probes, studied = positions(s.candidate_side)[sites], None
    if s.study:
        known = {FREE: whole.trials[FREE], study.WHOLE: whole.trials[WHOLE], study.SAVED: trial}
        dead, plain = study.dearest_probe(free, saved), experiment.loop
        cases = study.run(s, work, survey, saved, plain, starts, known, deviation, dead)
        studied = study.section(s, cases, probes[dead])

    estimator = report.estimator_name(len(saved.estimator.layers))
    loop, bursting = closed.experiment.loop, loops.burst_starts(found, closed)
    overall, settled = (
        study.effort_ratio(loop, trial, closed.trials[WHOLE], first) for first in (0, loop.settle)
    )
    both = {"sensors": scored.from_sensors, "whole state": scored.whole_state}
    figures = {"probes": probes, "noise": s.noise * deviation, "estimator": estimator}
    figures |= {"effort_ratio": overall, "settled_effort_ratio": settled, "burst_starts": bursting}
    control = sections.control(found, closed, waves.cause(found))
    onsets = verdict.sensed_forecast(*(each.onset_average_precision for each in both.values()))
    # The short test runs only give the starts, so they need hold no event.
    doubts = harm.warnings(closed) + warnings.modes(found.modes) + warnings.control(closed)
    lines = [verdict.mechanism(found, waves.cause(found)), onsets, verdict.control(closed)]
    return sections.outcome(
        f"The Kolmogorov flow at Re = {s.reynolds:g}, held from {counted(s.probes, 'probe')}",
        _probes_picture(s, found, probes),
        replace(control, warnings=doubts, verdict=lines),
        f"The loop reads {counted(s.probes, 'probe')} of (u, v), with noise of {s.noise:.0%} of "
        f"the readings' deviation, and estimates z by {estimator}. It takes "
        f"{interval(overall)} times the mean squared effort of the same law on the whole state, "
        f"and {interval(settled)} after the settling time.",
        f"{findings.control(closed, PROBED)} {bursting} of the runs began inside a burst.",
        f"{loops.law_finding(s)} {findings.control(closed, WHOLE)}",
        findings.event(found, "dissipation"),
        report.forecasts(scored, s.probes, s.dt),
        studied,
        Section(
            figures=figures | {"forecast": both},
            headline={"effort over that on the whole state": interval(overall)},
            checkpoints={"controller": saved},
        ),
    )


def _probes_picture(s: SensorSettings, found: Mechanism, probes: np.ndarray) -> Picture:
    psi, (x, y) = found.modes.cobras.psi, positions(s.candidate_side).T
    png = waves.side_by_side(
        {"vorticity of a free flow": found.test.ends[0], "Ψ 1": psi[0], "Ψ 2": psi[1]},
        Trace(x, y, "", "cloud", BLACK),
        Trace(probes[:, 0], probes[:, 1], "", "rings", BLACK),
    )
    caption = (
        "Circles are the probes, and dots the other candidates. Each probe reads u and v. They "
        "were chosen together, to fix the coordinates that Ψ measures despite the noise."
    )
    return Picture("The probes", caption, png)
