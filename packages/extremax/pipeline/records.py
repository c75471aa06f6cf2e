"""A user's snapshots as data for `run`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import jax
from jaxtyping import PRNGKeyArray

from extremax.pipeline.control.replay import replay
from extremax.pipeline.control.stage import Experiment
from extremax.pipeline.forecast.baselines import Calendar
from extremax.pipeline.forecast.calibration import Calibration, find_calendar
from extremax.pipeline.forecast.mechanism import Mechanism
from extremax.pipeline.gradients.delays import with_delays
from extremax.pipeline.gradients.driven import Driven, driven
from extremax.pipeline.gradients.source import Given
from extremax.pipeline.gradients.surrogate import Learned
from extremax.pipeline.result import Result
from extremax.pipeline.run import run
from extremax.pipeline.runs.recorded import Recorded
from extremax.runtime.workspace import Workspace


@dataclass(frozen=True)
class RecordedProblem:
    """What is asked of a user's snapshots.

    Attributes:
        data: The snapshots, split, with the settings.
        gradients: Where those come from.
        name: What the report calls the quantity.
        notes: Sentences on what was read, and what was chosen for the user.
        entry_names: Names for the entries of a small snapshot.
        delays: How many snapshots make a state, if that is not to be chosen.
        input_names: Those of the series that drive the system.
    """

    data: Recorded
    gradients: Learned | Given | Driven
    name: str
    notes: tuple[str, ...]
    entry_names: Sequence[str] | None = None
    delays: int | None = None
    input_names: tuple[str, ...] = ()

    def embedded(self, work: Workspace, key: PRNGKeyArray) -> "RecordedProblem":
        """On delay coordinates, if the data need them."""
        if not isinstance(self.gradients, Learned):
            return self
        key = jax.random.fold_in(key, 4)
        if self.input_names:
            source = driven(work, self.data, self.delays, key)
        else:
            source = with_delays(work, self.gradients, self.delays, key)
        return replace(self, data=source.data, gradients=source)

    def solve(
        self, work: Workspace, key: PRNGKeyArray, sigmas: tuple[float, ...] | None
    ) -> tuple[Calendar | None, Result]:
        """The season, if any, and the method as far as the data go. `sigmas` is as in `Plan`."""
        data, calendar = self.data, find_calendar(self.data)
        data.require_rank()

        def experiment(found: Mechanism) -> Experiment | None:
            # A forcing cannot act on the past that delay coordinates hold.
            controllable = found.trusted and not data.delays
            return replay(data, found, jax.random.fold_in(key, 2)) if controllable else None

        plan, odds = (
            replace(data.plan, sigmas=sigmas),
            Calibration(jax.random.fold_in(key, 3), data, calendar),
        )
        return calendar, run(work, plan, data, self.gradients, experiment, key, calibration=odds)
