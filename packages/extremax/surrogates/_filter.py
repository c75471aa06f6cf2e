"""From a noisy history to a cloud of states, and on to an ensemble forecast."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float, PRNGKeyArray
from scipy import special

from extremax._checks import Integer, Scalar, checked, count, finite_array
from extremax._module import Module
from extremax._types import ArrayInput, Observable, State
from extremax.solvers import System
from extremax.surrogates._noise import SMALL_STATE, by_likelihood, by_moments
from extremax.surrogates._windows import Trajectories, as_runs

# A measurement that is less likely than this means that the filter has lost the state.
_LOST = 1e-5
_LEAST_NOISE, _NUDGE = 1e-5, 1e-3
# Process noise of this share of the measurement's keeps an exact system's cloud from collapsing.
_JITTER = 0.02


class EnsembleFilter(Module):
    """A square-root ensemble Kalman filter for a system whose whole state is measured.

    Make one with `fit_filter`. States of more than 32 entries are corrected entry by entry.
    Both methods are pure, and work under `jit` and `vmap`.

    Attributes:
        system: What advances the members.
        noise: The standard deviation of each entry's measurement.
        process_noise: That of the noise added at each step, for what the system does not capture.
    """

    system: System
    noise: Float[Array, "*state"]
    process_noise: Float[Array, "*state"]

    @checked
    def assimilate(
        self, history: ArrayInput, *, key: PRNGKeyArray, members: Integer = 64, t: Scalar = 0.0
    ) -> Float[Array, "members ..."]:
        """Return states that may lie behind the last of `history`. See `forecast`."""
        history = as_history(history, self.noise.shape)
        members = count("members", members, minimum=2)
        noise, keys = self.noise.astype(history.dtype), jax.random.split(key, len(history))

        def step(cloud: Array, inputs: tuple[Array, PRNGKeyArray, Array]) -> tuple[Array, None]:
            measured, key, start = inputs
            model_key, lost_key = jax.random.split(key)
            misses = (self._advance(cloud, start, model_key) - measured) / noise
            corrected = _correct(misses.reshape(members, -1), lost_key)
            return measured + noise * corrected.reshape(cloud.shape), None

        cloud = history[0] + noise * _centred(keys[0], (members, *noise.shape), noise.dtype)
        starts = times_of_steps(self.system.dt, self.system.drive_period, t, 1 - len(history), 0)
        return jax.lax.scan(step, cloud, (history[1:], keys[1:], starts))[0]

    @checked
    def forecast(
        self,
        history: ArrayInput,
        steps: Integer,
        observe: Observable | None = None,
        *,
        key: PRNGKeyArray,
        members: Integer = 64,
        t: Scalar = 0.0,
    ) -> Float[Array, "members steps ..."]:
        """Filter `history`, and return `observe` of each member at each of the next `steps`.

        Args:
            history: Noisy snapshots (time, *state shape), up to the present. A few dozen suffice.
            steps: How far to forecast. The first result lies one step after the present.
            observe: A function of a state. By default, the state.
            key: Draws the members and their noise.
            members: The size of the ensemble.
            t: The present time, for a driven system.
        """
        steps, (filter_key, key) = count("steps", steps), jax.random.split(key)

        def step(cloud: Array, inputs: tuple[Array, PRNGKeyArray]) -> tuple[Array, Array]:
            cloud = self._advance(cloud, *inputs)
            return cloud, cloud if observe is None else jax.vmap(observe)(cloud)

        cloud = self.assimilate(history, key=filter_key, members=members, t=t)
        inputs = (
            times_of_steps(self.system.dt, self.system.drive_period, t, 0, steps),
            jax.random.split(key, steps),
        )
        return jnp.swapaxes(jax.lax.scan(step, cloud, inputs)[1], 0, 1)

    def _advance(
        self, cloud: Float[Array, "members *state"], t: Float[Array, ""], key: PRNGKeyArray
    ) -> Float[Array, "members *state"]:
        kicks = self.process_noise.astype(cloud.dtype) * _centred(key, cloud.shape, cloud.dtype)
        keys = jax.random.split(jax.random.fold_in(key, 1), len(cloud))
        return jax.vmap(lambda x, key: self.system(x, t=t, key=key))(cloud, keys) + kicks


def as_history(history: State, shape: tuple[int, ...]) -> Float[Array, "time ..."]:
    """Return finite snapshots of that shape, at least one."""
    found = finite_array("history", history)
    if found.shape[1:] != shape or not found.size:
        raise ValueError(
            f"history must hold states of shape {shape} along its first axis, oldest first, but "
            f"has shape {found.shape}. Pass one state as `state[None]`, and use `jax.vmap` for a "
            "batch."
        )
    return found


def times_of_steps(
    dt: Scalar, period: float | None, t: Scalar, first: int, stop: int
) -> Float[Array, " steps"]:
    """When the steps start. The phase is taken first, since float32 cannot hold a late time."""
    if period is None:
        return jnp.asarray(t) + np.arange(first, stop) * float(dt)
    phase = jnp.asarray(t) % period if isinstance(t, Array) else float(t) % period
    return jnp.asarray(phase + np.arange(first, stop) * float(dt) % period)


def _centred(key: PRNGKeyArray, shape: tuple[int, ...], dtype: np.dtype) -> Float[Array, "..."]:
    draws = jax.random.normal(key, shape, dtype)
    return draws - draws.mean(0)


def _correct(
    misses: Float[Array, "members size"], key: PRNGKeyArray
) -> Float[Array, "members size"]:
    """The Kalman update of members given as their distance from a measurement of unit noise."""
    members, size = misses.shape
    mean = misses.mean(0)
    spread = misses - mean
    if size > min(SMALL_STATE, members // 2):
        # The members span too little of the state, so their variance alone would understate it.
        variance = jnp.maximum(spread.var(0, ddof=1), jnp.mean(mean**2) - 1)
        return mean / (1 + variance) + spread / jnp.sqrt(1 + spread.var(0, ddof=1))
    identity = jnp.eye(size, dtype=misses.dtype)

    def root(spread: Array) -> Array:
        covariance = jnp.matmul(spread.T, spread, precision="highest") / (members - 1)
        # The last term keeps the matrix positive under rounding, where the spread is vast.
        return jnp.linalg.cholesky(covariance + identity * (1 + 1e-5 * covariance))

    surprise = jnp.sum(solve_triangular(root(spread), mean, lower=True) ** 2)
    lost = surprise > float(special.chdtri(size, _LOST))
    spread = spread + jnp.where(lost, jnp.abs(mean), 0) * _centred(key, misses.shape, misses.dtype)
    lower = root(spread)
    whitener = solve_triangular(lower, identity, lower=True)
    # Andrews's square root: (I + L⁻ᵀ)(L + I)⁻¹ takes the covariance LLᵀ − I to I − (LLᵀ)⁻¹.
    shrunk = solve_triangular(lower + identity, spread.T, lower=True)
    shrunk = shrunk + jnp.matmul(whitener.T, shrunk, precision="highest")
    mean = jnp.matmul(
        whitener.T, jnp.matmul(whitener, mean, precision="highest"), precision="highest"
    )
    return mean + shrunk.T


@checked
def fit_filter(system: System, trajectories: Trajectories) -> EnsembleFilter:
    """Estimate the noise in the data and the error of the system, and return their filter.

    For a small state the two are found by maximum likelihood. For a large one they come from how
    successive one-step errors correlate.

    Args:
        system: A surrogate, or a deterministic simulator.
        trajectories: A list of arrays (time, *state shape), sampled at the system's `dt`.

    Example:
        >>> logistic = solvers.Map(lambda x: 3.8 * x * (1 - x), dt=1.0)
        >>> run = solvers.rollout(logistic, jnp.array([0.3]), 300)
        >>> noisy = run + 0.01 * jax.random.normal(jax.random.key(0), run.shape)
        >>> fitted = surrogates.fit_filter(logistic, [noisy])
        >>> fitted.forecast(noisy[-30:], 5, key=jax.random.key(1)).shape
        (64, 5, 1)
    """
    if system.needs_time or system.needs_key:
        raise ValueError(
            "The noise can be fitted only for a system that is neither driven nor random. Give "
            "it yourself: `surrogates.EnsembleFilter(system, noise, process_noise)`."
        )
    return scored_filter(system, as_runs(trajectories))[0]


def scored_filter(
    system: System, runs: list[Float[np.ndarray, "_ *state"]]
) -> tuple[EnsembleFilter, float | None]:
    """The filter, and for a small state the deviance of the runs under it: lower is better."""
    stride = -(-sum(map(len, runs)) // 4096)
    scale = np.concatenate([run[::stride] for run in runs]).std(0, dtype=float)
    scale, deviance = np.where(scale > 0, scale, 1.0), None
    if scale.size <= SMALL_STATE:
        variances, deviance = by_likelihood(system, runs, scale)
    else:
        variances = by_moments(system, runs, scale)
    if not np.isfinite(variances).all():
        raise ValueError("The system gives NaN or infinity one step from some of the snapshots.")
    levels = [(scale * np.sqrt(v).reshape(scale.shape)).astype(runs[0].dtype) for v in variances]
    return EnsembleFilter(system, *jax.device_put(levels)), deviance


def filter_from_history(
    system: System,
    history: Float[Array, "time *state"],
    scale: Float[Array, "*state"],
    t: Scalar,
    key: PRNGKeyArray,
) -> EnsembleFilter:
    """For the true system, whose misses along `history` show the noise of its measurements.

    A miss holds the noise of one snapshot, the amplified noise of the one before, and whatever is
    random in the system, which two draws of a step measure. `scale` is each entry's usual spread.
    """
    least = _LEAST_NOISE * (scale + jnp.abs(history).max(0))
    least = jnp.where(least > 0, least, _LEAST_NOISE)
    steps = len(history) - 1
    if not steps:
        return EnsembleFilter(system, least, _JITTER * least)
    starts, keys = (
        times_of_steps(system.dt, system.drive_period, t, -steps, 0),
        jax.random.split(key, (3, steps)),
    )
    advance = jax.vmap(lambda x, t, key: system(x, t=t, key=key))
    unit = jnp.maximum(scale, least)
    following = advance(history[:-1], starts, keys[0])
    variance = jnp.mean((history[1:] - following) ** 2, axis=0)
    if system.needs_key:
        own = jnp.mean((advance(history[:-1], starts, keys[1]) - following) ** 2, axis=0) / 2
        variance = jnp.maximum(variance - own, variance / 20)
    nudges = _NUDGE * unit * jax.random.normal(keys[2, 0], following.shape, history.dtype)
    moved = advance(history[:-1] + nudges, starts, keys[0]) - following
    shares = variance / (unit**2 + jnp.mean(moved**2, axis=0) / _NUDGE**2)
    # A short history says little of each entry, so the others lend it a few steps' worth.
    noise = unit * jnp.sqrt((steps * shares + 3 * shares.mean()) / (steps + 3))
    noise = jnp.maximum(noise, least)
    return EnsembleFilter(system, noise, _JITTER * noise)
