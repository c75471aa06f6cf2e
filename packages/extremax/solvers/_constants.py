"""An equation with errors in its constants, for a model that names no parameters."""

import itertools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.extend import core
from jaxtyping import Array, PyTree

from extremax._module import Module
from extremax.solvers._jaxprs import as_written, interpret

_ARITHMETIC = {"add", "sub", "mul", "div", "dot_general"}


class _Miscopied(Module):
    """`function`, with each value that enters arithmetic with the state off by one of `errors`.

    Equal numbers get the same error, as one parameter would, so symmetries and conserved sums hold.
    """

    function: Callable[..., PyTree]
    errors: Array

    def __call__(self, *arguments: PyTree) -> PyTree:
        at = min(len(arguments) - 1, 1)  # Of the state, in (x), (t, x) or (t, x, args).

        def of_state(state: PyTree) -> PyTree:
            return self.function(*arguments[:at], state, *arguments[at + 1 :])

        traced, shapes = jax.make_jaxpr(of_state, return_shape=True)(arguments[at])
        moving, seen = set(traced.jaxpr.invars), {}

        def miscopy(var: core.Var | core.Literal, value: PyTree) -> PyTree:
            if not jnp.issubdtype(dtype := jnp.result_type(value), jnp.inexact):
                return value
            number = abs(complex(value)) if isinstance(var, core.Literal) else var
            error = self.errors[seen.setdefault(number, len(seen)) % len(self.errors)]
            return value * (1 + error).astype(dtype)

        def operation(equation: core.JaxprEqn, inputs: list[PyTree]) -> list[PyTree]:
            moves = [isinstance(var, core.Var) and var in moving for var in equation.invars]
            moving.update(equation.outvars if any(moves) else ())
            # A function that its user compiled. Those of JAX's own keep their constants.
            if equation.primitive.name == "jit" and traced.eqns == [equation]:
                inner = equation.params["jaxpr"]
                moving.update(itertools.compress(inner.jaxpr.invars, moves))
                return interpret(inner, inputs, operation)
            if any(moves) and equation.primitive.name in _ARITHMETIC:
                each = zip(equation.invars, inputs, moves, strict=True)
                inputs = [value if own else miscopy(var, value) for var, value, own in each]
            return as_written(equation, inputs)

        found = interpret(traced, jax.tree.leaves(arguments[at]), operation)
        return jax.tree.structure(shapes).unflatten(found)
