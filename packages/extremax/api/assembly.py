"""The result of `analyze`: what the pipeline found, in the user's form and in words."""

from dataclasses import replace
from functools import partial
from typing import cast

import jax

from extremax._types import ArrayInput, State
from extremax.api import forms
from extremax.api.baselines import Baseline, better_forecaster, variant_forecaster
from extremax.api.result import Analysis
from extremax.cobras._projection import split_batch
from extremax.control._wrappers import _OnArrays
from extremax.pipeline.forecast.ensembles import simulated_ensemble
from extremax.pipeline.forecast.fitting import COBRAS
from extremax.pipeline.problem import Problem
from extremax.pipeline.result import Result
from extremax.pipeline.systems import Survey
from extremax.report import (
    budget,
    choices,
    findings,
    harm,
    inputs,
    margins,
    probabilities,
    returns,
    sensors,
    setup_warnings,
    summary,
    verdict,
    warnings,
)
from extremax.report.page import CONTROL, Line, Report
from extremax.report.section import Section
from extremax.solvers import Layout, System


def analysis_of(
    system: System, problem: Problem, survey: Survey, result: Result, early: list[str]
) -> Analysis:
    """`early` are the warnings of the preflight."""
    found, sensed, fitted = result.mechanism, result.sensed, result.probabilities
    layout, chosen = cast(Layout, problem.layout), choices.settings(survey.planned, found)
    states = found.training.some_states()
    cause = verdict.sensitive_entries(
        found, states, problem.name, lambda at: setup_warnings.entry(layout, at)
    )
    said = [findings.event(found, problem.name), findings.modes(found), findings.scored_on(found)]
    figures, more = summary.mechanism(found), probabilities.section(fitted)
    if result.whole_state and not result.failure:
        outcome = result.control
        said += [findings.chosen_law(outcome)]
        said += harm.application(system) if outcome.helps and not sensed else []
        said += [findings.OWN_LAW] * isinstance(outcome.controller, _OnArrays)
        doubts, line = warnings.of_all(found, outcome), verdict.control(outcome)
        figures |= summary.control(outcome) | summary.candidates(outcome)
        more = inputs.section(outcome) + margins.section(outcome.robustness) + more
        more += Section() if survey.sampled else returns.of_control(outcome, found.threshold)
        controller = sensed.loop if sensed else forms.own_controller(layout, outcome.controller)
    else:
        outcome = controller = None
        why = f"There is no controller. {result.failure or 'None was asked for.'}"
        doubts = [why] * bool(result.failure) + warnings.mechanism(found)
        line = Line(CONTROL, "", why)
        figures |= {"control": {}, "law": None, "side_effects": None, "candidates": {}}
    more += budget.differences(found.differences) + budget.spending(
        survey.planned, problem, outcome
    )
    more += inputs.parameters(result.parameters, problem.name)
    said += setup_warnings.carried(layout, found.training.entries)
    first = setup_warnings.regime(problem, survey) + setup_warnings.wrong_side(found)
    doubts = [*first, *doubts, *early]
    scores = found.forecasts[COBRAS].scores
    if sensed is not None:
        more, scores = more + sensors.of_analysis(sensed), sensed.forecasts.from_sensors
        cast(dict, figures["forecast"])["sensors"] = scores

    def page() -> Report:
        from extremax.report import system_page  # Only drawing needs matplotlib.

        return more.added_to(system_page.page(found, problem, outcome, chosen, said, doubts))

    def own(forecaster: Baseline | None) -> Baseline | None:
        if forecaster is None or forecaster.projection is None:
            return forecaster
        return replace(forecaster, projection=forms.own_projection(layout, forecaster.projection))

    return Analysis(
        projection=forms.own_projection(layout, found.projection),
        classifier=found.classifier,
        controller=controller,
        threshold=chosen.threshold,
        scores=scores,
        findings=(*said, *more.findings),
        warnings=(*doubts, *more.warnings),
        summary={**figures, "chosen_settings": chosen, **more.figures},
        forecaster=fitted and replace(fitted.forecaster, layout=layout),
        settings=chosen,
        side_effects=outcome and outcome.side_effects,
        robustness=outcome and outcome.robustness,
        parameters=result.parameters,
        better_forecaster=own(better_forecaster(found)),
        variant=own(variant_forecaster(found)),
        _under_way=partial(_under_way, problem, found.threshold),
        _page=page,
        _verdict=(
            verdict.mechanism(found, cause),
            verdict.forecast(found, sensed and scores.onset_average_precision),
            line,
        ),
        _ensemble=simulated_ensemble(problem, found.training),
    )


def _under_way(problem: Problem, threshold: float, state: State, t: ArrayInput) -> jax.Array:
    """For a state or a batch. A checkpoint cannot hold the user's own function."""
    layout = cast(Layout, problem.layout)
    states, batch = split_batch("state", layout.flatten(state, t), layout.shape)
    values = jax.vmap(problem.indicator)(states.reshape(-1, *layout.shape))
    return (values > threshold).reshape(batch + values.shape[1:])
