"""A network as a system."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from extremax.fno._gelu import GeluOperator
from extremax.fno._product import ProductOperator
from extremax.fno._spectral import bridge
from extremax.solvers import System
from extremax.surrogates._perceptron import Perceptron
from extremax.surrogates._polynomial import PolynomialField

Network = ProductOperator | GeluOperator | Perceptron | PolynomialField


class Surrogate(System):
    """A learned map from one snapshot to the next, usable wherever a simulator is.

    Make one with `fit` or `fit_field`. A state is (*channel axes, *spatial axes). The
    spatial axes may be finer or coarser than those of the data, over the same domain. Snapshots do
    not show the response to a forcing, so half of its impulse is added before the map and half
    after.

    Attributes:
        network: The map between standardized states, shaped (channels, *spatial axes).
        offset: Each channel's mean, shaped like the channel axes.
        scale: Each channel's standard deviation.
        varying: Where the data ever changed, or `None` for everywhere. Other cells, such as
            land, are passed through and affect nothing. They tie the surrogate to its grid.
        padding: For each spatial axis, the fraction by which it is lengthened; 0 if periodic.
        dt: The time between snapshots.
    """

    network: Network
    offset: Float[Array, "*channels"]
    scale: Float[Array, "*channels"]
    varying: Bool[Array, "..."] | None
    padding: tuple[float, ...] = eqx.field(static=True)
    dt: float = eqx.field(static=True)

    @property
    def state_shape(self) -> tuple[int, ...] | None:
        """The shape of a state, or `None` if any grid will do."""
        if self.varying is not None:
            return self.varying.shape
        return None if self.padding else self.offset.shape

    def advance(
        self, state: Float[Array, "*state"], forcing: Float[Array, "*state"] | None
    ) -> Float[Array, "*state"]:
        """Return the next state."""
        if forcing is None:
            return self._map(state)
        impulse = self.dt / 2 * forcing
        return self._map(state + impulse) + impulse

    @eqx.filter_jit
    def _map(self, state: Float[Array, "*state"]) -> Float[Array, "*state"]:
        channels, dims = self.offset.shape, len(self.padding)
        if state.ndim != len(channels) + dims or state.shape[: len(channels)] != channels:
            raise ValueError(
                f"state must have channel axes {channels} and then {dims} spatial axes, but has "
                f"shape {state.shape}. Use `jax.vmap` for a batch."
            )
        network = jax.tree.map(
            lambda w: w.astype(state.dtype) if eqx.is_inexact_array(w) else w, self.network
        )
        offset, scale = (
            x.reshape(channels + (1,) * dims).astype(state.dtype) for x in (self.offset, self.scale)
        )
        grid = state.shape[len(channels) :]
        field = standardize(state, offset, scale, self.varying, self.padding)
        field = network(field)[(slice(None), *map(slice, grid))]
        following = offset + scale * field.reshape(state.shape)
        return following if self.varying is None else jnp.where(self.varying, following, state)


def standardize(
    state: Float[Array, "*state"],
    offset: Float[Array, "*#state"],
    scale: Float[Array, "*#state"],
    varying: Bool[Array, "*state"] | None,
    padding: tuple[float, ...],
) -> Float[Array, "channels ..."]:
    """Return `state` as a network sees it: scaled, padded, and with one channel axis."""
    field = (state - offset) / scale
    if varying is not None:
        field = jnp.where(varying, field, 0)
    return bridge(field.reshape(-1, *state.shape[state.ndim - len(padding) :]), padding)
