"""A FitzHugh–Nagumo network as data for the pipeline."""

import math
from dataclasses import dataclass

import jax
import numpy as np

from extremax import solvers
from extremax.jobs.fhn.settings import Settings
from extremax.pipeline.cuts import cut_locked
from extremax.pipeline.problem import Problem
from extremax.pipeline.runs.source import Runs
from extremax.pipeline.settings import Plan

_SHOWN_MODES = 3
_SPARSE_BATCH = 16  # One gather serves this many runs at the cost of about two.
_CHECKED_STATES = 8


@dataclass(frozen=True)
class Network:
    """The system, and how to speak of it.

    Attributes:
        system: The dynamics, with a time step of 1.
        title: What kind of network it is.
        names: Of the nodes, in order.
        side: Of the lattice, if the nodes lie on one.
        notes: What the reader of an edge list had to decide.
    """

    system: solvers.FitzHughNagumo
    title: str
    names: tuple[str, ...]
    side: int | None = None
    notes: tuple[str, ...] = ()

    @property
    def problem(self) -> Problem:
        """Bursts of energy, up to any locking."""
        batch = None if self.system.graph is None else _SPARSE_BATCH
        return Problem(self.system, self.system.energy, name="energy", cut=cut_locked, batch=batch)


def build(settings: Settings) -> Network:
    """The network that the flags describe. The seed fixes its random parts."""
    s, edge_list = settings.chosen, settings.edge_list
    graph_key, b_key = jax.random.split(jax.random.fold_in(jax.random.key(s.seed), 1))
    graph, side, title = None, None, f"{s.nodes:,} fully connected nodes"
    if edge_list is not None:
        graph = solvers.Graph(edge_list.edges, weights=edge_list.weights, nodes=s.nodes)
        title = f"the {s.nodes:,} nodes of {s.edges.name}"
        if not graph.degree.any():
            raise ValueError(f"Every weight in {s.edges} is zero, so no node acts on another.")
    elif s.network == "small-world":
        side = math.isqrt(s.nodes)
        graph, title = solvers.small_world(side, key=graph_key), f"a {side} × {side} small world"

    rising = s.b_order == "rising"
    share = np.linspace(0, 1, s.nodes) if rising else jax.random.uniform(b_key, (s.nodes,))
    system = solvers.FitzHughNagumo(
        s.nodes,
        graph=graph,
        a=s.a,
        b=s.b[0] + (s.b[1] - s.b[0]) * share,
        c=s.c,
        coupling=s.coupling / (s.nodes - 1 if graph is None else float(graph.degree.mean())),
        method=s.method,
        substeps=s.substeps,
        rtol=s.tolerance,
        atol=s.tolerance,
        max_step=s.max_step,
    )
    if edge_list is not None:
        return Network(system, title, edge_list.names, notes=tuple(edge_list.notes))
    return Network(system, title, tuple(map(str, range(1, s.nodes + 1))), side)


def plan(settings: Settings) -> Plan:
    """The settings in steps, which are time units."""
    s = settings.chosen
    return Plan(
        steps=s.time,
        test_steps=s.test_time,
        horizon=s.horizon,
        lead=s.lead,
        burn_in=s.burn_in,
        stride=s.spacing,
        rank=s.rank,
        sigmas=s.sigmas,
        gradient_samples=s.gradient_samples,
        classifier_samples=s.classifier_samples,
        shown_modes=_SHOWN_MODES,
    )


def step_error(system: solvers.FitzHughNagumo, training: Runs) -> float:
    """The largest relative error of one step, over snapshots from the calmest to the highest."""
    run, time = np.nonzero(training.usable())
    energy = training.values[run, time * training.stride]
    levels = np.linspace(energy.min(), energy.max(), _CHECKED_STATES)
    nearest = np.abs(energy - levels[:, None]).argmin(axis=1)
    return max(float(system.error(training.states[run[i], time[i]])) for i in nearest)
