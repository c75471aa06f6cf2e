"""Coordinates that balance how much states vary against how much a quantity depends on them."""

from extremax.cobras._adapted import AdaptedProjection
from extremax.cobras._balance import balance, pod
from extremax.cobras._diagnostics import effective_samples, principal_cosines, split_half_cosines
from extremax.cobras._gradients import sample_gradients, trajectory_gradients
from extremax.cobras._group import centre
from extremax.cobras._invariant import ShiftInvariant
from extremax.cobras._kernel_balance import KernelEmbedding, kernel_balance
from extremax.cobras._kernels import LinearKernel, PolynomialKernel, RBFKernel
from extremax.cobras._local import LocalProjection, local_balance, local_pod
from extremax.cobras._parameters import parameter_gradients
from extremax.cobras._projection import Projection
from extremax.cobras._reduce import ReducedSystem, reduce
from extremax.cobras._symmetry import reduce_symmetry, translate

__all__ = [
    "AdaptedProjection",
    "KernelEmbedding",
    "LinearKernel",
    "LocalProjection",
    "PolynomialKernel",
    "Projection",
    "RBFKernel",
    "ReducedSystem",
    "ShiftInvariant",
    "balance",
    "centre",
    "effective_samples",
    "kernel_balance",
    "local_balance",
    "local_pod",
    "parameter_gradients",
    "pod",
    "principal_cosines",
    "reduce",
    "reduce_symmetry",
    "sample_gradients",
    "split_half_cosines",
    "trajectory_gradients",
    "translate",
]
