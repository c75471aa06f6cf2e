"""Whether the data fix a small surrogate's sensitivities, or only its steps along the attractor.

Across a thin attractor the Jacobian is barely seen, and two fits of one form can err alike. So
the shares of the entries are compared with those of rivals that the data can hardly tell apart.
"""

from collections.abc import Sequence
from typing import cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray

from extremax import surrogates
from extremax.pipeline.gradients import constants
from extremax.pipeline.gradients.fields import Field
from extremax.pipeline.gradients.futures import Futures
from extremax.pipeline.problem import Function
from extremax.pipeline.sampling import generator_of
from extremax.surrogates._field import plausible_fields, richest_polynomial
from extremax.surrogates._polynomial import PolynomialField

_STEPS, _DRAWS = 40_000, 16


@eqx.filter_jit
def _squares(
    model: surrogates.Surrogate, quantity: Function, futures: np.ndarray | jax.Array
) -> jax.Array:
    """The square of each gradient along a recorded future, as a mean over all ξ."""

    def step(tangents: jax.Array, pair: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        tangents = jax.vmap(lambda v: jax.jvp(model, (pair[0],), (v,))[1])(tangents)
        return tangents, jax.vmap(lambda v: jax.jvp(quantity, (pair[1],), (v,))[1])(tangents) ** 2

    def one(future: jax.Array) -> jax.Array:
        first = jnp.eye(future[0].size, dtype=future.dtype).reshape(-1, *future.shape[1:])
        return (
            jax.lax.scan(step, first, (future[:-1], future[1:]))[1].sum(0).reshape(future.shape[1:])
        )

    return jax.lax.map(one, futures, batch_size=256)


def rivalled_shares(
    used: surrogates.Surrogate,
    field: Field,
    runs: Sequence[np.ndarray],
    quantity: Function,
    futures: Futures,
    key: PRNGKeyArray,
) -> dict[str, np.ndarray]:
    """The `shares` of the entries in the sensitivity, and the `error` that any may have.

    The rivals are the `field` with other plausible weights; the polynomial, where a network is
    used; and each half of the samples.
    """
    some = np.arange(0, len(futures.groups), -(-futures.groups.size * futures.steps // _STEPS))
    taken, deviation = np.concatenate(futures.take(some)), np.concatenate(runs).std(0, dtype=float)

    def shares(model: surrogates.Surrogate, part: slice = slice(None)) -> np.ndarray:
        found = np.nan_to_num(
            np.asarray(_squares(model, quantity, taken), float)[part], nan=1e30, posinf=1e30
        )
        found = found.mean(axis=0) * deviation**2
        return found / (found.sum() or 1)

    fitted, ours = field.surrogate, shares(used)
    noise = field.filter.noise, field.filter.process_noise
    form = cast(PolynomialField, fitted.network)
    # If no richer form beat a linear one, what that misses is noise, which averages out.
    is_linear = form.degree == 1 and not len(form.inner)
    slack = constants.PLAUSIBLE_ERRORS if field.exact or is_linear else None
    drawn = plausible_fields(fitted, runs, noise, slack, generator_of(key), _DRAWS)
    moves = [np.abs(shares(model) - ours).max() for model in drawn] or [1.0]
    errors = [np.sqrt(np.mean(np.square(moves)))]
    halves = (shares(used, part) for part in (slice(len(taken) // 2), slice(len(taken) // 2, None)))
    errors += [np.abs(half - ours).max() for half in halves]
    if len(form.inner):
        degree = max(form.degree, richest_polynomial(form.outer.shape[0], sum(map(len, runs))))
        design = {"degree": degree, "width": 0, "depth": form.depth}
        plain = surrogates.fit_field(
            list(runs), fitted.dt, key=jax.random.fold_in(key, 1), **design
        )
        errors.append(np.abs(shares(plain) - ours).max())
    return {"shares": ours, "error": np.max(errors)}
