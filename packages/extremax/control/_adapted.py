"""A law on real arrays, applied to states as their user writes them."""

import numpy as np
from jaxtyping import Array, Float

from extremax._checks import checked, require_shape
from extremax._meshes import on_any_mesh
from extremax._types import ArrayInput, State
from extremax.cobras import LocalProjection, Projection
from extremax.control._controller import Controller
from extremax.solvers import Layout


class Adapted(Controller):
    """Apply a law to a tree or a complex state, and show it the phase of a periodic drive.

    The law sees `layout.flatten(state, t)`. Its forcing comes back in the form of the state,
    without the entries of the phase: time is never forced. Nor is an integer or Boolean leaf, whose
    forcing is zeros of its own dtype.

    Args:
        law: Any controller on arrays of `layout.shape`.
        layout: How a state and its phase become such an array.
    """

    law: Controller
    layout: Layout

    @checked
    def __init__(self, law: Controller, layout: Layout) -> None:
        if law.state_shape != layout.shape:
            raise ValueError(
                f"law acts on arrays of shape {law.state_shape}, but layout makes {layout.shape}. "
                "Fit the law on `layout.flatten(states, t)`."
            )
        self.law, self.layout = law, layout

    @property
    def projection(self) -> Projection | LocalProjection:  # pyright: ignore[reportIncompatibleVariableOverride]
        """The law's coordinates, of the flattened state."""
        return self.law.projection

    @property
    def state_shape(self) -> tuple[int, ...]:
        """The shape of a state that is one array. For a tree, that of its leaves flattened."""
        return self.layout._state_shape

    @property
    def dtype(self) -> np.dtype:
        """The precision of the fit."""
        return self.law.dtype

    def forcing(self, state: Float[Array, "*state"]) -> Float[Array, "*state"]:
        return self(state)

    @on_any_mesh
    def __call__(self, state: State, t: ArrayInput = 0.0) -> State:
        """Return u at time `t`, in the form of `state`."""
        flat = self.layout.flatten(state, t)
        require_shape("The flattened state", flat, self.layout.shape)
        return self.layout._like(self.law(flat), state)
