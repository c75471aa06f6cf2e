"""Laws in a form whose closed loop compiles once, however many support vectors they have."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from extremax._types import ArrayInput
from extremax.cobras import LocalProjection, Projection
from extremax.svm_jax import SVM
from extremax.svm_jax._kernel import padded
from extremax.svm_jax._svm import _expand

_PAGE, _PAGES = 512, 64
_Part = SVM | Projection | LocalProjection


class _PagedSVM(SVM):
    """Its support vectors fill the first `pages` of a longer array. The rest is never read."""

    pages: Array

    def _evaluate(self, z: ArrayInput, with_gradient: bool) -> list[Float[Array, "..."]]:
        z = jnp.asarray(z)

        def add(index: PyTree, totals: list[Array]) -> list[Array]:
            vectors, coefficients = (
                jax.lax.dynamic_slice_in_dim(x, index * _PAGE, _PAGE)
                for x in (self.support_vectors, self.coefficients)
            )
            page = replace(self, support_vectors=vectors, coefficients=coefficients)
            page = replace(page, bias=jnp.where(index == 0, self.bias, 0))
            return jax.tree.map(jnp.add, totals, _expand(page, z, with_gradient))

        zeros = [jnp.zeros_like(z[..., 0]), jnp.zeros_like(z)][: 1 + with_gradient]
        return jax.lax.fori_loop(np.int32(0), self.pages, add, zeros)


def _paged(svm: SVM) -> _PagedSVM:
    pages = -(-len(svm.coefficients) // _PAGE)
    length = -(-pages // _PAGES) * _PAGES * _PAGE
    vectors = np.tile(np.asarray(svm.mean), (length, 1))
    vectors[: len(svm.coefficients)] = svm.support_vectors
    coefficients = padded(np.asarray(svm.coefficients), length)
    vectors, coefficients, pages = jax.device_put((vectors, coefficients, np.int32(pages)))
    others = svm.bias, svm.gamma, svm.mean, svm.scale, svm.levels
    return _PagedSVM(vectors, coefficients, *others, converged=True, iterations=0, pages=pages)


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
