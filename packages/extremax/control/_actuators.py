"""Carrying out a law with a few real actuators."""

import jax
import jax.numpy as jnp
import lineax
import numpy as np
from jaxtyping import Array, Float

from extremax._checks import checked, finite_array, is_concrete, real_array
from extremax._loops import scan
from extremax._meshes import on_any_mesh
from extremax._types import ArrayInput
from extremax.cobras import LocalProjection, Projection
from extremax.control._controller import CannotActError, Controller

_HIGHEST = jax.lax.Precision.HIGHEST
_REDISTRIBUTIONS = 64


class Actuated(Controller):
    """Give the rate u_z that a law wants, as nearly as a set of actuators can.

    The forcing is Σ aⱼ·shapesⱼ, where the amplitudes a are the smallest that minimize
    |Ψᵀ(Σ aⱼ·shapesⱼ) − u_z|. When some reach their limits, the others take up what they can.

    Args:
        law: Any controller.
        shapes: The forcing of each actuator at amplitude 1, `(actuators, *state shape)`.
        limits: The largest |aⱼ|, for all or for each. By default there is no limit.
    """

    law: Controller
    shapes: Float[Array, "actuators ..."]
    limits: Float[Array, " actuators"] | None
    authority: Float[Array, "coordinates actuators"]
    allocation: Float[Array, "actuators coordinates"]

    @checked
    def __init__(
        self,
        law: Controller,
        shapes: ArrayInput,
        limits: ArrayInput | None = None,
    ) -> None:
        shapes = finite_array("shapes", shapes).astype(law.dtype)
        if shapes.ndim == 0 or shapes.shape[1:] != law.state_shape or len(shapes) == 0:
            raise ValueError(
                f"shapes must hold one array of shape {law.state_shape} for each actuator, along "
                f"its first axis, but has shape {shapes.shape}."
            )
        self.law = law
        self.shapes = shapes
        self.limits = None if limits is None else as_limits(limits, shapes)
        self.authority = _rates(law.projection, shapes).T
        if is_concrete(self.authority) and not self.authority.any():
            raise CannotActError("None of these actuators moves z. Place some where Ψ is large.")
        self.allocation = _pseudoinverse(self.authority)

    @property
    def projection(self) -> Projection | LocalProjection:  # pyright: ignore[reportIncompatibleVariableOverride]
        """The law's coordinates."""
        return self.law.projection

    @on_any_mesh
    def amplitudes(self, state: ArrayInput) -> Float[Array, " actuators"]:
        """Return the command to each actuator."""
        wanted = _rates(self.projection, self.law(state)[None])[0]
        authority = self.authority.astype(wanted.dtype)
        amplitudes = jnp.dot(self.allocation.astype(wanted.dtype), wanted, precision=_HIGHEST)
        if self.limits is None:
            return amplitudes
        return _redistribute(authority, wanted, amplitudes, self.limits.astype(wanted.dtype))

    def forcing(self, state: Float[Array, "*state"]) -> Float[Array, "*state"]:
        shapes = self.shapes.astype(state.dtype)
        return jnp.tensordot(self.amplitudes(state), shapes, 1, precision=_HIGHEST)


@jax.jit
def _redistribute(
    authority: Float[Array, "coordinates n"],
    wanted: Float[Array, " coordinates"],
    amplitudes: Float[Array, " n"],
    limits: Float[Array, " n"],
) -> Float[Array, " n"]:
    """Projected gradient steps, accelerated, which leave a feasible optimum where it is."""
    step = 1 / jnp.sum(authority**2)

    def descend(pair: tuple[Array, Array], k: Array) -> tuple[tuple[Array, Array], None]:
        last, previous = pair
        ahead = last + k / (k + 3) * (last - previous)
        miss = jnp.dot(authority, ahead, precision=_HIGHEST) - wanted
        slope = jnp.dot(miss, authority, precision=_HIGHEST)
        return (jnp.clip(ahead - step * slope, -limits, limits), last), None

    clipped = jnp.clip(amplitudes, -limits, limits)
    return scan(descend, (clipped, clipped), jnp.arange(_REDISTRIBUTIONS, dtype=step.dtype))[0][0]


def _rates(
    projection: Projection | LocalProjection, forcings: Float[Array, "n ..."]
) -> Float[Array, "n coordinates"]:
    """Ψᵀu, by the derivative of `encode`, so that POD's mean drops out."""
    _, rates = jax.jvp(projection.encode, (jnp.zeros_like(forcings),), (forcings,))
    return rates.reshape(len(forcings), -1)


def as_limits(limits: ArrayInput, shapes: Float[Array, "n ..."]) -> Float[Array, " n"]:
    """One checked limit for each of the shapes."""
    limits = real_array("limits", limits).astype(shapes.dtype)
    if limits.shape not in ((), (len(shapes),)):
        raise ValueError(
            f"limits must be one number, or one for each of the {len(shapes)} actuators, but has "
            f"shape {limits.shape}."
        )
    if is_concrete(limits) and not (np.asarray(limits) >= 0).all():
        raise ValueError(f"limits must be zero or positive, but are {limits}.")
    return jnp.broadcast_to(limits, (len(shapes),))


def _pseudoinverse(matrix: Float[Array, "rows columns"]) -> Float[Array, "columns rows"]:
    if matrix.shape[0] > matrix.shape[1]:
        return _pseudoinverse(matrix.T).T
    operator, solver = lineax.MatrixLinearOperator(matrix), lineax.SVD()
    solve = jax.vmap(lambda rate: lineax.linear_solve(operator, rate, solver, throw=False).value)
    return solve(jnp.eye(len(matrix), dtype=matrix.dtype)).T
