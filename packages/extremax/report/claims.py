"""Statements of the paper, each judged by a criterion that is fixed before the run."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

from extremax.events import Estimate
from extremax.report.numbers import number

CONFIRMED, REFUTED, UNSETTLED = "confirmed", "refuted", "unsettled"


@dataclass(frozen=True)
class Claim:
    """A statement, what this run says of it, and the figure that decides."""

    statement: str
    verdict: str
    evidence: str

    def __str__(self) -> str:
        return f"{self.verdict.capitalize()}: {self.statement}. {self.evidence}"


def signed(estimate: Estimate, form: str = "+.3f") -> str:
    """Such as `+0.012 (-0.004 to +0.028)`, where a dash between the ends would read as a sign."""
    if estimate.low is None:
        return number(estimate.value, form)
    return f"{estimate.value:{form}} ({estimate.low:{form}} to {estimate.high:{form}})"


def within(
    statement: str,
    what: str,
    estimate: Estimate,
    low: float,
    high: float | None = None,
    form: str = "+.3f",
) -> Claim:
    """Confirmed if the whole interval lies between the bounds; refuted if none of it does."""
    top, verdict = float("inf") if high is None else high, UNSETTLED
    if estimate.low is not None and estimate.high is not None:
        if low < estimate.low and estimate.high < top:
            verdict = CONFIRMED
        elif estimate.high < low or top < estimate.low:
            verdict = REFUTED
    needed = f"above {low:g}" if high is None else f"between {low:g} and {high:g}"
    return Claim(statement, verdict, f"{what} is {signed(estimate, form)} (criterion: {needed}).")


def rising(statement: str, estimates: Sequence[Estimate], evidence: str) -> Claim:
    """Confirmed if every interval lies above the last, and refuted if any lies below it."""

    def below(a: Estimate, b: Estimate) -> bool:
        return a.high is not None and b.low is not None and a.high < b.low

    pairs = list(itertools.pairwise(estimates))
    if all(below(a, b) for a, b in pairs):
        return Claim(statement, CONFIRMED, evidence)
    return Claim(statement, REFUTED if any(below(b, a) for a, b in pairs) else UNSETTLED, evidence)


def always(statement: str, holds: Sequence[bool], evidence: str) -> Claim:
    """Confirmed if it holds in every case, and refuted otherwise."""
    return Claim(statement, CONFIRMED if all(holds) else REFUTED, evidence)


def repeatedly(statement: str, holds: Sequence[bool], evidence: str) -> Claim:
    """Of repeats of one experiment: confirmed if it holds in all, and refuted if in none."""
    verdict = CONFIRMED if all(holds) else UNSETTLED if any(holds) else REFUTED
    return Claim(statement, verdict, evidence)


def handicapped(claim: Claim, reason: str) -> Claim:
    """A method that was given too little data can still win, but its loss refutes nothing."""
    if claim.verdict == CONFIRMED:
        return claim
    return Claim(claim.statement, UNSETTLED, f"{claim.evidence} {reason}")
