"""A cap on the steps of the system, and how the stages share it.

It is counted from the plan and from the trials, and never from a clock. So a resumed run spends as
the first did, and no result depends on the machine's speed.
"""

import math
from dataclasses import dataclass

from extremax.pipeline import constants
from extremax.pipeline.problem import Problem


class OutOfSteps(ValueError):
    """What was asked for would pass the budget. Nothing of it has been spent."""


@dataclass
class Ledger:
    """The steps that are `left` for control, of which some are `reserved` for the test."""

    left: float
    reserved: float = 0

    def affords(self, steps: float) -> bool:
        """Beside the reserve."""
        return steps <= self.left - self.reserved

    def pay(self, steps: float) -> None:
        """Before they are taken."""
        if not self.affords(steps):
            raise OutOfSteps("The budget of steps does not reach so far.")
        self.left -= steps


def outside_budget(problem: Problem, size: int) -> int | None:
    """The default for a simulator outside JAX."""
    if (host := problem.system._host) is None:
        return None
    least, most = constants.OUTSIDE_STEPS
    least *= 1 if size <= constants.WHOLE_STATE else 5 / 3  # Its differences take more.
    together = host.batched and not problem.system.needs_key
    return round(min(max(constants.TOTAL_VALUES / size, least), most) if together else least)


def gradient_cost(problem: Problem, size: int) -> int:
    """Of differentiating one step, in steps."""
    return 2 if problem.has_gradients else 1 + 4 * size


@dataclass(frozen=True)
class Shares:
    """Of a `total`, for so many `runs` in all. `wide` gradients take many differences each."""

    total: int
    runs: int
    wide: bool

    @property
    def _rest(self) -> float:
        checks = constants.CHECKED_STEPS + constants.CHECKED_STEPS_A_RUN * self.runs
        return (1 - constants.SPARE_SHARE) * self.total - checks

    @property
    def pilot(self) -> float:
        """With its twins."""
        return constants.PILOT_SHARE * self._rest

    @property
    def gradients(self) -> float:
        """With the choice of their nudge."""
        return constants.GRADIENT_SHARES[self.wide] * self._rest

    @property
    def run(self) -> int:
        """The longest training run. A test run or a trial may be half as long."""
        free = self._rest - self.pilot - self.gradients
        return 16 * math.floor(free / (constants.TRAININGS * math.ceil(self.runs / 2)) / 16)

    def left_after(self, spent: float) -> float:
        """For control, beside what the pilot, the runs and the gradients have `spent`."""
        return self._rest - spent

    def enough_for(self, steps: int) -> int:
        """The least round total with training runs so long."""
        total = 10_000
        while Shares(total, self.runs, self.wide).run < steps:
            total += 10 ** math.floor(math.log10(total) - 1)
        return total

    def require(self, steps: int, why: str) -> None:
        """Refuse a total that has no room for such runs."""
        if self.run < steps:
            raise ValueError(
                f"A budget of {self.total:,} steps is too small for {self.runs} runs of {steps:,} "
                f"steps, {why}. Allow at least {self.enough_for(steps):,}, or give fewer starts."
            )


def directions(size: int, steps: float, horizon: int) -> int:
    """How many to nudge each state along, within so many steps."""
    least, most = constants.DIRECTIONS
    return min(size, max(min(int(steps / (constants.DIFFERENCED_STATES * horizon)), most), least))
