"""The precision of matrix products in users' own functions."""

import contextlib
from collections.abc import Iterator

import jax


@contextlib.contextmanager
def precisely() -> Iterator[None]:
    """Trace at the highest precision, unless the user has set one. It also serves as a decorator.

    A GPU would otherwise round float32 factors to 10 bits, which ruins error control and gradients.
    """
    with jax.default_matmul_precision(jax.default_matmul_precision.value or "highest"):
        yield
