"""`extremax forecast`: a saved run's probabilities for new data, as a table and a picture."""

import contextlib
import csv
import dataclasses
import io
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from extremax.api.dated import Names, Stretch, forecast
from extremax.jobs.snapshots.settings import ForecastSettings
from extremax.readers import Data
from extremax.readers.flags import Flags
from extremax.readers.snapshots import read_sources
from extremax.report.numbers import counted, side
from extremax.report.times import duration, moments
from extremax.store.checkpoint import load
from extremax.store.files import atomic_file, write_atomically
from extremax.store.results import read_results
from extremax.surrogates import Forecaster

TABLE, PICTURE = "forecast.csv", "forecast.png"
_SHOWN_SOURCES = 6
_UNSEEN, _INFORMED = "outside the training range", "coming inputs known"
_NOTES = "", _UNSEEN, _INFORMED, f"{_UNSEEN}; {_INFORMED}"
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def run(s: ForecastSettings) -> None:
    """Read the files as the run read its own, forecast at every snapshot, and write both files."""
    if not s.files:
        raise ValueError("Name a run folder and at least one file: extremax forecast RUN FILE...")
    results = read_results(s.run)
    if not (s.run.expanduser() / "forecaster").exists():
        raise ValueError(
            f"{s.run} holds no forecaster. `extremax analyze` saves one if the data hold enough "
            "events; on a folder from an earlier release, run the same command again to add it."
        )
    forecaster: Forecaster = load(s.run.expanduser() / "forecaster", narrow=True)
    names = Names(
        results.get("quantity", ""),
        results.get("entry_names") or (),
        results.get("input_names", ()),
    )
    flags = _flags(s, results["settings"])
    data = _read(s, flags, names)
    for note in data.notes:
        print(note)
    stretches = forecast(data, forecaster, names, _future(s, flags, names))
    if short := len(data.trajectories) - len(stretches):
        print(
            f"Too short for a forecast: {short:,} of the {len(data.trajectories):,} trajectories."
        )
    if unseen := sum(int(np.sum(each.unseen)) for each in stretches):
        print(
            f"Warning: at {counted(unseen, 'snapshot')} the data lie outside the range of the "
            "training data, so the probability is extrapolated. The table marks those."
        )

    folder = (s.out or Path("runs/forecast")).expanduser().absolute()
    table = _table(stretches)
    if (
        not s.overwrite
        and (folder / TABLE).exists()
        and (folder / TABLE).read_bytes() != table.encode()
    ):
        raise ValueError(f"{folder} holds another forecast. Choose --out, or pass --overwrite.")
    write_atomically(folder / TABLE, table)
    event = f"{results.get('quantity', 'the quantity')} {side(-1 if forecaster.below else 1)}"
    lead = counted(forecaster.lead, "snapshot")
    if data.time_unit:
        lead = duration(forecaster.lead * forecaster.dt, data.time_unit)
    ahead = f" or within {lead}" if forecaster.lead else ""
    event += f" {forecaster.threshold:.4g}, now{ahead}"
    with atomic_file(folder / PICTURE, durable=False) as file:
        file.write(_picture(stretches, event))
    when, last = moments(stretches[-1].times)[-1], stretches[-1].probabilities[-1]
    print(f"At {when}, the probability of {event}, is {last:.3g}.")
    print(f"Table: {folder / TABLE}\nPicture: {folder / PICTURE}")


def _flags(s: ForecastSettings, used: Mapping[str, object]) -> Flags:
    """What is not given now is as in the run. A transient to skip was that of the run's files."""
    given = s.flags()
    unset = [name for name, value in vars(given).items() if value is None and name in used]
    if not (given.day_first or given.month_first):
        unset += used.keys() & {"day_first", "month_first"}
    # A run from Python records its mask and its weights as arrays, and always has a time step.
    return dataclasses.replace(given, **{name: used[name] for name in unset if "files" in used})


def _read(s: ForecastSettings, flags: Flags, names: Names) -> Data:
    """By the run's names, since a short record may hold a series that never changes."""
    flags = dataclasses.replace(flags, inputs=flags.inputs or ",".join(names.inputs) or None)
    if names.channels and flags.variable is None:
        with contextlib.suppress(ValueError):  # The forecast then says what the files lack.
            variable = ",".join(names.channels)
            return read_sources(s.files, dataclasses.replace(flags, variable=variable))
    return read_sources(s.files, flags)


def _future(s: ForecastSettings, flags: Flags, names: Names) -> Data | None:
    if s.future_inputs is None:
        return None
    kept = ("time_variable", "missing", "decimal", "day_first", "month_first", "dt")
    flags = Flags(variable=",".join(names.inputs) or None, **{k: getattr(flags, k) for k in kept})
    return read_sources([s.future_inputs], flags)


def _table(stretches: list[Stretch]) -> str:
    noted = any(np.any(each.unseen | each.informed) for each in stretches)
    with io.StringIO() as text:
        writer = csv.writer(text, lineterminator="\n")
        # Python before 3.13 leaves a lone carriage return unquoted, where it would start a row.
        quoting = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_ALL)
        writer.writerow(["time", "probability", "source", *["note"] * noted])
        for each in stretches:
            # A spreadsheet takes what follows an apostrophe as text.
            source = "'" * each.source.startswith(_FORMULA_STARTS) + each.source
            kinds = np.broadcast_to(each.unseen + 2 * each.informed, each.times.shape)
            rows = zip(each.times, each.probabilities, kinds, strict=True)
            write = quoting.writerows if "\r" in source else writer.writerows
            write([time, f"{p:.4g}", source, *[_NOTES[kind]] * noted] for time, p, kind in rows)
        return text.getvalue()


def _picture(stretches: list[Stretch], event: str) -> bytes:
    from extremax.report.figures.canvas import VERMILION
    from extremax.report.figures.charts import Panel, Scale, chart
    from extremax.report.figures.marks import Trace

    lines: dict[str, list[Trace]] = {}
    for each in stretches:
        style = "joined" if len(each.times) < 30 else "line"
        lines.setdefault(each.source, []).append(Trace(each.times, each.probabilities, "", style))
        if np.any(at := each.unseen):
            lines[each.source].append(
                Trace(each.times[at], each.probabilities[at], _UNSEEN, "dots", VERMILION)
            )
    up, rows = Scale("probability", (-0.02, 1.02)), []
    for source, marks in list(lines.items())[-_SHOWN_SOURCES:]:
        title = source if rows else f"{source}: the probability of {event}"
        rows.append([Panel(marks, "time", up, title)])
    return chart(*rows, height=2.0)
