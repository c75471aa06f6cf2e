"""How often each kind of interval holds the truth.

Test sets are drawn from a large pool of autocorrelated runs, whose own figures are thus the truth.
"""

import collections
import dataclasses
import functools

import numpy as np
import pytest
from scipy import ndimage, signal, special

from extremax import events
from extremax.events._excursions import peaks_of
from extremax.events._intervals import ratio
from extremax.pipeline.forecast.leads import ACCURACY, Skill, contrast
from extremax.pipeline.forecast.returns import find_returns

POOL, STEPS, LEAD, REPEATS = 3000, 400, 8, 300
# Events in a run, the share of the variance that is slow, and the forecaster's noise.
WORLDS = {"usual": (2.5, 0.0, 0.5), "rare and sharp": (1.0, 0.0, 0.1), "clustered": (2.5, 0.3, 0.3)}
BINS = (0.0, 0.02, 0.1, 0.3, 0.5, 0.7, 0.9, np.inf)


@functools.cache
def pool(world, seed):
    rate, slow, noise = WORLDS[world]
    rng = np.random.default_rng(seed)

    def red(memory):
        white = rng.normal(size=(POOL, STEPS + LEAD))
        white[:, 1:] *= np.sqrt(1 - memory**2)
        return signal.lfilter([1], [1, -memory], white)

    q = np.sqrt(1 - slow) * red(0.9) + np.sqrt(slow) * red(0.995)
    levels = np.arange(1.5, 3.5, 0.05)
    rates = [sum(len(peaks_of(run, level, LEAD)) for run in q[:300]) / 300 for level in levels]
    q -= levels[np.abs(np.subtract(rates, rate)).argmin()]
    ahead = ndimage.maximum_filter1d(q, LEAD + 1, origin=-(LEAD // 2))
    ours = ahead + noise * (red(0.95) + 1) - 3 * (red(0.98) > 2)  # Now and then it is blind.
    rival = ours + 0.2 * red(0.9) - 3 * (red(0.98) > 2)
    # A law acts when an event looms, and the effort of each has a heavy tail.
    effort = np.mean(np.maximum(ahead + 0.5, 0) ** 2 * np.exp(0.5 * red(0.98)), axis=1)
    found = {"q": q, "labels": ahead > 0, "ours": ours, "rival": rival}
    found = {name: runs[:, :STEPS] for name, runs in found.items()}
    return found | {"effort": effort, "other effort": effort * rng.lognormal(0, 0.5, POOL)}


def figures(runs, climate, with_tail):
    """Every kind of estimate, as the pipeline makes it."""
    labels, begun = runs["labels"], runs["q"] > 0
    ours, rival = (Skill(list(runs[x]), list(labels), list(begun), True) for x in ("ours", "rival"))
    found = {f.name: getattr(ours.scores, f.name) for f in dataclasses.fields(ours.scores)}
    for measure in ("event_rate", ACCURACY, "onset_average_precision"):
        found[f"contrast of {measure}"] = contrast(measure, [(1.0, ours), (-1.0, rival)])
    p, theirs = (special.expit(4 * runs[x] - 1) for x in ("ours", "rival"))
    scored = events.reliability(p, labels, reference=np.full_like(p, climate))
    found |= {"brier": scored.brier, "skill": scored.skill}
    found["skill over a rival"] = events.reliability(p, labels, reference=theirs).skill
    bins = np.digitize(scored.forecast, BINS)
    found |= {f"bin {i}": rate for i, rate in zip(bins, scored.observed, strict=True)}
    found["time above"] = events.mean_interval(begun.mean(axis=1), at_most=1.0)
    found["duty"] = events.mean_interval((runs["ours"] > 0).mean(axis=1), at_most=1.0)
    found["effort"] = events.mean_interval(runs["effort"])
    found["effort ratio"] = ratio(runs["other effort"], runs["effort"])
    found["difference"] = events.mean_interval(runs["other effort"] - runs["effort"])
    if with_tail:
        returns = find_returns(list(runs["q"]), 0.0, LEAD, 1.0)
        found["return period"] = returns.period
        found["return level"] = returns.level(25 * STEPS) or events.Estimate(None, None, None)
    return found


@functools.cache
def truth(world, seed):
    runs = pool(world, seed)
    found = {k: e.value for k, e in figures(runs, runs["labels"].mean(), False).items()}
    peaks = np.sort(np.concatenate([peaks_of(run, 0.0, LEAD) for run in runs["q"]]))
    return found | {"return period": POOL * STEPS / len(peaks), "return level": peaks[-POOL // 25]}


def trials(world, size, seed, repeats=REPEATS, with_tail=True):
    """By kind, the truth and the ends of each interval that was given."""
    runs, true, found = pool(world, seed), truth(world, seed), collections.defaultdict(list)
    climate = runs["labels"].mean()
    for rows in np.random.default_rng([seed, size]).integers(POOL, size=(repeats, size)):
        drawn = {name: x[rows] for name, x in runs.items()}
        for kind, each in figures(drawn, climate, with_tail).items():
            if each.low is not None:
                found[kind].append((each.low, each.high))
    return {kind: (value, *np.reshape(found[kind], (-1, 2)).T) for kind, value in true.items()}


@pytest.mark.parametrize(
    ("world", "size"),
    [("clustered", 2), ("clustered", 4), ("clustered", 16), ("rare and sharp", 4)],
)
def test_intervals_cover_or_are_withheld(world, size):
    found = trials(world, size, seed=0, with_tail=world == "clustered")
    for kind, (true, low, high) in found.items():
        assert np.sum((low <= true) & (true <= high)) >= 0.9 * len(low), kind
        assert np.all(low < high), kind
        if size == 16:  # With a few dozen events.
            assert len(low) >= 0.99 * REPEATS, kind
            if kind != "return level":
                assert np.median(high - low) < max(0.4, 2.5 * true), kind
