"""What was chosen for a user's system, and why."""

from dataclasses import dataclass

from extremax.pipeline.constants import WANTED_EVENTS
from extremax.pipeline.forecast.mechanism import Mechanism
from extremax.pipeline.planning import Planned
from extremax.report.page import Table

_GIVEN = "Given."
THRESHOLD_RULES = {
    "given": _GIVEN,
    "deviations": "A whole number of standard deviations from the training mean.",
    "bursts": "Bursts stand apart from the ordinary swings, and it lies just beyond those.",
    "tail": "No bursts stand apart from the ordinary swings, so it marks the far tail.",
    "lowered": "No bursts stand apart from the ordinary swings, and the far tail holds too few "
    "events, so it takes in milder ones.",
}


@dataclass(frozen=True)
class Settings:
    """The settings that `analyze` used. Times are in steps, and the names are its arguments'.

    Attributes:
        runs: How many runs were made, which is more than the starts if they had to branch.
        reasons: By the name of each setting, a sentence on where its value came from.
    """

    steps: int
    horizon: int
    lead: int
    rank: int
    threshold: float
    gradient_samples: int
    burn_in: int
    runs: int
    reasons: dict[str, str]


def settings(planned: Planned, found: Mechanism) -> Settings:
    """With the reason for each."""
    plan, request, pilot = found.plan, planned.request, planned.pilot
    reasons = {
        "steps": "",
        "horizon": "The same as the lead.",
        "lead": "The same as the horizon.",
        "rank": "The usual number for localized events.",
        "threshold": THRESHOLD_RULES[found.threshold_rule],
        "gradient_samples": "The usual number.",
        "burn_in": "A tenth of a run.",
    }
    if plan.open_rank:
        reasons["rank"] = (
            "The fewest coordinates that forecast onsets within a tenth of the best, judged on the "
            "last third of the training runs."
        )
    if pilot is not None:
        reasons["steps"] = _steps(planned, pilot.event_rate, pilot.budget)
        reasons["gradient_samples"] = "As many as are cheap for a state and a horizon of this size."
        if request.horizon is None:
            growth = f"small errors grow e-fold in {pilot.growth:.3g}" if pilot.growth else ""
            reasons["lead"] = (
                f"In a pilot of {pilot.length:,} steps, a swing takes {pilot.swing:.3g} steps, an "
                f"event rises in {pilot.rise:.3g}, and {growth or 'small errors grow slowly'}. "
                "The lead is the longer of the first two, as far as the third allows."
            )
    if planned.shares:
        reasons["gradient_samples"] = "As many as their share of the budget pays for."
    reasons |= {name: _GIVEN for name in reasons if getattr(request, name) is not None}
    values = {name: getattr(plan, name) for name in reasons}
    values["threshold"] = plan.sign * found.threshold
    return Settings(**values, runs=len(planned.training) + len(planned.test), reasons=reasons)


def _steps(planned: Planned, event_rate: float, budget: int) -> str:
    seen = f"an event every {1 / event_rate:,.0f} steps" if event_rate else "no event"
    aim = {
        "events": f"This gives at least {WANTED_EVENTS} in the training runs",
        "budget": f"That is too few for {WANTED_EVENTS} in the training runs",
        "leaving": "Longer runs leave the attractor, so the starts branch into more runs",
        "splitting": "Splitting supplies the events, so these runs show only the ordinary",
    }
    return f"The pilot saw {seen}. {aim[planned.limit]}, within a budget of {budget:,} steps a run."


def table(chosen: Settings) -> Table:
    """One row for each setting."""
    rows = [
        [
            name,
            f"{value:,}" if isinstance(value := getattr(chosen, name), int) else f"{value:.4g}",
            why,
        ]
        for name, why in chosen.reasons.items()
    ]
    caption = "Times are in steps. Pass any of these to `analyze` to set it yourself."
    return Table("Settings", caption, ["setting", "value", "why"], rows)
