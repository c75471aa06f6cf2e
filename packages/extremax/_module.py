"""The base of our fitted objects."""

import equinox as eqx


class Module(eqx.Module):
    """An Equinox module that plain `jax.jit` accepts as a function, and whose methods it accepts.

    `jax.jit` hashes what it is given, and Equinox cannot hash a module that holds arrays.
    """

    def __hash__(self) -> int:
        try:
            return super().__hash__()
        except TypeError:
            return id(self)
