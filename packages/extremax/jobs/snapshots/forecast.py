"""`extremax forecast`: a saved run's probabilities for new data, as a table and a picture."""

import csv
import dataclasses
import io
import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from extremax.jobs.snapshots.settings import ForecastSettings
from extremax.readers import Data
from extremax.readers.flags import Flags
from extremax.readers.snapshots import read_sources
from extremax.report.numbers import counted, side
from extremax.store.checkpoint import load
from extremax.store.files import atomic_file, listing, write_atomically
from extremax.store.results import read_results
from extremax.surrogates import Forecaster
from extremax.surrogates._forecaster import SVMDecision

TABLE, PICTURE = "forecast.csv", "forecast.png"
_SHOWN_SOURCES = 6
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


@dataclasses.dataclass(frozen=True)
class Stretch:
    """The forecasts along one unbroken trajectory."""

    source: str
    times: np.ndarray
    probabilities: np.ndarray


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
    data = read_sources(s.files, _flags(s, results["settings"]))
    for note in data.notes:
        print(note)
    data = _like_the_run(data, forecaster, results.get("entry_names"))
    stretches = _forecast(data, forecaster)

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
    ahead = f" or within {counted(forecaster.lead, 'snapshot')}" if forecaster.lead else ""
    event += f" {forecaster.threshold:.4g}, now{ahead}"
    with atomic_file(folder / PICTURE, durable=False) as file:
        file.write(_picture(stretches, event))
    last = stretches[-1]
    print(f"At {last.times[-1]}, the probability of {event}, is {last.probabilities[-1]:.3g}.")
    print(f"Table: {folder / TABLE}\nPicture: {folder / PICTURE}")


def _flags(s: ForecastSettings, used: Mapping[str, object]) -> Flags:
    """What is not given now is as in the run. A transient to skip was that of the run's files."""
    given = s.flags()
    unset = [name for name, value in vars(given).items() if value is None and name in used]
    # A run from Python records its mask and its weights as arrays, and always has a time step.
    return dataclasses.replace(given, **{name: used[name] for name in unset if "files" in used})


def _like_the_run(data: Data, forecaster: Forecaster, names: list[str] | None) -> Data:
    """The data with their series in the run's order. Other states or time steps are refused."""
    if names and data.channel_names and list(data.channel_names) != names:
        if lacking := [name for name in names if name not in data.channel_names]:
            raise ValueError(
                f"The run forecasts from {listing(names, 12)}, but the files lack "
                f"{listing(lacking, 12)}. They hold {listing(data.channel_names, 12)}."
            )
        order = [data.channel_names.index(name) for name in names]
        data = dataclasses.replace(data, trajectories=[run[:, order] for run in data.trajectories])
    if (shape := data.trajectories[0].shape[1:]) != forecaster.snapshot_shape:
        raise ValueError(
            f"The run forecasts from snapshots of shape {forecaster.snapshot_shape}, but those of "
            f"the files have shape {shape}. `extremax inspect` shows what is read, and its flags."
        )
    if data.dt and not math.isclose(data.dt, forecaster.dt, rel_tol=0.01):
        raise ValueError(
            f"The run's snapshots were {forecaster.dt:g} apart, but these are {data.dt:g}. Sample "
            f"them alike; if only the unit differs, pass --dt {forecaster.dt:g}."
        )
    if data.mask is not None and data.mask.shape == shape:
        decision = forecaster.decision
        modes = np.abs(decision.projection.psi).sum(0) if isinstance(decision, SVMDecision) else 1.0
        if np.any(~data.mask & (modes > 1e-4 * np.max(modes))):
            raise ValueError("The files lack cells that the run forecasts from. Fill those first.")
    return data


def _forecast(data: Data, forecaster: Forecaster) -> list[Stretch]:
    span, found = forecaster.delays.span if forecaster.delays else 0, []
    for index, snapshots in enumerate(data.trajectories):
        source = data.sources[index] if data.sources else f"trajectory {index + 1}"
        if len(snapshots) <= span:
            print(f"{source}: {counted(len(snapshots), 'snapshot')} in a row give no forecast.")
            continue
        times = data.times[index] if data.times else np.arange(len(snapshots)) * forecaster.dt
        # Of localized events, the point that is most at risk.
        each = np.asarray(forecaster.along(snapshots)).reshape(len(snapshots) - span, -1).max(1)
        if not np.isfinite(each).all():
            raise ValueError(f"{source} holds values too large to forecast from. Check its units.")
        found.append(Stretch(source, times[span:], each))
    if not found:
        raise ValueError(f"A forecast needs {span + 1} snapshots in a row. Give a longer history.")
    return found


def _table(stretches: list[Stretch]) -> str:
    with io.StringIO() as text:
        writer = csv.writer(text, lineterminator="\n")
        # Python before 3.13 leaves a lone carriage return unquoted, where it would start a row.
        quoting = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_ALL)
        writer.writerow(["time", "probability", "source"])
        for each in stretches:
            # A spreadsheet takes what follows an apostrophe as text.
            source = "'" * each.source.startswith(_FORMULA_STARTS) + each.source
            rows = zip(each.times, each.probabilities, strict=True)
            write = quoting.writerows if "\r" in source else writer.writerows
            write([time, f"{p:.4g}", source] for time, p in rows)
        return text.getvalue()


def _picture(stretches: list[Stretch], event: str) -> bytes:
    from extremax.report.figures.charts import Panel, Scale, chart
    from extremax.report.figures.marks import Trace

    lines: dict[str, list[Trace]] = {}
    for each in stretches:
        style = "joined" if len(each.times) < 30 else "line"
        lines.setdefault(each.source, []).append(Trace(each.times, each.probabilities, "", style))
    up, rows = Scale("probability", (-0.02, 1.02)), []
    for source, marks in list(lines.items())[-_SHOWN_SOURCES:]:
        title = source if rows else f"{source}: the probability of {event}"
        rows.append([Panel(marks, "time", up, title)])
    return chart(*rows, height=2.0)
