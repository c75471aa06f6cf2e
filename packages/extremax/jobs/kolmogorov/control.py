"""Find the ring, forecast the bursts from it, and hold the flow on it."""

from collections.abc import Callable
from typing import cast

import jax
import numpy as np

from extremax import control
from extremax.api.outputs import Outcome, checkpoints
from extremax.jobs.kolmogorov import flow, loops, waves
from extremax.jobs.kolmogorov.loops import LAWS
from extremax.jobs.kolmogorov.settings import ControlSettings
from extremax.pipeline.control.stage import Experiment
from extremax.pipeline.cost import Load
from extremax.pipeline.forecast.fitting import COBRAS, POD
from extremax.pipeline.forecast.mechanism import Mechanism
from extremax.report import findings, pictures, returns, summary, tables, verdict, warnings
from extremax.report.figures.flow import burst
from extremax.report.numbers import rates, share
from extremax.report.page import Picture, Report
from extremax.runtime.workspace import Workspace

_MARGIN = 12  # Time units shown before and after a burst.


def loads(s: ControlSettings) -> list[Load]:
    """What the job will take."""
    return [flow.load(s, loops.loop_steps(s, len(LAWS)))]


def run(s: ControlSettings, work: Workspace) -> Outcome:
    """The whole method, with POD as the baseline at every step."""
    key, score_key = jax.random.split(jax.random.key(s.seed))
    drawn: list[Callable[[], list[Picture]]] = []

    def design(found: Mechanism) -> Experiment:
        # The closed loops leave a core idle while they compile.
        drawn.append(work.background.begin(lambda: _mechanism_pictures(found, s)))
        return loops.experiment(s, found, score_key)

    found, closed = loops.run(s, work, key, design)
    highest, modes, energy, forecasts = drawn[0]()
    bursting = loops.burst_starts(found, closed)

    dominant = waves.dominant_waves(pictures.mode_families(found))
    leading = ", ".join(f"{wave} ({wave.share:.0%})" for wave in dominant["Ψ"][:4])
    tail = waves.spectral_tail(flow.system(s), found.training)
    radii = {name: float(cast(control.Ring, closed.laws[law]).radius) for name, law in LAWS.items()}
    dissipation = np.concatenate(found.training.series + found.test.series)
    said = [
        f"{findings.control(closed, LAWS[COBRAS])} {bursting} of the runs began inside a burst.",
        findings.control(closed, LAWS[POD]),
        loops.law_finding(s),
        f"The dissipation is most sensitive to these waves, in order, each with its share of that "
        f"Ψ mode: {leading}. Four modes hold {share(found.modes.cobras.energy.tolist()[3])} of the "
        "energy.",
        findings.forecast(found),
        f"{findings.event(found, 'dissipation')} Over all free runs the dissipation "
        f"has mean {dissipation.mean():.3f} and standard deviation {dissipation.std():.3f}.",
        f"{findings.modes(found)} The top fifth of the grid's wavenumbers holds "
        f"{tail:.1e} of the dissipation.",
    ]
    runs, effort = pictures.control(closed, found.threshold, "dissipation")
    report = Report(
        f"Bursts of the Kolmogorov flow at Re = {s.reynolds:g}",
        said,
        warnings.of_all(found, closed) + waves.resolution_warnings(tail),
        [
            runs,
            highest,
            modes,
            energy,
            pictures.coordinates(found, radii if s.rank == 2 else None),
            forecasts,
            effort,
            pictures.attractor(closed, found.threshold, "dissipation", list(closed.laws)),
        ],
        [tables.forecasts(found), tables.control(closed.scores)],
        verdict=verdict.of_all(found, closed, waves.cause(found)),
    )
    results = summary.mechanism(found) | {
        "waves": dominant,
        "dissipation": {"mean": dissipation.mean(), "deviation": dissipation.std()},
        "spectral_tail": tail,
        "radius": radii,
        "burst_starts": bursting,
        **summary.control(closed),
    }
    headline = {
        "leading waves of Ψ": leading,
        **rates(found.forecasts[COBRAS].scores),
    } | {f"events, {name}": str(score.events) for name, score in closed.scores.items()}
    outcome = Outcome(report, results, headline, checkpoints(found, closed.controller))
    return outcome.extended(returns.of_control(closed, found.threshold))


def _mechanism_pictures(found: Mechanism, s: ControlSettings) -> list[Picture]:
    modes = waves.modes_picture(pictures.mode_families(found))
    return [_burst_picture(found, s), modes, pictures.energy(found), pictures.forecasts(found)]


def _burst_picture(found: Mechanism, s: ControlSettings) -> Picture:
    runs = found.training
    values = runs.snapshot_values
    run, peak = np.unravel_index(values.argmax(), values.shape)
    calm, margin = np.flatnonzero(values[run] <= found.threshold), round(_MARGIN / s.spacing)
    onset, end = calm[calm < peak].max(initial=0), calm[calm > peak].min(initial=values.shape[1])
    around = [onset - margin, onset, peak, end, end + margin]
    times = np.unique(np.clip(around, 0, runs.usable()[run].sum() - 1))
    snapshots = {int(t * runs.stride): runs.states[run, t] for t in times}
    png = burst(runs.values[run, : runs.lengths[run]], s.dt, found.threshold, snapshots)
    caption = (
        "The highest burst of the training runs. Compare the vorticity before it, at its peak "
        "and after it: the forcing drives bands along x, which the large vortices break up."
    )
    return Picture("A burst", caption, png)
