"""Six plants that are controlled through real inputs, with parameters off by up to 3%."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from typing import cast

import numpy as np
from jaxtyping import Array

from extremax import solvers
from extremax._module import Module
from extremax.jobs.gallery import equations
from extremax.jobs.gallery.systems import Example, examples, settled_starts
from extremax.solvers import Input

_UNCERTAINTY = 0.03


class _WithArgs(Module):
    """An equation whose keywords come from `args`."""

    equation: Callable[..., Array]

    def __call__(self, t: Array, state: Array, args: dict[str, object]) -> Array:
        return self.equation(state, **args)


def _plant(
    base: Example,
    equation: Callable[..., Array],
    name: str,
    limits: Input,
    what: str,
    **args: float | np.ndarray,
) -> Example:
    """With `name` as the input, and every other parameter uncertain."""
    keywords = list(inspect.signature(equation).parameters.values())[1:]
    args, like = {p.name: p.default for p in keywords} | args, cast(solvers.ODE, base.system)
    steps = {"dt": like.dt, "substeps": like.substeps, "time_dependent": False}
    system = solvers.ODE(_WithArgs(equation), args=args, **steps)
    plant = solvers.Plant(system, {name: limits}, {x: _UNCERTAINTY for x in args if x != name})
    return replace(base, name=f"{base.name}_{name}", title=f"{base.title}, by {what}", system=plant)


def _grid() -> Example:
    args = {"set_point": 0.0, "lines": 1.0, "damping": 0.15}
    drift = _WithArgs(equations.grid)
    system = solvers.SDE(drift, equations.gusts, 0.25, substeps=2, args=args, time_dependent=False)
    inputs = {"set_point": Input(-0.1, 0.1, rate=0.05, lag=1.0)}
    return Example(
        "grid_set_point",
        "Three machines and a wind farm, by one set point",
        "The swing equations, with parameters of our own choice.",
        "a large angle across the line to the bus",
        solvers.Plant(system, inputs, dict.fromkeys(("lines", "damping"), _UNCERTAINTY)),
        lambda state: state[0],
        settled_starts(system, [0.775, 1.045, 1.179, 0, 0, 0, 0], np.full(7, 0.01), 400),
    )


def all_examples() -> dict[str, Example]:
    """The systems with an additive forcing, and then the plants."""
    forced, e = examples(), equations
    harvest = Input(0.0, 0.3, rate=0.5, lag=0.3)
    plants = [
        _plant(forced["laser"], e.laser, "pump", Input(2.16, 2.64, delay=1), "its pump"),
        _plant(
            forced["enso"], e.enso, "coupling", Input(0.00247, 0.00273, delay=1), "the coupling"
        ),
        _plant(
            forced["lorenz96"],
            e.dragged_lorenz96,
            "drag",
            Input(0.0, 3.0),
            "drag at four sites",
            drag=np.zeros(4),
            forcing=8.0,
        ),
        _plant(forced["food_chain"], e.food_chain, "harvest", harvest, "a harvest", harvest=0.0),
        _grid(),
        _plant(forced["shear"], e.shear, "reynolds", Input(400.0, 2000.0), "the Reynolds number"),
    ]
    return forced | {plant.name: plant for plant in plants}
