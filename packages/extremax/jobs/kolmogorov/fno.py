"""Find the ring from snapshots alone, compare it with the simulator's, and try it on the flow."""

from dataclasses import replace

import jax
import numpy as np

from extremax import cobras, solvers
from extremax.api.outputs import Outcome
from extremax.jobs import sections
from extremax.jobs.kolmogorov import flow, loops, waves
from extremax.jobs.kolmogorov.settings import FnoSettings
from extremax.jobs.settings import whole_steps
from extremax.pipeline.control.stage import Experiment
from extremax.pipeline.cost import Load
from extremax.pipeline.forecast.fitting import compare_forecasters
from extremax.pipeline.forecast.mechanism import Mechanism
from extremax.pipeline.gradients.training import TrainingConfig
from extremax.pipeline.modes.balancing import Linear
from extremax.pipeline.modes.compared import Compared
from extremax.pipeline.problem import Problem
from extremax.pipeline.runs.grids import Grid
from extremax.report import findings, pictures, summary, surrogate
from extremax.report.figures.coordinates import in_time
from extremax.report.page import Picture
from extremax.report.section import Section, join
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
    return [replace(load, kept_states=kept, other_seconds=seconds, other_bytes=size)]


def run(s: FnoSettings, work: Workspace) -> Outcome:
    """The pipeline, with its modes from the surrogate. The simulator's only judge them."""
    key, test_key, score_key = jax.random.split(jax.random.key(s.seed), 3)
    both = source(s)

    def design(found: Mechanism) -> Experiment:
        return loops.experiment(s, found, score_key, OURS, {TRUE: both.simulator.cobras})

    found, closed = loops.run(s, work, key, design, both)
    checks = both.checks(work, found.plan, found.training, found.test, test_key)
    true = both.simulator.projection
    runs, features = (found.training, found.test), {SIMULATOR: true.encode}
    more = compare_forecasters(work, found.plan, *runs, found.threshold, features, score_key)
    ours, *baselines = found.forecasts.items()
    found = replace(found, forecasts=dict([ours, *more.items(), *baselines]))

    cosines = _cosines(both, found.modes.cobras, s.rank)
    matches = bool(cosines[-1] >= _MATCHING_COSINE)
    recommended = matches and replace(found, surrogate=checks).trusted
    cause = (
        f"{waves.cause(found)} The modes match the simulator's to cosines of {_listed(cosines)}."
    )
    control = sections.control(found, closed, cause)
    doubts = [
        f"The surrogate's modes are not the simulator's: the least cosine is {cosines[-1]:.2f}. "
        "Raise --updates, or the number of runs."
    ] * (not matches)
    doubts += ["The modes cannot be trusted, so no controller is recommended."] * (not recommended)
    trust = Section(
        warnings=doubts + surrogate.warnings(checks),
        figures={"controller_recommended": recommended, "surrogate": surrogate.summary(checks)},
        tables=[surrogate.table(checks)],
        headline={
            "cosines with the simulator's Ψ": _listed(cosines),
            "cosines between two trainings": _listed(both.agreement.cosines),
            "error over persistence's": f"{checks.errors.ratio:.3f}",
        },
        checkpoints={"surrogate": both.trained.surrogate, "simulator_projection": true},
    )
    return sections.outcome(
        f"The Kolmogorov flow at Re = {s.reynolds:g}, from snapshots alone",
        _comparison(s, found, both, cosines),
        trust,
        control if recommended else _not_recommended(s, control),
        f"{findings.control(closed, OURS)} This is the true flow, and "
        f"{loops.burst_starts(found, closed)} of the runs began inside a burst.",
        f"{findings.control(closed, TRUE)} {loops.law_finding(s)}",
        surrogate.finding(checks),
        pictures.surrogate(checks),
        sections.forecast(found),
        findings.event(found, "dissipation"),
    )


def _not_recommended(s: FnoSettings, control: Section) -> Section:
    (*lines, last), saved = control.verdict, dict(control.checkpoints)
    caution = f"It is not recommended: its modes cannot be trusted. {last.caution}".strip()
    # The smoke preset proves the wiring, and so writes every file.
    if s.preset != "smoke":
        saved["untrusted_controller"] = saved.pop("controller")
    return replace(control, verdict=[*lines, replace(last, caution=caution)], checkpoints=saved)


def _cosines(both: Compared, modes: Linear, rank: int) -> np.ndarray:
    """The principal cosines between the first `rank` of their Ψ and of the simulator's."""
    return np.asarray(cobras.principal_cosines(modes.psi[:rank], both.simulator.cobras.psi[:rank]))


def _listed(numbers: np.ndarray) -> str:
    return ", ".join(f"{number:.4f}" for number in numbers)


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


def _comparison(s: FnoSettings, found: Mechanism, both: Compared, cosines: np.ndarray) -> Section:
    """The surrogate's modes, gradients and coordinates beside the simulator's."""
    sides = {"surrogate": found.modes.cobras, "simulator": both.simulator.cobras}
    families = {
        f"{side} {symbol}": np.asarray(getattr(projection, name))[:_COMPARED_MODES]
        for symbol, name in (("Ψ", "psi"), ("Φ", "phi"))
        for side, projection in sides.items()
    }
    (true, ours), dominant = _coordinates(found, both), waves.dominant_waves(families)
    pod = _cosines(both, found.modes.pod, s.rank)
    error = np.linalg.norm(ours - true) / np.linalg.norm(true)
    figures = {
        "cosines": cosines,
        "cosines_of_four": _cosines(both, found.modes.cobras, _COMPARED_MODES),
        "pod_cosines": pod,
        "coordinate_cosines": np.asarray(cobras.principal_cosines(true.T, ours.T)),
        "coordinate_error": error,
        "median_gradient_error": np.median(both.errors),
        "simulator_modes": summary.modes(both.simulator),
        "waves": dominant,
    }
    steps = np.arange(len(true))[: round(s.test_time / s.spacing)]
    return join(
        Section(figures=figures),
        f"The surrogate saw {found.training.usable().sum():,} snapshots at {both.grid.shape[0]}², "
        f"{s.spacing:g} time units apart, and nothing of the equation. The principal cosines "
        f"between its first {s.rank} Ψ modes and the simulator's are {_listed(cosines)}; POD "
        f"reaches {_listed(pod)}. Both sets of gradients were taken at the same states with the "
        "same random weights, so the two share their sampling error.",
        "Its leading waves, each with its share of that Ψ mode, are "
        f"{waves.listed(dominant['surrogate Ψ'])}. A gradient sample differs from the simulator's "
        f"by {np.median(both.errors):.0%} in the median, and the coordinates on the test runs by "
        f"{error:.1%}.",
        waves.modes_picture(families),
        Picture(
            "Coordinates",
            "One test run in both sets of coordinates. The surrogate's are rotated to match, "
            "since the phase of a pair of modes is arbitrary. Where the lines coincide, the two "
            "see the same thing.",
            in_time(steps * s.spacing, {"simulator": true[steps], "surrogate": ours[steps]}),
        ),
        pictures.remaining_energy(
            {name: projection.remaining_energy for name, projection in sides.items()},
            "Where the curves part, the surrogate's gradients weigh the modes differently.",
        ),
    )
