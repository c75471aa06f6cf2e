"""Compilation for programs that take longer to compile than to run."""

import contextlib
import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar

import equinox as eqx
import jax

# On a CPU, the programs of a few small states compile in half the time so, and run as fast.
_QUICK = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_backend_optimization_level": 1,
    "xla_cpu_parallel_codegen_split_count": 1,
}
_Given = ParamSpec("_Given")
_Found = TypeVar("_Found")


@functools.cache
def _options() -> dict[str, bool | int]:
    """Those that this JAX knows."""
    known = {}
    for name, value in _QUICK.items() if jax.default_backend() == "cpu" else ():
        with contextlib.suppress(jax.errors.JaxRuntimeError):
            jax.jit(lambda x: x, compiler_options={name: value}).lower(0.0).compile()
            known[name] = value
    return known


def quickly_compiled(function: Callable[_Given, _Found]) -> Callable[_Given, _Found]:
    """As `eqx.filter_jit`, for a function that is never called within another's trace."""
    compiled = functools.cache(lambda: eqx.filter_jit(function, compiler_options=_options()))  # pyright: ignore[reportCallIssue]

    @functools.wraps(function)
    def call(*args: _Given.args, **kwargs: _Given.kwargs) -> _Found:
        return compiled()(*args, **kwargs)

    return call
