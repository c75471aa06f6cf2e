"""The types of what users hand over: arrays in any form, states, and functions of a state."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Protocol, runtime_checkable

import equinox as eqx
import numpy as np
from jaxtyping import Array, ArrayLike, PyTree


@runtime_checkable
class SupportsArray(Protocol):
    """What `numpy.asarray` converts: a pandas or xarray object, an HDF5 dataset."""

    def __array__(self) -> np.ndarray: ...


if TYPE_CHECKING:
    ArrayInput = ArrayLike | SupportsArray | Sequence["ArrayInput"]
    """One array: NumPy's (masked or mapped too) or JAX's, a number, or nested lists of those."""
else:
    # A tree gets past beartype, so that `real_array` can refuse it with the fix.
    ArrayInput = ArrayLike | SupportsArray | Sequence | Mapping | eqx.Module

State = PyTree
"""A state as its user writes it: an array or a tree of arrays, real or complex.

A tree may also have integer or Boolean leaves, which are carried and never forced.
"""

Quantity = Callable[[State], Array]
"""q, a real function of one state: a number, or a field."""

Observable = Callable[[State], PyTree]
"""What to record of one state: any tree of arrays."""
