"""All that the run folders of earlier releases need.

A folder goes on as it began, since its later stages rest on its first. Each function here turns
what such a folder holds into ordinary settings or arrays, so the method knows nothing of its past.
"""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol, TypeVar, runtime_checkable

import numpy as np

from extremax.solvers import Kolmogorov, System
from extremax.store import stages
from extremax.store.stages import Stage

_Settings = TypeVar("_Settings")
_ADDED_TO_THE_PLAN = {
    "below": False,
    "spare_modes": 0,
    "open_rank": False,
    "standardize": False,
    "kernel": "linear",
    "removed_shift": None,
    "past_rank": 0,
    "scored_spacing": 1,
    "baseline_samples": None,
}
_FORMER_DEFAULTS: dict[str, dict[str, object]] = {
    "fhn_control": {"method": "rk4"},
    "kflow_control": {"coarse_gradients": False, "test_time": 320.0},
    "kflow_sensors": {"cap_share": 1.0},
    "mnls_control": {"coarse_gradients": False, "thinned_samples": 0},
    "mnls_widths": {"coarse_gradients": False},
}
# These were lengthened when the Kolmogorov flow got its adaptive steps.
_SHORTER_RUNS = {"time": 132.0, "test_time": 288.0}
_WITH_EQUAL_STEPS = {"kflow_control": _SHORTER_RUNS, "kflow_tune": _SHORTER_RUNS}


@runtime_checkable
class Stored(Protocol):
    """What can be asked of a folder."""

    def has_stage(self, stage: Stage) -> bool:
        """Whether it holds the arrays of a stage."""
        ...

    def has_fit(self, stage: Stage) -> bool:
        """Whether it holds the fitted object of a stage."""
        ...


@dataclass(frozen=True)
class Begun:
    """The settings that the stages of a folder imply. Those of a new one are the defaults.

    Attributes:
        sigmas: For the threshold, where none is given.
        delays: Whether delay coordinates may be chosen.
        fields: Whether a fitted vector field may be the surrogate.
        splitting: Whether that may supply events. Runs that were begun without it are longer.
        lengthening: Whether training runs with few events may be made again.
    """

    sigmas: tuple[float, ...] | None = None
    delays: bool = True
    fields: bool = True
    splitting: bool = True
    lengthening: bool = True


def begun(folder: Stored) -> Begun:
    """A stage that is missing before one that is there did not exist when the run began."""
    forecasts = any(folder.has_fit(stages.SVM_ON.of(name)) for name in ("CoBRAS", "POD"))
    network = folder.has_fit(stages.SURROGATE.of(1, "0000"))
    runs = any(map(folder.has_stage, (stages.BURN_IN, stages.TRAINING)))
    return Begun(
        sigmas=(4.0, 3.0, 2.0) if forecasts and not folder.has_stage(stages.THRESHOLD) else None,
        delays=folder.has_fit(stages.DELAYS) or not (network or folder.has_fit(stages.POD)),
        fields=not network or any(map(folder.has_fit, (stages.FIELD, stages.PLAIN_FIELD))),
        splitting=folder.has_stage(stages.BY_SPLITTING) or not runs,
        lengthening=folder.has_stage(stages.TRAINING_EVENTS)
        or not any(map(folder.has_stage, (stages.THRESHOLD, stages.GRADIENTS))),
    )


def recorded_plan(plan: Mapping[str, object]) -> dict[str, object]:
    """Settings that the first format lacked are named only when in use."""
    added = _ADDED_TO_THE_PLAN
    return {name: x for name, x in plan.items() if name not in added or x != added[name]}


def job_settings(job: str, settings: _Settings, stored: Mapping[str, object]) -> _Settings:
    """The settings, with the defaults that held when a run with the `stored` ones began."""
    former = list(_FORMER_DEFAULTS.get(job, {}).items())
    if hasattr(settings, "adaptive_steps") and not stored.get("adaptive_steps"):
        former += [("adaptive_steps", False), *_WITH_EQUAL_STEPS.get(job, {}).items()]
    changes = {
        name: value
        for name, value in former
        if getattr(settings, name) == getattr(type(settings), name)
        and stored.get(name, value) == value
    }
    return dataclasses.replace(settings, **changes)  # pyright: ignore[reportArgumentType]


def former_system(system: System) -> System | None:
    """What the same constructor once made: a Kolmogorov flow's default steps were equal ones."""
    return (
        system._with_equal_steps() if isinstance(system, Kolmogorov) and system.adaptive else None
    )


def unpacked(final: np.ndarray, like: Sequence[np.ndarray]) -> list[np.ndarray]:
    """The states and each leaf of a controller's memory, which were once stored as one array."""
    parts = np.split(final, np.cumsum([array[0].size for array in like])[:-1], axis=1)
    return [x.reshape(old.shape).astype(old.dtype) for x, old in zip(parts, like, strict=True)]
