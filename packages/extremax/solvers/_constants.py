"""An equation with errors in its constants, for a model that names no parameters."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.extend import core
from jaxtyping import Array, PyTree

from extremax._module import Module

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
        leaves = jax.tree.leaves(arguments[at])
        found = _evaluate(traced, leaves, [True] * len(leaves), self.errors, {})
        return jax.tree.structure(shapes).unflatten(found)


def _evaluate(
    traced: core.ClosedJaxpr,
    arguments: list[PyTree],
    of_state: list[bool],
    errors: Array,
    seen: dict[object, int],
) -> list[PyTree]:
    jaxpr = traced.jaxpr
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*traced.consts, *arguments], strict=True))
    moving = {var for var, moves in zip(jaxpr.invars, of_state, strict=True) if moves}

    def read(var: core.Var | core.Literal) -> PyTree:
        return var.val if isinstance(var, core.Literal) else values[var]

    def miscopy(var: core.Var | core.Literal) -> PyTree:
        dtype = jnp.result_type(value := read(var))
        if not jnp.issubdtype(dtype, jnp.inexact):
            return value
        index = seen.setdefault(
            abs(complex(value)) if isinstance(var, core.Literal) else var, len(seen)
        )
        return value * (1 + errors[index % len(errors)]).astype(dtype)

    for equation in jaxpr.eqns:
        moves = [isinstance(var, core.Var) and var in moving for var in equation.invars]
        wrong = any(moves) and equation.primitive.name in _ARITHMETIC
        pairs = zip(equation.invars, moves, strict=True)
        inputs = [miscopy(var) if wrong and not own else read(var) for var, own in pairs]
        # A function that its user compiled. Those of JAX's own keep their constants.
        if equation.primitive.name == "jit" and len(jaxpr.eqns) == 1:
            results = _evaluate(equation.params["jaxpr"], inputs, moves, errors, seen)
        else:
            results = _apply(equation, inputs)
        values.update(zip(equation.outvars, results, strict=True))
        moving.update(equation.outvars if any(moves) else ())
    return [read(var) for var in jaxpr.outvars]


def _apply(equation: core.JaxprEqn, inputs: list[PyTree]) -> list[PyTree]:
    results = equation.primitive.bind(
        *inputs, **equation.primitive.get_bind_params(equation.params)
    )
    return results if equation.primitive.multiple_results else [results]
