"""Reasons for doubt, each with what to change."""

import re
from collections.abc import Mapping, Sequence

from extremax.events import Estimate
from extremax.pipeline.control.choice import GainSearch, MinSideEffects
from extremax.pipeline.control.stage import Control
from extremax.pipeline.control.trials import FREE, TrialScores
from extremax.pipeline.forecast.fitting import COBRAS
from extremax.pipeline.forecast.mechanism import Mechanism
from extremax.pipeline.modes.balancing import Modes
from extremax.pipeline.runs.constants import ENOUGH_EVENTS
from extremax.pipeline.runs.labels import count_events
from extremax.pipeline.runs.source import Runs
from extremax.report import harm
from extremax.report.numbers import counted, interval, share
from extremax.report.page import CONTROL, FORECAST, MECHANISM, TOPICS, doubt

_LISTED_CUTS = 3
WEAK_PRECISION, WEAK = 0.2, "The forecast is weak."
_DROPPED = 0.01  # Of the gradients. With fewer left out, the modes hardly move.
_NO_DERIVATIVE = (
    "the {} has no derivative at some ordinary states, as a norm or a root has none at zero. Write "
    "`jnp.sqrt(jnp.sum(x**2) + 1e-12)` for a norm."
)
_LARGEST_RESIDUAL = 0.01
_LARGEST_STEP_ERROR = 1e-3


def mechanism(found: Mechanism) -> list[str]:
    """Of the runs, the forecasters and the modes."""
    of_runs = runs(found.training, found.test, found.threshold, found.plan.lead)
    return (
        forecast(found)
        + of_runs
        + classifiers(found)
        + modes(found.modes, found.training.entries.without_derivative)
    )


def is_weak(precision: Estimate) -> bool:
    """Whether most warnings before an onset are false."""
    return precision.value is not None and precision.value < WEAK_PRECISION


def forecast(found: Mechanism) -> list[str]:
    """A baseline that does better, and a forecast that is of little use."""
    onsets = {name: f.scores.onset_average_precision for name, f in found.forecasts.items()}
    said = []
    if (better := found.better_baseline) is not None:
        text = (
            f"{better[0].upper()}{better[1:]} forecasts onsets better than CoBRAS: an average "
            f"precision of {interval(onsets[better])} against {interval(onsets[COBRAS])}. That "
            "forecaster is kept too, as `better_forecaster` in Python and `better_*` in a run "
            "folder. Try another rank or horizon."
        )
        tie = (onsets[better].low or onsets[better].value or 0.0) <= (onsets[COBRAS].high or 0.0)
        said.append(text if tie else doubt(text, "Use the baseline instead.", FORECAST))
    if COBRAS in onsets and is_weak(ours := onsets[COBRAS]):
        text = (
            f"The forecast is weak: before an event begins its average precision is "
            f"{ours.value:.2f}, so most warnings are false. Raise the rank, or shorten the lead."
        )
        said.append(doubt(text, WEAK, FORECAST))
    return said


def solver(error: float, remedy: str = "Raise `substeps`, or lower `rtol` or `dt`.") -> list[str]:
    """From the relative error of one step."""
    if error < _LARGEST_STEP_ERROR:
        return []
    text = (
        f"The solver is not accurate: one step is off by about {error:.1e} of the state. {remedy}"
    )
    return [doubt(text, "The solver is not accurate.", *TOPICS)]


def each_cut(name: str, of: Runs) -> list[str]:
    """One sentence on each run that was cut short."""
    found = []
    for cut in of.cuts:
        which, time = f"{name.capitalize()} run {cut.run + 1}", cut.length * of.dt
        if cut.blow_up is None:
            found.append(f"{which} left the attractor near time {time:g}, and is cut there.")
        else:
            found.append(
                f"{which} blew up by time {cut.blow_up * of.dt:g} after its burn-in, and is cut at "
                f"{time:g}. Unless the equations do that, take smaller steps: raise `substeps`."
            )
    return found


def cuts(name: str, of: Runs) -> list[str]:
    """The runs that blew up or left the attractor, and those that were saved from the former."""
    found, total = [], f"of {len(of.lengths)} {name} runs"
    if of.cuts:
        more = " Others likewise." if len(of.cuts) > _LISTED_CUTS else ""
        listed = " ".join(each_cut(name, of)[:_LISTED_CUTS])
        kept = " If what follows a cut is an event that lasts, `cut_runs=False` keeps it."
        kept *= any(cut.blow_up is None for cut in of.cuts)
        text = f"{len(of.cuts)} {total} were cut. {listed}{more}{kept}"
        blown = any(cut.blow_up is not None for cut in of.cuts)
        found.append(doubt(text, "Free runs blew up.", MECHANISM, FORECAST) if blown else text)
    if of.repeats:
        found.append(
            f"In {len(of.repeats)} {total} the solver's step was unstable, first soon after time "
            f"{min(of.repeats):g}. That stretch was repeated with shorter steps. If this is "
            "common, raise `substeps`."
        )
    return found


def runs(training: Runs, test: Runs, threshold: float, gap: int) -> list[str]:
    """Runs that were cut, and too few events."""
    found = []
    for name, of in (("training", training), ("test", test)):
        found += cuts(name, of)
        if (number := count_events(of.eventful.series, threshold, gap)) < ENOUGH_EVENTS:
            text = (
                f"Too few events: the {name} runs hold {number}, where {ENOUGH_EVENTS} would be a "
                "minimum. Raise the number or length of the runs, or ease the threshold."
            )
            reason = f"The {name} data hold {'only ' * bool(number)}{counted(number, 'event')}."
            found.append(doubt(text, reason, FORECAST))
    return found


def classifiers(found: Mechanism) -> list[str]:
    """One sentence for each SVM whose dual solve did not converge."""
    return [
        doubt(
            f"The SVM on {name} hit its iteration cap, so its scores are not those of the optimum.",
            "The SVM has not converged.",
            *[FORECAST] * (name == COBRAS),
        )
        for name, forecast in found.forecasts.items()
        if not forecast.classifier.converged
    ]


def modes(m: Modes, without_derivative: str | None = None) -> list[str]:
    """Too few samples, and what comes of that."""
    found: dict[str, str] = {}
    if m.dropped:
        lost, cause = m.dropped / (m.dropped + m.samples), "they overflow. Shorten the horizon."
        cause = _NO_DERIVATIVE.format(without_derivative) if without_derivative else cause
        text = f"{share(lost)} of the gradients are NaN or infinite and left out, because {cause}"
        found[text * (lost > _DROPPED)] = text
    if m.residual > _LARGEST_RESIDUAL:
        found["The balancing has not converged."] = (
            f"The balancing did not converge (residual {m.residual:.1e}), for the spectrum is "
            "nearly flat. Lower the rank."
        )
    if not m.enough_samples:
        found["A few gradients outweigh the rest."] = (
            f"Too few effective gradient samples: the effective size of the {m.samples:,} is about "
            f"{m.effective_samples:.0f}. Raise the number of gradient samples, or shorten the "
            "horizon."
        )
    if not m.converged:
        found["The modes have not converged."] = (
            "The modes have not converged: those from the two halves of the data agree only to a "
            f"cosine of {m.split_cosine:.3f}. Raise the number of runs and of gradient samples, "
            "or choose a rank that does not split a near-degenerate pair."
        )
    return [doubt(text, reason, MECHANISM) if reason else text for reason, text in found.items()]


def gains(search: GainSearch) -> list[str]:
    """Why the choice may be poor."""
    if not (search.free.events or search.free.rate):
        return [
            "The validation runs hold no event even without control, so they cannot choose a "
            "gain. Raise the number or length of the runs."
        ]
    strict = not isinstance(search.objective, MinSideEffects)
    if strict and search.helps and all(s.events for s in search.scores):
        return [
            "No gain removed every event from the validation runs; the one that left the "
            "least time past the threshold is used. Try another lead, or raise the rank."
        ]
    return []


def of_all(found: Mechanism, outcome: Control) -> list[str]:
    """Harm comes first, and then a better forecaster."""
    return harm.warnings(outcome) + mechanism(found) + control(outcome)


def control(outcome: Control) -> list[str]:
    """Of the choice, and of the test."""
    passed_over = [
        f"The {name} could not be tried. {why}" for name, why in outcome.unusable.items()
    ]
    chosen = gains(outcome.search) if outcome.searches else []
    return chosen + trials(outcome.scores, outcome.name) + passed_over


def trials(scores: Mapping[str, TrialScores], chosen: str | None = None) -> list[str]:
    """Closed loops that blew up."""
    return [
        doubt(
            f"{len(score.blow_ups)} of {score.runs} runs blew up ({name}), the first at time "
            f"{min(score.blow_ups):g}. Each counts as an event. Raise `substeps`, or lower "
            "the gain.",
            "Fresh runs blew up.",
            *[CONTROL] * (name in (FREE, chosen)),
        )
        for name, score in scores.items()
        if score.blow_ups
    ]


def by_case(warnings: Mapping[str, Sequence[str]]) -> list[str]:
    """Each case's warnings under its name. Advice that has been given is not given again."""
    said, found = set(), []
    for case, texts in warnings.items():
        for text in texts:
            fact, *advice = re.split(r"(?<=\.) ", text)
            found.append(" ".join([f"{case}: {fact}", *(a for a in advice if a not in said)]))
            said.update(a for a in advice if a.startswith(("Raise", "Lower", "Shorten")))
    return found
