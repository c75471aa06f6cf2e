"""How well decisions forecast labels."""

import math

import equinox as eqx
import numpy as np
from jaxtyping import Float, PRNGKeyArray

from extremax._checks import Integer, checked
from extremax.events._intervals import Estimate, Jackknife, spell_size
from extremax.events._runs import Runs, boolean_runs, real_runs, require_aligned

# Intervals use at most this many points of the precision-recall curve; the value uses them all.
_CUTS = 1024

_Sorted = list[tuple[Float[np.ndarray, " _"], Float[np.ndarray, " _"]]]
"""For each run, the decisions at some samples in rising order, and the weight from each one up."""


class Scores(eqx.Module):
    """The skill of a forecaster. The onset scores leave out times when an event is under way.

    Attributes:
        event_rate: The share of samples labelled as events that got a warning.
        nominal_rate: The share of the other samples that got none.
        average_precision: The area under the precision-recall curve, summed in steps as
            scikit-learn does. Guessing scores the share of samples that are events.
        onset_event_rate: `event_rate`, where the value is still below the threshold.
        onset_average_precision: `average_precision`, where the value is still below the threshold.
    """

    event_rate: Estimate
    nominal_rate: Estimate
    average_precision: Estimate
    onset_event_rate: Estimate
    onset_average_precision: Estimate


def _sorted(decisions: np.ndarray, weights: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    if weights is None:
        return np.sort(decisions), np.arange(len(decisions), -1, -1, dtype=float)
    order = np.argsort(decisions)
    return decisions[order], np.append(np.cumsum(weights[order][::-1], dtype=float)[::-1], 0)


def _joined(runs: _Sorted) -> _Sorted:
    weights = np.concatenate([-np.diff(above) for _, above in runs])
    return [
        _sorted(np.concatenate([run for run, _ in runs]), None if (weights == 1).all() else weights)
    ]


def _rate(runs: _Sorted, warned: bool, spell: float) -> Jackknife:
    sizes = np.array([above[0] for _, above in runs])
    warnings = np.array([above[np.searchsorted(run, 0, "right")] for run, above in runs])
    trials = sum(len(run) for run, _ in runs) / max(spell, 1)
    return Jackknife.of_ratio(warnings if warned else sizes - warnings, sizes, trials)


def _reaching(runs: _Sorted, cuts: Float[np.ndarray, " cuts"]) -> Float[np.ndarray, "runs cuts"]:
    """The weight of each run's decisions at or above each cut."""
    return np.array([above[np.searchsorted(run, cuts)] for run, above in runs])


def _area(
    hits: Float[np.ndarray, "curves cuts"], false_alarms: Float[np.ndarray, "curves cuts"]
) -> Float[np.ndarray, " curves"]:
    """Σ precision × gain in recall, along falling cuts that end below every event."""
    precision = hits / np.where(hits + false_alarms > 0, hits + false_alarms, 1)
    return np.sum(precision * np.diff(hits, axis=1, prepend=0), axis=1) / hits[:, -1]


def _average_precision(events: _Sorted, nominal: _Sorted, rate: Jackknife) -> Jackknife:
    """It rests on the same runs and events as the event `rate`."""
    if not rate.runs:
        return rate
    joined = _joined(events), _joined(nominal)
    all_events = joined[0][0][0]
    cuts = np.unique(all_events)[::-1]
    value = float(_area(*(_reaching(each, cuts) for each in joined))[0])
    if rate.runs < 2:
        return rate._replace(value=value)
    cuts = np.unique(all_events[:: math.ceil(len(all_events) / _CUTS)])[::-1]
    hits, false_alarms = _reaching(events, cuts), _reaching(nominal, cuts)
    left_out = _area(hits.sum(axis=0) - hits, false_alarms.sum(axis=0) - false_alarms)
    return rate._replace(value=value, left_out=left_out)


def jackknives(
    decisions: Runs, labels: Runs, under_way: Runs | None, weights: Runs | None = None
) -> dict[str, Jackknife]:
    """Each of the `Scores`, by name."""
    decisions, labels = real_runs("decisions", decisions), boolean_runs("labels", labels)
    require_aligned("labels", labels, decisions)
    if under_way is None:
        under_way = [np.ones_like(run) for run in labels]
    under_way = boolean_runs("under_way", under_way)
    require_aligned("under_way", under_way, decisions)
    if weights is not None:
        require_aligned("weights", weights := real_runs("weights", weights), decisions)
        if any((run < 0).any() for run in weights):
            raise ValueError("weights must be zero or positive.")

    def select(masks: list[np.ndarray]) -> _Sorted:
        each = zip(decisions, masks, weights or [None] * len(masks), strict=True)
        return [_sorted(x[mask], None if w is None else np.asarray(w)[mask]) for x, mask, w in each]

    pairs = list(zip(labels, under_way, strict=True))
    before, quiet = [label & ~begun for label, begun in pairs], [~run for run in labels]
    events, onsets, nominal = (select(masks) for masks in (labels, before, quiet))
    calm = select([~label & ~begun for label, begun in pairs])
    spell = spell_size(labels)
    rate, onset_rate = _rate(events, True, spell), _rate(onsets, True, spell_size(before))
    return {
        "event_rate": rate,
        # A false alarm may last as long as a true one.
        "nominal_rate": _rate(nominal, False, spell or spell_size(quiet)),
        "average_precision": _average_precision(events, nominal, rate),
        "onset_event_rate": onset_rate,
        "onset_average_precision": _average_precision(onsets, calm, onset_rate),
    }


@checked
def score(
    decisions: Runs,
    labels: Runs,
    *,
    under_way: Runs | None = None,
    weights: Runs | None = None,
    key: PRNGKeyArray | None = None,
    resamples: Integer = 2000,
) -> Scores:
    """Score a forecaster on runs that it was not fitted to, with 95% intervals.

    Samples are pooled over the runs. The intervals come from the scatter between whole runs and
    from the number of separate events, so keep each run in the order of time. Each of the first
    three arguments holds one array of shape (time, *space) for each run, in a list or stacked. Runs
    may differ in length.

    Args:
        decisions: The forecaster's output. Positive is a warning, and larger is surer.
        labels: True where an event follows within the lead; see `labels`.
        under_way: True where the value is already above the threshold. Without it, the onset scores
            hold `None`.
        weights: Of each sample, if events were oversampled, so that the scores are the true ones.
        key: Has no effect, since nothing is drawn.
        resamples: Has no effect either.

    Example:
        >>> labels = np.tile([True, True, False, False], (8, 1))
        >>> decisions = np.tile([1.0, -1, -2, -2], (8, 1))
        >>> scores = events.score(decisions, labels)
        >>> print(scores.event_rate.value, scores.nominal_rate.value)
        0.5 1.0
    """
    found = jackknives(decisions, labels, under_way, weights)
    return Scores(**{name: each.share() for name, each in found.items()})
