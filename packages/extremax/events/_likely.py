"""The most likely path to an event: the least noise that leads there."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core
from jaxtyping import Array, Float, PRNGKeyArray, PyTree
from scipy import optimize

from extremax._checks import Integer, Scalar, checked, count
from extremax._states import real_dtype
from extremax._types import ArrayInput, Quantity, State
from extremax.events._runs import finite_number
from extremax.solvers import System
from extremax.solvers._jaxprs import as_written, interpret

NoisyStep = Callable[[PyTree, PRNGKeyArray, Array], tuple[PyTree, tuple[Array, State]]]
"""From what a run carries, a key and the step's number, to the next with its quantity and state."""

_ROUNDS, _PENALTY, _TOLERANCE = 10, 50.0, 1e-3
_MOST_OPERATIONS = 20_000


@dataclass(frozen=True)
class LikelyPath:
    """The path that events crowd around as the noise weakens.

    Attributes:
        states: x₁ … x_steps, stacked.
        values: The quantity along them.
        noise: The standard normal numbers that each step drew, `(steps, draws)`.
        action: Half the sum of their squares. The probability falls as exp(−action). For
            dx = f dt + √ε σ dW, it is the Freidlin–Wentzell action over ε.
    """

    states: State
    values: Float[np.ndarray, " steps"]
    noise: Float[np.ndarray, "steps draws"]
    action: float


class NoPathError(ValueError):
    """The noise cannot be optimized, or none was found that reaches the threshold."""


def _with_normals(
    function: Callable[[PRNGKeyArray], PyTree], key: PRNGKeyArray, normals: Array | None
) -> tuple[PyTree, int]:
    """`function(key)`, with `normals` in turn for those that it draws; and how many it draws.

    JAX makes a normal number as √2·erf⁻¹ of a uniform one. Without `jit`, loops are written out.
    """
    with jax.disable_jit():
        traced, shapes = jax.make_jaxpr(function, return_shape=True)(key)
    if len(traced.eqns) > _MOST_OPERATIONS:
        raise NoPathError("A step has too many inner steps to optimize its noise. Lower `dt`.")
    used = 0

    def operation(equation: core.JaxprEqn, inputs: list[PyTree]) -> list[PyTree]:
        nonlocal used
        if equation.primitive is not jax.lax.erf_inv_p:
            return as_written(equation, inputs)
        first, used = used, used + inputs[0].size
        taken = jnp.zeros(used - first) if normals is None else normals[first:used]
        return [(taken / math.sqrt(2)).reshape(inputs[0].shape).astype(inputs[0].dtype)]

    return jax.tree.structure(shapes).unflatten(interpret(traced, [key], operation)), used


def least_noise(
    step: NoisyStep,
    first: PyTree,
    steps: int,
    threshold: float,
    guide: np.ndarray | None = None,
    most_runs: int = 2000,
) -> tuple[LikelyPath, int]:
    """By the augmented Lagrangian. The search begins on a `guide`, the quantity along some event.

    Also returns how many runs it took, each with its gradient.
    """
    key, dtype, sizes = jax.random.key(0), real_dtype(first), []
    jax.eval_shape(
        lambda: sizes.append(_with_normals(lambda k: step(first, k, jnp.int32(0)), key, None)[1])
    )

    @jax.jit
    def run(noise: Array, key: PRNGKeyArray) -> tuple[Array, State]:
        def one(carry: PyTree, given: tuple[Array, Array]) -> tuple[PyTree, PyTree]:
            return _with_normals(lambda key: step(carry, key, given[0]), key, given[1])[0]

        return jax.lax.scan(one, first, (jnp.arange(steps, dtype=jnp.int32), noise))[1]

    noise = 0.1 * np.random.default_rng(0).normal(size=(steps, sizes[0]))
    calm, other = (
        np.asarray(run(noise.astype(dtype), jax.random.key(i))[0], float) for i in (0, 1)
    )
    if not (sizes[0] and np.array_equal(calm, other)):
        raise NoPathError(
            "A likely path needs noise that all comes from `jax.random.normal`, as in "
            "`solvers.SDE`."
        )
    span, last, runs = abs(threshold - calm[-1]) or 1.0, np.eye(1, steps, steps - 1)[0], 2

    @jax.jit
    @jax.value_and_grad
    def cost(noise: Array, aims: Array, penalties: Array) -> Array:
        return (jnp.sum(noise**2) + penalties @ ((run(noise, key)[0] - aims) / span) ** 2) / 2

    def descend(noise: np.ndarray, aims: np.ndarray, penalties: np.ndarray) -> np.ndarray:
        def value_and_slope(flat: np.ndarray) -> tuple[float, np.ndarray]:
            nonlocal runs
            value, slope = cost(
                *(x.astype(dtype) for x in (flat.reshape(noise.shape), aims, penalties))
            )
            runs, sound = runs + 1, np.isfinite(value) and np.isfinite(slope).all()
            return float(value) if sound else 1e30, np.nan_to_num(np.ravel(slope).astype(float))

        limits = {"maxfun": max(most_runs // (_ROUNDS + 1) - 8, 1), "maxls": 8, "ftol": 1e-7}
        found = optimize.minimize(
            value_and_slope, noise.ravel(), jac=True, method="L-BFGS-B", options=limits
        )
        return found.x.reshape(noise.shape)

    if guide is not None:
        noise = descend(noise, guide, np.full(steps, _PENALTY**2 / steps))
    penalty, shift = _PENALTY * max(np.sum(noise**2), 1) if guide is not None else _PENALTY, 0.0
    for _ in range(_ROUNDS):
        noise = descend(noise, last * (threshold + shift), last * penalty)
        values, states = jax.device_get(run(noise.astype(dtype), key))
        if abs(miss := threshold - float(values[-1])) < _TOLERANCE * span:
            return LikelyPath(states, values, noise, float(np.sum(noise**2) / 2)), runs
        penalty, shift = 2 * penalty, (shift + miss if math.isfinite(miss) else 0.0) / 2
    raise NoPathError(
        f"No noise was found that takes the quantity to {threshold:.4g} in {steps} steps. "
        "Allow more steps, or start nearer."
    )


@checked
def likely_path(
    system: System,
    quantity: Quantity,
    state: State,
    steps: Integer,
    *,
    threshold: Scalar,
    t: ArrayInput = 0.0,
) -> LikelyPath:
    """Return the most likely way for the quantity to come to the threshold after `steps`.

    It optimizes the noise through the solver, and finds a local optimum. So a system with several
    routes may have a cheaper one; `extremax.sample_events` starts this search from its samples.

    Args:
        system: An `SDE`, or a `Map` whose noise comes from `jax.random.normal`.
        quantity: A differentiable function from a state to a number.
        state: Where the path begins.
        steps: Its length.
        threshold: Where the quantity ends, above or below its start.
        t: The time of `state`.

    Example:
        A Brownian motion reaches 3 at time 1 along a straight line, with an action of 3²/2.

        >>> motion = solvers.SDE(lambda x: 0 * x, lambda x: 1.0, dt=0.1, substeps=1)
        >>> path = events.likely_path(motion, jnp.sum, jnp.zeros(1), 10, threshold=3.0)
        >>> print(f"{path.action:.1f}")
        4.5
    """
    if not system.needs_key:
        raise ValueError("This system has no noise, so each state has only one path.")
    state = system._checked(state)
    start = system._start(state, t, jax.random.key(0))[0]

    def step(x: State, key: PRNGKeyArray, index: Array) -> tuple[State, tuple[Array, State]]:
        x = system._step(x, None, start, key, index)
        return x, (quantity(x), x)

    return least_noise(step, state, count("steps", steps), finite_number("threshold", threshold))[0]
