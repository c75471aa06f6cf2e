"""The whole method. Training runs fit, validation runs choose, and test runs only score."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import cast

import jax
from jaxtyping import PRNGKeyArray

from extremax.pipeline.budget import OutOfSteps
from extremax.pipeline.control.stage import (
    Experiment,
    NoControlError,
    choose_and_test,
    with_robustness,
)
from extremax.pipeline.forecast.calibration import Calibration
from extremax.pipeline.forecast.fitting import COBRAS, POD, compare_forecasters, compile_ahead
from extremax.pipeline.forecast.mechanism import Mechanism
from extremax.pipeline.forecast.rank import by_neighbours, by_svm, choose_rank
from extremax.pipeline.gradients.source import Gradients, GradientSource
from extremax.pipeline.modes.balancing import Linear, Modes, find_modes, pod_alone
from extremax.pipeline.modes.variants import embed, variant_name
from extremax.pipeline.result import Result
from extremax.pipeline.runs.labels import forecastable, label
from extremax.pipeline.runs.source import Runs, RunSource
from extremax.pipeline.runs.threshold import choose_threshold
from extremax.pipeline.sensors.records import Sensors
from extremax.pipeline.sensors.stage import control_from_sensors
from extremax.pipeline.settings import Plan
from extremax.runtime.workspace import Workspace
from extremax.store import stages
from extremax.store.stages import Stage


def run(
    work: Workspace,
    plan: Plan,
    runs: RunSource,
    gradients: GradientSource,
    experiment: Callable[[Mechanism], Experiment | None],
    key: PRNGKeyArray,
    *,
    calibration: Calibration | None = None,
    sensors: tuple[Sensors, PRNGKeyArray] | None = None,
) -> Result:
    """Modes and forecasters → probabilities → candidate laws, their choice and test → sensors."""
    found = discover(work, plan, runs, gradients, key)
    odds = work.background.begin(lambda: calibration and calibration.fit(work, found))
    control = sensed = failure = None
    try:
        candidates = experiment(found)
        control = candidates and choose_and_test(work, found, candidates)
        if control and sensors:
            sensed = control_from_sensors(work, found, control, *sensors)
        elif control:
            control = with_robustness(work, found, control)
    except (NoControlError, OutOfSteps) as error:
        failure = str(error)
    except Exception:
        dict(found.forecasts)  # If one cannot be fitted, that is the first cause.
        raise
    found = replace(found, forecasts=dict(found.forecasts))
    return Result(found, odds(), control, sensed, failure)


def discover(
    work: Workspace, plan: Plan, runs: RunSource, gradients: GradientSource, key: PRNGKeyArray
) -> Mechanism:
    """Runs → gradient samples → modes → forecasters."""
    modes_key, forecast_key = jax.random.split(key)
    training = runs.training(work, plan)
    compile_ahead(work, training.final.dtype)
    threshold = choose_threshold(work, training, plan)
    sampled, modes = explain(work, plan, training, gradients, modes_key, threshold.level)
    plan = replace(plan, rank=modes.rank) if modes else plan
    pod = modes.pod if modes else pod_alone(work, plan, runs.snapshots(training))

    features, variant = {COBRAS: modes.projection.encode} if modes else {}, None
    if sampled.samples and (name := variant_name(plan)):
        rank = max(plan.rank, plan.past_rank)
        balance = partial(embed, sampled.samples, rank, plan.kernel, plan.removed_shift)
        variant = work.fitted(stages.VARIANT, balance)
        features[name] = variant.encode
    features[POD] = pod.truncate(plan.rank).encode
    training, test, features = runs.observe(work, plan, training, features)
    level = threshold.level
    if plan.partial and not forecastable(training, test, level, plan.lead):
        features = {}
    forecasts = compare_forecasters(work, plan, training, test, level, features, forecast_key)
    origins = sampled.surrogate, sampled.explained, threshold.rule
    return Mechanism(
        plan, training, test, level, modes, pod, forecasts, *origins, variant, sampled.differences
    )


def explain(
    work: Workspace,
    plan: Plan,
    training: Runs,
    gradients: GradientSource,
    key: PRNGKeyArray,
    threshold: float | None = None,
    stage: Stage = stages.MODES,
) -> tuple[Gradients, Modes | None]:
    """Gradient samples → modes. An open rank is chosen by how well it forecasts the `threshold`."""
    rich = training.eventful

    def choose(modes: Linear) -> int:
        data = label(rich, rich.view("z", modes.encode), cast(float, threshold), plan.lead)
        return choose_rank(data, by_svm if plan.partial else by_neighbours)

    sampled, rank = gradients.sample(work, plan, rich, key), choose if plan.open_rank else None
    return sampled, sampled.samples and find_modes(
        work, plan, sampled.samples, training, rank, stage
    )
