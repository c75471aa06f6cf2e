"""Find what makes a rogue wave, forecast it at every point, and prevent it."""

from dataclasses import replace

import jax

from extremax import cobras
from extremax.api.outputs import Outcome
from extremax.jobs import sections
from extremax.jobs.mnls import laws, page, sea, shapes
from extremax.jobs.mnls.settings import ControlSettings
from extremax.pipeline import run as pipeline
from extremax.pipeline.cost import Load
from extremax.pipeline.forecast.fitting import POD
from extremax.pipeline.forecast.mechanism import Mechanism
from extremax.pipeline.forecast.warning_times import warning_times
from extremax.pipeline.runs.simulated import Simulated, random_starts, simulate
from extremax.pipeline.settings import Plan
from extremax.report import findings, returns, warnings
from extremax.report.section import Section
from extremax.runtime.workspace import Workspace
from extremax.store import stages

_WATCH_STRIDE = 4
# On one core: seconds to fit and score the SVMs for a training point, and for one kernel value.
_FIT_SECONDS, _KERNEL_SECONDS = 6e-4, 1.5e-9
_SUPPORT_SHARE = 0.04


def _plan(s: ControlSettings) -> Plan:
    lead = s.steps("lead")
    return replace(
        sea.plan(s),
        lead=lead,
        threshold=s.threshold,
        classifier_samples=s.classifier_samples,
        scored_spacing=s.gate_stride,
        baseline_samples=laws.thinned_budget(s),
    )


def loads(s: ControlSettings) -> list[Load]:
    """What the job will take. Its times are checked here, before the long run."""
    _plan(s)
    s.steps("settling_time")
    gated = (3 * s.control_runs + len(s.gains) * s.validation_runs) / s.gate_stride
    points = (s.control_runs + gated) * s.points * s.steps("control_time")
    samples = sum(laws.thinned_budget(s) or [s.classifier_samples])
    seconds = samples * (_FIT_SECONDS + points * _SUPPORT_SHARE * _KERNEL_SECONDS)
    load = sea.load(s, s.runs + s.test_runs + 2 * s.control_runs, other_seconds=seconds)
    watched = s.control_runs * s.steps("control_time") // _WATCH_STRIDE
    return [replace(load, kept_states=(*load.kept_states, watched))]


def run(s: ControlSettings, work: Workspace) -> Outcome:
    """Training, test and closed-loop seas are drawn apart; only the first are fitted to."""
    *start_keys, key, score_key = jax.random.split(jax.random.key(s.seed), 5)
    system, problem = sea.system(s), sea.problem(s, s.width)
    training, test, fresh = (
        random_starts(system, count, start_key, s.precision)
        for count, start_key in zip((s.runs, s.test_runs, s.control_runs), start_keys, strict=True)
    )
    source, gradients = Simulated(problem, training, test), sea.gradients(s, s.width)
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
    gaussian = shapes.leading_gaussian(system, found.projection)
    cause = f"A rogue wave grows out of a wave group of width {gaussian.width:.1f}."
    validation = (
        "The steepest training seas under the safe law. For headroom, an event here is "
        f"|A| above {laws.HEADROOM * s.threshold:.3g}. Gains were tried in rising order, and "
        f"none after one that left no event; {closed.search.gain:g} is used."
    )
    doubts, saved = warnings.cuts("fresh", free) + sea.window_warnings(s), {}
    if s.law == "paper":
        doubts.append("The saved controller is the paper's law, which can make a wave worse.")
        saved["controller"] = closed.laws[laws.PAPER]
    figures = {"support_vectors": len(found.classifier.coefficients)}
    return sections.outcome(
        "Rogue waves",
        page.one_sea(s, found, closed, free),
        sections.control(found, closed, cause, (laws.SAFE, laws.PAPER), validation),
        page.costs(s, closed),
        sections.forecast(found),
        page.warning_times(s, {name: times[name] for name in found.forecasts}),
        page.modes(s, found, global_pod, gaussian, free),
        findings.modes(found),
        returns.of_control(closed, found.threshold),
        Section((), doubts, figures, checkpoints=saved),
    )


def _with_local_names(found: Mechanism) -> Mechanism:
    names = {POD: page.LOCAL_POD, f"present {sea.AMPLITUDE}": "local amplitude"}
    forecasts = {names.get(name, name): result for name, result in found.forecasts.items()}
    return replace(found, forecasts=forecasts)
