"""The shared sentences, pictures and tables under their first names. They are now in `report`."""

from extremax.pipeline.forecast.mechanism import Mechanism
from extremax.report import findings, pictures, tables, warnings
from extremax.report.page import Picture

title, energy_finding, mode_families = findings.title, findings.modes, pictures.mode_families
modes_picture, energy_picture = pictures.modes, pictures.energy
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
