"""Gradients from the better of two surrogates, and the checks of it."""

from dataclasses import dataclass, replace

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from extremax import cobras
from extremax.pipeline.gradients import constants
from extremax.pipeline.gradients.checks import Agreement, ForecastErrors, SurrogateChecks
from extremax.pipeline.gradients.constants import USELESS
from extremax.pipeline.gradients.fields import Field, choose_surrogates, fit_field, suits_a_field
from extremax.pipeline.gradients.futures import (
    Futures,
    anchored_gradients,
    as_samples,
    choose_futures,
    forecast_errors,
)
from extremax.pipeline.gradients.rivals import rivalled_shares
from extremax.pipeline.gradients.source import Gradients, Samples
from extremax.pipeline.gradients.training import Surrogates, TrainingConfig
from extremax.pipeline.problem import Function
from extremax.pipeline.runs.record import Part, rows_with_future
from extremax.pipeline.runs.recorded import Recorded
from extremax.pipeline.runs.source import Runs
from extremax.pipeline.settings import Plan
from extremax.runtime.workspace import Computed, Workspace
from extremax.solvers import System
from extremax.store import stages

TEST_FORECASTS = 256


class Persistence(System):
    """The forecast that nothing changes, and so the cheapest system of a given shape."""

    shape: tuple[int, ...]
    dt: float

    @property
    def state_shape(self) -> tuple[int, ...]:
        return self.shape

    def advance(self, state: jax.Array, forcing: jax.Array | None) -> jax.Array:
        return state if forcing is None else state + self.dt * forcing


def measure_errors(
    work: Workspace, trained: Surrogates, test: Futures, mean: np.ndarray, *, delayed: bool = False
) -> ForecastErrors:
    """Forecast freely from test snapshots. A forecast that blows up has an infinite error."""
    grid, surrogate = trained.grid, trained.surrogate
    scale = np.asarray(surrogate.scale).reshape(surrogate.scale.shape + (1,) * len(grid.axes))
    scale = scale.transpose(np.argsort(grid.order))
    if delayed:
        # Only the present counts, since the past is merely handed on.
        scale = np.concatenate([np.full_like(scale[1:], np.inf), scale[-1:] / len(scale) ** 0.5])
    systems = {
        "surrogate": trained.systems[0],
        "persistence": Persistence(shape=mean.shape, dt=1.0),
    }
    ours, still = (
        np.nan_to_num(
            forecast_errors(work, stages.FORECAST_ERRORS.of(name), test, system, scale), nan=np.inf
        )
        for name, system in systems.items()
    )
    misses = [np.mean(((test.snapshots[row + 1] - mean) / scale) ** 2) for row in test.groups.flat]
    ours, still = (np.sqrt(np.mean(errors.astype(float) ** 2, axis=0)) for errors in (ours, still))
    return ForecastErrors(ours, still, float(np.sqrt(np.mean(np.array(misses)))))


def bounded(samples: Samples) -> tuple[Samples, int]:
    """Scale the largest gradients down to the 99th percentile of the norms, in place; count them.

    At a rare state a learned step can be unstable, in every training alike, and one such sample
    would swamp the covariance. A simulator's gradients are never bounded: their tails are real.
    """
    norms = np.array([np.linalg.norm(gradient.astype(float)) for gradient in samples.gradients])
    limit = (
        np.quantile(norms[norms > 0], constants.NORM_QUANTILE, method="lower")
        if norms.any()
        else 0.0
    )
    large = np.flatnonzero(norms > limit)
    for row in large:
        samples.gradients[row] = samples.gradients[row].astype(float) * (limit / norms[row])
    return samples, len(large)


def surrogate_samples(
    work: Workspace,
    trained: Surrogates,
    quantity: Function,
    futures: Futures,
    rank: int,
    *,
    exact: bool = False,
) -> tuple[Samples, Agreement, np.ndarray]:
    """The better surrogate's samples, how far the other agrees, and all the former's gradients.

    The tails of an `exact` one are real, and are not bounded.
    """
    limited = (lambda samples: (samples, 0)) if exact else bounded
    both = [
        anchored_gradients(work, stages.SURROGATE_GRADIENTS.of(number), futures, system, quantity)
        for number, system in enumerate(trained.systems, start=1)
    ]
    samples, large = limited(as_samples(work, futures, both[0]))

    def compare() -> Computed:
        psi = cobras.balance(samples.states, samples.gradients, rank).psi
        try:
            others = limited(as_samples(work, futures, both[1]))[0]
            other_psi = cobras.balance(others.states, others.gradients, rank).psi
        except ValueError:
            # The first has been balanced, so it is the second that lacks the modes.
            return {"cosines": np.zeros(rank)}
        return {"cosines": cobras.principal_cosines(psi, other_psi)}

    cosines = work.stage(stages.AGREEMENT, compare)["cosines"]
    return samples, Agreement(cosines, large, futures.groups.size), both[0]


@dataclass(frozen=True)
class Learned:
    """Trains on recorded data and differentiates the surrogate, as far as the data allow.

    `field` is that of these data, if choosing their delays took one. Without `fields`, only a
    network is tried.
    """

    data: Recorded
    config: TrainingConfig
    field: Field | None = None
    fields: bool = True

    @property
    def windows(self) -> int:
        """How many training snapshots have a future as long as the horizon and the loss."""
        steps = max(self.data.plan.horizon, self.config.loss_steps)
        return len(rows_with_future(self.data.training_part.lengths, steps))

    @property
    def trainable(self) -> bool:
        """Whether there is enough to train a surrogate on, and to test it."""
        longest = max(self.data.test_part.lengths)
        return self.windows >= constants.FEWEST_WINDOWS and longest > self.data.plan.horizon

    def sample(self, work: Workspace, plan: Plan, training: Runs, key: PRNGKeyArray) -> Gradients:
        if not self.trainable:
            return Gradients(None)
        data, snapshots = self.data, self.data.record.snapshots
        quantity, explained = data.differentiable_quantity
        if explained is not None and explained < constants.LEAST_EXPLAINED:
            return Gradients(None, explained=explained)

        def futures(part: Part, budget: int, key: PRNGKeyArray) -> Futures:
            rows = rows_with_future(part.lengths, plan.horizon)
            return choose_futures(part.of(snapshots), rows, plan.horizon, budget, key)

        train_key, test_key, sample_key = jax.random.split(key, 3)
        trajectories = data.training_part.stretches(snapshots)
        self.config.require_memory(data.grid, snapshots.dtype)
        field = self.field if self.fields else None
        if self.fields and suits_a_field(data.grid):
            field = field or fit_field(work, stages.FIELD, trajectories, data.dt, train_key)
        trained, noise = choose_surrogates(
            work, trajectories, data.dt, data.grid, self.config, train_key, field
        )
        test = futures(data.test_part, TEST_FORECASTS, test_key)
        mean = data.snapshots(training).mean(0, dtype=float)
        errors = measure_errors(work, trained, test, mean, delayed=data.delays is not None)
        samples, checks = None, SurrogateChecks(trained, errors, None, noise)
        if errors.ratio < USELESS:
            chosen = futures(data.training_part, plan.gradient_samples, sample_key)
            exact = bool(field and field.exact and field.surrogate is trained.surrogate)
            samples, agreement, _ = surrogate_samples(
                work, trained, quantity, chosen, plan.rank, exact=exact
            )
            checks = replace(checks, agreement=agreement)
            if field is not None:
                given = trained.surrogate, field, trajectories, quantity, chosen, sample_key
                rivals = work.stage(stages.RIVALS, lambda: rivalled_shares(*given))
                checks = replace(
                    checks, shares=rivals["shares"], share_error=float(rivals["error"])
                )
        return Gradients(samples, checks, explained)
