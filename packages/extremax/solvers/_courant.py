"""Inner steps whose length follows the speed of the flow, and their adjoint.

Each step divides what is left of its interval into as many equal parts as the present speed calls
for. Derivatives hold the lengths of the steps fixed.

JAX cannot reverse a loop whose length depends on the data, so the backward pass is written out. Its
tape holds the velocity of each stage. On a small or a large grid it holds the modes, which take a
third of the room, and the velocity is found again.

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

from extremax._loops import checkpointed_scan, either, scan, unfused, varying_like
from extremax.solvers._exponential import Coefficients, integrating_factor_step
from extremax.solvers._linear import LinearMap, linear, precomputed
from extremax.solvers._vorticity import Vorticity

# For accuracy: the most radians by which a wave turns in a step, and the longest step.
_LARGEST_TURN = 12.0
_LONGEST_STEP = {3: 0.052, 4: 0.125}
# Past this many values on the tape, a gradient recomputes the steps instead.
_TAPE_VALUES = 2**26
_FRACTIONS = 16  # Of a step, in the table of speeds.

Tape = tuple[Array, ...]
"""For each stage of the scheme, its velocity or its modes in every step."""
Lengths = Float[Array, "intervals most"]
"""Of the steps in each interval, filled up with zeros: a step of no length changes nothing."""


@dataclass(frozen=True)
class Pace:
    """How to cross an interval. `speeds` are the highest that 1/16, 2/16, … steps can bear."""

    equation: Vorticity
    interval: float
    order: int
    speeds: tuple[float, ...]

    @property
    def most(self) -> int:
        return len(self.speeds) // _FRACTIONS

    def fits_tape(self, intervals: int) -> bool:
        """Whether a gradient over so many intervals keeps its stages."""
        return intervals * self.most * self.order * self.equation.kept.size <= _TAPE_VALUES

    def next_step(
        self, speed: Float[Array, ""], left: Float[Array, ""], taken: Int[Array, ""]
    ) -> Float[Array, ""]:
        """The length of a step that bears `speed`, with so much time `left` in the interval."""
        speeds = np.asarray(self.speeds, speed.dtype).reshape(-1, _FRACTIONS)
        too_few = jnp.sum(speed >= speeds, dtype=speed.dtype)
        wanted = jnp.ceil((too_few + 1) * left / (_FRACTIONS * self.interval) - 1e-3)
        return left / jnp.clip(wanted, 1, (self.most - taken).astype(speed.dtype))

    def stepper(self, length: Float[Array, ""]) -> Callable[..., Coefficients]:
        """A step, as a function of the nonlinear term and the modes."""
        return integrating_factor_step(self.equation.decay(length / 2), length, self.order)


@functools.cache
def pace_for(equation: Vorticity, interval: float, order: int, most: int) -> Pace:
    """From the linear stability of a wave of each kept length in a uniform stream."""
    turns = np.linspace(0, _LARGEST_TURN, 2000)
    growth = np.abs(sum((1j * turns) ** n / math.factorial(n) for n in range(order + 1)))
    growth = np.log(np.maximum.accumulate(growth)) + 1e-9 * turns
    k = np.linspace(1, equation.fastest_wavenumber, 100)
    h = interval * _FRACTIONS / np.arange(1, _FRACTIONS * most + 1)[:, None]
    stable = np.interp(h * k**2 / equation.reynolds + 1e-8, growth, turns) / (h * k)
    # The peak speed holds in too small a region to amplify a long wave as a stream would. This
    # lies about a twentieth under where gradients in the strongest bursts begin to go wrong.
    peak_over_stream = np.minimum(0.93 + 200 / k**2, 1.275)
    speeds = (peak_over_stream * stable).min(axis=1) * (h[:, 0] <= _LONGEST_STEP[order])
    return Pace(equation, interval, order, tuple(speeds.tolist()))


def _forward(
    pace: Pace, intervals: int, c: Coefficients, source: Coefficients, *, taped: bool
) -> tuple[Coefficients, Lengths, Tape]:
    """The modes after each interval, the lengths of its steps, and the tape."""
    equation, real = pace.equation, c.real.dtype
    write = functools.partial(
        jax.lax.dynamic_update_index_in_dim, axis=0, allow_negative_indices=False
    )

    def cross(carry: PyTree, first_row: Int[Array, ""]) -> tuple[PyTree, PyTree]:
        def advance(state: PyTree) -> PyTree:
            k, left, lengths, c, tape = state
            first, stages = equation.velocity(c), []
            length = pace.next_step(equation.speed(first), left, k)

            def nonlinear(stage: Coefficients) -> Coefficients:
                velocity = equation.velocity(stage) if stages else first
                stages.append(velocity if equation.fills_cache else stage)
                return equation.advection(velocity, source)

            c = pace.stepper(length)(nonlinear, c)
            tape = tuple(write(t, x, first_row + k) for t, x in zip(tape, stages, strict=False))
            return k + 1, left - length, write(lengths, length, k), c, tape

        clock = varying_like((jnp.full((), pace.interval, real), jnp.zeros(pace.most, real)), c)
        _, _, lengths, end, tape = jax.lax.while_loop(
            lambda state: unvmap_any(state[1] > 0), advance, (jnp.int32(0), *clock, *carry)
        )
        return (end, tape), (end, lengths)

    stage = jax.eval_shape(equation.velocity, c) if equation.fills_cache else c
    rows = (intervals * pace.most, *stage.shape)
    tape = varying_like(tuple(jnp.zeros(rows, stage.dtype) for _ in range(pace.order * taped)), c)
    first_rows = pace.most * jnp.arange(intervals, dtype=jnp.int32)
    (_, tape), (ends, lengths) = jax.lax.scan(cross, (c, tape), first_rows)
    return ends, lengths, tape


def _backward(pace: Pace, lengths: Lengths, tape: Tape, cotangents: Coefficients) -> Coefficients:
    """From the cotangents of the ends, those of the first modes and of the source, stacked."""
    equation = pace.equation
    read = functools.partial(
        jax.lax.dynamic_index_in_dim, keepdims=False, allow_negative_indices=False
    )

    def velocity_at(rows: Array, row: Int[Array, ""]) -> PyTree:
        if equation.fills_cache:
            return unfused(lambda rows: read(rows, row), rows, row < 0)
        return equation.velocity(read(rows, row))

    def cross(carry: PyTree, given: PyTree) -> tuple[PyTree, None]:
        first_row, lengths, cotangent = given
        longest = unvmap_max(jnp.sum(lengths > 0, dtype=jnp.int32))

        def retreat(done: PyTree, carry: PyTree) -> PyTree:
            (adjoint, total), k = carry, longest - 1 - done
            step = pace.stepper(read(lengths, k))

            def tangent(dc: Coefficients, ds: Coefficients) -> Coefficients:
                stages = iter(tape)

                def nonlinear(d: Coefficients) -> Coefficients:
                    velocity = varying_like(velocity_at(next(stages), first_row + k), d)
                    return jax.jvp(equation.advection, (velocity, d), (equation.velocity(d), ds))[1]

                return step(nonlinear, dc)

            before, gain = jax.vjp(tangent, adjoint, total)[1](adjoint)
            return before, total + gain

        start = carry[0] + cotangent, carry[1]
        return jax.lax.fori_loop(jnp.int32(0), longest, retreat, start), None

    zero = varying_like(jnp.zeros_like(cotangents[0]), cotangents)
    first_rows = pace.most * jnp.arange(len(lengths), dtype=jnp.int32)
    given = first_rows, lengths, cotangents
    return jnp.stack(jax.lax.scan(cross, (zero, zero), given, reverse=True)[0])


def _replay(pace: Pace, lengths: Lengths, inputs: Coefficients) -> Coefficients:
    """The same ends, by loops of fixed length that JAX can differentiate in any way."""
    c, source = inputs
    nonlinear = functools.partial(pace.equation.nonlinear, source=source)

    def cross(c: Coefficients, lengths: Float[Array, " most"]) -> tuple[Coefficients, Coefficients]:
        def advance(c: Coefficients, k: Int[Array, ""]) -> tuple[Coefficients, None]:
            due = unvmap_any(lengths[k] > 0)
            return either(due, lambda: pace.stepper(lengths[k])(nonlinear, c), lambda: c), None

        end = checkpointed_scan(advance, c, pace.most)[0]
        return end, end

    return scan(cross, c, jax.lax.stop_gradient(lengths))[1]


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _evolve(pace: Pace, intervals: int, inputs: Coefficients) -> Coefficients:
    return _forward(pace, intervals, *inputs, taped=False)[0]


@_evolve.defjvp
def _evolve_jvp(
    pace: Pace, intervals: int, primals: tuple[Coefficients], tangents: tuple[Coefficients]
) -> tuple[Coefficients, Coefficients]:
    (inputs,), (change,), taped = primals, tangents, pace.fits_tape(intervals)
    ends, lengths, tape = _forward(pace, intervals, *jax.lax.stop_gradient(inputs), taped=taped)
    replay = functools.partial(_replay, pace)

    def push(given: Sequence[Array], change: Coefficients) -> Coefficients:
        return jax.jvp(functools.partial(replay, given[0]), (given[1],), (change,))[1]

    def pull_slowly(lengths: Array, inputs: Coefficients, cotangents: Coefficients) -> Coefficients:
        return jax.vjp(functools.partial(replay, lengths), inputs)[1](cotangents)[0]

    def pull(given: Sequence[Array], cotangents: Coefficients) -> Coefficients:
        lengths, inputs, *tape = given
        found = _backward(pace, lengths, tuple(tape), jax.lax.stop_gradient(cotangents))
        return precomputed(pull_slowly, found, lengths, inputs, cotangents)

    given, ends = [lengths, inputs, *tape], precomputed(replay, ends, lengths, inputs)
    if not taped:
        return ends, push(given, change)
    return ends, linear(LinearMap(push, pull), given, change, ends.shape)


def evolve(pace: Pace, intervals: int, c: Coefficients, source: Coefficients) -> Coefficients:
    """The modes after each of so many intervals."""
    return _evolve(pace, intervals, jnp.stack([c, source]))
