"""Kernels K(a, x), and the two things that kernel CoBRAS asks of one.

Both are derivatives in the first argument, at the state a where a gradient g was taken: the
direction d = G(a)⁻¹g, with the derivative Gram matrix G(a) = ∂ₐ∂ₓK(a, x) at x = a, and the slope
d·∇ₐK(a, x).
"""

import abc
import dataclasses
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import lineax
from jaxtyping import Array, ArrayLike, Float

from extremax._checks import Integer, Scalar, count, is_concrete, positive
from extremax._module import as_tree
from extremax.cobras._arrays import Numbers, matmul

Vector = Float[Array, " size"]
Vectors = Float[Array, "samples size"]


class Kernel(eqx.Module):
    """A positive definite kernel on flattened states."""

    @abc.abstractmethod
    def __call__(self, a: Numbers, x: Numbers) -> Float[Array, ""]:
        """Return K(a, x)."""

    @abc.abstractmethod
    def direction(self, anchor: Vector, gradient: Vector) -> Vector:
        """Return G(anchor)⁻¹·gradient."""

    @abc.abstractmethod
    def slopes(self, anchors: Vectors, directions: Vectors, x: Vector) -> Float[Array, " samples"]:
        """Return dᵢ·∇ₐK(aᵢ, x) for every anchor aᵢ and its direction dᵢ."""

    def scaled_to(self, states: Vectors) -> "Kernel":
        """Return the kernel with any scale that was left open taken from `states`."""
        return self


class LinearKernel(Kernel):
    """K(a, x) = a·x, which gives linear CoBRAS."""

    def __call__(self, a: Numbers, x: Numbers) -> Float[Array, ""]:
        return jnp.asarray(a * x).sum()

    def direction(self, anchor: Vector, gradient: Vector) -> Vector:
        return gradient

    def slopes(self, anchors: Vectors, directions: Vectors, x: Vector) -> Float[Array, " samples"]:
        return matmul(directions, x)


class PolynomialKernel(Kernel):
    """K(a, x) = (offset + γ a·x)^degree.

    Attributes:
        degree: A whole number, at least 1.
        gamma: γ. By default, one over the mean of |x|² among the states.
        offset: A positive number. The larger it is, the more the low degrees weigh.
    """

    degree: Integer = eqx.field(static=True, default=2)
    gamma: Scalar | None = None
    offset: Scalar = 1.0

    def __check_init__(self) -> None:
        count("degree", self.degree)
        _check_scale("gamma", self.gamma)
        _check_scale("offset", self.offset)

    def __call__(self, a: Numbers, x: Numbers) -> Float[Array, ""]:
        return jnp.asarray(self.offset + _scale(self.gamma, x) * (a * x).sum()) ** self.degree

    def direction(self, anchor: Vector, gradient: Vector) -> Vector:
        # G is a multiple of the identity plus one of aaᵀ, so Sherman and Morrison invert it.
        gamma, p = _scale(self.gamma, anchor), int(self.degree)
        square = gamma * (anchor**2).sum()
        base = _scale(self.offset, anchor) + square
        along = (p - 1) * gamma * (anchor * gradient).sum() / (base + (p - 1) * square)
        return (gradient - along * anchor) / (p * gamma * base ** (p - 1))

    def slopes(self, anchors: Vectors, directions: Vectors, x: Vector) -> Float[Array, " samples"]:
        gamma, p = _scale(self.gamma, x), int(self.degree)
        base = _scale(self.offset, x) + gamma * matmul(anchors, x)
        return p * gamma * base ** (p - 1) * matmul(directions, x)

    def scaled_to(self, states: Vectors) -> "Kernel":
        return _with_gamma(self, (states**2).sum(1).mean())


class RBFKernel(Kernel):
    """K(a, x) = exp(−γ|a − x|²).

    Attributes:
        gamma: γ. By default, one over the total variance of the states.
    """

    gamma: Scalar | None = None

    def __check_init__(self) -> None:
        _check_scale("gamma", self.gamma)

    def __call__(self, a: Numbers, x: Numbers) -> Float[Array, ""]:
        return jnp.exp(-_scale(self.gamma, x) * ((a - x) ** 2).sum())

    def direction(self, anchor: Vector, gradient: Vector) -> Vector:
        return gradient / (2 * _scale(self.gamma, anchor))

    def slopes(self, anchors: Vectors, directions: Vectors, x: Vector) -> Float[Array, " samples"]:
        # Expanding |a − x|² makes matrix products of a batch. About a point of the data, the
        # expansion does not cancel when the mean is large.
        anchors, x, gamma = anchors - anchors[:1], x - anchors[0], _scale(self.gamma, x)
        distances = (anchors**2).sum(1) - 2 * matmul(anchors, x) + (x**2).sum()
        along = matmul(directions, x) - (directions * anchors).sum(1)
        return 2 * gamma * along * jnp.exp(-gamma * distances)

    def scaled_to(self, states: Vectors) -> "Kernel":
        return _with_gamma(self, states.var(0).sum())


class AutodiffKernel(Kernel):
    """A user's `function(a, x)` of two states, differentiated by JAX."""

    function: Callable[..., ArrayLike] = eqx.field(converter=as_tree)
    state_shape: tuple[int, ...] = eqx.field(static=True)

    def __call__(self, a: Numbers, x: Numbers) -> Float[Array, ""]:
        value = jnp.asarray(self.function(a.reshape(self.state_shape), x.reshape(self.state_shape)))
        if value.shape != ():
            raise ValueError(f"kernel(a, x) must return one number, but has shape {value.shape}.")
        return value.astype(x.dtype)

    def direction(self, anchor: Vector, gradient: Vector) -> Vector:
        def gram(v: Vector) -> Vector:
            return jax.jvp(lambda x: jax.grad(self)(anchor, x), (anchor,), (v,))[1]

        # G is positive definite, so conjugate gradients solve with it from products alone.
        operator = lineax.FunctionLinearOperator(
            gram, jax.ShapeDtypeStruct(anchor.shape, anchor.dtype), lineax.positive_semidefinite_tag
        )
        tolerance = float(jnp.finfo(anchor.dtype).eps) ** 0.75
        scale = jnp.where(jnp.any(gradient != 0), jnp.abs(gradient).max(), 1)
        solver = lineax.CG(rtol=tolerance, atol=tolerance, max_steps=10 * anchor.size + 100)
        solution = lineax.linear_solve(operator, gradient / scale, solver, throw=False)
        misfit = jnp.abs(gram(solution.value) - gradient / scale).max()
        return jnp.where(misfit <= tolerance**0.5, scale * solution.value, jnp.nan)

    def slopes(self, anchors: Vectors, directions: Vectors, x: Vector) -> Float[Array, " samples"]:
        return jax.vmap(lambda a, d: jax.jvp(lambda a: self(a, x), (a,), (d,))[1])(
            anchors, directions
        )


def _check_scale(name: str, value: Scalar | None) -> None:
    if value is not None and is_concrete(value):
        positive(name, value)


def _scale(value: Scalar | None, like: Numbers) -> Float[Array, ""]:
    if value is None:
        raise ValueError("This kernel has no gamma yet. Give one, or let `kernel_balance` set it.")
    return jnp.asarray(value, like.dtype)


def _with_gamma(kernel: PolynomialKernel | RBFKernel, square: Float[Array, ""]) -> Kernel:
    if kernel.gamma is not None:
        return kernel
    if is_concrete(square) and square == 0:
        raise ValueError("The states are all the same, so they give the kernel no scale.")
    return dataclasses.replace(kernel, gamma=1 / square)
