"""Which axes of a user's state are space, and which of those are periodic, told from the data."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import equinox as eqx
import jax
import numpy as np

from extremax.pipeline.runs import constants
from extremax.solvers import System

_SAMPLES = 256


class Transposed(System):
    """A system that wants the axes of a state in another order."""

    system: System
    order: tuple[int, ...] = eqx.field(static=True)
    dt: float = eqx.field(static=True)

    def advance(self, state: jax.Array, forcing: jax.Array | None) -> jax.Array:
        forcing = None if forcing is None else forcing.transpose(self.order)
        return self.system(state.transpose(self.order), forcing).transpose(np.argsort(self.order))


@dataclass(frozen=True)
class Grid:
    """The layout of a state: `axes` are space, in rising order, and the others are channels."""

    shape: tuple[int, ...]
    axes: tuple[int, ...]
    periodic: tuple[bool, ...]

    @property
    def order(self) -> tuple[int, ...]:
        """The channel axes, then those of space."""
        return (*(a for a in range(len(self.shape)) if a not in self.axes), *self.axes)

    @property
    def design(self) -> dict[str, int | tuple[float, ...]]:
        """What `surrogates.untrained` must know of it."""
        padding = tuple(0.0 if wraps else constants.PADDING for wraps in self.periodic)
        return {"spatial_dims": len(self.axes), "padding": padding}

    def arrange(self, states: np.ndarray) -> np.ndarray:
        """A batch of states, with their axes in `order`."""
        return states.transpose(0, *(1 + axis for axis in self.order))

    def fields(self, states: np.ndarray | jax.Array) -> np.ndarray:
        """A batch of states as `(states, channels, *space)`."""
        lengths = (self.shape[axis] for axis in self.axes)
        return self.arrange(np.asarray(states)).reshape(len(states), -1, *lengths)

    def restore(self, system: System) -> System:
        """A system on arranged states, as one on the user's."""
        in_order = self.order == tuple(range(len(self.shape)))
        return (
            system
            if in_order
            else Transposed(system=system, order=self.order, dt=cast(float, system.dt))
        )

    def wave_shares(self, mode: np.ndarray | jax.Array) -> np.ndarray:
        """The share of a mode's norm² at each wavenumber, without signs."""
        field = self.fields(np.asarray(mode, float)[None])[0]
        power = (np.abs(np.fft.fftn(field, axes=range(1, field.ndim))) ** 2).sum(0)
        shares = np.zeros(power.shape)
        folded = (np.minimum(np.arange(n), n - np.arange(n)) for n in power.shape)
        np.add.at(shares, np.ix_(*folded), power / power.sum())
        return shares

    def dominant_wave(self, mode: np.ndarray | jax.Array) -> tuple[tuple[int, ...], float]:
        """The wavenumber that holds the largest of those shares, and that share."""
        shares = self.wave_shares(mode)
        return tuple(map(int, np.unravel_index(shares.argmax(), shares.shape))), float(shares.max())


def find_grid(
    snapshots: np.ndarray, axes: Sequence[int] | None, periodic: bool | Sequence[bool] | None
) -> Grid:
    """Whatever is `None` is told from the fluctuations of `snapshots`."""
    shape = snapshots.shape[1:]
    sample = snapshots[:: -(-len(snapshots) // _SAMPLES)].astype(float)
    sample -= sample.mean(0)
    if axes is None:
        axes = [a for a in range(len(shape)) if _is_smooth(np.moveaxis(sample, 1 + a, 0))][-3:]
    wanted = [axis % len(shape) for axis in axes if -len(shape) <= axis < len(shape)]
    if len(set(wanted)) != len(axes) or len(axes) > 3:
        raise ValueError(
            f"grid_axes must be at most 3 different axes of a state of shape {shape}, counted "
            f"from 0 without the axis of time, but is {tuple(axes)}."
        )
    if periodic is None:
        periodic = [_wraps(np.moveaxis(sample, 1 + axis, 0)) for axis in wanted]
    flags = list(periodic) if isinstance(periodic, Sequence) else [periodic]
    flags = flags * len(wanted) if len(flags) == 1 else flags
    if len(flags) != len(wanted):
        raise ValueError(
            f"periodic must hold one value, or one for each of the {len(wanted)} axes of space, "
            f"but holds {len(flags)}."
        )
    pairs = sorted(zip(wanted, map(bool, flags), strict=True))
    return Grid(shape, tuple(axis for axis, _ in pairs), tuple(wraps for _, wraps in pairs))


def _is_smooth(slices: np.ndarray) -> bool:
    if len(slices) < constants.SHORTEST_AXIS:
        return False
    # Each cell in its own unit, or a few large columns would speak for all.
    deviation = slices.std(axis=1, keepdims=True)
    slices = slices / np.where(deviation > 0, deviation, np.inf)
    return _correlation(slices[:-1], slices[1:]) > constants.NEIGHBOUR_CORRELATION


def _wraps(slices: np.ndarray) -> bool:
    """Whether the step from the last cell to the first is like the steps on either side of it."""
    if len(slices) < 3:
        return False
    pairs = [(slices[i - 1], slices[i]) for i in (-1, 0, 1)]
    before, across, after = (np.linalg.norm(a - b) for a, b in pairs)
    # Where cells are coarse, unrelated ends differ little more than neighbours do.
    left, seam, right = (_correlation(a, b) for a, b in pairs)
    alike = min(before, after) / 2 < across < 1.5 * max(before, after)
    return bool(alike and seam > 0.8 * min(left, right))


def _correlation(a: np.ndarray, b: np.ndarray) -> float:
    return float(np.sum(a * b) / (np.linalg.norm(a) * np.linalg.norm(b) or 1))
