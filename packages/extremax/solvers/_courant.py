"""Inner steps whose length follows the speed of the flow, and their adjoint.

Each interval takes as many equal steps as the speed at its start calls for. If the flow has outrun
them by its end, it is taken again with more. Derivatives hold the numbers of steps fixed.

JAX cannot reverse a loop whose length depends on the data, so the backward pass is written out. Its
tape holds the modes of each stage, which take a quarter of the room of the velocities.

A batch runs for as long as its fastest member needs, and the others wait, so that no result
depends on the rest of the batch.
"""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from equinox.internal import unvmap_any, unvmap_max
from jaxtyping import Array, Float, Int, PyTree

from extremax._loops import checkpointed_scan, either, scan, varying_like
from extremax.solvers._exponential import Coefficients, integrating_factor_step
from extremax.solvers._linear import LinearMap, linear, precomputed
from extremax.solvers._vorticity import Vorticity

# The flow seldom gains more speed than this within an interval.
_HEADROOM = 1.05
# For accuracy: the most radians by which a wave turns in a step, and the longest step.
_LARGEST_TURN = 12.0
_LONGEST_STEP = {3: 0.052, 4: 0.085}
# Past this many values on the tape, a gradient recomputes the steps instead.
_TAPE_VALUES = 2**26

Tape = tuple[Coefficients, ...]
"""For each stage of the scheme, its input in every step."""


@dataclass(frozen=True)
class Pace:
    """How to cross an interval. `speeds` are the highest that 1, 2, … steps can bear."""

    equation: Vorticity
    interval: float
    order: int
    speeds: tuple[float, ...]

    @property
    def most(self) -> int:
        return len(self.speeds)

    def fits_tape(self, intervals: int) -> bool:
        """Whether a gradient over so many intervals keeps its stages."""
        return intervals * self.most * self.order * self.equation.kept.size <= _TAPE_VALUES

    def steps_for(self, speed: Float[Array, ""]) -> Int[Array, ""]:
        """The fewest steps that bear `speed`. For NaN, the most."""
        enough = speed <= np.asarray(self.speeds[:-1], speed.dtype)
        return self.most - jnp.sum(enough, dtype=jnp.int32)

    def stepper(self, count: Int[Array, ""], like: Coefficients) -> Callable[..., Coefficients]:
        """One of `count` steps, as a function of the nonlinear term and the modes."""
        dtype = like.real.dtype
        length = self.interval / count.astype(dtype)
        return integrating_factor_step(self.equation.linear.astype(dtype), length, self.order)


@functools.cache
def pace_for(equation: Vorticity, interval: float, order: int, most: int) -> Pace:
    """From the linear stability of a wave of each kept length in a uniform stream."""
    turns = np.linspace(0, _LARGEST_TURN, 2000)
    growth = np.abs(sum((1j * turns) ** n / math.factorial(n) for n in range(order + 1)))
    growth = np.log(np.maximum.accumulate(growth)) + 1e-9 * turns
    k = np.linspace(1, equation.highest_wavenumber, 100)
    h = interval / np.arange(1, most + 1)[:, None]
    stable = np.interp(h * k**2 / equation.reynolds + 1e-8, growth, turns) / (h * k)
    # The peak speed holds in too small a region to amplify a long wave as a stream would. This
    # lies about a tenth under where gradients began to go wrong, from Re = 40 to 100.
    peak_over_stream = np.minimum(0.95 + 205 / k**2, 1.3)
    speeds = (peak_over_stream * stable).min(axis=1) * (h[:, 0] <= _LONGEST_STEP[order])
    return Pace(equation, interval, order, tuple(speeds.tolist()))


def _forward(
    pace: Pace, intervals: int, c: Coefficients, source: Coefficients, *, taped: bool
) -> tuple[Coefficients, Int[Array, " intervals"], Tape]:
    """The modes after each interval, its number of steps, and the tape."""

    def cross(carry: PyTree, first_row: Int[Array, ""]) -> tuple[PyTree, PyTree]:
        start, first_speed, tape = carry

        def attempt(state: PyTree) -> PyTree:
            *_, count, tape = state
            step = pace.stepper(count, start)

            def advance(k: PyTree, carry: PyTree) -> PyTree:
                (c, tape), stages = carry, []

                def nonlinear(stage: Coefficients) -> Coefficients:
                    stages.append(stage)
                    return pace.equation.nonlinear(stage, source)

                after = jnp.where(k < count, step(nonlinear, c), c)
                write = functools.partial(jax.lax.dynamic_update_index_in_dim, axis=0)
                pairs = zip(tape, stages, strict=False)
                return after, tuple(write(rows, stage, first_row + k) for rows, stage in pairs)

            end, tape = jax.lax.fori_loop(jnp.int32(0), unvmap_max(count), advance, (start, tape))
            speed = pace.equation.speed(end)
            outrun = (pace.steps_for(speed) > count) & jnp.isfinite(first_speed)
            wanted = jnp.where(outrun, pace.steps_for(_HEADROOM * speed), count)
            return end, speed, count, wanted, tape

        count = jnp.where(jnp.isfinite(first_speed), pace.steps_for(_HEADROOM * first_speed), 1)
        end, speed, count, _, tape = jax.lax.while_loop(
            lambda state: unvmap_any(state[3] > state[2]),
            attempt,
            (start, first_speed, 0 * count, count, tape),
        )
        return (end, speed, tape), (end, count)

    rows = (intervals * pace.most, *c.shape)
    tape = varying_like(tuple(jnp.zeros(rows, c.dtype) for _ in range(pace.order * taped)), c)
    first_rows = pace.most * jnp.arange(intervals, dtype=jnp.int32)
    (*_, tape), (ends, counts) = jax.lax.scan(cross, (c, pace.equation.speed(c), tape), first_rows)
    return ends, counts, tape


def _backward(
    pace: Pace, counts: Int[Array, " intervals"], tape: Tape, cotangents: Coefficients
) -> Coefficients:
    """From the cotangents of the ends, those of the first modes and of the source, stacked."""

    def cross(carry: PyTree, given: PyTree) -> tuple[PyTree, None]:
        first_row, count, cotangent = given
        step, longest = pace.stepper(count, cotangent), unvmap_max(count)

        def retreat(done: PyTree, carry: PyTree) -> PyTree:
            (adjoint, total), k = carry, longest - 1 - done

            def tangent(dc: Coefficients, ds: Coefficients) -> Coefficients:
                stages = (jax.lax.dynamic_index_in_dim(x, first_row + k, 0, False) for x in tape)

                def nonlinear(d: Coefficients) -> Coefficients:
                    stage = varying_like(next(stages), d)
                    return jax.jvp(pace.equation.nonlinear, (stage, stage), (d, ds))[1]

                return step(nonlinear, dc)

            before, gain = jax.vjp(tangent, adjoint, total)[1](adjoint)
            return jnp.where(k < count, before, adjoint), jnp.where(k < count, total + gain, total)

        start = carry[0] + cotangent, carry[1]
        return jax.lax.fori_loop(jnp.int32(0), longest, retreat, start), None

    zero = varying_like(jnp.zeros_like(cotangents[0]), cotangents)
    first_rows = pace.most * jnp.arange(len(counts), dtype=jnp.int32)
    given = first_rows, counts, cotangents
    return jnp.stack(jax.lax.scan(cross, (zero, zero), given, reverse=True)[0])


def _replay(pace: Pace, counts: Int[Array, " intervals"], inputs: Coefficients) -> Coefficients:
    """The same ends, by loops of fixed length that JAX can differentiate in any way."""
    c, source = inputs

    def cross(c: Coefficients, count: Int[Array, ""]) -> tuple[Coefficients, Coefficients]:
        step = functools.partial(
            pace.stepper(count, c), functools.partial(pace.equation.nonlinear, source=source)
        )

        def advance(c: Coefficients, k: Int[Array, ""]) -> tuple[Coefficients, None]:
            due = k < count
            return either(unvmap_any(due), lambda: jnp.where(due, step(c), c), lambda: c), None

        end = checkpointed_scan(advance, c, pace.most)[0]
        return end, end

    return scan(cross, c, counts)[1]


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _evolve(pace: Pace, intervals: int, inputs: Coefficients) -> Coefficients:
    return _forward(pace, intervals, *inputs, taped=False)[0]


@_evolve.defjvp
def _evolve_jvp(
    pace: Pace, intervals: int, primals: tuple[Coefficients], tangents: tuple[Coefficients]
) -> tuple[Coefficients, Coefficients]:
    (inputs,), (change,), taped = primals, tangents, pace.fits_tape(intervals)
    ends, counts, tape = _forward(pace, intervals, *jax.lax.stop_gradient(inputs), taped=taped)
    replay = functools.partial(_replay, pace)

    def push(given: Sequence[Array], change: Coefficients) -> Coefficients:
        return jax.jvp(functools.partial(replay, given[0]), (given[1],), (change,))[1]

    def pull_slowly(counts: Array, inputs: Coefficients, cotangents: Coefficients) -> Coefficients:
        return jax.vjp(functools.partial(replay, counts), inputs)[1](cotangents)[0]

    def pull(given: Sequence[Array], cotangents: Coefficients) -> Coefficients:
        counts, inputs, *tape = given
        found = _backward(pace, counts, tuple(tape), jax.lax.stop_gradient(cotangents))
        return precomputed(pull_slowly, found, counts, inputs, cotangents)

    given, ends = [counts, inputs, *tape], precomputed(replay, ends, counts, inputs)
    if not taped:
        return ends, push(given, change)
    return ends, linear(LinearMap(push, pull), given, change, ends.shape)


def evolve(pace: Pace, intervals: int, c: Coefficients, source: Coefficients) -> Coefficients:
    """The modes after each of so many intervals."""
    return _evolve(pace, intervals, jnp.stack([c, source]))
