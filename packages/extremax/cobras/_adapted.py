"""A projection of real arrays, applied to states as their user writes them."""

from typing import cast

from jaxtyping import Array, Float

from extremax._checks import Integer, checked
from extremax._types import ArrayInput, State
from extremax.cobras._local import LocalProjection
from extremax.cobras._projection import Embedding, Projection
from extremax.solvers import Layout


class AdaptedProjection(Embedding):
    """The coordinates of a tree or a complex state, and of the phase of a periodic drive.

    Modes, decoded states and forcings have the form of the state, after any batch axes. Modes and
    forcings are zero at integer leaves.

    Args:
        projection: The projection of arrays of `layout.shape`. Any other embedding only encodes.
        layout: How a state and its phase become such an array.
    """

    projection: Projection | LocalProjection
    layout: Layout

    @checked
    def __init__(self, projection: Embedding, layout: Layout) -> None:
        projection = cast(Projection | LocalProjection, projection)
        if projection.state_shape != layout.shape:
            raise ValueError(
                f"projection takes arrays of shape {projection.state_shape}, but layout makes "
                f"{layout.shape}. Fit it on `layout.flatten(states, t)`."
            )
        self.projection, self.layout = projection, layout

    @property
    def rank(self) -> int:
        """The number of coordinates."""
        return self.projection.rank

    @property
    def singular_values(self) -> Float[Array, " spectrum"]:
        """The leading spectrum."""
        return self.projection.singular_values

    @property
    def tail(self) -> Float[Array, ""] | float:
        """The 2-norm of the rest of the spectrum."""
        return self.projection.tail

    @property
    def phi(self) -> State:
        """The modes that rebuild a state, along the first axis of each leaf."""
        return self.layout.unflatten(self.layout._unforced(self.projection.phi))

    @property
    def psi(self) -> State:
        """The modes that measure a state, along the first axis of each leaf."""
        return self.layout.unflatten(self.layout._unforced(self.projection.psi))

    def encode(self, state: State, t: ArrayInput = 0.0) -> Float[Array, "..."]:
        """Return the coordinates z of a state at time `t`."""
        return self.projection.encode(self.layout.flatten(state, t))

    def decode(self, z: ArrayInput) -> State:
        """Return the state that z stands for."""
        return self.layout.unflatten(self.projection.decode(z))

    def lift(self, u_z: ArrayInput) -> State:
        """Return the forcing Φu_z."""
        return self.layout.unflatten(self.layout._unforced(self.projection.lift(u_z)))

    def truncate(self, rank: Integer) -> "AdaptedProjection":
        """Keep the first `rank` modes, and the whole spectrum."""
        return AdaptedProjection(self.projection.truncate(rank), self.layout)
