"""The report on a user's system."""

from collections.abc import Sequence

from extremax.cobras import LocalProjection
from extremax.pipeline.control.stage import Control
from extremax.pipeline.forecast.mechanism import Mechanism
from extremax.pipeline.problem import Problem
from extremax.report import choices, findings, leaves, localized, pictures, tables
from extremax.report.page import Report


def page(
    found: Mechanism,
    problem: Problem,
    outcome: Control | None,
    chosen: choices.Settings,
    said: Sequence[str],
    doubts: Sequence[str],
) -> Report:
    """Control first, then the mechanism, then the forecast."""
    name, sign = problem.name, problem.sign
    if isinstance(found.projection, LocalProjection):
        mechanism = localized.mechanism(
            found, found.projection, name, leaves.channels(problem.layout)
        )
    else:
        mechanism = [*leaves.modes(found, problem.layout), pictures.coordinates(found)]
    drawn = [
        pictures.series(found, name),
        *mechanism,
        pictures.energy(found),
        pictures.forecasts(found),
    ]
    listed = [tables.forecasts(found)]
    if outcome is not None:
        runs, effort = pictures.control(outcome, found.threshold, name)
        drawn = [runs, pictures.attractor(outcome, found.threshold, name), *drawn]
        drawn += [pictures.laws(outcome.searches, outcome.name, sign), effort]
        listed += [
            tables.control(outcome.scores, sign=sign),
            tables.candidates(outcome.searches, sign),
            tables.gains(outcome.search, title=f"Gains of the {outcome.name}", sign=sign),
        ]
    return Report(findings.title(name), said, doubts, drawn, [*listed, choices.table(chosen)])
