"""Compilation for programs that take longer to compile than to run."""

import contextlib
import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar

import equinox as eqx
import jax

# On a CPU, small programs and chains of matrix products compile in half the time so, and run as
# fast. Gathers and FFTs would not.
_QUICK = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_backend_optimization_level": 1,
    "xla_cpu_parallel_codegen_split_count": 1,
    "xla_cpu_prefer_vector_width": 512,
    # A call of the library costs more than a short sum does.
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
}
_Given = ParamSpec("_Given")
_Found = TypeVar("_Found")


@functools.cache
def _options() -> dict[str, bool | int | str]:
    """Those that this JAX knows."""
    if jax.default_backend() != "cpu":
        return {}
    return _QUICK if _knows(_QUICK) else {k: x for k, x in _QUICK.items() if _knows({k: x})}


def _knows(options: dict[str, bool | int | str]) -> bool:
    with contextlib.suppress(jax.errors.JaxRuntimeError):
        return bool(jax.jit(lambda x: x, compiler_options=options).lower(0.0).compile())
    return False


def quickly_compiled(function: Callable[_Given, _Found]) -> Callable[_Given, _Found]:
    """As `eqx.filter_jit`, for a function that is never called within another's trace."""
    compiled = functools.cache(lambda: eqx.filter_jit(function, compiler_options=_options()))  # pyright: ignore[reportCallIssue]

    @functools.wraps(function)
    def call(*args: _Given.args, **kwargs: _Given.kwargs) -> _Found:
        return compiled()(*args, **kwargs)

    return call
