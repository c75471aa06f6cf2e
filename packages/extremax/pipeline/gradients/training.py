"""Training two surrogates side by side, in resumable chunks."""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, cast

import jax
import numpy as np
from jax.sharding import Mesh
from jaxtyping import PRNGKeyArray

from extremax import surrogates
from extremax.pipeline.runs.grids import Grid
from extremax.runtime.ensemble import side_by_side
from extremax.runtime.progress import Listener
from extremax.runtime.room import require_room
from extremax.runtime.workspace import Computed, Workspace
from extremax.solvers import System
from extremax.store import memory, stages
from extremax.surrogates._architecture import training_values
from extremax.surrogates._stability import stable_depth, with_depth

Options = Mapping[str, Any]
"""Keyword arguments, which the function that takes them checks."""

_CHECKPOINTS = 10
_UPDATES_A_CHECKPOINT = 200
_PAPER_RECIPE = {"batch_size": 32, "learning_rate": 1e-3, "weight_decay": 1e-4, "noise": 0.0}


@dataclass(frozen=True)
class TrainingConfig:
    """How to train. What `recipe` and `design` leave out follows the kind of state and network.

    Attributes:
        recipe: Arguments of `surrogates.Recipe`.
        design: Arguments of `surrogates.untrained`.
        loss_steps: How many composed steps the loss covers.
    """

    recipe: Options = field(default_factory=dict)
    design: Options = field(default_factory=dict)
    loss_steps: int = 1

    def recipe_for(self, grid: Grid) -> surrogates.Recipe:
        """A state with no grid is one example, not one a cell, but is very cheap."""
        usual = {"updates": 20_000, "batch_size": 32}
        if grid.axes:
            gelu = self.design.get("architecture") == "gelu"
            usual = _PAPER_RECIPE if gelu else {}
        return surrogates.Recipe(**(usual | dict(self.recipe)))

    def design_for(self, grid: Grid) -> Options:
        """The arguments of `surrogates.untrained`."""
        return {**grid.design, **self.design}

    def seconds(self, grid: Grid, gradient_steps: int) -> float:
        """Roughly, on one core: both trainings, and that many steps of the gradients."""
        recipe, values = self.recipe_for(grid), math.prod(grid.shape)
        steps = 2 * recipe.updates * recipe.batch_size * self.loss_steps + gradient_steps
        if not grid.axes:
            return 20 + steps * 2e-6 * (10 + values)
        if self.design.get("architecture") == "gelu":
            return 20 + steps * 2e-5 * values
        # The product operator's own grid is as fine as its modes need, up to a cap.
        return 20 + steps * 5e-6 * min(values, 3600)

    def memory(self, grid: Grid, dtype: np.dtype | type) -> float:
        """Roughly, the bytes of both trainings."""
        shape = tuple(grid.shape[axis] for axis in grid.order)
        steps = self.recipe_for(grid).batch_size * self.loss_steps
        each = training_values(shape, steps, **self.design_for(grid))
        return 2 * each * np.dtype(dtype).itemsize

    def require_memory(self, grid: Grid, dtype: np.dtype | type) -> None:
        """Refuse a network that cannot fit."""
        remedy = "Lower the network's width, modes or batch size, or name the axes that are a grid."
        require_room("memory", self.memory(grid, dtype), memory.total(), remedy)


@dataclass(frozen=True)
class Surrogates:
    """The surrogate in use, then a second of its kind, which shows whether the data fix the modes.

    Attributes:
        models: The two.
        grid: The layout of a state.
        trainings: Of two networks from different first weights and batches, the better first.
        halves: For a fitted field, its form fitted again to each half of the training data.
        deviances: Of each kind that was tried, on validation data. The lowest is in use.
    """

    models: tuple[surrogates.Surrogate, ...]
    grid: Grid
    trainings: tuple[surrogates.Training, ...] = ()
    halves: tuple[surrogates.Surrogate, ...] = ()
    deviances: Mapping[str, float] = field(default_factory=dict)

    @property
    def surrogate(self) -> surrogates.Surrogate:
        """The one in use."""
        return self.models[0]

    @property
    def systems(self) -> list[System]:
        """Both, on states as the user has them."""
        return [self.grid.restore(model) for model in self.models]


def train_surrogates(
    work: Workspace,
    trajectories: Sequence[np.ndarray],
    dt: float,
    grid: Grid,
    config: TrainingConfig,
    key: PRNGKeyArray,
) -> Surrogates:
    """Train twice, then take as many inner steps as the gradients need."""
    config.require_memory(grid, trajectories[0].dtype)
    runs = [grid.arrange(run) for run in trajectories]
    data = surrogates.windows(runs, steps=config.loss_steps)
    recipe, design = config.recipe_for(grid), config.design_for(grid)
    chunks = min(_CHECKPOINTS, math.ceil(recipe.updates / _UPDATES_A_CHECKPOINT))
    updates, keys = math.ceil(recipe.updates / chunks), jax.random.split(key)
    trainings: dict[int, surrogates.Training] = {}
    silent = replace(work, listener=Listener())

    def begin(which: int) -> surrogates.Training:
        weights_key, batch_key = jax.random.split(keys[which])
        surrogate = surrogates.untrained(data, dt, key=weights_key, **design)
        return surrogates.start(surrogate, data, recipe, key=batch_key)

    def advance(which: int, kept: bool, devices: Mesh) -> surrogates.Training | None:
        if kept:
            return None
        training = trainings.get(which) or begin(which)
        return surrogates.train(training, data, updates, mesh=_sharing(devices, recipe, grid))

    work.listener.advance(stages.SURROGATES.label, 0, chunks)
    for index in range(chunks):
        names = [stages.SURROGATE.of(which + 1, f"{index:04d}") for which in range(len(keys))]
        kept = [work.has_fit(name) for name in names]
        fresh = side_by_side([functools.partial(advance, *pair) for pair in enumerate(kept)])
        for which, (name, training) in enumerate(zip(names, fresh, strict=True)):
            trainings[which] = silent.fitted(name, lambda t=training: cast(surrogates.Training, t))
        work.listener.advance(stages.SURROGATES.label, index + 1, chunks, resumed=all(kept))
    ranked = tuple(sorted(trainings.values(), key=lambda t: np.nanmin(t.errors)))

    def depths() -> Computed:
        return {"depths": np.array([stable_depth(training.best, runs) for training in ranked])}

    steps = work.stage(stages.STABLE_DEPTHS, depths)["depths"]
    models = tuple(with_depth(t.best, int(depth)) for t, depth in zip(ranked, steps, strict=True))
    return Surrogates(models, grid, ranked)


def _sharing(devices: Mesh, recipe: surrogates.Recipe, grid: Grid) -> Mesh | None:
    """No more devices than windows in a batch; a perceptron's update is too small to share."""
    if not grid.axes or devices.size == 1:
        return None
    if jax.process_count() > 1:
        return devices
    return Mesh(devices.devices[: recipe.batch_size], devices.axis_names)
