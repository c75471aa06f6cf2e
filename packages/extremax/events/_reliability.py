"""Whether probabilities mean what they say, and how much they are worth."""

import itertools

import equinox as eqx
import numpy as np
from jaxtyping import Float, PRNGKeyArray

from extremax._checks import Integer, checked
from extremax.events._intervals import Estimate, Jackknife, ratio, spell_size
from extremax.events._runs import Runs, boolean_runs, real_runs, require_aligned

# Narrow at the low end, where the forecasts of a rare event mostly lie.
_EDGES = (0.0, 0.02, 0.1, 0.3, 0.5, 0.7, 0.9, np.inf)


class Reliability(eqx.Module):
    """The scores of probability forecasts. The tuples have an entry for each bin that was used.

    Attributes:
        brier: The mean squared difference between the probability and the outcome. Lower is better.
        skill: 1 − `brier` over that of the reference: 1 is perfect, and 0 no better.
        forecast: The mean probability in the bin.
        observed: The share of those forecasts that an event followed. It should match.
        counts: How many forecasts there were.
    """

    brier: Estimate
    skill: Estimate
    forecast: tuple[float, ...]
    observed: tuple[Estimate, ...]
    counts: tuple[int, ...]


def _probabilities(name: str, runs: Runs) -> list[Float[np.ndarray, "..."]]:
    found = [run.astype(float) for run in real_runs(name, runs)]
    if any(((run < 0) | (run > 1)).any() for run in found):
        raise ValueError(f"{name} must lie between 0 and 1. Use `events.calibrate` on decisions.")
    return found


def _skill(ours: np.ndarray, theirs: np.ndarray, events: float) -> Estimate:
    """Runs with no event say nothing of the errors that events bring, and get no interval."""
    found = ratio(ours, theirs, events)
    value = None if found.value is None else float((theirs - ours).sum() / theirs.sum())
    if found.low is None or found.high is None or not events:
        return Estimate(value, None, None)
    return Estimate(value, 1 - found.high, 1 - found.low)


@checked
def reliability(
    probabilities: Runs,
    labels: Runs,
    *,
    reference: Runs | None = None,
    key: PRNGKeyArray | None = None,
    resamples: Integer = 2000,
) -> Reliability:
    """Score probabilities on runs that they were not fitted to, with 95% intervals.

    Args:
        probabilities: One array of shape (time, *space) for each run.
        labels: True where an event followed; see `labels`.
        reference: The probabilities to measure the skill against. By default, the rate of events
            in these runs, at all times.
        key: Has no effect, since nothing is drawn.
        resamples: Has no effect either.

    Example:
        >>> probabilities, draws = np.random.default_rng(0).uniform(size=(2, 8, 500))
        >>> found = events.reliability(probabilities, draws < probabilities)
        >>> print(f"{found.skill.value:.1f}")
        0.3
    """
    forecasts, labels = (
        _probabilities("probabilities", probabilities),
        boolean_runs("labels", labels),
    )
    require_aligned("labels", labels, forecasts)
    sizes = np.array([run.size for run in labels], float)
    positives = float(sum(run.sum() for run in labels))
    if reference is None:
        rate = positives / max(sizes.sum(), 1)
        baseline = [np.full(run.shape, rate) for run in labels]
    else:
        baseline = _probabilities("reference", reference)
        require_aligned("reference", baseline, forecasts)
    ours, theirs = (
        np.array([((p - y) ** 2).sum() for p, y in zip(runs, labels, strict=True)])
        for runs in (forecasts, baseline)
    )
    means, rates, counts = [], [], []
    for low, high in itertools.pairwise(_EDGES):
        inside = [(run >= low) & (run < high) for run in forecasts]
        each = np.array([run.sum() for run in inside], float)
        if number := int(each.sum()):
            total = sum(run[at].sum() for run, at in zip(forecasts, inside, strict=True))
            means.append(float(total / number))
            hits = np.array([(a & b).sum() for a, b in zip(inside, labels, strict=True)], float)
            rates.append(Jackknife.of_ratio(hits, each, number / spell_size(inside)).share())
            counts.append(number)
    spell = spell_size(labels) or float(sizes.max(initial=1))
    brier = Jackknife.of_ratio(ours, sizes, float(sizes.sum()) / spell).share()
    skill = _skill(ours, theirs, positives / spell)
    return Reliability(brier, skill, tuple(means), tuple(rates), tuple(counts))
