"""Checking what `analyze` is told can be measured."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from extremax._checks import Integer, count, real_array
from extremax._module import Module, as_tree
from extremax._types import ArrayInput, Observable
from extremax.control._feedback import noise_of
from extremax.pipeline.checks import _tracing
from extremax.pipeline.sensors.records import Sensors
from extremax.solvers import Layout

_MOST_UNASKED = 64


class _Readings(Module):
    """The user's `measure`, as a function of the pipeline's array, in its precision."""

    measure: Observable
    layout: Layout

    def __call__(self, array: jax.Array | np.ndarray) -> jax.Array:
        readings = self.measure(self.layout.unflatten(array))
        return real_array("measure(state)", readings).astype(jnp.asarray(array).dtype)


def requested_sensors(
    measure: Callable[..., object] | None,
    sensors: Integer | None,
    noise: ArrayInput,
    layout: Layout,
    state: np.ndarray,
    *,
    local: bool,
) -> Sensors | None:
    """The checked request, if there is one. With no count, every candidate is a sensor."""
    if measure is None:
        if sensors is not None or np.any(np.asarray(noise)):
            raise ValueError(
                "sensors and sensor_noise need measure, a function from a state to the readings "
                "of the candidates. To choose among the entries of a state, pass `jnp.ravel`."
            )
        return None
    if local:
        raise ValueError(
            "A few fixed sensors cannot see events that may strike at any point. With measure, "
            "leave out spatial_axes, and make the quantity one number, such as a field's maximum."
        )
    flat = _Readings(as_tree(measure), layout)
    with _tracing("measure"):
        shape = jax.eval_shape(flat, state).shape
    if not shape or 0 in shape:
        raise ValueError(
            "measure must return the readings of the candidates along its first axis, but returns "
            f"shape {shape}. For a single reading, return `value[None]`."
        )
    wanted = shape[0] if sensors is None else count("sensors", sensors)
    if wanted > shape[0]:
        raise ValueError(f"sensors is {wanted}, but measure gives only {shape[0]} candidates.")
    if sensors is None and wanted > _MOST_UNASKED:
        raise ValueError(f"measure gives {wanted} candidates. Say how many to use, as `sensors`.")
    return Sensors(flat, wanted, np.asarray(noise_of(noise, shape), state.dtype), measure)
