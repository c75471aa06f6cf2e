"""Coordinates that a shift along a periodic axis does not change."""

import equinox as eqx
from jaxtyping import Array, Float

from extremax._checks import Integer
from extremax._types import ArrayInput
from extremax.cobras._kernel_balance import KernelEmbedding
from extremax.cobras._projection import Embedding, Projection, split_batch
from extremax.cobras._symmetry import reduce_symmetry


class ShiftInvariant(Embedding):
    """Applies `reduce_symmetry` to a state, and then an embedding that was fitted on such states.

    Attributes:
        embedding: Of the reduced states.
        axis: The periodic axis of a state.
    """

    embedding: Projection | KernelEmbedding
    axis: int = eqx.field(static=True)

    @property
    def rank(self) -> int:
        """The number of coordinates."""
        return self.embedding.rank

    @property
    def state_shape(self) -> tuple[int, ...]:
        """The shape of one state."""
        return self.embedding.state_shape

    @property
    def singular_values(self) -> Float[Array, " spectrum"]:
        """The leading spectrum."""
        return self.embedding.singular_values

    @property
    def tail(self) -> Float[Array, ""] | float:
        """The 2-norm of the rest of the spectrum."""
        return self.embedding.tail

    def encode(self, state: ArrayInput) -> Float[Array, "*batch rank"]:
        """Return the coordinates z of a state, or of a batch."""
        state, _ = split_batch("state", state, self.state_shape)
        reduced = reduce_symmetry(state.reshape(-1, *self.state_shape), self.axis)
        return self.embedding.encode(reduced.reshape(state.shape))

    def truncate(self, rank: Integer) -> "ShiftInvariant":
        """Keep the first `rank` coordinates."""
        return ShiftInvariant(self.embedding.truncate(rank), self.axis)
