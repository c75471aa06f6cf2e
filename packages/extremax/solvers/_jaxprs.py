"""Running a user's traced function with some of its operations changed."""

from collections.abc import Callable

from jax.extend import core
from jaxtyping import PyTree

Operation = Callable[[core.JaxprEqn, list[PyTree]], list[PyTree]]
"""From an equation and the values of its inputs to those of its outputs."""


def as_written(equation: core.JaxprEqn, inputs: list[PyTree]) -> list[PyTree]:
    """The operation that changes nothing."""
    primitive = equation.primitive
    results = primitive.bind(*inputs, **primitive.get_bind_params(equation.params))
    return results if primitive.multiple_results else [results]


def interpret(
    traced: core.ClosedJaxpr, arguments: list[PyTree], operation: Operation
) -> list[PyTree]:
    """The flat outputs, with `operation` in place of each equation."""
    jaxpr = traced.jaxpr
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*traced.consts, *arguments], strict=True))

    def read(var: core.Var | core.Literal) -> PyTree:
        return var.val if isinstance(var, core.Literal) else values[var]

    for equation in jaxpr.eqns:
        results = operation(equation, [read(var) for var in equation.invars])
        values.update(zip(equation.outvars, results, strict=True))
    return [read(var) for var in jaxpr.outvars]
