"""Flags of `extremax fhn-control`."""

import dataclasses
import functools
import hashlib
import math
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING, ClassVar, Literal

from extremax.jobs.settings import Changes, JobSettings

if TYPE_CHECKING:
    import extremax.readers.edges

_SMALL = {
    "burn_in": 5000,
    "runs": 32,
    "time": 32_000,
    "test_runs": 32,
    "test_time": 48_000,
    "spacing": 10,
    "gradient_samples": 32_768,
    "control_runs": 16,
    "control_time": 26_000,
    "causal_time": 13_000,
    "causal_gains": (0.01, 0.1, 1.0),
    "random_sets": 4,
}
# Chaos does not last in larger networks, so they get more runs, and shorter ones.
_MEDIUM = _SMALL | {
    "burn_in": 2000,
    "runs": 64,
    "time": 12_000,
    "test_runs": 96,
    "test_time": 12_000,
    "spacing": 15,
    "gradient_samples": 16_384,
}
_LARGE = {
    "burn_in": 800,
    "runs": 64,
    "time": 2400,
    "test_runs": 64,
    "test_time": 2400,
    "spacing": 20,
    "gradient_samples": 3072,
    "control_runs": 32,
    "control_time": 2400,
    "causal_time": 1600,
    "causal_gains": (1.0,),
    "random_sets": 2,
}
_MEDIUM_NODES, _LARGE_NODES = 400, 4000

_FULL = {"a": -0.02651, "b_order": "rising", "horizon": 100, "sigmas": 4.0}
_NETWORKS = {
    "full": _FULL,
    "small-world": _FULL | {"a": -0.0276, "b_order": "random", "horizon": 50},
    "edges": _FULL | {"sigmas": None},
}
_DEFAULT_NODES = {"full": 101, "small-world": 10_000}
_SMALLEST_LATTICE = 13

# The paper's one or two long runs are split, so that scores have intervals.
_PAPER_SIZES = {"runs": 4, "test_runs": 16, "time": 12_500, "test_time": 12_500, "spacing": 10}
_PAPER_FULL = _PAPER_SIZES | {"method": "dopri5", "tolerance": 1e-9, "max_step": 0.5}
_PAPER_SMALL_WORLD = _PAPER_SIZES | {"method": "dopri8", "tolerance": 1e-12, "max_step": 5e-3}


@dataclass(frozen=True, kw_only=True)
class Settings(JobSettings):
    """The network, its samples and its control. A flag left at None is chosen from the network."""

    presets: ClassVar[dict[str, Changes]] = {
        "smoke": {
            "burn_in": 1000,
            "runs": 8,
            "time": 8000,
            "test_runs": 8,
            "test_time": 8000,
            "gradient_samples": 512,
            "classifier_samples": 1500,
            "control_runs": 4,
            "control_time": 4000,
            "causal_time": 4000,
            "causal_gains": (1.0,),
            "random_sets": 1,
        },
        "paper": {"precision": "float64"},
    }
    may_be_zero: ClassVar[tuple[str, ...]] = ("burn_in", "lead", "settling_time")
    may_be_negative: ClassVar[tuple[str, ...]] = ("a",)

    network: Literal["full", "small-world"] = "full"
    """Join every pair of nodes, or 60 neighbours on a torus with 20% of the edges rewired."""
    nodes: int | None = None
    """Number of nodes: 101, or 10000 for the small world, where it must be a square."""
    edges: Path | None = None
    """Your own network: a text file with two nodes and an optional weight on each line."""
    a: float | None = None
    """The parameter a of every node: -0.02651, or -0.0276 for the small world."""
    b: tuple[float, float] = (0.006, 0.014)
    """The range of the parameter b over the nodes."""
    b_order: Literal["rising", "random"] | None = None
    """Whether b rises evenly with the node's number, or is random as in the small world."""
    c: float = 0.02
    """The parameter c of every node."""
    coupling: float = 0.128
    """The coupling strength k times the mean degree."""
    method: Literal["rk4", "multirate", "tsit5", "dopri5", "dopri8"] | None = None
    """rk4, or for the small world multirate, which both take equal steps; the rest adapt them."""
    substeps: int | None = None
    """Equal solver steps in each time unit: at least 2, or 1 for the small world."""
    tolerance: float | None = None
    """Relative and absolute tolerance of an adaptive solver."""
    max_step: float | None = None
    """Longest step of an adaptive solver, in time units."""
    burn_in: int | None = None
    """Time units discarded at the start of every run."""
    runs: int | None = None
    """Number of training runs."""
    time: int | None = None
    """Length of a training run, in time units."""
    test_runs: int | None = None
    """Number of test runs."""
    test_time: int | None = None
    """Length of a test run, in time units."""
    spacing: int | None = None
    """Time units between snapshots."""
    horizon: int | None = None
    """How far ahead the gradients look, in time units: 100, or 50 for the small world."""
    lead: int = 50
    """How far ahead the forecast looks, in time units."""
    rank: int = 2
    """Number of coordinates."""
    sigmas: float | None = None
    """Event threshold, in standard deviations above the mean energy: 4; with --edges, automatic."""
    gradient_samples: int | None = None
    """Largest number of gradients; there is at most one for each training snapshot."""
    classifier_samples: int = 30_000
    """Largest number of points to train an SVM on."""
    gain: float = 0.01
    """Norm of the forcing while it acts, over that of the state; a small world may raise it."""
    hold: int = 1
    """Time units between control decisions."""
    control_runs: int | None = None
    """Number of closed-loop runs; each continues a test run that did not lock."""
    control_time: int | None = None
    """Length of a closed-loop run, in time units."""
    settling_time: int = 400
    """Time units at the start of a closed-loop run in which events are not counted."""
    actuated_nodes: int | None = None
    """Nodes forced in the causal test: 3, or 1% of a larger network."""
    random_sets: int | None = None
    """Sets of as many random nodes to compare them with."""
    causal_gains: tuple[float, ...] | None = None
    """Gains of the causal test, as multiples of --gain."""
    causal_time: int | None = None
    """Length of a run of the causal test, in time units; at most --control-time."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.edges is not None and (self.network != "full" or self.nodes is not None):
            raise ValueError("--edges gives the whole network. Leave out --network and --nodes.")
        if self.nodes is not None and self.nodes < 2:
            raise ValueError(f"--nodes must be at least 2, but is {self.nodes}.")
        if self.network == "small-world" and self.nodes is not None:
            side = math.isqrt(self.nodes)
            if side**2 != self.nodes or side < _SMALLEST_LATTICE:
                raise ValueError(
                    f"For the small world --nodes must be a square, at least "
                    f"{_SMALLEST_LATTICE**2}, but is {self.nodes}."
                )

    @property
    def kind(self) -> str:
        """`full`, `small-world` or `edges`."""
        return self.network if self.edges is None else "edges"

    @functools.cached_property
    def edge_list(self) -> "extremax.readers.edges.EdgeList | None":
        """The contents of `--edges`."""
        from extremax.readers import read_edges

        return None if self.edges is None else read_edges(self.edges)

    @functools.cached_property
    def chosen(self) -> SimpleNamespace:
        """The settings as attributes, with each blank filled in to suit the network."""
        given = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        nodes = (
            len(self.edge_list.names) if self.edge_list else self.nodes or _DEFAULT_NODES[self.kind]
        )
        sizes = _SMALL if nodes < _MEDIUM_NODES else _MEDIUM if nodes < _LARGE_NODES else _LARGE
        blanks = sizes | _NETWORKS[self.kind] | {"nodes": nodes, "method": "rk4"}
        blanks["actuated_nodes"] = min(max(nodes // 100, 3), nodes // 2)
        if self.preset == "paper":
            blanks |= _PAPER_SMALL_WORLD if self.kind == "small-world" else _PAPER_FULL
            blanks |= {"burn_in": 15_000 if sizes is _MEDIUM else 5000, "gradient_samples": 5000}
        # There one step is accurate to a few in 10,000, and its cost decides that of the whole job.
        weak = self.kind == "small-world" and self.coupling <= 0.2
        if weak and self.preset != "paper" and self.substeps is None:
            blanks["method"] = "multirate"
        if self.substeps is not None or (self.method or blanks["method"]) in ("rk4", "multirate"):
            blanks |= {"tolerance": None, "max_step": None, "substeps": 1 if weak else None}
        blanks["causal_time"] = min(blanks["causal_time"], self.control_time or math.inf)
        blanks["control_runs"] = min(blanks["control_runs"], self.test_runs or blanks["test_runs"])
        filled = {name: blanks.get(name) for name, value in given.items() if value is None}
        return SimpleNamespace(**given | filled)

    def recorded(self) -> Changes:
        """The chosen values, and an edge list by its contents, so that the file may move."""
        found = {name: getattr(self.chosen, name) for name in super().recorded()}
        if self.edges is not None:
            found["edges"] = "sha256 " + hashlib.sha256(self.edges.read_bytes()).hexdigest()
        return found
