"""Ensemble forecasts of the quantity, from a noisy history."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray

from extremax import surrogates
from extremax._checks import Scalar, finite_array
from extremax._types import ArrayInput, State
from extremax.pipeline.problem import Function, Problem
from extremax.pipeline.runs.source import Runs
from extremax.solvers import Layout, System
from extremax.surrogates._filter import as_history, filter_from_history, times_of_steps
from extremax.surrogates._forecaster import as_inputs

_SAMPLES = 512


class LearnedEnsemble(eqx.Module):
    """By a surrogate, with the noise that its training data showed.

    `sign` turns the quantity into the user's.
    """

    filter: surrogates.EnsembleFilter
    quantity: Function
    delays: surrogates.Delays | None
    sign: int

    def __call__(
        self, history: State, steps: int, key: PRNGKeyArray, members: int, t: Scalar
    ) -> jax.Array:
        series = _snapshots(history, self.filter.noise.shape[self.delays is not None :])
        states = series if self.delays is None else self.delays.embed(series)
        return self.sign * _forecast(self.filter, states, steps, self.quantity, key, members, 0.0)


class SimulatedEnsemble(eqx.Module):
    """By the true system, whose misses along the history show the noise.

    `scale` is the usual spread of each entry of a flat state. The rest is as in `Problem`.
    """

    system: System
    quantity: Function
    layout: Layout | None
    scale: np.ndarray
    sign: int

    def __call__(
        self, history: State, steps: int, key: PRNGKeyArray, members: int, t: Scalar
    ) -> jax.Array:
        if self.layout is not None and not self.layout._is_identity:
            snapshots = self.layout.flatten(history).size // self.scale.size
            times = times_of_steps(self.system.dt, self.layout.period, t, 1 - snapshots, 1)
            history = self.layout.flatten(history, times)
        states, (noise_key, key) = as_history(history, self.scale.shape), jax.random.split(key)
        scale = jax.device_put(self.scale.astype(states.dtype))
        # As an array, another time causes no new compilation.
        t = times_of_steps(self.system.dt, self.system.drive_period, t, 0, 1)[0]
        found = _filter_from_history(self.system, states, scale, t, noise_key)
        return self.sign * _forecast(found, states, steps, self.quantity, key, members, t)


class DrivenEnsemble(eqx.Module):
    """By the surrogate of a driven record, whose snapshots have that `shape`."""

    surrogate: surrogates.DrivenSurrogate
    quantity: Function
    shape: tuple[int, ...]
    sign: int

    def __call__(
        self,
        history: State,
        steps: int,
        key: PRNGKeyArray,
        members: int,
        inputs: ArrayInput | None,
        future_inputs: ArrayInput | None,
    ) -> jax.Array:
        series, count = _snapshots(history, self.shape), self.surrogate.recorded_inputs.shape[1]
        past = as_inputs("inputs", inputs, count, len(series), series.dtype)
        known = as_inputs("future_inputs", future_inputs, count, None, series.dtype)
        rows, delays = (
            jnp.hstack([series.reshape(len(series), -1), past]),
            surrogates.Delays(self.surrogate.copies),
        )
        window = delays.embed(rows[-delays.copies :])[0]
        return self.sign * self.surrogate.forecast(
            window, known, steps, self.quantity, key, members
        )


def _snapshots(history: State, shape: tuple[int, ...]) -> jax.Array:
    """A lone series may come without the axis of its one entry."""
    series = finite_array("history", history)
    return as_history(series[:, None] if series.ndim == 1 and shape == (1,) else series, shape)


EnsembleForecast = LearnedEnsemble | SimulatedEnsemble | DrivenEnsemble


def simulated_ensemble(problem: Problem, training: Runs) -> SimulatedEnsemble:
    """Of what defines the events, with the spread of the training runs."""
    scale = training.sample(_SAMPLES).std(axis=0, dtype=float) * ~problem.discrete
    return SimulatedEnsemble(problem.system, problem.indicator, problem.layout, scale, problem.sign)


_filter_from_history = eqx.filter_jit(filter_from_history)


@eqx.filter_jit
def _forecast(
    found: surrogates.EnsembleFilter,
    history: jax.Array,
    steps: int,
    quantity: Function,
    key: PRNGKeyArray,
    members: int,
    t: Scalar,
) -> jax.Array:
    return found.forecast(history, steps, quantity, key=key, members=members, t=t)
