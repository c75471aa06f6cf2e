"""Laws in a form whose closed loop compiles once, however many support vectors they have."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from extremax._types import ArrayInput
from extremax.cobras import LocalProjection, Projection
from extremax.svm_jax import SVM
from extremax.svm_jax._kernel import _product, padded

_PAGE, _PAGES = 256, 32
_Part = SVM | Projection | LocalProjection


class _PagedSVM(SVM):
    """Laid out once for a loop that asks at every step. Only the first `pages` are ever read.

    Attributes:
        centres: The support vectors in kernel widths from the mean, a row for each feature.
        weights: The coefficients, and beside them their products with the centres.
    """

    centres: Float[Array, "most r page"]
    weights: Float[Array, "most page 1+r"]
    pages: Array

    def _evaluate(self, z: ArrayInput, with_gradient: bool) -> list[Float[Array, "..."]]:
        z = jnp.asarray(z)
        stretch = (jnp.sqrt(self.gamma) / self.scale).astype(z.dtype)
        points = ((z - self.mean.astype(z.dtype)) * stretch).reshape(-1, len(stretch))
        weights = self.weights if with_gradient else self.weights[..., :1]

        def add(index: PyTree, sums: Array) -> Array:
            centres, page = (x[index].astype(z.dtype) for x in (self.centres, weights))
            squares = sum((points[:, i, None] - row) ** 2 for i, row in enumerate(centres))
            return sums + _product(jnp.exp(-squares), page)

        zeros = jnp.zeros((len(points), weights.shape[-1]), z.dtype)
        sums = jax.lax.fori_loop(np.int32(0), self.pages, add, zeros)
        results = [(sums[:, 0] + self.bias.astype(z.dtype)).reshape(z.shape[:-1])]
        if with_gradient:
            results.append((2 * stretch * (sums[:, 1:] - points * sums[:, :1])).reshape(z.shape))
        return results


def _paged(svm: SVM) -> _PagedSVM:
    ours, pages = jax.device_get(svm), -(-len(svm.coefficients) // _PAGE)
    most = -(-pages // _PAGES) * _PAGES
    centres = (ours.support_vectors - ours.mean) * (np.sqrt(ours.gamma) / ours.scale)
    weights = ours.coefficients[:, None] * np.insert(centres, 0, 1, axis=1)
    centres, weights = (
        padded(x, most * _PAGE).reshape(most, _PAGE, -1) for x in (centres, weights)
    )
    none = jax.device_put(ours.support_vectors[:0]), jax.device_put(ours.coefficients[:0])
    others = svm.bias, svm.gamma, svm.mean, svm.scale, svm.levels
    centres, weights, count = jax.device_put((centres.swapaxes(1, 2), weights, np.int32(pages)))
    return _PagedSVM(*none, *others, True, 0, centres, weights, count)


def _fixed(part: PyTree) -> PyTree:
    if type(part) is Projection and part.mean is None:  # So CoBRAS and POD modes share a program.
        return replace(part, mean=jax.device_put(np.zeros(part.state_shape, part.phi.dtype)))
    return _paged(part) if type(part) is SVM else part


def with_fixed_shapes(law: PyTree) -> PyTree:
    """The same law, up to rounding, for runs that are not differentiated in reverse.

    A localized one stays as it is, since it would pay for the padding at every point. So does
    any on a GPU, which would wait for the host at every page.
    """
    parts, structure = jax.tree.flatten(law, lambda x: isinstance(x, _Part))
    if jax.default_backend() != "cpu" or any(isinstance(x, LocalProjection) for x in parts):
        return law
    return structure.unflatten(map(_fixed, parts))
