"""Controllers as files that run with JAX alone."""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import export as jax_export
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, PyTree

from extremax._checks import checked
from extremax._types import State
from extremax.control import InputFeedback, OutputFeedback
from extremax.solvers import Layout
from extremax.store.files import PathLike, write_atomically


@checked
def export(controller: Callable[..., State] | eqx.Module, path: PathLike) -> None:
    """Write a controller as `jax.export` bytes, for CPU and CUDA.

    The file needs only JAX and flatbuffers: `jax.export.deserialize(bytearray(data)).call(states)`
    maps states of shape `(batch, *state shape)` to their forcings, for any batch size, in the
    controller's dtype. The call works under `jit`, `grad` and `lax.scan`. It cannot be vmapped,
    which is why it takes a batch.

    For a `control.Adapted` law, states and forcings are trees of such arrays, in dicts, tuples and
    lists: a class of yours becomes a dict of its fields. If the law sees a drive's phase, the call
    is `call(states, t)`, with `t` of shape `(batch,)`. Take whole periods off a large `t` before
    you round it to float32.

    For a `control.OutputFeedback`, the call is `memory, forcings = call(memory, readings)`, with
    `t` last if there is a drive. Its memory is one array `(batch, size)`, whose size is
    `in_avals[0].shape[1]`. Begin with zeros, which stand for `start` on the first reading.
    For a `control.InputFeedback` it is likewise `memory, commands = call(memory, states)`, and the
    commands are a dict of arrays.

    Args:
        controller: A control law from `extremax.control`, or any function of one state that has
            the attributes `state_shape` and `dtype`.
        path: The file to write. One that is already there is replaced in one step.

    Example:
        >>> states = np.random.default_rng(0).normal(size=(100, 2))
        >>> law = control.Ring(cobras.pod(states, 2), radius=2.0)
        >>> _ = extremax.export(law, "law.jax")
        >>> with open("law.jax", "rb") as file:
        ...     exported = jax.export.deserialize(bytearray(file.read()))
        >>> exported.call(jnp.ones((5, 2))).shape
        (5, 2)
    """
    shape, dtype = getattr(controller, "state_shape", None), getattr(controller, "dtype", None)
    if (
        not (callable(controller) or isinstance(controller, InputFeedback | OutputFeedback))
        or shape is None
        or dtype is None
    ):
        raise TypeError(
            f"Cannot export a {type(controller).__name__}. Pass a controller: a function from a "
            "state to a forcing, with the attributes `state_shape` and `dtype`."
        )
    if jax.dtypes.canonicalize_dtype(dtype) != dtype:
        raise ValueError(
            f"The controller is in {np.dtype(dtype)}, which JAX would now round. "
            'Call `jax.config.update("jax_enable_x64", True)` first.'
        )
    # Arrays that are spread over a mesh would tie the file to that number of devices.
    law = jax.tree.map(
        lambda x: jnp.asarray(np.asarray(x)) if _on_several_devices(x) else x, controller
    )

    def forcing(states: State, *t: Array) -> State:
        return jax.vmap(law)(states, *t)

    (batch,) = jax_export.symbolic_shape("batch")
    arguments = [jax.ShapeDtypeStruct((batch, *shape), dtype)]
    if isinstance(law, OutputFeedback):
        law, shapes = _on_flat_memory(law)
        arguments = [jax.ShapeDtypeStruct((batch, *shape), dtype) for shape in shapes]
    elif isinstance(layout := getattr(controller, "layout", None), Layout):
        flat = jax.ShapeDtypeStruct((batch, *layout.shape), dtype)
        arguments = [jax.eval_shape(layout._without_classes().unflatten, flat)]
        arguments += [] if layout.period is None else [jax.ShapeDtypeStruct((batch,), dtype)]
    if isinstance(law, InputFeedback):
        law, size = _on_flat_commands(law)
        arguments.insert(0, jax.ShapeDtypeStruct((batch, size), dtype))
    exported = jax_export.export(jax.jit(forcing), platforms=("cpu", "cuda"))(*arguments)
    write_atomically(path, bytes(exported.serialize(vjp_order=1)))


def _on_flat_memory(loop: OutputFeedback) -> tuple[Callable[..., PyTree], list[tuple[int, ...]]]:
    """Its step, and the shapes of the arguments."""
    blank, unravel = ravel_pytree(loop._blank())

    def step(memory: Array, reading: Array, *t: Array) -> tuple[Array, State]:
        after, forcing = loop._advance(unravel(memory), reading, loop._clock(*t or [None]), True)
        return ravel_pytree(after)[0], loop._own(forcing, classes=False)

    return step, [blank.shape, loop.reading_shape, *([] if loop.period is None else [()])]


def _on_flat_commands(controller: InputFeedback) -> tuple[Callable[..., PyTree], int]:
    """Its step, and the size of its memory."""
    blank = controller.start(None)

    def step(memory: Array, state: State, *t: Array) -> tuple[Array, State]:
        after, commands = controller.step(memory.reshape(blank.shape), state, *t)
        return after.ravel(), commands

    return step, blank.size


def _on_several_devices(leaf: PyTree) -> bool:
    return isinstance(leaf, jax.Array) and len(leaf.devices()) > 1
