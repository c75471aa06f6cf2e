"""One function over many runs, spread over every device of every host."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import equinox as eqx
import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import PRNGKeyArray, PyTree

from extremax._batching import default_batch
from extremax._checks import default_key
from extremax._compiling import quickly_compiled
from extremax._precision import precisely

_AXIS = "ensemble"
_KEYS = 1024
SMALL = 64  # The entries of a state, and the states of a batch, that compile quickly.
_Found = TypeVar("_Found")


def mesh() -> Mesh:
    """All devices in a row."""
    return Mesh(np.array(jax.devices()), (_AXIS,))


def key_data(key: PRNGKeyArray, count: int) -> np.ndarray:
    """One key for each member, as plain integers; `jax.random.wrap_key_data` undoes it."""
    # Where a key does not depend on how many are split off, a round number shares its program.
    drawn = count + -count % _KEYS if jax.config.values["jax_threefry_partitionable"] else count
    return np.asarray(_split(default_key(key), drawn))[:count]


@quickly_compiled
def _split(key: PRNGKeyArray, count: int) -> jax.Array:
    return jax.random.key_data(jax.random.split(key, count))


@precisely()
def _run(function: Callable[..., PyTree], shared: PyTree, members: PyTree, devices: Mesh) -> PyTree:
    arrays, rest = eqx.partition(shared, eqx.is_array)

    def on_device(arrays: PyTree, batches: PyTree) -> PyTree:
        shared = eqx.combine(arrays, rest)
        if jax.tree.leaves(batches)[0].shape[1] > 1:
            return jax.lax.map(jax.vmap(lambda member: function(member, *shared)), batches)
        # A batch axis of length 1 would still cost transposes, and turn branches into selections.
        members = jax.tree.map(lambda leaf: leaf[:, 0], batches)
        found = jax.lax.map(lambda member: function(member, *shared), members)
        return jax.tree.map(lambda leaf: leaf[:, None], found)

    if devices.size == 1:  # A map over one device would only take longer to trace and compile.
        return on_device(arrays, members)
    whole, split = PartitionSpec(), PartitionSpec(_AXIS)
    return jax.shard_map(
        on_device, mesh=devices, in_specs=(whole, split), out_specs=split, check_vma=False
    )(arrays, members)


_compiled, _quickly_compiled = eqx.filter_jit(_run), quickly_compiled(_run)


def map_members(
    function: Callable[..., PyTree],
    members: PyTree,
    *shared: object,
    batch: int | None = None,
    brief: bool = False,
) -> PyTree:
    """Return `function(member, *shared)` for each member, stacked in NumPy arrays on every host.

    Args:
        function: Compiled once for each set of shapes, as long as it is the same object. So define
            it at the top of a module, and pass what varies in `shared`.
        members: A tree of arrays, with the members along their first axis.
        shared: Arrays and modules are traced; other values are compile-time constants.
        batch: At most how many members a device advances together.
        brief: The work takes less time than a thorough compilation would.
    """
    devices, first = mesh(), jax.tree.leaves(members)[0]
    total = len(first)
    if any(getattr(each, "_host", None) for each in shared):
        # The simulator has its own workers, and would be asked for every row that fills a device.
        devices, batch = Mesh(np.array(jax.local_devices()[:1]), (_AXIS,)), total
    each = math.ceil(total / devices.size)
    entries = math.prod(first.shape[1:])
    rounds = math.ceil(each / (batch or default_batch(entries, *shared)))
    batch = math.ceil(each / rounds)
    order = np.minimum(np.arange(devices.size * rounds * batch), total - 1).reshape(-1, batch)
    sharding = NamedSharding(devices, PartitionSpec(_AXIS))

    def scatter(leaf: np.ndarray | jax.Array) -> np.ndarray | jax.Array:
        array = np.asarray(leaf)
        if devices.size == 1:
            return array[order]
        shape = (*order.shape, *array.shape[1:])

        def share(at: tuple[slice, ...] | None) -> np.ndarray:
            return array[order[at[0]] if at else order]

        return jax.make_array_from_callback(shape, sharding, share)

    def gather(leaf: jax.Array) -> np.ndarray:
        local = leaf.is_fully_addressable
        array = np.asarray(leaf if local else multihost_utils.process_allgather(leaf, tiled=True))
        return array.reshape(order.size, *array.shape[2:])[:total]

    shared = jax.tree.map(lambda x: np.asarray(x) if eqx.is_array(x) else x, shared)
    small = brief or (entries <= SMALL and batch * entries <= SMALL**2)
    quick = small or any(getattr(each, "_is_mostly_products", False) for each in shared)
    run = _quickly_compiled if quick else _compiled
    return jax.tree.map(gather, run(function, shared, jax.tree.map(scatter, members), devices))


def side_by_side(tasks: Sequence[Callable[[Mesh], _Found]]) -> list[_Found]:
    """Run tasks at once, each on its share of the devices.

    With too few devices, or with several hosts, which must keep in step, they take turns on all.
    """
    devices = mesh()
    if devices.size < len(tasks) or jax.process_count() > 1:
        return [task(devices) for task in tasks]
    x64 = jax.dtypes.canonicalize_dtype(np.float64) == np.float64

    def run(task: Callable[[Mesh], _Found], share: np.ndarray) -> _Found:
        # Both settings belong to a thread.
        with jax.default_device(share[0]), jax.enable_x64(x64):
            return task(Mesh(share, devices.axis_names))

    pool = ThreadPoolExecutor(len(tasks))
    try:
        return list(pool.map(run, tasks, np.array_split(devices.devices, len(tasks))))
    finally:
        pool.shutdown(wait=False)  # Ctrl-C must not wait for them.


def _apply(state: jax.Array, function: Callable[..., PyTree]) -> PyTree:
    return function(state)


def map_states(function: Callable[..., PyTree], states: np.ndarray) -> np.ndarray:
    """A function of one state over any number of them, which may lie on disk, a block at a time."""
    values = math.prod(states.shape[1:])
    block = min(max(2**23 // values, 1), len(states))
    parts, batch, brief = [], max(2**18 // values, 1), values <= SMALL
    for start in range(0, len(states), block):
        rows = np.minimum(np.arange(start, start + block), len(states) - 1)
        parts.append(map_members(_apply, states[rows], function, batch=batch, brief=brief))
    return np.concatenate(parts)[: len(states)]
