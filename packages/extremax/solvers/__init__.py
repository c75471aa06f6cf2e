"""Dynamical systems as differentiable maps."""

from extremax.solvers._rollout import rollout
from extremax.solvers._system import System

__all__ = ["System", "rollout"]
