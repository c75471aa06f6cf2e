"""Find the ring, forecast the bursts from it, and hold the flow on it."""

from collections.abc import Callable
from dataclasses import replace
from typing import cast

import jax
import numpy as np

from extremax import control
from extremax.api.outputs import Outcome
from extremax.jobs import sections
from extremax.jobs.kolmogorov import coarse, flow, loops, waves
from extremax.jobs.kolmogorov.loops import LAWS
from extremax.jobs.kolmogorov.settings import ControlSettings
from extremax.pipeline.control.stage import Experiment
from extremax.pipeline.cost import Load
from extremax.pipeline.forecast.mechanism import Mechanism
from extremax.report import findings, margins, pictures, returns
from extremax.report.figures.canvas import VERMILION
from extremax.report.figures.charts import Panel, chart
from extremax.report.figures.marks import Image, Level, Trace
from extremax.report.figures.runs import history
from extremax.report.numbers import share
from extremax.report.page import Picture
from extremax.report.section import Section, join
from extremax.runtime.workspace import Workspace

_MARGIN = 12  # Time units shown before and after a burst.


def loads(s: ControlSettings) -> list[Load]:
    """What the job will take."""
    return [flow.load(s, loops.loop_steps(s, len(LAWS)) + loops.margin_steps(s))]


def run(s: ControlSettings, work: Workspace) -> Outcome:
    """The whole method, with POD as the baseline at every step."""
    key, score_key = jax.random.split(jax.random.key(s.seed))
    drawn: list[Callable[[], Section]] = []

    def design(found: Mechanism) -> Experiment:
        # The closed loops leave a core idle while they compile.
        drawn.append(work.background.begin(lambda: _mechanism_pictures(found, s)))
        return loops.experiment(s, found, score_key)

    found, closed = loops.run(s, work, key, design, coarse.Coarse(s))
    dominant = waves.dominant_waves(pictures.mode_families(found))
    # So do those on wrong models.
    draw = work.background.begin(sections.control(found, closed, "").draw)
    forecast = sections.forecast(found)
    forecast = replace(forecast, draw=work.background.begin(forecast.draw))
    resolved = work.background.begin(lambda: waves.spectral_tail(flow.system(s), found.training))
    closed = loops.with_margins(s, work, found, closed)
    leading, bursting = waves.listed(dominant["Ψ"][:4]), loops.burst_starts(found, closed)
    tail, dissipation = resolved(), loops.dissipation(found)
    radii = {name: float(cast(control.Ring, closed.laws[law]).radius) for name, law in LAWS.items()}
    figures = {"waves": dominant, "dissipation": dissipation, "spectral_tail": tail}
    return sections.outcome(
        f"Bursts of the Kolmogorov flow at Re = {s.reynolds:g}",
        replace(sections.control(found, closed, waves.cause(found)), draw=draw),
        f"{bursting} of the fresh runs began inside a burst. Events are counted after time "
        f"{s.settling_time:g}.",
        loops.law_finding(s),
        f"The first four modes of Ψ are the waves {leading}. They hold "
        f"{share(found.modes.cobras.energy.tolist()[3])} of the energy.",
        margins.section(closed.robustness),
        drawn[0](),
        pictures.coordinates(found, radii if s.rank == 2 else None),
        forecast,
        f"{findings.event(found, 'dissipation')} Over all free runs the dissipation has mean "
        f"{dissipation['mean']:.3f} and standard deviation {dissipation['deviation']:.3f}.",
        f"{findings.modes(found)} The top fifth of the grid's wavenumbers holds "
        f"{tail:.1e} of the dissipation.",
        returns.of_control(closed, found.threshold),
        Section(
            warnings=waves.resolution_warnings(tail),
            figures=figures | {"radius": radii, "burst_starts": bursting},
            headline={"leading waves of Ψ": leading},
        ),
    )


def _mechanism_pictures(found: Mechanism, s: ControlSettings) -> Section:
    modes = waves.modes_picture(pictures.mode_families(found))
    return join(_burst_picture(found, s), modes, pictures.energy(found))


def _burst_picture(found: Mechanism, s: ControlSettings) -> Picture:
    runs = found.training
    values = runs.snapshot_values
    over = np.logical_or.accumulate(values[:, ::-1] <= found.threshold, axis=1)[:, ::-1]
    whole = np.where(over & (values > found.threshold), values, -np.inf)
    run, peak = np.unravel_index((whole if whole.max() > 0 else values).argmax(), values.shape)
    calm, margin = np.flatnonzero(values[run] <= found.threshold), round(_MARGIN / s.spacing)
    onset, end = calm[calm < peak].max(initial=0), calm[calm > peak].min(initial=values.shape[1])
    around = [onset - margin, onset, peak, end, end + margin]
    times = np.unique(np.clip(around, 0, runs.usable()[run].sum() - 1))
    shown = Trace(times * s.spacing, values[run, times], "snapshots below", "dots", VERMILION)
    series = [history(runs.values[run, : runs.lengths[run]], s.dt), shown, Level(found.threshold)]
    limit, row = float(np.abs(runs.states[run, times]).max()), []
    for t in times:
        label = "vorticity" if t == times[-1] else ""
        image = Image(runs.states[run, t].T, waves.TORUS.extent, label, limits=(-limit, limit))
        row.append(Panel([image], "x", "y", f"t = {t * s.spacing:g}", square=True))
    png = chart([Panel(series, "time", "dissipation")], row, height=2.1)
    caption = (
        "One of the highest training bursts. Compare the vorticity before it, at its peak "
        "and after it: the forcing drives bands along x, which the large vortices break up."
    )
    return Picture("A burst", caption, png)
