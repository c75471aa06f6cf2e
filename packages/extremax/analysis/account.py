"""The shared sentences, pictures and tables under their first names. They are now in `report`."""

from collections.abc import Mapping, Sequence

from extremax.pipeline.forecast.mechanism import Mechanism
from extremax.report import findings, pictures, tables, warnings
from extremax.report.figures.canvas import Values
from extremax.report.figures.modes import Space
from extremax.report.page import Picture

title, energy_finding, mode_families = findings.title, findings.modes, pictures.mode_families
energy_picture = pictures.energy
coordinates_picture, scores_picture = pictures.coordinates, pictures.forecasts
scores_table, control_table, control_warnings = tables.forecasts, tables.control, warnings.trials


def event_finding(found: Mechanism, dt: float, name: str) -> str:
    """What an event is, and how common."""
    return findings.event(found, name)


def forecast_finding(found: Mechanism, dt: float) -> str:
    """The scores."""
    return findings.forecast(found)


def series_picture(found: Mechanism, dt: float, name: str) -> Picture:
    """The training run with the highest peak."""
    return pictures.series(found, name)


def modes_picture(
    families: Mapping[str, Values],
    note: str = "",
    *,
    titles: Mapping[str, Sequence[str]] | None = None,
    axis_names: Sequence[str] = ("index 0", "index 1"),
    extent: Sequence[float] | None = None,
    entry_names: Sequence[str] | None = None,
) -> Picture:
    """A row for each family of modes."""
    return pictures.modes(families, note, Space(axis_names, extent, entry_names), titles)
