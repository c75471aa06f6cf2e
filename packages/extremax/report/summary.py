"""The figures for `results.json`. Their keys are released, so they stay as they are."""

from dataclasses import replace

from extremax.pipeline.control.choice import GainSearch
from extremax.pipeline.control.stage import Control
from extremax.pipeline.control.trials import TrialScores
from extremax.pipeline.forecast.mechanism import Mechanism
from extremax.pipeline.modes.balancing import Modes
from extremax.pipeline.runs.source import Runs
from extremax.report.warnings import each_cut

Figures = dict[str, object]


def modes(found: Modes) -> Figures:
    """The spectra, and how firmly the samples fix the modes."""
    return {
        "rank": found.rank,
        "gradient_samples": found.samples,
        "dropped_gradients": found.dropped,
        "effective_samples": found.effective_samples,
        "split_cosine": found.split_cosine,
        "singular_values": found.cobras.singular_values,
        "energy": found.cobras.energy,
        "pod_energy": found.pod.energy,
    }


def mechanism(found: Mechanism) -> Figures:
    """The threshold, the modes, the forecasts and the runs."""
    return {
        "threshold": found.plan.sign * found.threshold,
        "modes": modes(found.modes),
        "forecast": {name: forecast.scores for name, forecast in found.forecasts.items()},
        "training": _runs("training", found, found.training),
        "test": _runs("test", found, found.test),
    }


def _runs(name: str, found: Mechanism, runs: Runs) -> Figures:
    return {
        "runs": len(runs.lengths),
        "steps": sum(runs.lengths),
        "events": found.events_in(runs),
        "cuts": tuple(each_cut(name, runs)),
    }


def gains(search: GainSearch, sign: int = 1) -> Figures:
    """What each gain achieved on the validation runs."""
    return {
        "gain": search.gain,
        "gains": search.gains,
        "verdicts": [_signed(score, sign) for score in search.scores],
        "free": _signed(search.free, sign),
    }


def control(outcome: Control) -> Figures:
    """The choice, if there was one to make, and the test."""
    choice: Figures = {"ladder": gains(outcome.search, outcome.sign)} if outcome.searches else {}
    scores = {name: _signed(score, outcome.sign) for name, score in outcome.scores.items()}
    return choice | {"control": scores} | side_effects(outcome)


def side_effects(outcome: Control) -> Figures:
    """Those of the recommended law. Every law's are also among its scores."""
    return {"side_effects": outcome.side_effects, "law": outcome.name if outcome.helps else None}


def candidates(outcome: Control) -> Figures:
    """Every law at every gain, on the validation runs."""
    return {
        "candidates": {n: gains(search, outcome.sign) for n, search in outcome.searches.items()}
    }


def _signed(score: TrialScores, sign: int) -> TrialScores:
    """Of low events, `peak` is the lowest value, and `time_above` the time below."""
    return replace(score, peak=score.peak and sign * score.peak)
