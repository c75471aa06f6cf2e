"""Ensemble forecasts of the quantity, from a noisy history."""

import equinox as eqx
import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from extremax import surrogates
from extremax._checks import Scalar, finite_array
from extremax._types import State
from extremax.pipeline.problem import Function, Problem
from extremax.pipeline.runs.source import Runs
from extremax.solvers import Layout, System
from extremax.surrogates._filter import as_history, filter_from_history, times_of_steps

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
        shape = self.filter.noise.shape[self.delays is not None :]
        series = finite_array("history", history)
        series = as_history(
            series[:, None] if series.ndim == 1 and shape == (1,) else series, shape
        )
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


EnsembleForecast = LearnedEnsemble | SimulatedEnsemble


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
