"""A check of a user's system before the long run: shapes, finiteness, and the gradient."""

import contextlib
from collections.abc import Iterator
from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray

from extremax._compiling import quickly_compiled
from extremax.pipeline import constants
from extremax.pipeline.problem import Function, Problem
from extremax.pipeline.runs.starts import ensemble_of, later
from extremax.pipeline.runs.stepping import skip
from extremax.pipeline.sampling import generator_of
from extremax.solvers import System, rollout

_STATES = 3
_STEPS = 3
_DIRECTIONS = 3
_DRAWS = 64
_GAPS = (0, 6, 16, 30)
_NUDGES = np.logspace(-1, -6, 11)

_UNTRACEABLE = (
    jax.errors.TracerArrayConversionError,
    jax.errors.ConcretizationTypeError,
    jax.errors.TracerIntegerConversionError,
    jax.errors.NonConcreteBooleanIndexError,
)
_FROM_DATA = (
    "If it cannot be rewritten, wrap the step in `solvers.External`, or save snapshots and use "
    "`extremax.analyze_snapshots`."
)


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


@quickly_compiled
def _differentiate(
    system: System, quantity: Function, state: jax.Array, nudges: jax.Array, steps: int
) -> tuple[jax.Array, jax.Array, jax.Array]:
    def future(x: jax.Array) -> jax.Array:
        return jnp.sum(rollout(system, x, steps, quantity, key=jax.random.key(0)))

    value, gradient = jax.value_and_grad(future)(state)
    return value, gradient, jax.lax.map(lambda nudge: future(state + nudge), nudges)


def _gradient_error(
    problem: Problem, state: np.ndarray, scale: np.ndarray, steps: int, key: PRNGKeyArray
) -> float:
    """The least relative miss of central differences over a range of nudges; NaN if not finite."""
    generator = generator_of(key)
    directions = generator.normal(size=(_DIRECTIONS, *state.shape)) * scale
    nudges = np.multiply.outer(np.outer(_NUDGES, [1, -1]), directions).astype(state.dtype)
    flat = nudges.reshape(-1, *state.shape)
    try:
        with _tracing("The system"):
            value, gradient, ends = _differentiate(
                problem.system, problem.quantity, jax.device_put(state), jax.device_put(flat), steps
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


def require_traceable(problem: Problem, state: np.ndarray, *, fields: bool = False) -> None:
    """Check shapes and types, which compiles nothing."""
    with _tracing("The system"):
        jax.eval_shape(lambda x: problem.system(x, key=jax.random.key(0)), state)
    stated = {*problem.system._uncertainty, *getattr(problem.system._actuators, "names", ())}
    if stated and (fixed := stated - set(problem.system._real_args(state))):
        raise TypeError(
            f"The system cannot vary {sorted(fixed)}, because it turns that entry of args into a "
            "Python or NumPy value. Write `jnp.sqrt(a)` for `math.sqrt(a)` or `np.sqrt(a)`, and "
            "`jnp.where` for `if`."
        )
    _check_output("quantity", problem.quantity, state, fields)
    _check_output("event_quantity", problem.indicator, state, fields)


def calls_host(problem: Problem, state: np.ndarray) -> bool:
    """Whether a step or a quantity holds a callback."""
    parts = partial(problem.system, key=jax.random.key(0)), problem.quantity, problem.indicator
    return "_callback" in str(jax.make_jaxpr(lambda x: [part(x) for part in parts])(state))


def preflight(
    problem: Problem, states: np.ndarray, horizon: int, key: PRNGKeyArray, *, fields: bool = False
) -> float:
    """Raise an error that shows the fix if the problem cannot work.

    Returns the solver's relative error in one step, or 0 if it has no estimate of that.
    """
    require_traceable(problem, states[0], fields=fields)
    if (outside := problem.system._host is not None) and not problem.has_gradients:
        if not np.isfinite(skip(problem, ensemble_of(problem.system, states, key), 1)).any():
            raise ValueError("The step gives NaN or infinity from all the initial states.")
        return 0.0
    errors, sizes = [], np.abs(states).mean(axis=0, dtype=float)
    # Entries may differ in units, so each is nudged by a share of its own size, if it has one.
    sizes = np.where(sizes > 0, sizes, np.min(sizes[sizes > 0], initial=1.0)) * ~problem.discrete
    for state in states[np.unique(np.linspace(0, len(states) - 1, _STATES).astype(int))]:
        errors.append(_gradient_error(problem, state, sizes, min(horizon, _STEPS), key))
        if errors[-1] < constants.GRADIENT_TOLERANCE:
            return problem.system._step_error(jax.device_put(state))
    if np.isnan(errors).all():
        raise ValueError(
            "The first steps, or their gradient, are NaN or infinite. Lower `dt` or raise "
            "`substeps`; for a stiff ODE pass `solver=diffrax.Kvaerno5()`. A norm or a root at "
            "zero has no gradient: write `jnp.sqrt(x + 1e-12)`."
        )
    least = np.nanmin(errors)
    found = "is zero" if np.isinf(least) else f"differs from finite differences by {least:.0%}"
    if outside:
        raise ValueError(
            f"By `vjp`, the gradient of the quantity's future {found}. It must give the transposed "
            "Jacobian of one step at the state, times the cotangent. Mend it, or leave it out."
        )
    raise ValueError(
        f"The gradient of the quantity's future {found}, so the step is not differentiable as "
        "written. Look for `stop_gradient`, rounding, `sign`, a cast to integers or a wrong custom "
        "derivative, and check that the quantity depends on the state. If rounding error is to "
        f"blame, enable float64 and pass float64 states. {_FROM_DATA}"
    )


def counters(problem: Problem, states: np.ndarray) -> list[int]:
    """The entries of the flattened state that gain the same amount at each step of every run.

    A phase that wraps round does so at most steps, which is enough.
    """
    at = ensemble_of(problem.system, states, jax.random.key(0))
    before, after = [], []
    for gap in _GAPS:
        for steps, kept in ((gap, before), (1, after)):
            kept.append(skip(problem, at, steps))
            at = later(at, kept[-1], steps, problem.system.dt)
    before, after = (np.reshape(x, (-1, states[0].size)) for x in (before, after))
    finite = np.isfinite(after).all(axis=1)
    if not finite.any():
        return []
    gains = after[finite] - before[finite]
    rounding = 4 * np.finfo(states.dtype).eps * np.abs(after[finite])
    usual = np.median(gains, axis=0)
    alike = (np.abs(gains - usual) <= 1e-3 * np.abs(usual) + rounding) & (
        np.abs(usual) > 8 * rounding
    )
    counting = (alike.mean(axis=0) >= 0.7) & problem.physical(states[0]).ravel()
    return np.flatnonzero(counting).tolist()


def require_shift_invariance(
    problem: Problem, state: np.ndarray, axes: tuple[int, ...], *, fields: bool = True
) -> None:
    """Refuse a problem that shifts along `axes` would change. Quantities may be `fields`."""
    space = tuple(state.shape[axis] for axis in axes) * fields
    # A smooth or uniform start could hide a lack of symmetry.
    noise = np.random.default_rng(0).normal(size=state.shape) * 0.01 * (np.abs(state).max() or 1)
    state, shift = state + noise.astype(state.dtype), tuple(range(1, len(axes) + 1))
    of_field, argument = tuple(range(len(axes))), "spatial_axes" if fields else "shift_axis"
    # Only the law of the noise can ignore shifts, so a random step is averaged over some draws.
    keys = jax.random.split(jax.random.key(0), _DRAWS if problem.system.needs_key else 1)
    steps = eqx.filter_jit(lambda x: jax.vmap(lambda key: problem.system(x, key=key) - x)(keys))
    scatter = 3 * np.linalg.norm(np.std(steps(state), axis=0)) / len(keys) ** 0.5
    checks = {
        "The system": (lambda x: steps(x).mean(axis=0), state.shape, axes),
        "quantity": (problem.quantity, space, of_field),
        "event_quantity": (problem.indicator, space, of_field),
    }
    for name, (function, shape, along) in checks.items():
        compiled = eqx.filter_jit(function)
        plain, moved = (np.asarray(compiled(x)) for x in (state, np.roll(state, shift, axes)))
        if plain.shape != shape:
            raise ValueError(
                f"With spatial_axes, {name} must return a value for each point, of shape {shape}, "
                f"but returns shape {plain.shape}."
            )
        rounding = 1e-5 * np.linalg.norm(state) + scatter if name == "The system" else 0
        miss = np.linalg.norm(moved - (np.roll(plain, shift, along) if shape else plain))
        if miss > 1e-2 * np.linalg.norm(plain) + rounding:
            raise ValueError(
                f"{name} does not commute with shifts along {argument}, so modes found at one "
                "point would not hold at another. Name only periodic axes along which nothing in "
                "the equations varies, in the order of the quantity's axes."
            )
