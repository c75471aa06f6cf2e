"""The sections that jobs have in common, and the outcome that a job makes of its sections."""

from collections.abc import Mapping, Sequence

from extremax.api.outputs import Outcome, checkpoints
from extremax.pipeline.control.stage import Control
from extremax.pipeline.forecast.fitting import COBRAS
from extremax.pipeline.forecast.mechanism import Mechanism
from extremax.report import findings, pictures, summary, tables, verdict, warnings
from extremax.report.claims import Claim
from extremax.report.numbers import rates
from extremax.report.page import Report
from extremax.report.section import Part, Section, join


def outcome(title: str, *parts: Part | None) -> Outcome:
    """Findings, pictures and tables each come in the order given. The first picture leads."""
    whole = join(*parts)
    report = whole.added_to(Report(title, []))
    return Outcome(report, whole.figures, whole.headline, whole.checkpoints)


def control(
    found: Mechanism, closed: Control, cause: str, laws: Sequence[str] = (), validation: str = ""
) -> Section:
    """All but the findings of a job that ends in a controller.

    Args:
        found: The modes and forecasters.
        closed: The laws and their test.
        cause: The mechanism in a sentence, for the verdict.
        laws: Those to draw, if not all.
        validation: What the runs were that chose the gain, if any did.
    """
    name = "highest " * (found.training.values.ndim > 2) + closed.experiment.loop.problem.name
    drawn = closed, found.threshold, name, laws or list(closed.laws)
    gains = [tables.gains(closed.search, validation)] if closed.searches else []
    return Section(
        warnings=warnings.of_all(found, closed),
        figures=summary.mechanism(found) | summary.control(closed),
        tables=[tables.control(closed.scores), *gains],
        draw=lambda: [*pictures.control(*drawn), pictures.attractor(*drawn)],
        verdict=verdict.of_all(found, closed, cause),
        headline={f"events, {law}": str(score.events) for law, score in closed.scores.items()},
        checkpoints=checkpoints(found, closed.controller),
    )


def forecast(found: Mechanism, remark: str = "") -> Section:
    """Every forecaster's scores."""
    return Section(
        [f"{findings.scored_on(found)} {remark}".strip()],
        tables=[tables.forecasts(found)],
        draw=lambda: [pictures.forecasts(found)],
        headline=rates(found.forecasts[COBRAS].scores),
    )


def claims(judged: Mapping[str, Claim]) -> Section:
    """What a study says of the paper's statements."""
    return Section(
        [str(claim) for claim in judged.values()],
        figures={"claims": judged},
        verdict=verdict.of_claims(judged),
        headline={claim.statement: claim.verdict for claim in judged.values()},
    )
