"""Users' stochastic differential equations."""

import math
from typing import ClassVar

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

from extremax._checks import Integer, Scalar, checked, count, positive
from extremax._loops import scan
from extremax._states import has_blown_up, is_tree, like_state, matching_leaves
from extremax._types import ArrayInput, State
from extremax.solvers._brownian import increments, noisy_step, require_drawn_increments
from extremax.solvers._constants import _Miscopied
from extremax.solvers._flow import relative_distance
from extremax.solvers._functions import Equation, accepts, as_equation, drive_settings, evaluate
from extremax.solvers._layout import Layout, layout_of
from extremax.solvers._system import System
from extremax.solvers._time import Time


class SDE(System):
    """The Itô equation dx = (drift(x) + forcing) dt + diffusion(x) dW, over a time `dt`.

    A call needs a `key`, which alone fixes the Brownian path: runs with and without forcing share
    it, twice the `substeps` refine it, and derivatives are taken along it.

    By default an inner step is diffrax's `ShARK`, with the diffusion held at the state where the
    step starts. If the diffusion does not depend on the state, its strong order is 1.5 and its
    weak order 2. Otherwise they are ½ and 1.

    Args:
        drift: The rate, in any form that `ODE` takes.
        diffusion: A function of the same arguments. If its result is shaped like the state, or is
            one number, each entry has its own Brownian motion; that of a complex entry is complex,
            with E|dW|² = dt. With one more, last axis, it is a matrix that mixes as many real
            Brownian motions.
        dt: The time that one call advances.
        substeps: The number of equal inner steps. There is no error control: check them with
            `error`.
        solver: Another explicit diffrax solver, such as `diffrax.ItoMilstein()`, which has strong
            order 1 for commutative noise. One that is not for Itô's calculus gets the held
            diffusion, and so solves the same equation. One that subdivides its step, as
            `diffrax.HalfSolver` does, is refused.
        time_dependent: As for `ODE`.
        args: As for `ODE`.
        period: As for `ODE`.

    Example:
        >>> well = solvers.SDE(lambda x: x - x**3, lambda x: 0.3, dt=0.1, substeps=1)
        >>> well(jnp.ones(1), key=jax.random.key(0)).shape
        (1,)
    """

    drift: Equation
    diffusion: Equation
    args: PyTree
    solver: diffrax.AbstractSolver = eqx.field(static=True)
    dt: float = eqx.field(static=True)
    substeps: int = eqx.field(static=True)
    time_dependent: bool = eqx.field(static=True)
    period: float | None = eqx.field(static=True)
    _arguments: tuple[int, int] = eqx.field(static=True)
    accepts_trees: ClassVar[bool] = True
    _is_continuous: ClassVar[bool] = True

    @checked
    def __init__(
        self,
        drift: Equation | diffrax.AbstractTerm,
        diffusion: Equation,
        dt: Scalar,
        *,
        substeps: Integer = 8,
        solver: diffrax.AbstractSolver | None = None,
        time_dependent: bool | None = None,
        args: PyTree = None,
        period: Scalar | None = None,
    ) -> None:
        timed, has_args = bool(time_dependent) or period is not None, args is not None

        # Time and `args` may enter just one of the two.
        def either(name: str, f: Equation | diffrax.AbstractTerm) -> tuple[Equation, int]:
            more = callable(f) and (accepts(f, 3) or accepts(f, 2))
            return as_equation(name, f, timed=timed and more, has_args=has_args and more)

        self.drift, of_drift = either("drift", drift)
        self.diffusion, of_diffusion = either("diffusion", diffusion)
        self._arguments = (of_drift, of_diffusion)
        if (timed or has_args) and self._arguments == (1, 1):
            raise TypeError("drift or diffusion must take (t, x, args), but both take only x.")
        self.args = args
        self.time_dependent, self.period = drive_settings(
            time_dependent, period, self._arguments != (1, 1)
        )
        self.dt, self.substeps = positive("dt", dt), count("substeps", substeps)
        self.solver = diffrax.ShARK() if solver is None else solver
        stochastic = diffrax.AbstractItoSolver | diffrax.AbstractStratonovichSolver
        if not isinstance(self.solver, stochastic) or isinstance(
            self.solver, diffrax.AbstractImplicitSolver | diffrax.AbstractFosterLangevinSRK
        ):
            raise ValueError(
                f"{type(solver).__name__} is not an explicit solver for general SDEs. Choose "
                "`diffrax.ShARK()`, `diffrax.ItoMilstein()` or `diffrax.Euler()`."
            )
        require_drawn_increments(self.solver)

    @property
    def needs_time(self) -> bool:
        return self.time_dependent

    @property
    def drive_period(self) -> float | None:
        return self.period

    @property
    def needs_key(self) -> bool:
        return True

    def advance(self, state: State, forcing: State | None) -> State:
        return self._advance_at(state, forcing, *self._start(state, 0.0, None))

    def with_half_step(self) -> System:
        return self._with_twice_the_substeps()

    def _with_constants(self, errors: Array) -> System:
        return self._with("drift", _Miscopied(self.drift, errors))

    def error(self, state: State, *, key: PRNGKeyArray, t: ArrayInput = 0.0) -> Float[Array, ""]:
        """Estimate the relative error of one call: the distance to half the steps on its path."""
        state = self._checked(state)
        start = self._start(state, t, key)
        return relative_distance(*(_solve(self, state, None, *start, n) for n in (1, 2)))

    def _advance_at(
        self, state: State, forcing: State | None, t: Time | None, key: PRNGKeyArray | None
    ) -> State:
        result = _solve(self, state, forcing, t, key, 1)
        if has_blown_up(result):
            raise ValueError(
                f"SDE could not advance this state by dt = {self.dt}. {self.substeps} inner steps "
                "gave NaN or infinity: raise `substeps`. If that does not help, the solution blows "
                "up, or the drift or the diffusion is not finite there."
            )
        return result


@eqx.filter_jit
def _solve(
    sde: SDE,
    state: State,
    forcing: State | None,
    t: Time | None,
    key: PRNGKeyArray | None,
    refinement: int,
) -> State:
    assert t is not None
    assert key is not None
    layout = layout_of(state)

    def call(which: int, elapsed: Time, x: Float[Array, " size"]) -> PyTree:
        now = t + elapsed if sde.time_dependent else jnp.zeros_like(t)
        tree = layout.unflatten(x.reshape(layout.shape))
        return evaluate(
            (sde.drift, sde.diffusion)[which], sde._arguments[which], now, tree, sde.args
        )

    def drift(elapsed: Time, x: Float[Array, " size"]) -> Float[Array, " size"]:
        rate = layout.flatten(like_state("drift(state)", call(0, elapsed, x), state))
        return (rate if forcing is None else rate + layout.flatten(forcing)).ravel()

    def diffusion(elapsed: Time, x: Float[Array, " size"]) -> Float[Array, "size ..."]:
        return _real_diffusion(call(1, elapsed, x), state, layout)

    start, steps = layout.flatten(state).ravel(), sde.substeps * refinement
    size, sources = sde.dt / steps, jax.eval_shape(diffusion, t, start).shape[-1]

    def step(x: Array, inner: tuple[Array, Array, Array]) -> tuple[Array, None]:
        elapsed, w, h = inner
        return noisy_step(sde.solver, drift, diffusion, x, elapsed, size, w, h), None

    times = size * jnp.arange(steps, dtype=start.dtype)
    end, _ = scan(step, start, (times, *increments(key, sde.dt, steps, sources, start.dtype)))
    return layout.unflatten(end.reshape(layout.shape))


def _real_diffusion(value: PyTree, state: State, layout: Layout) -> Float[Array, "size ..."]:
    """The diffusion of the flattened state: a diagonal, or a matrix."""
    name, (leaves, structure) = "diffusion(state)", jax.tree.flatten(state)
    one_number = not is_tree(value) and jnp.asarray(value).ndim == 0
    parts = [value] * len(leaves) if one_number else matching_leaves(name, value, state)
    pairs = [(jnp.asarray(part), leaf) for part, leaf in zip(parts, leaves, strict=True)]

    def flatten(parts: list[Array]) -> Float[Array, " size"]:
        return layout.flatten(like_state(name, structure.unflatten(parts), state)).ravel()

    if all(part.shape in ((), leaf.shape) for part, leaf in pairs):
        # A complex Brownian motion has no preferred direction, so only |g| counts.
        shared = [abs(g) * (1 + 1j) / math.sqrt(2) if jnp.iscomplexobj(x) else g for g, x in pairs]
        return flatten([jnp.broadcast_to(g, x.shape) for g, x in zip(shared, leaves, strict=True)])
    sources = next(part.shape[-1:] for part, _ in pairs if part.ndim)
    if any(part.shape != (*leaf.shape, *sources) for part, leaf in pairs):
        raise ValueError(
            f"{name} must be shaped like the state, {', '.join(str(x.shape) for x in leaves)}, or "
            f"have one more, last axis of Brownian motions, but has "
            f"{', '.join(str(part.shape) for part, _ in pairs)}."
        )
    return jax.vmap(flatten, in_axes=-1, out_axes=-1)([part for part, _ in pairs])
