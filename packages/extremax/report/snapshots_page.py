"""The pictures and tables on a user's snapshots, as far as there is evidence for them."""

from collections.abc import Mapping

import numpy as np

from extremax.pipeline.control.stage import Control
from extremax.pipeline.forecast.fitting import COBRAS
from extremax.pipeline.forecast.mechanism import Mechanism
from extremax.pipeline.records import RecordedProblem
from extremax.report import findings, pictures, snapshots, surrogate, tables
from extremax.report.figures.canvas import Values
from extremax.report.figures.modes import Space, mode_grid
from extremax.report.listed import picture
from extremax.report.page import Picture, Report
from extremax.report.snapshots_verdict import entry_names, series_names

_SHOWN_CHANNELS, _MOST_BARS, _MOST_LINES = 4, 16, 8


def page(request: RecordedProblem, found: Mechanism, outcome: Control | None) -> Report:
    """The whole report."""
    dated = picture(request.data.given, found.threshold, request.name)
    drawn, listed = [dated or pictures.series(found, request.name), _modes(request, found)], []
    if found.surrogate:
        drawn.append(pictures.surrogate(found.surrogate))
        listed.append(surrogate.table(found.surrogate))
    if found.balanced and found.modes.rank < found.projection.phi[0].size:
        drawn.append(pictures.energy(found))
    if COBRAS in found.forecasts:
        drawn.append(pictures.coordinates(found))
    if found.forecasts:
        drawn.append(pictures.forecasts(found))
        listed.append(tables.forecasts(found))
    if outcome:
        caption = (
            "Training events, replayed in the surrogate from two leads before they began. This "
            "chooses the gain; it does not test it."
        )
        title = "Gains, tried on the surrogate"
        listed.append(tables.gains(outcome.search, caption, title, found.plan.sign))
    title = f"{findings.title(request.name)}, from snapshots"
    results, doubts = snapshots.results(request, found, outcome), snapshots.doubts(request, found)
    return Report(title, results, doubts, drawn, listed, notes=request.notes)


def _modes(request: RecordedProblem, found: Mechanism) -> Picture:
    record, grid = request.data.record, request.data.grid
    families = pictures.mode_families(found) if found.balanced else {"POD": found.pod.phi}
    if request.input_names and (given := request.data.given).grid.axes:
        record, grid = given.record, given.grid  # The maps of the present snapshot.
        present = {name: np.asarray(f)[:, -1, : record.valid.size] for name, f in families.items()}
        families = {name: f.reshape(-1, *record.valid.shape) for name, f in present.items()}
    elif request.input_names and record.valid.size > _MOST_BARS:
        return _over_lags(request, families)
    axis_names = [f"index along axis {axis}" for axis in grid.axes[:2]]
    space = Space(axis_names) if len(grid.axes) > 1 else Space(entries=entry_names(request))
    note = ""
    if len(grid.axes) > 1:
        families = {n: np.where(record.valid, f, np.nan) for n, f in families.items()}
        note = "Red is positive and blue negative." + " A middle slice." * (len(grid.axes) > 2)
        note += "" if record.valid.all() else " Masked cells are blank."
    drawn = {name: grid.fields(family) for name, family in families.items()}
    if grid.axes and drawn["POD"].shape[1] > _SHOWN_CHANNELS:
        drawn = {name: family[:, :_SHOWN_CHANNELS] for name, family in drawn.items()}
        note += f" Only the first {_SHOWN_CHANNELS} channels are shown."
    if record.is_complex:
        note += " The real parts are the first channels, and the imaginary parts follow."
    if found.balanced:
        return pictures.modes(drawn, note, space)
    caption = f"Where the state varies most. This says nothing of what causes an event. {note}"
    return Picture("POD modes", caption.strip(), mode_grid(drawn, space))


def _over_lags(request: RecordedProblem, families: Mapping[str, Values]) -> Picture:
    """A line for each series, over the window. Those of Ψ are for a deviation of each."""
    data, names = request.data, series_names(request)
    shown, scale = slice(-_MOST_LINES, None), data.rows.std(axis=0) + 1e-30
    scaled = {n: np.asarray(f) * (scale if n == "Ψ" else 1 / scale) for n, f in families.items()}
    drawn = {name: family.swapaxes(1, 2)[:, shown] for name, family in scaled.items()}
    space = Space(["snapshots from now"], (1 - len(data.record.valid), 0), channels=names[shown])
    return pictures.modes(drawn, "Each series counts in its own deviations.", space)
