"""A plant's inputs as one array of shares, and what lies between a command and its effect."""

import math
from collections.abc import Mapping

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from extremax._checks import finite_array
from extremax._module import Module

Shares = Float[Array, " inputs"]
"""Each entry's departure from rest, over its reach: the furthest that its bounds let it go."""
Pending = Float[Array, "rows inputs"]
"""The applied shares, then the last commands from the newest back. At rest, all are zero."""
_Numbers = tuple[float, ...]


class Actuators(Module):
    """The inputs, flattened and joined. Each tuple of numbers has one for each entry.

    Attributes:
        names: Of the inputs. A system's own array has none.
        shapes: Of each, or of that array.
        rest: The value with no control.
        low: The least value.
        high: The greatest.
        slew: The largest change of a command in a step.
        lag: The time constant from the command to the applied value, in steps.
        delay: In whole steps.
    """

    names: tuple[str, ...] = eqx.field(static=True)
    shapes: tuple[tuple[int, ...], ...] = eqx.field(static=True)
    rest: _Numbers = eqx.field(static=True)
    low: _Numbers = eqx.field(static=True)
    high: _Numbers = eqx.field(static=True)
    slew: _Numbers = eqx.field(static=True)
    lag: _Numbers = eqx.field(static=True)
    delay: tuple[int, ...] = eqx.field(static=True)

    @classmethod
    def of_shape(cls, shape: tuple[int, ...]) -> "Actuators":
        """For a system's own array, which acts at once and goes from −1 to 1."""
        each = ((x,) * math.prod(shape) for x in (0.0, -1.0, 1.0, math.inf, 0.0))
        return cls((), (shape,), *each, (0,) * math.prod(shape))  # pyright: ignore[reportCallIssue]

    @property
    def size(self) -> int:
        """How many entries there are."""
        return len(self.rest)

    @property
    def reach(self) -> np.ndarray:
        """The value of a share of 1."""
        reach = np.maximum(np.subtract(self.high, self.rest), np.subtract(self.rest, self.low))
        return np.where(reach > 0, reach, 1)

    @property
    def bounds(self) -> np.ndarray:
        """The lowest and the highest shares, `(2, inputs)`."""
        return (np.array([self.low, self.high]) - self.rest) / self.reach

    @property
    def parts(self) -> dict[str, slice]:
        """Where each input lies among the entries."""
        ends = np.cumsum([0, *map(math.prod, self.shapes)]).tolist()
        return dict(zip(self.names or ("input",), map(slice, ends, ends[1:]), strict=False))

    @property
    def reaction(self) -> int:
        """The steps from a decision until the slowest input has done most of what it asks."""
        return math.ceil(np.max(np.add(self.delay, self.lag) + self.reach / self.slew / 2))

    @property
    def remembered(self) -> np.ndarray:
        """Which entries of the pending array bear on what is applied later."""
        kept = np.maximum(self.delay, np.isfinite(self.slew))
        return np.vstack([np.greater(self.lag, 0), np.arange(max(*self.delay, 1))[:, None] < kept])

    def at_rest(self, dtype: np.dtype) -> Pending:
        """Before the first command."""
        return jnp.zeros(self.remembered.shape, dtype)

    def limited(self, pending: Pending, request: Shares, *, smooth: bool = False) -> Shares:
        """Within the bounds and the rate. A `smooth` limit on the rate passes gradients on.

        It also stays under the rate by the rounding of two values.
        """
        low, high = self.bounds.astype(request.dtype)
        request, slow = jnp.clip(request, low, high), np.isfinite(self.slew)
        if not slow.any():
            return request
        rounding = 4 * np.finfo(np.float32).eps * np.abs([self.low, self.high]).max(axis=0)
        slew = np.maximum(self.slew - rounding * smooth, np.divide(self.slew, 2)) / self.reach
        slew, change = np.where(slow, slew, 1).astype(request.dtype), request - pending[1]
        change = slew * jnp.tanh(change / slew) if smooth else jnp.clip(change, -slew, slew)
        return jnp.where(slow, pending[1] + change, request)

    def follow(self, pending: Pending, command: Shares) -> tuple[Pending, Shares]:
        """One step later, and the mean of the applied shares over that step."""
        commands = jnp.concatenate([command[None], pending[1:]])
        due, lag = commands[np.array(self.delay), np.arange(self.size)], np.array(self.lag)
        decay = np.exp(-1 / np.where(lag > 0, lag, 1)) * (lag > 0)
        last, mean = (
            due + x.astype(due.dtype) * (pending[0] - due) for x in (decay, lag * (1 - decay))
        )
        return jnp.concatenate([last[None], commands[:-1]]), mean

    def carry_out(self, pending: Pending, request: Shares) -> tuple[Pending, Shares, Shares]:
        """One step later; the command as it was limited; and what is applied."""
        command = self.limited(pending, request)
        pending, applied = self.follow(pending, command)
        return pending, command, applied

    def values(self, shares: Shares, *, bounded: bool = False) -> PyTree:
        """In the user's form and units. If `bounded`, not even rounding passes a bound."""
        dtype = shares.dtype
        flat = np.asarray(self.rest, dtype) + self.reach.astype(dtype) * shares
        if bounded:
            low, high = np.asarray(self.low, dtype), np.asarray(self.high, dtype)
            inner = np.where(low < self.low, np.nextafter(low, high), low)
            flat = jnp.clip(flat, inner, np.where(high > self.high, np.nextafter(high, low), high))
        arrays = [
            flat[at].reshape(s) for at, s in zip(self.parts.values(), self.shapes, strict=True)
        ]
        return dict(zip(self.names, arrays, strict=True)) if self.names else arrays[0]

    def shares(self, values: PyTree, dtype: np.dtype) -> Shares:
        """Undo `values`. An input that is left out rests."""
        if not self.names:
            return jnp.asarray(values, dtype).ravel()
        if not isinstance(values, Mapping) or not set(values) <= set(self.names):
            has = list(values) if isinstance(values, Mapping) else f"a {type(values).__name__}"
            raise TypeError(
                f"A command to this plant is a dict with values for {list(self.names)}, in their "
                f"own units, but this is {has}."
            )
        rest, parts = np.asarray(self.rest, dtype), []
        for (name, at), shape in zip(self.parts.items(), self.shapes, strict=True):
            value = finite_array(f"The command {name!r}", values.get(name, rest[at].reshape(shape)))
            if value.shape not in ((), shape):
                raise ValueError(
                    f"The command {name!r} must have shape {shape}, not {value.shape}."
                )
            parts.append(jnp.broadcast_to(value.astype(dtype), shape).ravel())
        return (jnp.concatenate(parts) - rest) / self.reach.astype(dtype)
