"""The section on a budget of steps, on gradients by differences, and on a simulator's failures."""

from extremax.pipeline.control.stage import Control
from extremax.pipeline.gradients.checks import DifferenceChecks
from extremax.pipeline.gradients.constants import AGREEING_COSINE, NUDGE_ERROR
from extremax.pipeline.planning import Planned
from extremax.pipeline.problem import Problem
from extremax.report.numbers import counted
from extremax.report.page import MECHANISM, doubt
from extremax.report.section import Section


def spending(planned: Planned, problem: Problem, outcome: Control | None) -> Section:
    """What a budget changed."""
    if planned.shares is None:
        return Section()
    text, host = f"The analysis kept within {planned.shares.total:,} steps.", problem.system._host
    if outcome and outcome.experiment.rehearsed:
        text += (
            " The laws were searched on a surrogate, fitted to forced runs. The system itself "
            "chose among the best of them, and gave every score."
        )
    if outcome and outcome.helps and outcome.robustness is None:
        text += " The budget left no room to measure the law's margin."
    lost = []
    if host and host.lost:
        lost = [
            f"The simulator could not advance {counted(host.lost, 'state')}. Each ended its run, "
            f"which counts as blown up. The first: {host.first_loss}."
        ]
    return Section([text], lost, {"budget": planned.shares.total})


def differences(checks: DifferenceChecks | None) -> Section:
    """How far they have converged."""
    if checks is None:
        return Section()
    whole = checks.directions == checks.entries
    along = "every entry" if whole else f"{checks.directions} directions of the {checks.entries:,}"
    text = (
        f"The gradients are differences along {along}, with nudges of {checks.nudge:.0e} "
        f"deviations. Ten times that changes them by {checks.error:.1e} of their size."
    )
    if not whole:
        text += f" Half of the directions give the same modes to a cosine of {checks.cosine:.3f}."
    warnings = []
    if checks.error > NUDGE_ERROR:
        said = (
            "No size of nudge gives steady differences: the step is noisy, rounded or not smooth. "
            "Tighten its tolerances, keep more digits, or give a `vjp`."
        )
        warnings.append(doubt(said, "The differences have not converged.", MECHANISM))
    if checks.cosine < AGREEING_COSINE:
        said = (
            "The modes still change with the number of directions, so Ψ lacks part of its fine "
            "structure. Raise `budget`, or give a `vjp`."
        )
        warnings.append(doubt(said, "More directions would change the modes.", MECHANISM))
    return Section([text], warnings, {"differences": checks})
