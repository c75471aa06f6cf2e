"""Dynamical systems as differentiable maps."""

from extremax.solvers._external import External
from extremax.solvers._fitzhugh_nagumo import FitzHughNagumo
from extremax.solvers._graph import Graph, small_world
from extremax.solvers._kolmogorov import Kolmogorov
from extremax.solvers._layout import Layout
from extremax.solvers._map import Map
from extremax.solvers._mnls import MNLS
from extremax.solvers._ode import ODE
from extremax.solvers._plant import Input, Plant
from extremax.solvers._rollout import rollout
from extremax.solvers._sde import SDE
from extremax.solvers._system import System

__all__ = [
    "MNLS",
    "ODE",
    "SDE",
    "External",
    "FitzHughNagumo",
    "Graph",
    "Input",
    "Kolmogorov",
    "Layout",
    "Map",
    "Plant",
    "System",
    "rollout",
    "small_world",
]
