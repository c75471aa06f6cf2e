"""Which parameter to turn: the hold of each entry of `args` on the peaks of the events."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray

from extremax.control._advance import Ensemble, advance
from extremax.pipeline.budget import Ledger
from extremax.pipeline.forecast.mechanism import Mechanism
from extremax.pipeline.problem import Function, Problem
from extremax.pipeline.sampling import generator_of
from extremax.runtime.ensemble import map_members
from extremax.runtime.workspace import Arrays, Workspace
from extremax.solvers import System
from extremax.store import stages

_SAMPLES, _VALUES = 256, 2**16
_STEP = 0.01


@dataclass(frozen=True)
class Hold:
    """What one entry of `args` does to an event, if it is raised from a lead before that.

    Attributes:
        name: Of the entry. An array is raised as a whole.
        unit: It is raised by 1% of its `"value"`; if it is zero, of an input's `"range"`, or `"1"`.
        size: The median size of the change in the peak, in units of the quantity.
        raises: The share of the events whose peak then becomes more extreme.
    """

    name: str
    unit: str
    size: float
    raises: float


def _slopes(
    start: Ensemble, system: System, quantity: Function, units: dict[str, jax.Array], steps: int
) -> dict[str, jax.Array]:
    plant = start.plant(system)
    run = Ensemble(start.state, start.t, start.noise)

    def peak(changes: dict[str, jax.Array]) -> jax.Array:
        raised = plant._with_args({k: plant._args[k] + x * units[k] for k, x in changes.items()})
        return advance(raised, None, run, steps, lambda s: quantity(s.after), recompute=True)[
            1
        ].max()

    return jax.grad(peak)({name: jnp.zeros((), start.state.dtype) for name in units})


def rank_parameters(
    work: Workspace,
    found: Mechanism,
    problem: Problem,
    key: PRNGKeyArray,
    ledger: Ledger | None = None,
) -> tuple[Hold, ...]:
    """The strongest first. Those that are zero and no input have no scale, and come last."""
    system, runs, lead = problem.system, found.training.eventful, max(found.plan.lead, 1)
    state, actuators = runs.final[0], system._actuators
    pool = runs.before_events(found.threshold, (lead + 1) // 2, lead + runs.stride)
    if not (len(pool) and problem.has_gradients and (names := system._real_args(state))):
        return ()
    count = int(np.clip(_VALUES // state.size, 16, _SAMPLES))
    if ledger and not ledger.affords(2 * lead * count * (3 + 2 * len(names) * bool(system._host))):
        return ()
    units = {name: ("value", system._args[name]) for name in names}
    for name in (name for name, (_, value) in units.items() if not np.any(value)):
        units[name] = "1", 1
        if actuators and name in actuators.names:
            reach = actuators.reach[actuators.parts[name]]
            units[name] = "range", reach.reshape(np.shape(system._args[name]))

    def compute() -> Arrays:
        run, snapshot = pool[generator_of(key).integers(len(pool), size=count)].T
        starts = runs.restart(run, snapshot, key if system.needs_key else None)
        steps = {name: np.asarray(_STEP * unit, state.dtype) for name, (_, unit) in units.items()}
        slopes = map_members(_slopes, starts, system, problem.quantity, steps, 2 * lead)
        return {"slopes": np.stack([slopes[name] for name in names])}

    holds = [
        Hold(name, units[name][0], float(np.median(np.abs(good))), float(np.mean(good > 0)))
        for name, slopes in zip(
            names, work.stage(stages.PARAMETERS, compute)["slopes"], strict=True
        )
        if len(good := slopes[np.isfinite(slopes)])
    ]
    return tuple(sorted(holds, key=lambda hold: (hold.unit == "1", -hold.size)))
