"""Find what makes a rogue wave, forecast it at every point, and prevent it."""

import dataclasses
from dataclasses import replace

import jax
import numpy as np

from extremax import cobras
from extremax.api.outputs import Outcome, checkpoints
from extremax.jobs.mnls import laws, page, sea, shapes
from extremax.jobs.mnls.settings import ControlSettings
from extremax.pipeline import run as pipeline
from extremax.pipeline.cost import Load
from extremax.pipeline.forecast.fitting import COBRAS, POD
from extremax.pipeline.forecast.mechanism import Mechanism
from extremax.pipeline.forecast.warning_times import warning_times
from extremax.pipeline.gradients.localized import Localized
from extremax.pipeline.modes.reconstruction import reconstruction_errors
from extremax.pipeline.runs.simulated import Simulated, random_starts, simulate
from extremax.pipeline.settings import Plan
from extremax.report import returns, summary, warnings
from extremax.report.numbers import interval, rates
from extremax.runtime.workspace import Workspace
from extremax.store import stages

_WATCH_STRIDE = 4
# On one core: seconds to fit and score the SVMs for a training point, and for one kernel value.
_FIT_SECONDS, _KERNEL_SECONDS = 6e-4, 1.5e-9
_SUPPORT_SHARE = 0.04


def _plan(s: ControlSettings) -> Plan:
    lead = s.steps("lead")
    return replace(
        sea.plan(s), lead=lead, threshold=s.threshold, classifier_samples=s.classifier_samples
    )


def loads(s: ControlSettings) -> list[Load]:
    """What the job will take. Its times are checked here, before the long run."""
    _plan(s)
    s.steps("settling_time")
    gated = (3 * s.control_runs + len(s.gains) * s.validation_runs) / s.gate_stride
    points = (s.control_runs + gated) * s.points * s.steps("control_time")
    seconds = s.classifier_samples * (_FIT_SECONDS + points * _SUPPORT_SHARE * _KERNEL_SECONDS)
    load = sea.load(s, s.runs + s.test_runs + 2 * s.control_runs, other_seconds=seconds)
    watched = s.control_runs * s.steps("control_time") // _WATCH_STRIDE
    return [dataclasses.replace(load, kept_states=(*load.kept_states, watched))]


def run(s: ControlSettings, work: Workspace) -> Outcome:
    """Training, test and closed-loop seas are drawn apart; only the first are fitted to."""
    *start_keys, key, score_key = jax.random.split(jax.random.key(s.seed), 5)
    system, problem = sea.system(s), sea.problem(s, s.width)
    training, test, fresh = (
        random_starts(system, count, start_key, s.precision)
        for count, start_key in zip((s.runs, s.test_runs, s.control_runs), start_keys, strict=True)
    )
    source, gradients = Simulated(problem, training, test), Localized(problem, (-1,))
    result = pipeline.run(
        work, _plan(s), source, gradients, lambda m: laws.experiment(s, m, fresh, score_key), key
    )
    found, closed = _with_local_names(result.mechanism), result.control
    snapshots = found.training.states[found.training.usable(found.plan.horizon)]
    global_pod = work.fitted(stages.GLOBAL_POD, lambda: cobras.pod(snapshots, s.rank))

    steps = s.steps("control_time")
    free = simulate(work, stages.FRESH_SEAS, problem, fresh, steps, _WATCH_STRIDE)
    features = (found.projection.encode, found.modes.pod_projection.encode, problem.indicator)
    times = work.stage(
        stages.WARNING_TIMES,
        lambda: {
            name: warning_times(free, function, result.classifier, s.threshold)
            for (name, result), function in zip(found.forecasts.items(), features, strict=True)
        },
    )
    evidence = page.Evidence(
        settings=s,
        found=found,
        global_pod=global_pod,
        gaussian=shapes.fit_gaussian(
            shapes.offsets(system), shapes.leading_size(system, found.projection)
        ),
        free=free,
        rebuilt=reconstruction_errors(free, found.projection),
        warning_times={name: times[name] for name in found.forecasts},
        closed=closed,
        costs=laws.costs(closed),
    )
    doubts = [
        *warnings.of_all(found, closed),
        *warnings.cuts("fresh", free),
        *sea.window_warnings(s),
    ]
    if s.law == "paper":
        doubts.append("The saved controller is the paper's law, which can make a wave worse.")
    law = closed.controller if s.law == "safe" else closed.laws[laws.PAPER]
    report = page.report(evidence, doubts)
    outcome = Outcome(report, _results(evidence), _headline(evidence), checkpoints(found, law))
    return outcome.extended(returns.of_control(closed, found.threshold))


def _with_local_names(found: Mechanism) -> Mechanism:
    names = {POD: page.LOCAL_POD, f"present {sea.AMPLITUDE}": "local amplitude"}
    forecasts = {names.get(name, name): result for name, result in found.forecasts.items()}
    return dataclasses.replace(found, forecasts=forecasts)


def _results(e: page.Evidence) -> dict[str, object]:
    return (
        summary.mechanism(e.found)
        | summary.control(e.closed)
        | {
            "modes_for_99_percent": {
                name: shapes.modes_for(p) for name, p in e.projections.items()
            },
            "global_pod_energy": e.global_pod.energy,
            "length_scale": e.gaussian.width,
            "reconstruction": e.rebuilt,
            "support_vectors": len(e.found.classifier.coefficients),
            "warning_time": {
                name: {
                    "onsets": len(times),
                    "missed": int(np.count_nonzero(times == 0)),
                    "quartiles": np.quantile(times, [0.25, 0.5, 0.75]) if len(times) else None,
                }
                for name, times in e.warning_times.items()
            },
            "toll": e.costs,
        }
    )


def _headline(e: page.Evidence) -> dict[str, str]:
    lines = {
        "modes for 99% of the energy": shapes.modes_text(e.found.modes.cobras),
        "length scale": f"{e.gaussian.width:.1f}",
        **rates(e.found.forecasts[COBRAS].scores, ".3f"),
    }
    for name, verdict in e.closed.scores.items():
        lines[f"seas with an event, {name}"] = f"{verdict.runs_with_events} of {verdict.runs}"
    if cost := e.costs.get(laws.SAFE):
        lines[f"energy removed, {laws.SAFE}"] = interval(cost.energy_removed, ".1%")
    return lines
