"""What the pipeline is asked: which system, and what counts as extreme in it."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from extremax.pipeline.cuts import cut_if_locking
from extremax.solvers import Layout, System

Function = Callable[..., jax.Array]
"""Of one state."""
CutRule = Callable[[list[np.ndarray], list[np.ndarray]], list[int]]
"""From each run's indicator and norm at every step, how many of those steps to keep."""


class Negated(eqx.Module):
    """The negative of a function of a state."""

    function: Function

    def __call__(self, state: jax.Array | np.ndarray) -> jax.Array:
        return jnp.negative(self.function(state))


@dataclass(frozen=True)
class Problem:
    """A system and what counts as extreme in it.

    Attributes:
        system: The dynamics, on one real array. It may still need the time, or a key.
        quantity: q, whose future the gradients are of.
        event_quantity: What must cross the threshold, if not q. A field makes events local.
        name: What the report calls that.
        cut: Finds where runs leave the attractor. `None` cuts only runs that blow up.
        batch: Runs that a device advances together, if the default does not suit.
        shift_axis: A periodic axis along which shifts change neither the dynamics nor q.
        layout: What the entries of that array are in the user's state.
        below: The user's events are low values. Both quantities here are the negatives of theirs.
        has_gradients: Whether the user's own system has, or `system` takes differences.
    """

    system: System
    quantity: Function
    event_quantity: Function | None = None
    name: str = "quantity"
    cut: CutRule | None = cut_if_locking
    batch: int | None = None
    shift_axis: int | None = None
    layout: Layout | None = None
    below: bool = False
    has_gradients: bool = True

    @property
    def indicator(self) -> Function:
        """The function of a state that defines events."""
        return self.quantity if self.event_quantity is None else self.event_quantity

    @property
    def sign(self) -> int:
        """Turns a value of either quantity into the user's."""
        return -1 if self.below else 1

    def mirrored(self) -> "Problem":
        """The problem whose events are the low values of this one's quantities."""
        event = self.event_quantity and Negated(self.event_quantity)
        return replace(self, quantity=Negated(self.quantity), event_quantity=event, below=True)

    @property
    def has_own_input(self) -> bool:
        """Whether a controller commands the system's own input, and not a forcing of the state."""
        return self.system.input_shape is not None

    def physical(self, state: np.ndarray) -> np.ndarray:
        """Which entries of a state are not merely carried along, as the phase of a drive is."""
        entries = self.system.physical_entries(jax.device_put(state))
        return np.ones(state.shape, bool) if entries is None else np.asarray(entries, bool)

    @property
    def discrete(self) -> np.ndarray | np.bool_:
        """The entries that stand for integer leaves."""
        return np.False_ if self.layout is None else self.layout._discrete

    @functools.cached_property
    def refined_system(self) -> System | None:
        """Repeats a stretch that blew up, or a gradient that looks wrong."""
        return self.system.with_half_step()
