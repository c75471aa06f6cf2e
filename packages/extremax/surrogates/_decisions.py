"""From a state to a number that is larger where an event is likelier."""

from types import ModuleType

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from extremax._module import Module
from extremax._types import ArrayInput
from extremax.cobras import LocalProjection, Projection
from extremax.cobras._projection import split_batch
from extremax.solvers import rollout
from extremax.surrogates._readout import Readout
from extremax.surrogates._surrogate import Surrogate
from extremax.svm_jax import SVM

_BATCH, _FACES, _HULL_POINTS = 512, 16, 200_000
_RISE = 4.0  # At twice the reach of the data. An SVM's own decisions span about so much.
_Array = np.ndarray | Array


class SVMDecision(Module):
    """The decision of a classifier on a state's coordinates.

    Far from its data an SVM falls back to its bias. So a point beyond them gets the decision at
    their edge, on the line from their mean; and a warning there grows with the distance.

    Attributes:
        projection: Gives the coordinates.
        classifier: The SVM.
        hull: The faces of a polytope around the training data, as `hull_of` gives them.
    """

    projection: Projection | LocalProjection
    classifier: SVM
    hull: Float[Array, "faces rank"] | None = None

    @property
    def state_shape(self) -> tuple[int, ...]:
        """The shape of one state."""
        return self.projection.state_shape

    def __call__(self, state: ArrayInput) -> Float[Array, "..."]:
        """Return the decision for a state, or for each of a batch."""
        return jnp.asarray(self.of_coordinates(self.projection.encode(state)))

    def distance(self, z: _Array) -> _Array:
        """Return how far coordinates lie from the mean, over how far the data reach; at least 1."""
        xp: ModuleType = np if isinstance(z, np.ndarray) else jnp
        if self.hull is None:
            return xp.ones(z.shape[:-1], z.dtype)
        centred, hull = (
            z - xp.asarray(self.classifier.mean, z.dtype),
            xp.asarray(self.hull, z.dtype),
        )
        reach = centred @ hull.T if xp is np else jnp.matmul(centred, hull.T, precision="highest")
        return xp.maximum(reach.max(axis=-1), 1)

    def of_coordinates(self, z: _Array) -> _Array:
        """Return the decision. NumPy's arrays compile nothing."""
        xp: ModuleType = np if isinstance(z, np.ndarray) else jnp
        mean, distance = xp.asarray(self.classifier.mean, z.dtype), self.distance(z)
        edge = xp.asarray(self.classifier.decision(mean + (z - mean) / distance[..., None]))
        return xp.where(edge > 0, edge + _RISE * (distance - 1), edge)


def hull_of(classifier: SVM, z: Float[np.ndarray, "points rank"]) -> Float[Array, "faces rank"]:
    """Normals, whose product with a centred point is 1 on their face."""
    rank, some = z.shape[1], z[:: -(-len(z) // _HULL_POINTS)]
    normals = np.vstack([np.eye(rank), np.random.default_rng(0).normal(size=(_FACES, rank))])
    normals = np.vstack([normals, -normals]) / np.asarray(classifier.scale)
    centred = np.vstack([some, z[z.argmax(0)], z[z.argmin(0)]]) - np.asarray(classifier.mean)
    reach = (centred @ normals.T).max(axis=0)
    return jax.device_put((normals / np.where(reach > 0, reach, np.inf)[:, None]).astype(z.dtype))


class ForecastPeak(Module):
    """The highest value of the quantity from now to `lead` steps ahead, by a surrogate."""

    surrogate: Surrogate
    quantity: Readout
    lead: int = eqx.field(static=True)

    @property
    def state_shape(self) -> tuple[int, ...]:
        """The shape of one state."""
        return self.surrogate.offset.shape

    def __call__(self, state: ArrayInput) -> Float[Array, "..."]:
        """Return the peak for a state, or for each of a batch."""
        states, batch = split_batch("state", state, self.state_shape)
        return _peaks(self, states.reshape(-1, *self.state_shape)).reshape(batch)


@eqx.filter_jit
def _peaks(model: ForecastPeak, states: Float[Array, "batch *state"]) -> Float[Array, " batch"]:
    def peak(state: Array) -> Array:
        future = rollout(model.surrogate, state, max(model.lead, 1), model.quantity)
        return jnp.append(future[: model.lead], model.quantity(state)).max()

    return jax.lax.map(peak, states, batch_size=min(_BATCH, len(states)))
