"""Which surrogate to use. A small state may suit a fitted field, and validation data choose."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import cast

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from extremax import surrogates
from extremax.pipeline.gradients import constants
from extremax.pipeline.gradients.training import Surrogates, TrainingConfig, train_surrogates
from extremax.pipeline.runs.grids import Grid
from extremax.runtime.workspace import Computed, Workspace
from extremax.solvers import System
from extremax.store import stages
from extremax.store.stages import Stage
from extremax.surrogates._field import LARGEST_STATE
from extremax.surrogates._filter import scored_filter
from extremax.surrogates._polynomial import PolynomialField

FIELD, PERCEPTRON = "field", "perceptron"


@dataclass(frozen=True)
class Field:
    """A fitted field, its filter, and whether it explains all of the data but their noise."""

    surrogate: surrogates.Surrogate
    filter: surrogates.EnsembleFilter
    exact: bool


def suits_a_field(grid: Grid) -> bool:
    """Whether a state is small, with no axis of space."""
    return not grid.axes and math.prod(grid.shape) <= LARGEST_STATE


def between(runs: Sequence[np.ndarray], first: int, stop: int) -> list[np.ndarray]:
    """The stretches of the runs that lie between two snapshots, counted end to end."""
    starts = np.cumsum([0, *map(len, runs)])
    parts = (
        run[max(first - s, 0) : max(stop - s, 0)] for run, s in zip(runs, starts, strict=False)
    )
    return [part for part in parts if len(part)]


def fit_noise(
    work: Workspace, name: str | Stage, system: System, runs: Sequence[np.ndarray]
) -> tuple[surrogates.EnsembleFilter, float]:
    """The system's filter, and the deviance of the runs under it if the state is small."""

    def compute() -> Computed:
        found, deviance = scored_filter(system, list(runs))
        levels = np.stack([found.noise, found.process_noise])
        return {"levels": levels, "deviance": math.nan if deviance is None else deviance}

    kept = work.stage(stages.NOISE.of(name), compute)
    return surrogates.EnsembleFilter(system, *jax.device_put([*kept["levels"]])), float(
        kept["deviance"]
    )


def fit_field(
    work: Workspace, stage: Stage, runs: Sequence[np.ndarray], dt: float, key: PRNGKeyArray
) -> Field:
    """The field, and then the noise that it leaves."""
    field = work.fitted(stage, lambda: surrogates.fit_field(list(runs), dt, key=key))
    found = fit_noise(work, stage, field, runs)[0]
    error, noise = (
        np.asarray(x) / np.asarray(field.scale) for x in (found.process_noise, found.noise)
    )
    exact = np.linalg.norm(error) <= max(constants.NEGLIGIBLE_ERROR * np.linalg.norm(noise), 1e-3)
    return Field(field, found, bool(exact))


def choose_surrogates(
    work: Workspace,
    runs: Sequence[np.ndarray],
    dt: float,
    grid: Grid,
    config: TrainingConfig,
    key: PRNGKeyArray,
    fitted: Field | None = None,
) -> tuple[Surrogates, surrogates.EnsembleFilter]:
    """The surrogates of a user's snapshots, and the filter of the one in use.

    `fitted` is the field of these runs, if one is to be tried.
    """

    def with_filter(trained: Surrogates) -> tuple[Surrogates, surrogates.EnsembleFilter]:
        return trained, fit_noise(work, "network", trained.systems[0], runs)[0]

    if fitted is None:
        return with_filter(train_surrogates(work, runs, dt, grid, config, key))

    field, total, deviances = fitted.surrogate, sum(map(len, runs)), {}
    if not fitted.exact or config != TrainingConfig():
        trained = train_surrogates(work, runs, dt, grid, config, key)
        validation = between(runs, total - round(constants.VALIDATION_SHARE * total), total)
        deviances = {
            name: fit_noise(work, f"{name} on validation data", system, validation)[1]
            for name, system in ((FIELD, field), (PERCEPTRON, trained.surrogate))
        }
        if deviances[PERCEPTRON] < deviances[FIELD]:
            return with_filter(replace(trained, deviances=deviances))

    form = cast(PolynomialField, field.network)

    def refit(half: int) -> surrogates.Surrogate:
        part = between(runs, *((0, total // 2), (total // 2, total))[half])
        design = {"degree": form.degree, "width": len(form.inner), "depth": form.depth}
        stage, half_key = stages.FIELD_OF_HALF.of(half + 1), jax.random.fold_in(key, half)
        return work.fitted(stage, lambda: surrogates.fit_field(part, dt, key=half_key, **design))

    halves = refit(0), refit(1)
    return Surrogates((field, halves[0]), grid, halves=halves, deviances=deviances), fitted.filter
