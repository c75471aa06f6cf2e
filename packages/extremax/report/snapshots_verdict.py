"""The verdict on a user's snapshots, which may support only some of its three lines."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from extremax.pipeline.control.stage import Control
from extremax.pipeline.forecast.fitting import COBRAS
from extremax.pipeline.forecast.mechanism import Mechanism
from extremax.pipeline.forecast.probability import OURS, Probabilities
from extremax.pipeline.records import RecordedProblem
from extremax.report import verdict, warnings
from extremax.report.findings import lead
from extremax.report.numbers import counted, interval
from extremax.report.page import Line

_DOMINANT_SHARE = 0.25
_STATES = 500


def lines(
    request: RecordedProblem,
    found: Mechanism,
    outcome: Control | None,
    fitted: Probabilities | None,
) -> tuple[Line, ...]:
    """`outcome` is that of the controller, if one is recommended."""
    return _mechanism(request, found), _forecast(found, fitted), _control(request, found, outcome)


def series_names(request: RecordedProblem) -> list[str]:
    """Of the entries of a given snapshot, and then of the inputs."""
    entries = range(request.data.given.record.valid.size)
    return [*(request.entry_names or [f"x{i}" for i in entries]), *request.input_names]


def entry_names(request: RecordedProblem) -> Sequence[str] | None:
    """Of a small state, with the lag of each delay coordinate."""
    if (delays := request.data.delays) is None:
        return request.entry_names
    names = series_names(request)
    lags = range(delays.span, -1, -delays.spacing)
    return [f"{name}(t−{lag})" if lag else f"{name}(t)" for lag in lags for name in names]


def _mechanism(request: RecordedProblem, found: Mechanism) -> Line:
    if not found.balanced:
        return Line(verdict.MECHANISM, "", "These data give no CoBRAS modes. The warnings say why.")
    line = verdict.mechanism(found, _cause(request, found))
    checks = found.surrogate
    if checks and not (checks.trusted if checks.shares is None else checks.explains):
        return replace(line, caution="The surrogate fails its checks, so this is only a hint.")
    return line


def _cause(request: RecordedProblem, found: Mechanism) -> str:
    grid, names = request.data.grid, entry_names(request)
    if grid.axes and all(grid.periodic):
        waves = [grid.dominant_wave(mode) for mode in np.asarray(found.projection.psi)]
        if min(part for _, part in waves) >= _DOMINANT_SHARE:
            numbers = [f"({','.join(map(str, k))})" for k, _ in waves]
            return verdict.sensitive_waves(request.name, numbers)
    shape = found.projection.psi.shape[1:]

    def label(index: int) -> str:
        if names is not None and len(names) == np.prod(shape):
            return names[index]
        return f"state{[int(i) for i in np.unravel_index(index, shape)]}"

    if found.surrogate and found.surrogate.shares is not None:
        return verdict.leading_entries(found.surrogate.shares.ravel(), request.name, label)
    states = request.data.training_part.of(request.data.record.snapshots)
    some = states[:: max(len(states) // _STATES, 1)]
    return verdict.sensitive_entries(found, some, request.name, label)


def _forecast(found: Mechanism, fitted: Probabilities | None) -> Line:
    if fitted is None:
        if COBRAS in found.forecasts:
            return verdict.forecast(found)
        return Line(verdict.FORECAST, "", "There is none from CoBRAS modes.")
    ours, best = fitted.onsets[OURS], fitted.best_baseline
    text = (
        f"At a lead time of {lead(found)}, the onset average precision from {fitted.name} is "
        f"{interval(ours)}"
    )
    if best in fitted.onsets:
        text += f", against {interval(fitted.onsets[best])} for the best baseline: {best}"
    text += f". The probability's Brier skill over {best} is {interval(fitted.gain)}."
    return Line(verdict.FORECAST, text, warnings.WEAK * warnings.is_weak(ours))


def _control(request: RecordedProblem, found: Mechanism, outcome: Control | None) -> Line:
    if outcome is not None:
        search = outcome.search
        text = (
            f"The surrogate repeats {counted(search.free.runs_with_events, 'training event')}, and "
            f"{search.best.runs_with_events} under the {outcome.name}."
        )
        return Line(verdict.CONTROL, text, "It is untested on the real system.")
    why = "no gain removed events in the surrogate"
    if request.input_names:
        why = "the inputs of a record are not ours to set"
    elif request.data.delays:
        why = "a forcing cannot act on the past that delay coordinates hold"
    elif not found.surrogate:
        why = "there is no model to try a law on"
    elif not found.trusted:
        why = "the modes cannot be trusted"
    elif COBRAS not in found.forecasts:
        why = "there is no forecaster to act on"
    return Line(verdict.CONTROL, "", f"No control is recommended: {why}.")
