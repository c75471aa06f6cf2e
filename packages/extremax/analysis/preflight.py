"""A check of a user's system before the long run: shapes, finiteness, and the gradient."""

import contextlib
from collections.abc import Iterator
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from extremax.analysis.problem import Function, Problem
from extremax.solvers import System, rollout

_STATES = 3
_STEPS = 3
_DIRECTIONS = 3
_NUDGES = np.logspace(-1, -6, 11)
_GRADIENT_TOLERANCE = 0.05
_STEP_TOLERANCE = 1e-3

_UNTRACEABLE = (
    jax.errors.TracerArrayConversionError,
    jax.errors.ConcretizationTypeError,
    jax.errors.TracerIntegerConversionError,
    jax.errors.NonConcreteBooleanIndexError,
)
_FROM_DATA = "If it cannot be rewritten, save snapshots and use `extremax.analyze_snapshots`."


@contextlib.contextmanager
def _tracing(what: str) -> Iterator[None]:
    try:
        yield
    except _UNTRACEABLE as error:
        raise TypeError(
            f"{what} is not differentiable by JAX, because it turns the state into NumPy or Python "
            "values. Write `jnp.sin(x)` for `np.sin(x)` or `math.sin(x)`, `jnp.stack([a, b])` for "
            f"`np.array([a, b])`, and `jnp.where(c, a, b)` for `a if c else b`. {_FROM_DATA}"
        ) from error


def _check_output(what: str, function: Function, state: np.ndarray, field: bool) -> None:
    with _tracing(what):
        value = jax.eval_shape(function, state)
    if not hasattr(value, "dtype") or not jnp.issubdtype(value.dtype, jnp.floating):
        raise TypeError(
            f"{what} must return real floating-point values, but returns {value}. Take `jnp.abs` "
            "of a complex value; a count or a comparison has no gradient."
        )
    if value.shape and not field:
        raise ValueError(
            f"{what} must return one number, but returns shape {value.shape}. Reduce it with "
            "`jnp.mean` or `jnp.max`, or pass `spatial_axes` if it is a field of local values."
        )


@eqx.filter_jit
def _differentiate(
    system: System, quantity: Function, state: jax.Array, nudges: jax.Array, steps: int
) -> tuple[jax.Array, jax.Array, jax.Array]:
    def future(x: jax.Array) -> jax.Array:
        return jnp.sum(rollout(system, x, steps, quantity))

    value, gradient = jax.value_and_grad(future)(state)
    return value, gradient, jax.lax.map(lambda nudge: future(state + nudge), nudges)


def _gradient_error(problem: Problem, state: np.ndarray, steps: int, key: Any) -> float:
    """The least relative miss of central differences over a range of nudges; NaN if not finite."""
    scale = np.abs(state) + (np.abs(state).mean() or 1)
    directions = np.asarray(jax.random.normal(key, (_DIRECTIONS, *state.shape))) * scale
    nudges = np.multiply.outer(np.outer(_NUDGES, [1, -1]), directions).astype(state.dtype)
    flat = nudges.reshape(-1, *state.shape)
    try:
        with _tracing("The system"):
            value, gradient, ends = _differentiate(
                problem.system, problem.quantity, jnp.asarray(state), jnp.asarray(flat), steps
            )
    except (ValueError, NotImplementedError) as error:
        if not any(word in str(error).lower() for word in ("differentiation", "jvp", "transpose")):
            raise
        raise TypeError(
            "The system's step is not differentiable in reverse mode. Write `lax.scan`, or "
            "`lax.fori_loop` with fixed bounds, for `lax.while_loop`, and give a callback its "
            f"adjoint with `jax.custom_vjp`. {_FROM_DATA} JAX said: {str(error).splitlines()[0]}"
        ) from error
    if not (np.isfinite(value) and np.isfinite(gradient).all()):
        return np.nan
    ends = np.asarray(ends, float).reshape(len(_NUDGES), 2, _DIRECTIONS)
    exact = directions.reshape(_DIRECTIONS, -1) @ np.asarray(gradient, float).ravel()
    differences = np.nan_to_num((ends[:, 0] - ends[:, 1]) / (2 * _NUDGES[:, None]))
    if not exact.any():
        return np.inf
    with np.errstate(over="ignore"):
        return float(np.linalg.norm(differences - exact, axis=1).min() / np.linalg.norm(exact))


def preflight(
    problem: Problem, states: np.ndarray, horizon: int, key: Any, *, fields: bool = False
) -> list[str]:
    """Raise an error that shows the fix if the problem cannot work; return lesser doubts."""
    with _tracing("The system"):
        jax.eval_shape(problem.system, states[0])
    _check_output("quantity", problem.quantity, states[0], fields)
    _check_output("event_quantity", problem.indicator, states[0], fields)

    errors = []
    for state in states[np.unique(np.linspace(0, len(states) - 1, _STATES).astype(int))]:
        errors.append(_gradient_error(problem, state, min(horizon, _STEPS), key))
        if errors[-1] < _GRADIENT_TOLERANCE:
            return _step_doubts(problem.system, state)
    if np.isnan(errors).all():
        raise ValueError(
            "The first steps, or their gradient, are NaN or infinite. Lower `dt` or raise "
            "`substeps`; for a stiff ODE pass `solver=diffrax.Kvaerno5()`. A norm or a root at "
            "zero has no gradient: write `jnp.sqrt(x + 1e-12)`."
        )
    least = np.nanmin(errors)
    found = "is zero" if np.isinf(least) else f"differs from finite differences by {least:.0%}"
    raise ValueError(
        f"The gradient of the quantity's future {found}, so the step is not differentiable as "
        "written. Look for `stop_gradient`, rounding, `sign`, a cast to integers or a wrong custom "
        "derivative, and check that the quantity depends on the state. If rounding error is to "
        f"blame, enable float64 and pass float64 states. {_FROM_DATA}"
    )


def _step_doubts(system: System, state: np.ndarray) -> list[str]:
    estimate = getattr(system, "error", None)
    if estimate is None or (error := float(estimate(state))) < _STEP_TOLERANCE:
        return []
    return [
        f"The solver is not accurate: one step is off by about {error:.1e} of the state. Raise "
        "`substeps`, or lower `rtol` or `dt`."
    ]
