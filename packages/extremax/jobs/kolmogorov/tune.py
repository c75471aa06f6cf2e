"""Beat the hand-set ring law by tuning, and carry it out with a few localized actuators."""

import dataclasses
import math
from dataclasses import replace
from typing import cast

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from extremax import control, events
from extremax.api.outputs import Outcome
from extremax.jobs import sections
from extremax.jobs.kolmogorov import flow, loops, waves
from extremax.jobs.kolmogorov.settings import TuneSettings
from extremax.pipeline.control import starts
from extremax.pipeline.control.candidates import RingLaw, TunedRing, ring_law, rising_gains
from extremax.pipeline.control.choice import MinEffort
from extremax.pipeline.control.stage import Experiment
from extremax.pipeline.control.trials import Trial
from extremax.pipeline.cost import COPIES_IN_FLIGHT, Load
from extremax.pipeline.forecast.mechanism import Mechanism
from extremax.report import findings, summary
from extremax.report.page import Picture
from extremax.report.section import Section
from extremax.runtime.workspace import Workspace

PAPER, RING = "paper's ring law", "capped ring law"
TUNED, ACTUATED = "tuned ring law", "capped ring law through actuators"
SAVED, LOWERED = "tuned ring law with headroom", "capped ring law with headroom"
_GOLDEN = (5**0.5 - 1) / 2


def loads(s: TuneSettings) -> list[Load]:
    """What the job will take. Tuning runs on one device, and recomputes each step."""
    window = s.steps("window")
    tuning = 2 * jax.device_count() * s.updates * s.batch_size * window
    load = flow.load(s, loops.loop_steps(s, 6 + 4), tuning)
    # A run's gradient keeps the stages of one step, and about 2√window states with their forcings.
    states = s.batch_size * (COPIES_IN_FLIGHT + 4 * math.isqrt(window)) + 6 * s.actuators
    size = states * load.state_bytes + 32 * s.batch_size * window
    return [dataclasses.replace(load, other_bytes=size)]


def vortices(points: int, count: int, width: float) -> np.ndarray:
    """Periodic Gaussians of height 1, evenly spaced in x and scattered over y."""
    grid = 2 * np.pi * np.arange(points) / points
    centres = 2 * np.pi * np.outer((1 / count, _GOLDEN), np.arange(count) + 0.5)
    x, y = np.exp((np.cos(grid - centres[..., None]) - 1) / width**2)
    return x[:, :, None] * y[:, None, :]


def _experiment(
    s: TuneSettings, work: Workspace, found: Mechanism, key: PRNGKeyArray, tune_key: PRNGKeyArray
) -> Experiment:
    """For headroom, validation runs must stay under the level halfway to the threshold.

    All begin in a burst. A gain that is too weak fails there often, and in quiet flow only rarely.
    """
    ring = ring_law(found, found.modes.cobras, s.gain, s.capped_modes)
    tuning = (s.steps("window"), tune_key, s.updates, s.batch_size, s.effort_weight)
    candidate, usual = TunedRing(ring, *tuning, SAVED), loops.experiment(s, found, key, others={})
    shapes = vortices(ring.state_shape[0], s.actuators, s.actuator_width)
    return replace(
        usual,
        candidates=[candidate, RingLaw(rising_gains(s.gain / 4, s.gain), s.capped_modes, LOWERED)],
        validation=starts.peaks_and_ends(found.training, s.control_runs, share=1),
        objective=MinEffort(),
        also_scored=[SAVED],
        level=float(found.threshold + np.concatenate(found.training.series).mean()) / 2,
        baselines=lambda _: {
            TUNED: candidate.tuned(work, found, usual.loop),
            PAPER: control.Ring(ring.projection.truncate(s.rank), ring.radius, s.gain),
            RING: ring,
            ACTUATED: control.Actuated(ring, shapes, s.actuator_limit),
        },
    )


def _paper_ratio(
    run: Trial, threshold: float, norm: float, key: PRNGKeyArray
) -> events.Estimate | None:
    """The paper's max|u|² / min|x|² under its law, over the runs that began outside a burst.

    `norm` turns the dissipation into |x|².
    """
    ratios = (run.effort**2).max(axis=1) / (norm * run.values.min(axis=1))
    calm = ratios[np.isfinite(ratios) & (run.values[:, 0] <= threshold)]
    return events.mean_interval(calm, key=key) if len(calm) else None


def run(s: TuneSettings, work: Workspace) -> Outcome:
    """Tune on the training runs; judge on fresh starts."""
    key, score_key, tune_key = jax.random.split(jax.random.key(s.seed), 3)
    found, closed = loops.run(s, work, key, lambda m: _experiment(s, work, m, score_key, tune_key))
    laws = cast(dict[str, control.Ring], closed.laws)
    ring, tuned, best = laws[RING], laws[TUNED], closed.name
    bursting = loops.burst_starts(found, closed)

    efforts = {name: closed.scores[name].mean_squared_effort.value or 0.0 for name in laws}
    ratios = {name: effort / efforts[PAPER] for name, effort in efforts.items()}
    said = [
        f"Tuning moved the gain from {ring.gain:.3g} to {tuned.gain:.3g} and the radius from "
        f"{ring.radius:.3g} to {tuned.radius:.3g}. Validation runs then chose the {best}, at gain "
        f"{laws[best].gain:.3g}. It is the saved controller, and takes {ratios[best]:.0%} of the "
        f"mean squared effort of the paper's law, and {ratios[best] / ratios[RING]:.0%} of that "
        "of the capped law that it started from.",
        *(findings.control(closed, name) for name in dict.fromkeys((best, SAVED, TUNED))),
        f"{loops.law_finding(s)} {findings.control(closed, RING)}",
        *(findings.control(closed, name) for name in (PAPER, ACTUATED)),
        f"The {s.actuators} actuators, each limited to {s.actuator_limit:g}, take "
        f"{ratios[ACTUATED]:.0%} of the mean squared effort of the paper's law.",
        f"{bursting} of the runs began inside a burst.",
    ]
    fields = {
        "Ψ 1": ring.projection.psi[0],
        "Φ 1": ring.projection.phi[0],
        "actuators": vortices(ring.state_shape[0], s.actuators, s.actuator_width).sum(0),
    }
    caption = (
        "The ring law measures with Ψ and forces with Φ, everywhere at once. The actuators, shown "
        "together on the right, give the same rate of change of z by least squares."
    )
    validation = (
        "The chosen law, from the highest training bursts. For headroom, an event here is "
        f"dissipation above {closed.experiment.level:.3g}, halfway from its mean to the threshold."
    )
    doubts = [
        "Tuning saved nothing: no gain below the first one kept its headroom on the validation "
        "runs. Their table shows what each lower gain would risk."
    ] * (closed.search.gain >= s.gain)
    norm = ring.projection.psi[0].size * s.reynolds
    figures = summary.candidates(closed) | {
        "laws": {
            name: {"gain": laws[name].gain, "radius": laws[name].radius}
            for name in (PAPER, RING, TUNED, SAVED, best)
        },
        "effort_ratio": ratios,
        "relative_forcing": _paper_ratio(closed.trials[PAPER], found.threshold, norm, score_key),
        "recommended": best,
        "burst_starts": bursting,
    }
    headline = {f"effort, {name}": f"{ratio:.0%}" for name, ratio in ratios.items()}
    shown = (best, TUNED, PAPER, ACTUATED)
    return sections.outcome(
        f"Tuned control of the Kolmogorov flow at Re = {s.reynolds:g}",
        sections.control(found, closed, waves.cause(found), shown, validation),
        Picture("Where the control acts", caption, waves.side_by_side(fields)),
        Section(said, doubts, figures, headline=headline),
    )
