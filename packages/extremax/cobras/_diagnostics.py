"""Whether the samples are enough to settle the modes."""

import numpy as np
from jaxtyping import Array, Float

from extremax._checks import Integer, checked, count, is_concrete
from extremax._types import ArrayInput
from extremax.cobras._arrays import Numbers, inner, namespace, on_device, safe_norm
from extremax.cobras._balance import balance, gradient_size, inner_product
from extremax.cobras._samples import SampleArray, Samples, as_samples


@checked
def effective_samples(gradients: SampleArray) -> Float[Array, ""]:
    """The effective sample size of the gradients' covariance: (Σ|g|²)² / Σ|g|⁴.

    It is the number of samples when all are equally long, and 1 when one dwarfs the rest.

    Example:
        >>> round(float(cobras.effective_samples(np.array([[1.0], [-1.0], [0.01]]))))
        2
    """
    y = as_samples("gradients", gradients)
    gradient_size(y)
    lengths = y.stack(safe_norm)
    shares = (lengths / safe_norm(lengths)) ** 2
    return on_device(1 / (shares**2).sum())


@checked
def principal_cosines(
    modes_a: ArrayInput, modes_b: ArrayInput, *, weights: ArrayInput | None = None
) -> Float[Array, " rank"]:
    """The cosines of the principal angles between two spans, largest first.

    All are 1 when one span holds the other, whatever the signs, scales and mixing of the modes.

    Args:
        modes_a: Independent modes, `(rank, *state shape)`.
        modes_b: The same, of any rank. The result is as long as the smaller rank.
        weights: The inner product in which angles are measured, shaped like a state.

    Example:
        >>> print(f"{cobras.principal_cosines(np.eye(2)[:1], np.ones((1, 2)))[0]:.3f}")
        0.707
    """
    a = as_samples("modes_a", modes_a)
    b = as_samples("modes_b", modes_b, like=a)
    weights = inner_product(weights, a)
    overlap = inner(_basis(a, weights), _basis(b, weights))
    return on_device(namespace(overlap).linalg.svd(overlap, compute_uv=False).clip(max=1))


@checked
def split_half_cosines(
    states: SampleArray, gradients: SampleArray, rank: Integer, *, weights: ArrayInput | None = None
) -> Float[Array, " rank"]:
    """The principal cosines between Ψ from the first half of the samples and from the second.

    A last cosine well below 1 calls for more samples, or for a `rank` that does not part two
    modes of nearly equal singular value. Keep each run's samples together, so that the halves
    are independent.
    """
    x = as_samples("states", states)
    y = as_samples("gradients", gradients, like=x)
    if min(x.count, y.count) < 2 * count("rank", rank):
        raise ValueError(
            f"Two halves of rank {rank} need {2 * rank} states and as many gradients, but there "
            f"are {x.count} and {y.count}."
        )
    first, second = (
        balance(*half, rank, weights).psi for half in zip(x.halves(), y.halves(), strict=True)
    )
    return principal_cosines(first, second, weights=weights)


def _basis(modes: Samples, weights: Numbers | None) -> Numbers:
    modes.root_mean_square()
    rows = modes.stack(lambda block: block)
    if weights is not None:
        rows = rows * weights.reshape(1, -1) ** 0.5
    q, r = namespace(rows).linalg.qr(rows.T)
    floor = 16 * np.finfo(modes.dtype).eps * safe_norm(rows)
    if modes.count > modes.size or (is_concrete(r) and (abs(r.diagonal()) <= floor).any()):
        raise ValueError(f"{modes.name} must be linearly independent, with one mode a row.")
    return q.T
