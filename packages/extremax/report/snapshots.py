"""The words on a user's snapshots: first what the data cannot support, then what they can."""

from typing import TypedDict

import numpy as np

from extremax.pipeline.control.choice import GainSearch
from extremax.pipeline.control.stage import Control
from extremax.pipeline.forecast.fitting import COBRAS
from extremax.pipeline.forecast.mechanism import Mechanism
from extremax.pipeline.gradients.constants import FEWEST_WINDOWS, LEAST_EXPLAINED
from extremax.pipeline.gradients.source import Given
from extremax.pipeline.gradients.surrogate import Learned
from extremax.pipeline.records import RecordedProblem
from extremax.pipeline.runs.constants import ENOUGH_EVENTS, FEWEST_EVENTS
from extremax.pipeline.runs.grids import Grid
from extremax.pipeline.runs.recorded import Recorded
from extremax.report import findings, setup_warnings, spikes, summary, surrogate, warnings
from extremax.report.numbers import counted, share, side
from extremax.report.page import FORECAST, MECHANISM, doubt
from extremax.report.times import duration

_SCANT_WINDOWS = 1000
_WELL_EXPLAINED = 0.9
_NEARLY_CONSTANT = 1e-3
_DOMINANT_SHARE = 0.25


class _Wave(TypedDict):
    wavenumber: str
    share: float


def notes(data: Recorded, horizon_given: bool, gradients: int | None) -> list[str]:
    """What was chosen for the user, who gave that many `gradients` of their own."""
    grid = data.grid
    kinds = " and ".join(
        f"axis {axis} ({'periodic' if wraps else 'not periodic'})"
        for axis, wraps in zip(grid.axes, grid.periodic, strict=True)
    )
    space = f". Taken as space: {kinds}." if kinds else ", and no axis of it is taken as space."
    said = [f"A state has shape {grid.shape}{space}"]
    if not horizon_given:
        said.append(
            "No horizon was given, so it is the lag at which the quantity's autocorrelation falls "
            f"to 1/e, but at most 100 and a tenth of a trajectory: {data.plan.horizon}."
        )
    if gradients == len(data.record.snapshots):
        said.append("There is a gradient for each snapshot; those of the test data are not used.")
    elif gradients is not None:
        said.append(
            f"All {gradients:,} gradients are used. If some were taken in the test data, the "
            "scores are not wholly independent of the modes."
        )
    return said


def doubts(request: RecordedProblem, found: Mechanism) -> list[str]:
    """The warnings."""
    said = setup_warnings.wrong_side(found) + _data_warnings(request)
    said += [
        doubt(text, "There are too few events or quiet times.", FORECAST)
        for text in _event_warnings(found)
    ]
    if found.explained is not None and found.explained < _WELL_EXPLAINED:
        outcome = "the modes are those of that fit, and miss the rest"
        if found.explained < LEAST_EXPLAINED:
            outcome = "it has no gradient, and no modes are given"
        text = (
            "The quantity is not a known function of the state, and a quadratic fit explains only "
            f"{found.explained:.0%} of its variance, so {outcome}. Give it as a JAX function, or "
            "add it to the state."
        )
        said.append(doubt(text, "The quantity is only partly explained by the state.", MECHANISM))
    said += surrogate.warnings(found.surrogate) if found.surrogate else []
    of_modes = warnings.modes(found.modes) if found.balanced else []
    # Where the shares were tested themselves, the direction of a weak mode does not bear on them.
    tested = request.input_names or (found.surrogate and found.surrogate.shares is not None)
    said += map(str, of_modes) if tested else of_modes
    if found.balanced and found.surrogate and not found.trusted:
        said.append("The modes cannot be trusted, so no controller is recommended.")
    if found.balanced and found.modes.rank == request.data.record.valid.sum():
        said.append(
            "The rank is the size of the state, so the coordinates reduce nothing, and CoBRAS and "
            "POD see the same information. The cosines between sets of modes are then 1 whatever "
            "the data. Only the order and direction of the modes tell anything."
        )
    return said + warnings.classifiers(found)


def _data_warnings(request: RecordedProblem) -> list[str]:
    data, source, said = request.data, request.gradients, []
    if isinstance(source, Learned) and not source.trainable:
        said.append(
            f"Too little data: of {len(data.record.snapshots):,} snapshots, "
            f"{source.windows:,} can be trained on at this horizon. A surrogate needs "
            f"{FEWEST_WINDOWS} at the very least, and a test stretch longer than the horizon. So "
            "none was trained, and there are no CoBRAS modes; only POD modes are shown."
        )
    elif isinstance(source, Learned) and source.windows < _SCANT_WINDOWS:
        text = (
            f"Little data: only {source.windows:,} snapshots can be trained on, where "
            f"{_SCANT_WINDOWS:,} or more are usual. The modes describe this record, and may not "
            "hold for the system."
        )
        said.append(doubt(text, "The data are few.", MECHANISM))
    names = request.entry_names or ()
    if request.name == "mean square" and len(names) > 1 and not data.grid.axes:
        said.append(
            f"The quantity is the mean square of {len(names)} different series, which may have no "
            f"meaning. For the events of one of them, name it, as in --quantity {names[0]}."
        )
    values = data.quantity.values
    outliers = spikes.warnings(np.split(values, np.cumsum(data.record.lengths)[:-1]), request.name)
    said += [doubt(text, "An outlier distorts the modes.", MECHANISM) for text in outliers]
    if np.ptp(values) <= _NEARLY_CONSTANT * np.abs(values).max():
        text = (
            f"The {request.name} varies by under {_NEARLY_CONSTANT:.1%} of its size. If it is "
            "conserved, its events are numerical error: choose another quantity, such as the "
            "maximum. If the data have a large offset, subtract it."
        )
        said.append(doubt(text, f"The {request.name} hardly varies.", MECHANISM, FORECAST))
    return said


def _event_warnings(found: Mechanism) -> list[str]:
    training, test = found.events_in(found.training), found.events_in(found.test)
    counts = f"the training data hold {training:,} and the test data {test:,}"
    advice = f"Give longer records, or {'raise' if found.plan.below else 'lower'} the threshold."
    if not found.forecasts and training >= FEWEST_EVENTS and test:
        return ["An event is always within the lead, so no forecaster is fitted. Shorten the lead."]
    if not found.forecasts:
        return [
            f"Too few events: {counts}. A forecaster needs {FEWEST_EVENTS} and 1 at the very "
            f"least, so there is no forecaster and no controller. {advice}"
        ]
    if min(training, test) < ENOUGH_EVENTS:
        return [
            f"Too few events for firm scores: {counts}, where {ENOUGH_EVENTS} each would be a "
            f"minimum. {advice}"
        ]
    return []


def results(request: RecordedProblem, found: Mechanism, outcome: Control | None) -> list[str]:
    """The findings."""
    data, above = request.data, np.concatenate(found.training.series) > found.threshold
    sign, events = data.plan.sign, counted(found.events_in(found.training), "event")
    ahead = f"In snapshots, the horizon is {data.plan.horizon} and the lead {data.plan.lead}"
    if unit := data.record.unit:
        horizon = duration(data.plan.horizon * data.dt, unit)
        ahead = f"The horizon is {horizon} and the lead {findings.lead(found)}"
    said = [
        f"Of {len(data.record.snapshots):,} snapshots, the first {len(above):,} train and the "
        f"rest test. An event is {request.name} {side(sign)} {sign * found.threshold:.4g}; the "
        f"training data hold {events}, and are {side(sign)} the threshold "
        f"{share(float(above.mean()))} of the time. {ahead}."
    ]
    if request.input_names:
        said.append(
            f"A state is a window of {counted(len(data.record.valid), 'snapshot')}, each with its "
            "inputs. The gradients hold the later inputs at their recorded values."
        )
    elif delays := data.delays:
        said.append(
            f"A state is made of delay coordinates: {delays.copies} snapshots, {delays.spacing} "
            "apart, up to the present. A forcing cannot act on the past, so there is no controller."
        )
    if found.explained is not None:
        said.append(
            "For its gradient, the quantity is fitted by a quadratic function of the state, which "
            f"explains {found.explained:.1%} of its variance on data left out of the fit."
        )
    if found.surrogate:
        said.append(surrogate.finding(found.surrogate))
    if isinstance(request.gradients, Given):
        said.append(
            "The gradients are your own, so nothing was trained, and with no model to try a gain "
            "on there is no controller."
        )
    if found.balanced:
        said.append(findings.modes(found))
    waves = _waves(data.grid, found) if found.balanced and found.modes.converged else []
    if waves and min(wave["share"] for wave in waves) >= _DOMINANT_SHARE:
        listed = ", ".join(f"{wave['wavenumber']} ({wave['share']:.0%})" for wave in waves)
        said.append(
            "The quantity is most sensitive to these wavenumbers, in order, each with its share "
            f"of that Ψ mode: {listed}."
        )
    if COBRAS in found.forecasts:
        said.append(findings.forecast(found))
    return said + ([_control_finding(outcome.search)] if outcome else [])


def _control_finding(search: GainSearch) -> str:
    free = search.free
    replayed = f"The surrogate repeats {free.runs_with_events} of {free.runs} training events"
    if search.best.runs_with_events >= free.runs_with_events:
        return f"{replayed}, and no gain made them fewer, so there is no controller."
    return (
        f"{replayed}, and {search.best.runs_with_events} under the SVM law at gain "
        f"{search.gain:.3g}. That controller has been tried on the surrogate only, which never saw "
        "a forced state."
    )


def _waves(grid: Grid, found: Mechanism) -> list[_Wave]:
    if not (found.balanced and grid.axes and all(grid.periodic)):
        return []
    waves = (grid.dominant_wave(mode) for mode in np.asarray(found.projection.psi))
    return [{"wavenumber": f"({','.join(map(str, k))})", "share": part} for k, part in waves]


def figures(
    request: RecordedProblem, found: Mechanism, outcome: Control | None
) -> dict[str, object]:
    """For `results.json`."""
    data, sets = request.data, {"training": found.training, "test": found.test}
    return {
        "quantity": request.name,
        "threshold": data.plan.sign * found.threshold,
        "horizon": data.plan.horizon,
        "lead": data.plan.lead,
        "dt": data.dt,
        "grid": data.grid,
        "entry_names": request.entry_names,
        "input_names": request.input_names,
        "time_unit": data.record.unit,
        "delays": data.delays,
        "notes": request.notes,
        "explained_variance": found.explained,
        "surrogate": found.surrogate and surrogate.summary(found.surrogate),
        "modes": found.balanced and summary.modes(found.modes),
        "waves": _waves(data.grid, found),
        "forecast": {name: forecast.scores for name, forecast in found.forecasts.items()},
        "ladder": outcome and summary.gains(outcome.search, data.plan.sign),
        **{
            name: {"snapshots": sum(runs.lengths), "events": found.events_in(runs)}
            for name, runs in sets.items()
        },
    }
