"""The route of `analyze` for events that are local in a periodic field."""

import functools
from typing import Any

import equinox as eqx
import numpy as np

from extremax import control
from extremax.analysis import account
from extremax.analysis.local_modes import Axes, modes_of_field
from extremax.analysis.pipeline import COBRAS, Mechanism
from extremax.analysis.problem import Problem
from extremax.analysis.routes import Route
from extremax.cobras._group import state_axes
from extremax.report import fields
from extremax.report.page import Picture

# Rates of damping, in units of 1/lead.
_RUNGS = (0.3, 1.0, 3.0, 10.0, 30.0, 100.0)
_SHOWN_CHANNELS = 4
_SHOWN_SNAPSHOTS = 200
_SURVEYED_SNAPSHOTS = 32
_LIKE_NEIGHBOURS = 0.9


def route(problem: Problem, state: np.ndarray, spatial_axes: tuple[int, ...]) -> Route:
    """Localized modes, and the damping law on them. Refuses a problem that shifts would change."""
    axes = state_axes("spatial_axes", spatial_axes, state.shape)
    _require_fields(problem, state, axes)
    find_modes = functools.partial(modes_of_field, axes=axes)
    return Route(find_modes, "damping law", _law, _gains, _pictures)


def _require_fields(problem: Problem, state: np.ndarray, axes: Axes) -> None:
    space = tuple(state.shape[axis] for axis in axes)
    # A smooth or uniform start could hide a lack of symmetry.
    noise = np.random.default_rng(0).normal(size=state.shape) * 0.01 * (np.abs(state).max() or 1)
    state, shift = state + noise.astype(state.dtype), tuple(range(1, len(axes) + 1))
    of_field = tuple(range(len(axes)))
    checks = {
        "The system": (lambda x: problem.system(x) - x, state.shape, axes),
        "quantity": (problem.quantity, space, of_field),
        "event_quantity": (problem.indicator, space, of_field),
    }
    for name, (function, shape, along) in checks.items():
        compiled = eqx.filter_jit(function)
        plain, moved = (np.asarray(compiled(x)) for x in (state, np.roll(state, shift, axes)))
        if plain.shape != shape:
            raise ValueError(
                f"With spatial_axes, {name} must return a value for each point, of shape {shape}, "
                f"but returns shape {plain.shape}."
            )
        rounding = 1e-5 * np.linalg.norm(state) if name == "The system" else 0
        miss = np.linalg.norm(moved - np.roll(plain, shift, along))
        if miss > 1e-2 * np.linalg.norm(plain) + rounding:
            raise ValueError(
                f"{name} does not commute with shifts along spatial_axes, so modes found at one "
                "point would not hold at another. Name only periodic axes along which nothing in "
                "the equations varies, in the order of the quantity's axes."
            )


def _snapshots(found: Mechanism) -> tuple[np.ndarray, np.ndarray]:
    """The good training snapshots, and the indicator at each."""
    runs = found.training
    return runs.states[runs.usable()], runs.values[:, :: runs.stride][runs.usable()]


def gate_stride(projection: Any, states: np.ndarray) -> int:
    """The spacing, in grid points, within which z keeps a correlation of 0.9 along every axis."""
    z = np.asarray(projection.encode(states[:: -(-len(states) // _SURVEYED_SNAPSHOTS)]))
    pooled = tuple(range(z.ndim - 1))
    z = (z - z.mean(pooled)) / np.maximum(z.std(pooled), np.finfo(z.dtype).tiny)
    for stride in range(1, min(projection.space_shape)):
        alike = (np.mean(z * np.roll(z, stride + 1, axis)) for axis in pooled[1:])
        if min(alike) < _LIKE_NEIGHBOURS:
            return stride
    return 1


def _law(_: Problem, found: Mechanism, gain: float) -> control.Controller:
    """Damp towards the mean of each channel, with the ceiling at the largest nominal departure."""
    (states, values), axes = _snapshots(found), found.projection.spatial_axes
    rest = states.mean(axis=(0, *axes), keepdims=True, dtype=float).astype(states.dtype)
    departures = np.moveaxis(states - rest, axes, range(1, len(axes) + 1))
    sizes = np.linalg.norm(departures.reshape(*values.shape, -1), axis=-1)
    stride = gate_stride(found.projection, states)
    return control.Damping(
        found.projection,
        found.classifier,
        gain,
        sizes[values <= found.threshold].max(),
        margin=0.5,
        smoothing=stride,
        stride=stride,
        rest=np.broadcast_to(rest[0], states.shape[1:]),
    )


def _gains(problem: Problem, found: Mechanism) -> list[float]:
    # The gate and the guard together must not take more than the whole departure in one step.
    rates = {min(rung / max(found.plan.lead, 1), 0.5) / problem.system.dt for rung in _RUNGS}
    return sorted(float(f"{rate:.3g}") for rate in rates)


def _pictures(problem: Problem, found: Mechanism) -> list[Picture]:
    axes, space = found.projection.spatial_axes, found.projection.space_shape
    families = {
        name: np.moveaxis(np.fft.fftshift(modes, axes), axes, range(-len(axes), 0)).reshape(
            len(modes), -1, *space
        )[:, :_SHOWN_CHANNELS]
        for name, modes in account.mode_families(found).items()
    }
    note = (
        "The modes are localized: each is drawn about the middle of the grid, and slides over it."
    )
    return [_warnings_picture(problem, found), account.modes_picture(families, note)]


def _warnings_picture(problem: Problem, found: Mechanism) -> Picture:
    """The line along the first spatial axis through the highest point of the test runs."""
    test, dt = found.test, problem.system.dt
    run = int(
        np.argmax(
            [v[:n].max(initial=-np.inf) for v, n in zip(test.values, test.lengths, strict=True)]
        )
    )
    values = test.values[run, : test.lengths[run]]
    time, _, *across = np.unravel_index(values.argmax(), values.shape)
    first = max(int(time) // test.stride - _SHOWN_SNAPSHOTS * 3 // 4, 0)
    last = min(first + _SHOWN_SNAPSHOTS, int(test.usable()[run].sum()))
    z = test.records[COBRAS][(run, slice(first, last), slice(None), *across)]
    line = values[(slice(first * test.stride, last * test.stride), slice(None), *across)]
    times = (first * test.stride + np.array([0, len(line)])) * dt
    extent = (0, line.shape[1], *times)
    level = found.classifier.warning_level(z)
    png = fields.warnings(line, level, found.threshold, extent, problem.name, "grid point")
    caption = (
        "The highest event of the test runs, along the first spatial axis. A good forecast draws a "
        "blue streak below each red event, and few elsewhere."
    )
    return Picture("Warnings in space and time", caption, png)
