"""Exponential Runge–Kutta steps for c' = L·c + N(c) with diagonal L."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, Float, Inexact

from extremax._loops import scan

Coefficients = Inexact[Array, "..."]
Nonlinear = Callable[[Coefficients], Coefficients]


def _phi(z: Inexact[np.ndarray, "*modes"], order: int) -> Inexact[np.ndarray, "*modes"]:
    """φₙ(z) = Σⱼ zʲ/(j + n)!, by its series where the recurrence from eᶻ would cancel."""
    small = np.abs(z) < 1
    near, far = np.where(small, z, 0), np.where(small, 1, z)
    factorials = np.cumprod([1.0, *range(1, order + 20)])
    value = np.exp(far)
    for n in range(order):
        value = (value - 1 / factorials[n]) / far
    return np.where(small, np.polyval(1 / factorials[order:][::-1], near), value)


def exponential_step(
    linear: Inexact[np.ndarray, "*modes"],
    nonlinear: Callable[[Coefficients], Coefficients],
    step: float,
    *,
    order: int,
    dtype: DTypeLike,
) -> Callable[[Coefficients], Coefficients]:
    """Return the map that advances the coefficients by `step`, at third or fourth order.

    The schemes are those of Cox and Matthews (2002).
    `linear` is the diagonal of L in double precision; the weights are rounded to `dtype` last.
    """
    z = step * linear
    phi1, phi2, phi3 = (step * _phi(z, n) for n in (1, 2, 3))
    decay, half_decay, half, whole, first, middle, last = (
        jnp.asarray(weight.astype(dtype))
        for weight in (
            np.exp(z),
            np.exp(z / 2),
            step / 2 * _phi(z / 2, 1),
            phi1,
            phi1 - 3 * phi2 + 4 * phi3,
            2 * phi2 - 4 * phi3,
            4 * phi3 - phi2,
        )
    )

    def third(c: Coefficients) -> Coefficients:
        n1 = nonlinear(c)
        n2 = nonlinear(half_decay * c + half * n1)
        n3 = nonlinear(decay * c + whole * (2 * n2 - n1))
        return decay * c + first * n1 + 2 * middle * n2 + last * n3

    def fourth(c: Coefficients) -> Coefficients:
        n1 = nonlinear(c)
        a = half_decay * c + half * n1
        n2 = nonlinear(a)
        n3 = nonlinear(half_decay * c + half * n2)
        n4 = nonlinear(half_decay * a + half * (2 * n3 - n1))
        return decay * c + first * n1 + middle * (n2 + n3) + last * n4

    return {3: third, 4: fourth}[order]


def integrating_factor_step(
    half_decay: Float[Array, "*modes"], h: Float[Array, ""], order: int
) -> Callable[[Nonlinear, Coefficients], Coefficients]:
    """The same by Lawson's schemes (1967), for a step `h` that may be traced, and exp(hL/2).

    They damp all that a step adds to a viscous mode, so on fine grids they bear longer steps.
    """
    decay = half_decay * half_decay

    def third(nonlinear: Nonlinear, c: Coefficients) -> Coefficients:
        n1 = nonlinear(c)
        n2 = nonlinear(half_decay * (c + h / 2 * n1))
        n3 = nonlinear(decay * (c - h * n1) + 2 * h * half_decay * n2)
        return decay * (c + h / 6 * n1) + h / 6 * (4 * half_decay * n2 + n3)

    def fourth(nonlinear: Nonlinear, c: Coefficients) -> Coefficients:
        n1 = nonlinear(c)
        n2 = nonlinear(half_decay * (c + h / 2 * n1))
        n3 = nonlinear(half_decay * c + h / 2 * n2)
        n4 = nonlinear(decay * c + h * half_decay * n3)
        return decay * (c + h / 6 * n1) + h / 6 * (2 * half_decay * (n2 + n3) + n4)

    return {3: third, 4: fourth}[order]


def repeat(
    step: Callable[[Coefficients], Coefficients], c: Coefficients, times: int
) -> Coefficients:
    """Apply `step` a number of times."""
    return scan(lambda c, _: (step(c), None), c, length=times)[0]
