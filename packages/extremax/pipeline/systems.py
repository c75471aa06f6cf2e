"""A user's system as data for `run`: checked, and planned by a pilot."""

from dataclasses import dataclass, replace

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from extremax.pipeline import checks, fingerprint
from extremax.pipeline.control import default_laws
from extremax.pipeline.control.trials import Loop
from extremax.pipeline.forecast.calibration import Calibration
from extremax.pipeline.gradients import localized
from extremax.pipeline.gradients.simulator import Simulator
from extremax.pipeline.planning import Planned, Request, make_plan
from extremax.pipeline.result import Result
from extremax.pipeline.run import run
from extremax.pipeline.sensors.records import Sensors
from extremax.runtime.workspace import Computed, Workspace
from extremax.store import stages

_CHECKED_STEPS = 3


@dataclass(frozen=True)
class SystemProblem:
    """All that a user gave.

    Attributes:
        loop: Holds the problem, and how a law acts. Its times are set once they are known.
        starts: The initial states.
        request: The settings.
        laws: Those to try.
        sensors: What can be measured, if not the whole state.
        key: Fixes all randomness.
    """

    loop: Loop
    starts: np.ndarray
    request: Request
    laws: default_laws.Laws
    sensors: Sensors | None
    key: PRNGKeyArray

    def preflight(self, work: Workspace) -> tuple[float, list[int]]:
        """Check the problem, and that the folder is of the same one.

        Returns the solver's relative error in a step, and the entries that look like clocks.
        """
        problem, starts, request = self.loop.problem, self.starts, self.request

        def check() -> Computed:
            shift = None if problem.shift_axis is None else (problem.shift_axis,)
            if axes := request.spatial_axes or shift:
                checks.require_shift_invariance(problem, starts[0], axes, fields=request.local)
            steps, key = request.horizon or _CHECKED_STEPS, jax.random.split(self.key)[0]
            error = checks.preflight(problem, starts, steps, key, fields=request.local)
            fingerprint.record_near(work, problem, starts)
            return {"step_error": error}

        fingerprint.require_same(work, problem)
        step_error = float(work.stage(stages.PREFLIGHT, check)["step_error"])
        if self.sensors is not None:
            fingerprint.require_same_measure(work, self.sensors.measure, starts)
        return step_error, checks.counters(problem, starts)

    def solve(self, work: Workspace, sigmas: tuple[float, ...] | None) -> tuple[Planned, Result]:
        """Plan what was left open, and run. `sigmas` is as in `Plan`."""
        problem, axes = self.loop.problem, self.request.spatial_axes
        noise, laws, odds, pilot, sensors = (jax.random.fold_in(self.key, i) for i in range(3, 8))
        planned = make_plan(work, problem, self.starts, self.request, pilot)
        return planned, run(
            work,
            replace(planned.plan, sigmas=sigmas),
            fingerprint.Fingerprinted(problem, planned.training, planned.test, key=noise),
            Simulator(problem) if axes is None else localized.of_field(problem, axes),
            lambda found: default_laws.experiment(found, self.loop, self.laws, laws),
            jax.random.split(self.key)[1],
            calibration=Calibration(odds),
            sensors=self.sensors and (self.sensors, sensors),
        )
