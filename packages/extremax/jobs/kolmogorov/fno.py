"""Find the ring from snapshots alone, compare it with the simulator's, and try it on the flow."""

import dataclasses
from typing import Any

import jax
import numpy as np

from extremax import cobras, solvers
from extremax.api.outputs import Outcome, checkpoints
from extremax.jobs.kolmogorov import flow, loops, waves
from extremax.jobs.kolmogorov.settings import FnoSettings
from extremax.jobs.settings import whole_steps
from extremax.pipeline.control.stage import Control, Experiment
from extremax.pipeline.cost import Load
from extremax.pipeline.forecast.fitting import compare_forecasters
from extremax.pipeline.forecast.mechanism import Mechanism
from extremax.pipeline.gradients.training import TrainingConfig
from extremax.pipeline.modes.balancing import Linear
from extremax.pipeline.modes.compared import Compared
from extremax.pipeline.problem import Problem
from extremax.pipeline.runs.grids import Grid
from extremax.report import findings, pictures, summary, surrogate, tables, verdict, warnings
from extremax.report.figures.modes import energy_picture
from extremax.report.figures.surrogates import coordinate_series
from extremax.report.page import Line, Picture, Report
from extremax.runtime.workspace import Workspace

OURS, TRUE = "surrogate's ring law", "simulator's ring law"
SIMULATOR = "the simulator's CoBRAS"
_MATCHING_COSINE = 0.95
_COMPARED_MODES = 4


def source(s: FnoSettings) -> Compared:
    """All that the surrogate is told of the flow is that it lies on a doubly periodic square."""
    fine = flow.system(s)
    substeps = fine.substeps * s.steps("spacing")
    stepper = solvers.Kolmogorov(
        s.reynolds, fine.resolution, s.spacing, substeps=substeps, order=s.order
    )
    grid = Grid((min(s.training_resolution, fine.resolution),) * 2, (0, 1), (True, True))
    return Compared(Problem(stepper, fine.dissipation), grid, TrainingConfig(*s.training()))


def loads(s: FnoSettings) -> list[Load]:
    """What the job will take."""
    load = flow.load(s, loops.loop_steps(s, 2))
    steps = 2 * flow.sample_count(s) * whole_steps("--horizon", s.horizon, s.spacing)
    config, grid = source(s).config, source(s).grid
    seconds, size = config.seconds(grid, steps), config.memory(grid, np.dtype(load.dtype))
    kept = (*load.kept_states, *load.kept_states[-2:])
    return [dataclasses.replace(load, kept_states=kept, other_seconds=seconds, other_bytes=size)]


def run(s: FnoSettings, work: Workspace) -> Outcome:
    """The pipeline, with its modes from the surrogate. The simulator's only judge them."""
    key, test_key, score_key = jax.random.split(jax.random.key(s.seed), 3)
    both = source(s)

    def design(found: Mechanism) -> Experiment:
        return loops.experiment(s, found, score_key, OURS, {TRUE: both.simulator.cobras})

    found, closed = loops.run(s, work, key, design, both)
    checks, true = (
        both.checks(work, found.plan, found.training, found.test, test_key),
        both.simulator.projection,
    )
    runs, features = (found.training, found.test), {SIMULATOR: true.encode}
    more = compare_forecasters(work, found.plan, *runs, found.threshold, features, score_key)
    ours, *baselines = found.forecasts.items()
    found = dataclasses.replace(found, forecasts=dict([ours, *more.items(), *baselines]))

    z = _coordinates(found, both)
    families = _families(found, both)
    figures = _figures(found, both, z)
    figures["waves"] = waves.dominant_waves(families)
    trusted = dataclasses.replace(found, surrogate=checks).trusted
    figures["controller_recommended"] = trusted and figures["cosines"][-1] >= _MATCHING_COSINE
    report = Report(
        f"The Kolmogorov flow at Re = {s.reynolds:g}, from snapshots alone",
        [
            *_findings(s, found, figures),
            f"{findings.control(closed, OURS)} This is the true flow, and "
            f"{loops.burst_starts(found, closed)} of the runs began inside a burst.",
            f"{findings.control(closed, TRUE)} {loops.law_finding(s)}",
            surrogate.finding(checks),
            findings.forecast(found),
            findings.event(found, "dissipation"),
        ],
        _warnings(figures) + surrogate.warnings(checks) + warnings.of_all(found, closed),
        [
            waves.modes_picture(families),
            pictures.control(closed, found.threshold, "dissipation")[0],
            pictures.attractor(closed, found.threshold, "dissipation"),
            pictures.surrogate(checks),
            *_pictures(s, found, both, z),
            pictures.forecasts(found),
        ],
        [surrogate.table(checks), tables.forecasts(found), tables.control(closed.scores)],
        verdict=_verdict(found, closed, figures),
    )
    results = summary.mechanism(found) | figures
    results |= {"surrogate": surrogate.summary(checks), **summary.control(closed)}
    headline = {
        "cosines with the simulator's Ψ": _listed(figures["cosines"]),
        "cosines between two trainings": _listed(both.agreement.cosines),
        "error over persistence's": f"{checks.errors.ratio:.3f}",
    } | {f"events, {name}": str(score.events) for name, score in closed.scores.items()}
    saved = checkpoints(found, closed.controller) | {
        "surrogate": both.trained.surrogate,
        "simulator_projection": true,
    }
    # The smoke preset proves the wiring, and so writes every file.
    if not figures["controller_recommended"] and s.preset != "smoke":
        saved["untrusted_controller"] = saved.pop("controller")
    return Outcome(report, results, headline, saved)


def _cosines(both: Compared, modes: Linear, rank: int) -> np.ndarray:
    """The principal cosines between the first `rank` of their Ψ and of the simulator's."""
    return np.asarray(cobras.principal_cosines(modes.psi[:rank], both.simulator.cobras.psi[:rank]))


def _listed(numbers: np.ndarray) -> str:
    return ", ".join(f"{number:.4f}" for number in numbers)


def _families(found: Mechanism, both: Compared) -> dict[str, np.ndarray]:
    sides = {"surrogate": found.modes.cobras, "simulator": both.simulator.cobras}
    return {
        f"{side} {symbol}": np.asarray(getattr(projection, name))[:_COMPARED_MODES]
        for symbol, name in (("Ψ", "psi"), ("Φ", "phi"))
        for side, projection in sides.items()
    }


def _coordinates(found: Mechanism, both: Compared) -> tuple[np.ndarray, np.ndarray]:
    """The simulator's z on the test runs, and the surrogate's, turned to lie closest to it.

    The leading modes are a sine and a cosine of equal energy, so their phase is arbitrary.
    """
    usable = found.test.usable()
    true, ours = (
        found.test.view("z", modes.projection.encode)[usable].astype(float)
        for modes in (both.simulator, found.modes)
    )
    left, _, right = np.linalg.svd(ours.T @ true)
    return true, ours @ left @ right


def _figures(found: Mechanism, both: Compared, z: tuple[np.ndarray, ...]) -> dict[str, Any]:
    rank, (true, ours) = found.plan.rank, z
    return {
        "cosines": _cosines(both, found.modes.cobras, rank),
        "cosines_of_four": _cosines(both, found.modes.cobras, _COMPARED_MODES),
        "pod_cosines": _cosines(both, found.modes.pod, rank),
        "coordinate_cosines": np.asarray(cobras.principal_cosines(true.T, ours.T)),
        "coordinate_error": np.linalg.norm(ours - true) / np.linalg.norm(true),
        "median_gradient_error": np.median(both.errors),
        "simulator_modes": summary.modes(both.simulator),
    }


def _verdict(found: Mechanism, closed: Control, figures: dict[str, Any]) -> list[Line]:
    cosines = f"The modes match the simulator's to cosines of {_listed(figures['cosines'])}."
    *lines, control = verdict.of_all(found, closed, f"{waves.cause(found)} {cosines}")
    if not figures["controller_recommended"]:
        caution = f"It is not recommended: its modes cannot be trusted. {control.caution}"
        control = dataclasses.replace(control, caution=caution.strip())
    return [*lines, control]


def _findings(s: FnoSettings, found: Mechanism, figures: dict[str, Any]) -> list[str]:
    side = source(s).grid.shape[0]
    leading = ", ".join(f"{w} ({w.share:.0%})" for w in figures["waves"]["surrogate Ψ"])
    return [
        f"The surrogate saw {found.training.usable().sum():,} snapshots at {side}², "
        f"{s.spacing:g} time units apart, and nothing of the equation. The principal cosines "
        f"between its first {s.rank} Ψ modes and the simulator's are {_listed(figures['cosines'])}"
        f"; POD reaches {_listed(figures['pod_cosines'])}. Both sets of gradients were taken at "
        "the same states with the same random weights, so the two share their sampling error.",
        f"Its leading waves, each with its share of that Ψ mode, are {leading}. A gradient sample "
        f"differs from the simulator's by {figures['median_gradient_error']:.0%} in the median, "
        f"and the coordinates on the test runs by {figures['coordinate_error']:.1%}.",
    ]


def _warnings(figures: dict[str, Any]) -> list[str]:
    said = []
    if (least := figures["cosines"][-1]) < _MATCHING_COSINE:
        said.append(
            f"The surrogate's modes are not the simulator's: the least cosine is {least:.2f}. "
            "Raise --updates, or the number of runs."
        )
    if not figures["controller_recommended"]:
        said.append("The modes cannot be trusted, so no controller is recommended.")
    return said


def _pictures(
    s: FnoSettings, found: Mechanism, both: Compared, z: tuple[np.ndarray, ...]
) -> list[Picture]:
    shown = round(s.test_time / s.spacing)
    series = {"simulator": z[0][:shown], "surrogate": z[1][:shown]}
    sides = {"simulator": both.simulator, "surrogate": found.modes}
    return [
        Picture(
            "Coordinates",
            "One test run in both sets of coordinates. The surrogate's are rotated to match, "
            "since the phase of a pair of modes is arbitrary. Where the lines coincide, the two "
            "see the same thing.",
            coordinate_series(series, s.spacing),
        ),
        energy_picture(
            {name: m.cobras.remaining_energy for name, m in sides.items()},
            "Where the curves part, the surrogate's gradients weigh the modes differently.",
        ),
    ]
