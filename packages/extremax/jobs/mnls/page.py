"""The sections that only the report of `extremax mnls-control` has."""

from collections.abc import Mapping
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
from extremax.pipeline.modes.reconstruction import reconstruction_errors
from extremax.pipeline.runs.source import Runs
from extremax.report import pictures
from extremax.report.figures import fields
from extremax.report.figures.canvas import GREY, VERMILION
from extremax.report.figures.charts import Panel, Scale, chart
from extremax.report.figures.marks import Image, Level, Trace
from extremax.report.numbers import counted, interval, number, share
from extremax.report.page import Picture, Table
from extremax.report.section import Section, join

LOCAL_POD = "localized POD"
_POSITION = "position, in the frame of the wave groups"


def one_sea(s: ControlSettings, found: Mechanism, closed: Control, free: Runs) -> Section:
    """The highest of the `free` seas, which are the closed loop's without control."""
    shown = int(np.nan_to_num(free.values).max(axis=(1, 2)).argmax())
    z = found.projection.encode(free.states[shown, free.usable()[shown]])
    levels, values = found.classifier.warning_level(z), free.values[shown, : free.lengths[shown]]
    extent, whole = ((0.0, s.length, 0.0, time) for time in (len(values) * s.dt, s.control_time))
    sizes = {name: closed.trials[name].records["map"][shown] for name in (SAFE, PAPER)}
    top = max(float(np.quantile(np.nan_to_num(size), 0.999)) for size in sizes.values()) or 1.0
    rows = [
        [Panel([Image(size, whole, "|u|", "Purples", (0, top))], _POSITION, "time", name)]
        for name, size in sizes.items()
    ]
    return join(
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
            chart(*rows, height=2.3, share="xy"),
        ),
    )


def costs(s: ControlSettings, closed: Control) -> Section:
    """What each law, and each part of the safe one, achieved and took from the seas."""
    found, free = laws.costs(closed), closed.scores[FREE]

    def under(name: str) -> str:
        score = closed.scores[name]
        peak = "A sea blew up" if score.peak is None else f"The worst peak was {score.peak:.3f}"
        text = (
            f"Under the {name}, {score.runs_with_events} of {counted(score.runs, 'fresh sea')} "
            f"passed |A| = {s.threshold:g} after time {s.settling_time:g}, against "
            f"{free.runs_with_events} with no control. {peak}, against {number(free.peak, '.3f')}."
        )
        if cost := found.get(name):
            text += (
                f" The law acted on {interval(cost.actuated, '.1%')} of the domain, and removed "
                f"{interval(cost.energy_removed, '.1%')} of the energy by time {s.control_time:g}."
            )
        return text

    def briefly(name: str) -> str:
        score, cost = closed.scores[name], found.get(name)
        return (
            f"{counted(score.runs_with_events, 'sea')} had an event, "
            f"{number(cost and cost.energy_removed.value, '.1%')} of the energy went, and the mean "
            f"|u|² was {number(score.mean_squared_effort.value, '.2g')}"
        )

    curves = []
    for name, left in laws.energy_left(closed).items():
        median, *band = np.nanquantile(left, [0.5, 0.05, 0.95], axis=0)
        curves.append(Trace(np.arange(1, len(median) + 1) * s.dt, median, name, band=band))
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
        for name, cost in found.items()
    ]
    headline = {f"energy removed, {SAFE}": row[1] for row in rows if row[0] == SAFE}
    return join(
        under(SAFE),
        under(PAPER),
        "The safe law damps where the SVM warns, and a guard both damps and detunes (turns) any "
        f"crest that nears the threshold. With all of that, {briefly(SAFE)}. Without the turn, "
        f"{briefly(NO_TURN)}. With the guard alone, {briefly(NO_FORECAST)}.",
        Picture(
            "Energy under control",
            "The median over the fresh seas, in a band that holds nine in ten of them. Without "
            "control the energy stays at 1. A law that flattened the sea would fall far.",
            chart([Panel(curves, "time", "energy, over its initial value")]),
        ),
        Table(
            "Cost to the sea",
            "Energies are shares of a sea's initial ∫|A|²; a gain near the precision of the "
            f"numbers is rounding. A point is actuated where |u| > {laws.forcing_floor(s):.2g}. "
            "Seas that blew up are left out.",
            ["controller", *header, "at its busiest"],
            rows,
        ),
        Section(figures={"toll": found}, headline=headline),
    )


def warning_times(s: ControlSettings, found: Mapping[str, np.ndarray]) -> Section:
    """For each forecaster, how long it had been warning at each onset."""
    grid, curves, figures, said = np.linspace(0, s.control_time, 401)[1:], [], {}, []
    for name, times in found.items():
        curves.append(Trace(grid, (times[:, None] >= grid).sum(axis=0) / max(len(times), 1), name))
        figures[name] = {
            "onsets": len(times),
            "missed": int(np.count_nonzero(times == 0)),
            "quartiles": np.quantile(times, [0.25, 0.5, 0.75]) if len(times) else None,
        }
    if len(ours := found[COBRAS]):
        medians = "; ".join(f"{name} {np.median(times):g}" for name, times in found.items())
        said.append(
            f"Of {counted(len(ours), 'point')} that crossed the threshold, CoBRAS was warning at "
            f"{share(float(np.mean(ours > 0)))}. The median time of unbroken warning is: {medians}."
        )
    up = Scale("share of onsets with\nat least that warning", (0, 1.02))
    picture = Picture(
        "Warning time",
        "Each point of the fresh seas that crosses the threshold counts once. Higher is "
        "better, but read it with the nominal rate: a forecaster that warned everywhere would "
        "be at the top. No warning can begin before the start of a run.",
        chart([Panel(curves, "time of unbroken warning before the onset", up)]),
    )
    return join(picture, Section(said, figures={"warning_time": figures}))


def modes(
    s: ControlSettings, found: Mechanism, global_pod: Linear, gaussian: shapes.Gaussian, free: Runs
) -> Section:
    """How many modes are needed, their shapes, and how well they rebuild the `free` seas."""
    system, projection = sea.system(s), cast(cobras.LocalProjection, found.projection)
    compared = {COBRAS: found.modes.cobras, LOCAL_POD: found.modes.pod, POD: global_pod}
    needed = {name: shapes.modes_text(each) for name, each in compared.items()}
    rebuilt, scale = reconstruction_errors(free, projection), f"{gaussian.width:.1f}"
    errors = ", ".join(f"{share(at.mean)} at time {at.time:g}" for at in rebuilt)
    figures = {
        "modes_for_99_percent": {name: shapes.modes_for(each) for name, each in compared.items()},
        "global_pod_energy": global_pod.energy,
        "length_scale": gaussian.width,
        "reconstruction": rebuilt,
    }
    headline = {"modes for 99% of the energy": needed[COBRAS], "length scale": scale}

    families = {LOCAL_POD: found.modes.pod.phi[: s.rank], "Φ": projection.phi, "Ψ": projection.psi}
    envelopes = {name: shapes.envelopes(system, family) for name, family in families.items()}
    parts = {name: np.stack([np.real(a), np.imag(a), abs(a)], 1) for name, a in envelopes.items()}
    x = shapes.offsets(system)
    sizes = [
        Trace(x, shapes.Gaussian(1, 0, s.width)(x), "window of the quantity", "wide", GREY),
        Trace(x, shapes.leading_size(system, projection), "|φ₁|"),
        Trace(x, gaussian(x), f"Gaussian of width {scale}", "dashed", VERMILION),
    ]
    return join(
        Section(figures=figures, headline=headline),
        "The modes needed for 99% of the energy are: "
        f"{'; '.join(f'{name} {count}' for name, count in needed.items())}. A Gaussian fitted to "
        f"|φ₁| has width {scale}, where the window's is {s.width:.1f}. With "
        f"{counted(s.rank, 'mode')}, the mean error in rebuilding a fresh sea is {errors}.",
        pictures.remaining_energy(
            {name: shapes.spectrum(each) for name, each in compared.items()},
            "POD describes the whole sea, localized POD an eighth of it or more, and CoBRAS only "
            "what bears on one window.",
        ),
        shapes.picture(
            system,
            parts,
            ("real part", "imaginary part", "modulus"),
            "Localized POD fills whatever neighbourhood it is given. CoBRAS finds its own: Ψ shows "
            "which waves will reach the window, and need not be symmetric.",
        ),
        Picture(
            "Length scale",
            "The leading mode against the window that it was found for. Its width is that of the "
            "wave groups that matter most to the window's future.",
            chart([Panel(sizes, shapes.DISTANCE, "size, over its peak")], height=2.6),
        ),
        _reconstruction(s, projection, free.states[np.argmax(free.lengths), 0]),
    )


def _reconstruction(
    s: ControlSettings, modes: cobras.LocalProjection, state: np.ndarray
) -> Picture:
    x, z, middle = sea.system(s).grid, modes.encode(state), s.points // 2
    near = np.roll(modes.reference.decode(z[middle]), middle, axis=-1)
    truth = Trace(x, np.hypot(*state), "the sea", "wide", GREY)
    window = Level(float(x[middle]), "the window", vertical=True)
    local = [truth, Trace(x, np.hypot(*near), "rebuilt"), window]
    whole = [truth, Trace(x, np.hypot(*modes.decode(z)), "rebuilt")]
    titles = {"local: Φ·z from the window alone": local, "global: Φ(0)·z at every point": whole}
    rows = [[Panel(marks, "position", sea.AMPLITUDE, title)] for title, marks in titles.items()]
    caption = (
        f"A fresh sea from {counted(s.rank, 'mode')}. The coordinates at one point rebuild its "
        "neighbourhood; those at every point rebuild the sea."
    )
    return Picture("Reconstruction", caption, chart(*rows, height=1.9, share="xy"))
