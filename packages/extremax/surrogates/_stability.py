"""Enough Runge–Kutta steps for an operator's Jacobian to be stable at the fastest states.

Training picks few steps, which suffice to forecast. At the fastest states, though, the shortest
waves then lie outside the integrator's region of stability. The data hold too little of those waves
for the loss to notice, but a gradient holds them all, and grows by orders of magnitude. Every
training fails at the same states, because the fault is in the integrator and not in the weights.
"""

import copy
import dataclasses
import math
from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from extremax.fno._product import ProductOperator
from extremax.surrogates._surrogate import Surrogate

_PROBES = 96
_TOLERANCE = 0.05
_MOST_GROWTH = 4
# A network may have learned to lean on its integrator's error. More steps would then harm it.
_WORSE = 1.25


def with_depth(surrogate: Surrogate, depth: int) -> Surrogate:
    """The same weights, integrated in `depth` steps. With 0, in as many as before."""
    if not depth:
        return surrogate
    network = copy.copy(surrogate.network)
    object.__setattr__(network, "depth", depth)
    return dataclasses.replace(surrogate, network=network)


@eqx.filter_jit
def _probe(
    surrogate: Surrogate, pairs: Float[Array, "probes 2 *state"], direction: Float[Array, "*state"]
) -> tuple[Float[Array, " probes"], Float[Array, "probes size"]]:
    """The squared one-step error at each state, and the Jacobian's image of `direction`."""

    def one(pair: Array) -> tuple[Array, Array]:
        following, image = jax.jvp(surrogate, (pair[0],), (direction,))
        return jnp.mean((following - pair[1]) ** 2), image.ravel()

    return jax.lax.map(one, pairs)


def stable_depth(surrogate: Surrogate, runs: Sequence[Float[np.ndarray, "_ *state"]]) -> int:
    """How many steps it takes for the Jacobian to converge; 0 for other kinds of network."""
    if not isinstance(surrogate.network, ProductOperator):
        return 0
    trained = surrogate.network.depth
    starts = [(run, i) for run in runs for i in range(len(run) - 1)]
    changes = np.array([np.linalg.norm(run[i + 1] - run[i]) for run, i in starts])
    spread = np.linspace(0, len(starts) - 1, _PROBES // 3).astype(int)
    chosen = [*np.argsort(changes)[len(spread) - _PROBES :], *spread]
    pairs = np.stack([run[i : i + 2] for run, i in (starts[at] for at in chosen)])
    direction = np.random.default_rng(0).normal(size=pairs.shape[2:]) * pairs.std((0, 1))
    inputs = jax.device_put((pairs, direction.astype(pairs.dtype)))

    depth, (first_errors, images) = trained, map(np.asarray, _probe(surrogate, *inputs))
    while depth < _MOST_GROWTH * trained:
        finer = math.ceil(1.3 * depth)
        errors, finer_images = map(np.asarray, _probe(with_depth(surrogate, finer), *inputs))
        gaps, sizes = (np.linalg.norm(x, axis=1) for x in (images - finer_images, finer_images))
        if (gaps <= _TOLERANCE * sizes).all():
            break
        if np.median(errors) > _WORSE**2 * np.median(first_errors):
            break
        depth, images = finer, finer_images
    return depth
