"""The Brownian motion over one step of a system, and inner steps along it."""

import functools
import math

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import lineax
from jax.typing import DTypeLike
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from extremax.solvers._steppers import Field, as_term, configured, nan_unless
from extremax.solvers._time import Time


def increments(
    key: PRNGKeyArray, duration: float, steps: int, sources: int, dtype: DTypeLike
) -> tuple[Float[Array, "steps sources"], Float[Array, "steps sources"]]:
    """The increments W and space–time Lévy areas H of equal steps.

    Twice the steps refine the same path, in either precision: each interval is halved by drawing
    from the law of its halves given its W and H.
    """

    def normals(row: Array) -> Float[Array, "2 sources"]:
        return jax.random.normal(jax.random.fold_in(key, row), (2, sources), jnp.float32)

    def interleave(first: Array, second: Array) -> Array:
        return jnp.stack([first, second], axis=1).reshape(-1, sources)

    halvings = (steps & -steps).bit_length() - 1
    size = duration / (steps >> halvings)
    draws = jax.vmap(normals, out_axes=1)(jnp.arange(steps, dtype=jnp.int32)).astype(dtype)
    w, h = draws[:, : steps >> halvings]
    w, h = math.sqrt(size) * w, math.sqrt(size / 12) * h
    for _ in range(halvings):
        z, n = draws[:, len(w) : 2 * len(w)]
        z, n = math.sqrt(size / 16) * z, math.sqrt(size / 48) * n
        bend, area = 1.5 * h + z, h / 4 - z / 2
        w, h, size = (
            interleave(w / 2 + bend, w / 2 - bend),
            interleave(area + n, area - n),
            size / 2,
        )
    return w, h


class _Drawn(diffrax.AbstractBrownianPath):
    """One inner step's increments, as the path that a diffrax solver asks for them.

    It has those of no other interval. Given its ends, it answers NaN for any other.
    """

    w: Float[Array, " sources"]
    h: Float[Array, " sources"]
    t0: float = eqx.field(static=True, default=-math.inf)  # pyright: ignore[reportIncompatibleVariableOverride]
    t1: float = eqx.field(static=True, default=math.inf)  # pyright: ignore[reportIncompatibleVariableOverride]
    levy_area: type = eqx.field(static=True, default=diffrax.SpaceTimeLevyArea)

    def evaluate(  # pyright: ignore[reportIncompatibleMethodOverride]
        self, t0: Array, t1: Array, left: bool = True, use_levy: bool = False
    ) -> Array | diffrax.SpaceTimeLevyArea:
        w, h = self.w, self.h
        if math.isfinite(self.t1):
            w, h = nan_unless(jnp.logical_and(t0 == self.t0, t1 == self.t1), (w, h))
        return diffrax.SpaceTimeLevyArea(dt=t1 - t0, W=w, H=h) if use_levy else w


@functools.lru_cache(maxsize=32)
def require_drawn_increments(solver: diffrax.AbstractSolver) -> None:
    """Refuse a solver that asks the path for more than W and H over its whole step."""
    if type(solver) is diffrax.ShARK:
        return
    name, solver = type(solver).__name__, configured(solver, None, 1.0)
    with jax.ensure_compile_time_eval():
        one, start, end = jnp.ones(1), jnp.zeros(()), jnp.ones(())
        path = _Drawn(w=one, h=one, t0=0.0, t1=1.0)
        noise = diffrax.ControlTerm(lambda t, x, _: one[:, None], path)
        terms = diffrax.MultiTerm(as_term(lambda t, x: x), noise)
        try:
            memory = solver.init(terms, start, end, one, None)
            after = solver.step(terms, start, end, one, None, memory, False)[0]
        except (AttributeError, TypeError, ValueError) as error:
            raise ValueError(
                f"{name} cannot take a step from the Brownian increment and the space–time Lévy "
                f"area, which are all that SDE draws: {error} Choose `diffrax.ShARK()`."
            ) from error
        if not jnp.isfinite(after).all():
            raise ValueError(
                f"{name} asks for the Brownian motion over other intervals than its step, which "
                "SDE does not draw. For `HalfSolver(solver)`, pass `solver` itself and twice the "
                "`substeps`. Otherwise choose `diffrax.ShARK()`."
            )


def noisy_step(
    solver: diffrax.AbstractSolver,
    drift: Field,
    diffusion: Field,
    state: Float[Array, " size"],
    time: Time,
    size: float,
    w: Float[Array, " sources"],
    h: Float[Array, " sources"],
) -> Float[Array, " size"]:
    """One Itô step. The diffusion gives a matrix, or its diagonal."""
    if type(solver) is diffrax.ShARK:
        return _additive_step(solver.tableau, drift, diffusion, state, time, size, w, h)

    def operator(t: ArrayLike, x: Array, args: None) -> Array | lineax.AbstractLinearOperator:
        # Held over the step, the noise is additive, and the two calculi agree.
        g = diffusion(jnp.asarray(t), x if isinstance(solver, diffrax.AbstractItoSolver) else state)
        if g.ndim == 2:
            return g
        # Milstein's method differentiates the diffusion as an array.
        dense = isinstance(solver, diffrax.ItoMilstein | diffrax.StratonovichMilstein)
        return jnp.diag(g) if dense else lineax.DiagonalLinearOperator(g)

    terms = diffrax.MultiTerm(as_term(drift), diffrax.ControlTerm(operator, _Drawn(w=w, h=h)))
    solver = configured(solver, None, size)
    memory = solver.init(terms, time, time + size, state, None)
    return solver.step(terms, time, time + size, state, None, memory, False)[0]


def _additive_step(
    tableau: diffrax.StochasticButcherTableau,
    drift: Field,
    diffusion: Field,
    state: Float[Array, " size"],
    time: Time,
    size: float,
    w: Float[Array, " sources"],
    h: Float[Array, " sources"],
) -> Float[Array, " size"]:
    """diffrax's step for additive noise, with its stages written out as in `_explicit_step`."""

    def times(g: Array, noise: Array) -> Array:
        return g * noise if g.ndim == 1 else jnp.dot(g, noise, precision="highest")

    assert tableau.coeffs_hh is not None
    early, late = diffusion(time, state), diffusion(time + size, state)
    by_w, by_h, changes = times(early, w), times(early, h), []
    for row, node, of_w, of_h in zip(
        [(), *tableau.a], [0, *tableau.c], tableau.coeffs_w.a, tableau.coeffs_hh.a, strict=True
    ):
        stage = state + float(of_w) * by_w + float(of_h) * by_h
        stage += sum(float(a) * change for a, change in zip(row, changes, strict=True))
        changes.append(size * drift(time + float(node) * size, stage))
    moved = sum(float(b) * change for b, change in zip(tableau.b_sol, changes, strict=True))
    return state + (moved + by_w + times(late - early, w / 2 - h))
