"""The words and pictures on probes in the Kolmogorov flow."""

from collections.abc import Mapping
from typing import cast

import numpy as np

from extremax.cobras import Projection
from extremax.jobs.kolmogorov import sensors_study as study
from extremax.jobs.kolmogorov.sensors_probes import positions
from extremax.jobs.kolmogorov.sensors_settings import SensorSettings
from extremax.jobs.kolmogorov.sensors_study import Case
from extremax.pipeline.control.trials import FREE
from extremax.pipeline.forecast.mechanism import Mechanism
from extremax.report.figures.sensors import Point, probes_on_fields, trade_offs
from extremax.report.numbers import counted, interval, number
from extremax.report.page import Picture, Table
from extremax.report.section import Section


def probes(s: SensorSettings, found: Mechanism, sites: np.ndarray) -> Picture:
    """On a snapshot, and on the two leading modes."""
    psi, candidates = cast(Projection, found.modes.cobras).psi, positions(s.candidate_side)
    fields = {"vorticity of a free flow": found.test.ends[0], "Ψ 1": psi[0], "Ψ 2": psi[1]}
    caption = (
        "Circles are the probes, and dots the other candidates. Each probe reads u and v. They "
        "were chosen together, to fix the coordinates that Ψ measures despite the noise."
    )
    return Picture("The probes", caption, probes_on_fields(fields, candidates[sites], candidates))


def _outcome(case: Case) -> str:
    return f"{counted(case.scores.events, 'event')}, at {interval(case.effort_ratio)}"


def section(s: SensorSettings, cases: Mapping[str, Case], dead: np.ndarray) -> Section:
    """The study. `dead` is the position of the probe that fails."""
    free, delay = cases[FREE].scores, min(s.delays)
    runs = f"{counted(free.runs, 'run')} of {free.steps * s.dt:g} time units"
    said = [
        f"In {runs}, where the free flow has {counted(free.events, 'event')}, the saved loop has "
        f"{_outcome(cases[study.SAVED])} times the mean squared effort on the whole state. With "
        f"its most useful probe dead, at ({dead[0]:.2f}, {dead[1]:.2f}), it has "
        f"{_outcome(cases[study.DEAD])}. With the readings {counted(delay, 'step')} late, it has "
        f"{_outcome(cases[study.with_delay(delay)])}.",
        f"With {counted(s.probes, 'probe')} and {counted(s.actuators, 'localized actuator')}, "
        f"each limited to {s.actuator_limit:g}, those runs have {_outcome(cases[study.ACTUATED])} "
        "times that effort. The same actuators on the whole state have "
        f"{_outcome(cases[study.WHOLE_ACTUATED])}.",
    ]
    table = Table(
        "What can go wrong",
        f"Each case has the same {runs}, counted after the settling time. Effort is the mean |u|² "
        "over that on the whole state. Intervals are 95%, from resampling the runs.",
        ["case", "events", "peak", "time above threshold", "effort"],
        [
            [
                name,
                str(case.scores.events),
                "blew up" if case.scores.peak is None else number(case.scores.peak),
                interval(case.scores.time_above, ".2%"),
                interval(case.effort_ratio),
            ]
            for name, case in cases.items()
        ],
    )

    def points(usual: float, others: Mapping[float, str]) -> list[Point]:
        named = {**others, usual: study.SAVED}
        return [(x, cases[n].scores.time_above, cases[n].effort_ratio) for x, n in named.items()]

    sweeps = {
        "probes": points(s.probes, {n: study.with_probes(n) for n in s.counts}),
        "noise, %": points(100 * s.noise, {100 * x: study.with_noise(x) for x in s.other_noises}),
        "delay, time units": points(0, {n * s.dt: study.with_delay(n) for n in s.delays}),
    }
    caption = (
        f"Each point is {runs}, with its 95% interval. Fewer probes are placed and fitted anew, "
        f"with {counted(s.study_rounds, 'round')} of their own loop against {s.rounds}. "
        "Noise and delay are put on the saved loop, which was not fitted for them."
    )
    png = trade_offs(sweeps, free.time_above.value or 0.0)
    picture = Picture("Probes, noise and delay", caption, png)
    return Section(said, (), {"study": cases, "dead_probe": dead}, [table], lambda: [picture])
