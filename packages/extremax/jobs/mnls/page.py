"""The report of `extremax mnls-control`."""

from dataclasses import dataclass
from typing import cast

import numpy as np

from extremax import cobras
from extremax.jobs.mnls import laws, sea, shapes
from extremax.jobs.mnls.laws import NO_FORECAST, NO_TURN, PAPER, SAFE
from extremax.jobs.mnls.settings import ControlSettings
from extremax.pipeline.control.stage import Control
from extremax.pipeline.control.trials import FREE
from extremax.pipeline.forecast.fitting import COBRAS, POD
from extremax.pipeline.forecast.mechanism import Mechanism
from extremax.pipeline.modes.balancing import Linear
from extremax.pipeline.modes.reconstruction import Rebuilt
from extremax.pipeline.runs.source import Runs
from extremax.report import findings, pictures, tables, verdict
from extremax.report.figures import fields
from extremax.report.figures import sea as figures
from extremax.report.figures.modes import energy_picture
from extremax.report.numbers import counted, interval, number, share
from extremax.report.page import Picture, Report, Table

LOCAL_POD = "localized POD"
_POSITION = "position, in the frame of the wave groups"


@dataclass(frozen=True, kw_only=True)
class Evidence:
    """All that the job found. `free` holds the closed loop's seas, without control."""

    settings: ControlSettings
    found: Mechanism
    global_pod: Linear
    gaussian: shapes.Gaussian
    free: Runs
    rebuilt: list[Rebuilt]
    warning_times: dict[str, np.ndarray]
    closed: Control
    costs: dict[str, laws.SeaCost]

    @property
    def projections(self) -> dict[str, Linear]:
        """The three whose spectra are compared."""
        found = self.found.modes
        return {COBRAS: found.cobras, LOCAL_POD: found.pod, POD: self.global_pod}


def report(e: Evidence, doubts: list[str]) -> Report:
    """Control first, then the forecast, then the mechanism."""
    s, found, closed = e.settings, e.found, e.closed
    said = [
        _control_finding(e, SAFE),
        _control_finding(e, PAPER),
        _parts_finding(e),
        findings.forecast(found),
        *_warning_finding(e),
        _modes_finding(e),
        findings.modes(found),
    ]
    peaks, effort = pictures.control(closed, s.threshold, "highest |A| of the sea", (SAFE, PAPER))
    drawn = [
        *_sea_pictures(e),
        peaks,
        effort,
        pictures.attractor(closed, s.threshold, "highest |A|", (SAFE, PAPER)),
        Picture(
            "Energy under control",
            "The median over the fresh seas, in a band that holds nine in ten of them. Without "
            "control the energy stays at 1. A law that flattened the sea would fall far.",
            figures.energy_left(laws.energy_left(closed), s.dt),
        ),
        pictures.forecasts(found),
        Picture(
            "Warning time",
            "Each point of the fresh seas that crosses the threshold counts once. Higher is "
            "better, but read it with the nominal rate: a forecaster that warned everywhere would "
            "be at the top. No warning can begin before the start of a run.",
            figures.warning_times(e.warning_times, s.control_time),
        ),
        *_mode_pictures(e),
    ]
    gains = tables.gains(
        closed.search,
        "The steepest training seas under the safe law. For headroom, an event here is "
        f"|A| above {laws.HEADROOM * s.threshold:.3g}. Gains were tried in rising order, and "
        f"none after one that left no event; {closed.search.gain:g} is used.",
    )
    listed = [tables.control(closed.scores), _cost_table(e), tables.forecasts(found)]
    cause = f"A rogue wave grows out of a wave group of width {e.gaussian.width:.1f}."
    lines = verdict.of_all(found, closed, cause)
    return Report("Rogue waves", said, doubts, drawn, [*listed, gains], verdict=lines)


def _control_finding(e: Evidence, name: str) -> str:
    score, free, s = e.closed.scores[name], e.closed.scores[FREE], e.settings
    peak = "A sea blew up" if score.peak is None else f"The worst peak was {score.peak:.3f}"
    text = (
        f"Under the {name}, {score.runs_with_events} of {counted(score.runs, 'fresh sea')} "
        f"passed |A| = {s.threshold:g} after time {s.settling_time:g}, against "
        f"{free.runs_with_events} with no control. {peak}, against {number(free.peak, '.3f')}."
    )
    if cost := e.costs.get(name):
        text += (
            f" The law acted on {interval(cost.actuated, '.1%')} of the domain, and removed "
            f"{interval(cost.energy_removed, '.1%')} of the energy by time {s.control_time:g}."
        )
    return text


def _parts_finding(e: Evidence) -> str:
    def outcome(name: str) -> str:
        score, cost = e.closed.scores[name], e.costs.get(name)
        return (
            f"{counted(score.runs_with_events, 'sea')} had an event, "
            f"{number(cost and cost.energy_removed.value, '.1%')} of the energy went, and the mean "
            f"|u|² was {number(score.mean_squared_effort.value, '.2g')}"
        )

    return (
        "The safe law damps where the SVM warns, and a guard both damps and detunes (turns) any "
        f"crest that nears the threshold. With all of that, {outcome(SAFE)}. Without the turn, "
        f"{outcome(NO_TURN)}. With the guard alone, {outcome(NO_FORECAST)}."
    )


def _warning_finding(e: Evidence) -> list[str]:
    if not len(ours := e.warning_times[COBRAS]):
        return []
    medians = "; ".join(f"{name} {np.median(times):g}" for name, times in e.warning_times.items())
    return [
        f"Of {counted(len(ours), 'point')} that crossed the threshold, CoBRAS was warning at "
        f"{share(float(np.mean(ours > 0)))}. The median time of unbroken warning is: {medians}."
    ]


def _modes_finding(e: Evidence) -> str:
    needed = "; ".join(f"{name} {shapes.modes_text(p)}" for name, p in e.projections.items())
    errors = ", ".join(f"{share(at.mean)} at time {at.time:g}" for at in e.rebuilt)
    return (
        f"The modes needed for 99% of the energy are: {needed}. A Gaussian fitted to |φ₁| has "
        f"width {e.gaussian.width:.1f}, where the window's is {e.settings.width:.1f}. "
        f"With {counted(e.settings.rank, 'mode')}, the mean error in rebuilding a fresh sea is "
        f"{errors}."
    )


def _sea_pictures(e: Evidence) -> list[Picture]:
    s, free = e.settings, e.free
    shown = int(np.nan_to_num(free.values).max(axis=(1, 2)).argmax())
    z = e.found.projection.encode(free.states[shown, free.usable()[shown]])
    levels, values = e.found.classifier.warning_level(z), free.values[shown, : free.lengths[shown]]
    sizes = {name: e.closed.trials[name].records["map"][shown] for name in (SAFE, PAPER)}
    extent = (0.0, s.length, 0.0, len(values) * s.dt)
    return [
        Picture(
            "A sea and its warnings",
            "The fresh sea with the highest wave, without control. A good forecast draws a blue "
            "streak below each red event, and few elsewhere. The warning level is the rank of the "
            "SVM's decision among its positive decisions in training.",
            fields.warnings(values, levels, s.threshold, extent, sea.AMPLITUDE, _POSITION),
        ),
        Picture(
            "Where the control acted",
            "The size of the forcing on the same sea, under each law. A sparse law leaves most of "
            "the picture blank, and acts on the groups that grew into events above.",
            fields.actuation(sizes, (0.0, s.length, 0.0, s.control_time), _POSITION),
        ),
    ]


def _mode_pictures(e: Evidence) -> list[Picture]:
    s, projection, system = (
        e.settings,
        cast(cobras.LocalProjection, e.found.projection),
        sea.system(e.settings),
    )
    offsets = shapes.offsets(system)
    families = {LOCAL_POD: e.found.modes.pod.phi, "Φ": projection.phi, "Ψ": projection.psi}
    families = {name: shapes.envelopes(system, family) for name, family in families.items()}
    window, size = shapes.Gaussian(1, 0, s.width)(offsets), shapes.leading_size(system, projection)

    state, middle = e.free.states[np.argmax(e.free.lengths), 0], s.points // 2
    near = projection.reference.decode(projection.encode(state)[middle])
    rebuilt = {
        "local: Φ·z from the window alone": np.hypot(*np.roll(near, middle, axis=-1)),
        "global: Φ(0)·z at every point": np.hypot(*projection.decode(projection.encode(state))),
    }
    centre = float(system.grid[middle])
    return [
        energy_picture(
            {name: shapes.spectrum(p) for name, p in e.projections.items()},
            "POD describes the whole sea, localized POD an eighth of it or more, and CoBRAS only "
            "what bears on one window. The faster a curve falls, the fewer coordinates are needed.",
        ),
        Picture(
            "Modes",
            "Localized POD fills whatever neighbourhood it is given. CoBRAS finds its own: Ψ shows "
            f"which waves will reach the window, and need not be symmetric. {shapes.ODD_ONLY}",
            fields.complex_modes(families, shapes.odd_numbers(s.rank), offsets),
        ),
        Picture(
            "Length scale",
            "The leading mode against the window that it was found for. Its width is that of the "
            "wave groups that matter most to the window's future.",
            figures.length_scale(offsets, size, e.gaussian(offsets), window, e.gaussian.width),
        ),
        Picture(
            "Reconstruction",
            f"A fresh sea from {counted(s.rank, 'mode')}. The coordinates at one point rebuild its "
            "neighbourhood; those at every point rebuild the sea.",
            fields.reconstructions(system.grid, np.hypot(*state), rebuilt, centre, sea.AMPLITUDE),
        ),
    ]


def _cost_table(e: Evidence) -> Table:
    header = ["energy removed", "in the worst sea", "largest gain in a step", "domain actuated"]
    rows = [
        [
            name,
            interval(cost.energy_removed, ".1%"),
            f"{cost.most_energy_removed:.1%}",
            f"{cost.largest_energy_gain:.1e}",
            interval(cost.actuated, ".1%"),
            interval(cost.most_actuated, ".1%"),
        ]
        for name, cost in e.costs.items()
    ]
    caption = (
        "Energies are shares of a sea's initial ∫|A|²; a gain near the precision of the numbers is "
        f"rounding. A point is actuated where |u| > {laws.forcing_floor(e.settings):.2g}. Seas "
        "that blew up are left out."
    )
    return Table("Cost to the sea", caption, ["controller", *header, "at its busiest"], rows)
