"""Gradients of a record with inputs, along its recorded states and under its recorded inputs."""

from dataclasses import dataclass, replace

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray
from scipy import linalg

from extremax.pipeline.gradients import constants
from extremax.pipeline.gradients.checks import ForecastErrors
from extremax.pipeline.gradients.source import Gradients, Samples
from extremax.pipeline.problem import Function
from extremax.pipeline.runs.constants import MOST_MODES
from extremax.pipeline.runs.record import rows_with_future
from extremax.pipeline.runs.recorded import Recorded
from extremax.pipeline.runs.series import reduction
from extremax.pipeline.runs.source import Runs
from extremax.pipeline.sampling import generator_of, thin
from extremax.pipeline.settings import Plan
from extremax.runtime.workspace import Workspace
from extremax.store import stages
from extremax.surrogates import Delays, DrivenSurrogate
from extremax.surrogates._driven import fit_driven
from extremax.surrogates._members import moments

_TEST_FORECASTS, _RANK_SAMPLES, _SAMPLE_VALUES = 2000, 500, 2**25


@dataclass(frozen=True)
class Driven:
    """A source of gradients. The states of its `data` are the windows of its `surrogate`.

    `errors` are those of the quantity on test data, given the inputs. All is `None` but the data
    if those are too few. There are `samples` only if the surrogate beats persistence and the mean.
    """

    data: Recorded
    surrogate: DrivenSurrogate | None = None
    errors: ForecastErrors | None = None
    samples: Samples | None = None

    def sample(self, work: Workspace, plan: Plan, training: Runs, key: PRNGKeyArray) -> Gradients:
        return Gradients(self.samples, explained=self.data.differentiable_quantity[1])


@eqx.filter_jit
def adjoint(
    model: DrivenSurrogate,
    quantity: Function,
    states: jax.Array | np.ndarray,
    rows: jax.Array | np.ndarray,
    weights: jax.Array | np.ndarray,
) -> tuple[jax.Array, jax.Array]:
    """The gradient of Σₖ wₖ q(xₖ) over the steps after each row: in that state, and in the inputs.

    The latter is `(rows, steps, inputs)`.
    """
    windows, size = jnp.asarray(states), model.decoder.shape[1]

    def back(carried: jax.Array, step: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        row, weight = step
        carried = carried + weight * jax.grad(quantity)(windows[row + 1])
        return jax.vjp(model, windows[row], windows[row + 1, -1, size:])[1](carried)

    def one(row: jax.Array, weights: jax.Array) -> tuple[jax.Array, jax.Array]:
        steps = row + jnp.arange(len(weights)), weights
        return jax.lax.scan(back, jnp.zeros_like(windows[0]), steps, reverse=True)

    return jax.vmap(one)(jnp.asarray(rows), jnp.asarray(weights))


@eqx.filter_jit
def _forecasts(
    model: DrivenSurrogate,
    quantity: Function,
    windows: jax.Array | np.ndarray,
    inputs: jax.Array | np.ndarray,
) -> jax.Array:
    def future(window: jax.Array, inputs: jax.Array) -> jax.Array:
        return jax.lax.scan(lambda x, u: (x := model(x, u), quantity(x)), window, inputs)[1]

    return jax.vmap(future)(jnp.asarray(windows), jnp.asarray(inputs))


def driven(work: Workspace, given: Recorded, copies: int | None, key: PRNGKeyArray) -> Driven:
    """Fit the surrogate, with a window of so many snapshots if that is not to be chosen."""
    part, size, horizon = given.training_part, given.record.valid.size, given.plan.horizon
    enough = (
        len(rows_with_future(part.lengths, horizon + (copies or 1))) >= constants.FEWEST_WINDOWS
    )
    if not enough:
        return Driven(given.delayed(Delays(copies or 1)))

    def fit() -> DrivenSurrogate:
        rows = part.of(given.rows)
        scale = moments(rows)[1]
        filters, modes = reduction(given) or (np.diag(1 / scale[:size]), np.diag(scale[:size]))
        encoder = np.asarray(linalg.block_diag(filters.T, np.diag(1 / scale[size:])))
        return fit_driven(rows, part.lengths, encoder, modes, copies, key)

    model = work.fitted(stages.DRIVEN, fit)
    data = given.delayed(Delays(model.copies))
    states, values = data.record.snapshots, data.quantity.values
    rows = data.test_part.first + rows_with_future(data.test_part.lengths, horizon)
    if not len(rows):
        return Driven(data)
    rows = rows[:: -(-len(rows) // _TEST_FORECASTS)]
    later, known = rows[:, None] + np.arange(1, horizon + 1), data.training_part.of(values)
    ours = _forecasts(
        model, data.differentiable_quantity[0], states[rows], states[later, -1, size:]
    )
    errors = (
        np.sqrt(np.mean((values[later] - forecast) ** 2, axis=0)) / (known.std() or 1)
        for forecast in (np.nan_to_num(ours, nan=np.inf), values[rows, None], known.mean())
    )
    found = ForecastErrors(next(errors), next(errors), float(next(errors)[0]))
    explained = data.differentiable_quantity[1]
    if found.ratio >= constants.USELESS or (explained or 1) < constants.LEAST_EXPLAINED:
        return Driven(data, model, found)
    samples = _samples(data, model, jax.random.fold_in(key, 1))
    plan = replace(data.plan, rank=data.rank or _rank(samples), open_rank=False, spare_modes=0)
    return Driven(replace(data, plan=replace(plan, standardize=True)), model, found, samples)


def _samples(data: Recorded, model: DrivenSurrogate, key: PRNGKeyArray) -> Samples:
    states, plan, quantity = data.record.snapshots, data.plan, data.differentiable_quantity[0]
    rows = rows_with_future(data.training_part.lengths, plan.horizon)
    most = min(plan.gradient_samples, max(_SAMPLE_VALUES // states[0].size, 256))
    rows = rows[thin(len(rows), most, key)]
    weights = generator_of(key).normal(size=(len(rows), plan.horizon)).astype(states.dtype)
    gradients = np.asarray(adjoint(model, quantity, states, rows, weights)[0])
    sound = np.isfinite(gradients).all(axis=(1, 2))
    return Samples(states[rows[sound]], gradients[sound], int(np.sum(~sound)))


def _rank(samples: Samples) -> int:
    """The fewest modes that hold nearly all the energy. A linear response may have only one."""
    some = slice(None, None, -(-len(samples.states) // _RANK_SAMPLES))
    x, g = (
        a[some].reshape(-1, a[0].size).astype(float) for a in (samples.states, samples.gradients)
    )
    energy = np.cumsum(np.linalg.svdvals((x - x.mean(axis=0)) @ g.T) ** 2)
    return min(int(np.argmax(energy >= constants.DRIVEN_ENERGY * energy[-1])) + 1, MOST_MODES)
