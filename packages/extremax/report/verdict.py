"""The three lines that open a report: the mechanism, the forecast and the control.

The report adds to each the reasons of the warnings that bear on it.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from extremax.cobras import LocalProjection
from extremax.events import Estimate
from extremax.pipeline.control.stage import Control
from extremax.pipeline.control.trials import FREE
from extremax.pipeline.forecast.fitting import COBRAS
from extremax.pipeline.forecast.mechanism import Mechanism
from extremax.pipeline.modes.variants import variant_name
from extremax.report import harm, inputs, margins, rare, warnings
from extremax.report.claims import CONFIRMED, REFUTED, UNSETTLED, Claim
from extremax.report.findings import lead
from extremax.report.numbers import counted, interval, share
from extremax.report.page import CONTROL, FORECAST, MECHANISM, Line

_NAMED = 3
_NEARLY_ALL = 0.9999
_MOST_LABELLED = 100
_NEGLIGIBLE = 0.1


def of_all(found: Mechanism, outcome: Control, cause: str) -> tuple[Line, ...]:
    """All three lines. `cause` is a sentence on what the events are sensitive to."""
    return mechanism(found, cause), forecast(found), control(outcome)


def mechanism(found: Mechanism, cause: str) -> Line:
    """What the events are sensitive to, and how much of that the modes hold."""
    m = found.modes
    energy = m.cobras.energy.tolist()[m.rank - 1]
    kept = share(energy) if energy <= _NEARLY_ALL else f"over {_NEARLY_ALL:.2%}"
    text = f"{cause} With {counted(m.rank, 'mode')}, CoBRAS keeps {kept} of its energy."
    return Line(MECHANISM, text)


def sensitive_entries(
    found: Mechanism, states: np.ndarray, name: str, label: Callable[[int], str]
) -> str:
    """A cause for any system, from some training states. `label` names an entry of a flat one."""
    modes = found.projection
    if isinstance(modes, LocalProjection):
        return f"The future of the {name} at a point depends on patterns that slide with it."
    filters = np.asarray(modes.filters, float).reshape(found.modes.rank, -1)
    spectrum = np.asarray(modes.singular_values, float)[: len(filters)]
    deviation = np.nan_to_num(states.std(axis=0, dtype=float)).ravel()
    # The diagonal of ΨΣΨᵀ is that of the gradient covariance, as far as the modes keep it.
    return leading_entries(spectrum @ (filters * deviation) ** 2, name, label)


def leading_entries(sensitivity: np.ndarray, name: str, label: Callable[[int], str]) -> str:
    """Name the entries that stand out, or else say how thinly the sensitivity is spread."""
    shares = sensitivity / (sensitivity.sum() or 1.0)
    order, named = np.argsort(-shares, kind="stable"), defaultdict[str, float](float)
    # Real and imaginary parts share a name.
    for index in order[:_MOST_LABELLED].tolist():
        named[label(index)] += float(shares[index])
    ranked = sorted(named, key=lambda entry: -named[entry])[:_NAMED]
    top = [f"{entry} ({named[entry]:.0%})" for entry in ranked if named[entry] >= _NEGLIGIBLE]
    if top:
        return f"The future of the {name} is most sensitive to {_listed(top)}."
    half = min(int(np.searchsorted(np.cumsum(shares[order]), 0.5)) + 1, len(shares))
    return (
        f"The future of the {name} is sensitive to a pattern, and to no one entry: half of the "
        f"sensitivity lies in {half:,} of the {len(shares):,} entries."
    )


def sensitive_waves(name: str, waves: Sequence[object]) -> str:
    """A cause for a periodic field, from the dominant wavenumber of each mode."""
    distinct = list(dict.fromkeys(map(str, waves)))
    noun = "wave" if len(distinct) == 1 else "waves"
    return f"The future of the {name} is most sensitive to the {_listed(distinct[:_NAMED])} {noun}."


def _listed(parts: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def forecast(found: Mechanism, from_sensors: Estimate | None = None) -> Line:
    """The onset precision, of CoBRAS or of what sensors make of it, beside the best baseline's."""
    onsets = {name: f.scores.onset_average_precision for name, f in found.forecasts.items()}
    ours = from_sensors or onsets[COBRAS]
    text = (
        f"At a lead time of {lead(found)}, the onset average precision"
        f"{' from the sensors' if from_sensors else ''} is {interval(ours)}"
    )
    if baselines := [name for name in onsets if name not in (COBRAS, variant_name(found.plan))]:
        best = max(baselines, key=lambda name: onsets[name].value or 0.0)
        seeing = " on the whole state" if from_sensors else ""
        text += f", against {interval(onsets[best])} for the best baseline{seeing}: {best}"
        text += ", which forecasts better" * (found.better_baseline is not None)
    if variant := variant_name(found.plan):
        text += f". With {variant} it is {interval(onsets[variant])}"
    return Line(FORECAST, f"{text}.", warnings.WEAK * warnings.is_weak(ours))


def sensed_forecast(from_sensors: Estimate, whole_state: Estimate) -> Line:
    """For a study of sensors, whose baseline is the same forecaster on the whole state."""
    return Line(
        FORECAST,
        f"The onset average precision from the sensors is {interval(from_sensors)}, against "
        f"{interval(whole_state)} from the whole state.",
    )


def control(outcome: Control) -> Line:
    """The time in events that the recommended law leaves, over how long, and what else it does."""
    if not outcome.helps:
        return Line(CONTROL, "", harm.no_law(outcome))
    score, free = outcome.scores[outcome.name], outcome.scores[FREE]
    text = (
        f"Under the {outcome.name}, {harm.time_above(outcome, outcome.name)}. "
        f"In {harm.span(outcome, outcome.name)} there {'were' if score.events > 1 else 'was'} "
        f"{counted(score.events, 'event')}, against {free.events:,} with no control."
    )
    if free.rate:
        text = f"Under the {outcome.name}, {harm.time_above(outcome, outcome.name)}, by splitting."
    elif score.rate and not score.rate.doubts:
        text += f" Splitting gives a return period of {rare.period(score.rate)} time units."
    more = [score.side_effects and harm.costs(score.side_effects), inputs.baseline(outcome)]
    more.append(outcome.robustness and margins.sentence(outcome.robustness))
    return Line(CONTROL, " ".join(filter(None, [text, *more])))


def of_claims(claims: Mapping[str, Claim]) -> tuple[Line, ...]:
    """For a study: its statements, grouped by what the run says of them."""
    groups = {
        outcome: [claim.statement for claim in claims.values() if claim.verdict == outcome]
        for outcome in (CONFIRMED, REFUTED, UNSETTLED)
    }
    return tuple(
        Line(outcome.capitalize(), f"{'; '.join(said)}." if said else "Nothing.")
        for outcome, said in groups.items()
    )
