"""Records that follow the civil calendar, with its summer time, weekends and holidays."""

import dataclasses

import numpy as np

from extremax.readers.timing import Clock

UNIT = "working days"
_DAY, _HOUR = 86400, 3600
_FEWEST_WEEKS = 2
# Good Friday and Easter Monday.
_LONGEST_HOLIDAY = 2


def by_the_calendar(clock: Clock | None) -> tuple[Clock | None, list[str]]:
    """Count a daily record's times in the days that it keeps. Other clocks stay as they are."""
    if not (clock and clock.is_dated and clock.seconds and len(clock.ticks) > 2):
        return clock, []
    elapsed = (clock.ticks.astype(float) - float(clock.ticks[0])) * clock.seconds
    days = np.round(elapsed / _DAY)
    shifts, steps = np.abs(elapsed - _DAY * days), np.diff(days)
    if not ((shifts <= _HOUR + 1).all() and ((steps > 0).all() or (steps < 0).all())):
        return clock, []
    dated = dataclasses.replace(clock, stamps=clock.times())
    if working := _working_days((days - days.min()).astype(int)):
        places, holidays = working
        note = (
            f"{clock.name!r} skips the same days of every week, so time is counted in {UNIT}."
            + f" Another {holidays:,} absent days were taken as holidays, and not as gaps."
            * bool(holidays)
        )
        return dataclasses.replace(dated, ticks=places.astype(float), unit=UNIT), [note]
    if shifts.max() < _HOUR - 1:
        return clock, []
    note = f"{clock.name!r} shifts by an hour, as with summer time, so it is counted in whole days."
    ticks = float(clock.ticks[0]) + days * _DAY / clock.seconds
    return dataclasses.replace(dated, ticks=ticks), [note]


def _working_days(days: np.ndarray) -> tuple[np.ndarray, int] | None:
    """Each day's place among the working days, and the count of holidays, if weeks have an end."""
    is_open = np.bincount(days % 7, minlength=7) > 0
    if not 5 <= is_open.sum() < 7 or days.max() < 7 * _FEWEST_WEEKS:
        return None
    places = np.busday_count(np.datetime64(0, "D"), days.astype("M8[D]"), np.roll(is_open, 3))
    steps = np.diff(places)
    if np.mean(np.abs(steps) == 1) < 0.8:
        return None
    holidays = np.where(np.abs(steps) <= _LONGEST_HOLIDAY + 1, steps - np.sign(steps), 0)
    return places - np.concatenate([[0], np.cumsum(holidays)]), int(np.abs(holidays).sum())
