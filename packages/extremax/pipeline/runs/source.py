"""Trajectories, and what it takes to be a source of them."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Protocol, runtime_checkable

import jax
import numpy as np
from jaxtyping import PRNGKeyArray, PyTree

from extremax.control._advance import Ensemble
from extremax.pipeline.problem import Function
from extremax.pipeline.runs.scales import Entries, Scales, scales_of
from extremax.pipeline.runs.starts import starts_from
from extremax.pipeline.settings import Plan
from extremax.runtime.ensemble import map_states
from extremax.runtime.workspace import Workspace

STATE = "state"
Features = Mapping[str, Function]
"""What each forecaster sees of a state, by its name."""
_SAMPLES, _SAMPLE_BYTES = 4000, 2**26


@dataclass(frozen=True)
class Cut:
    """A run, counted from 0, of which only the first `length` steps are good.

    `blow_up` is the step by which it blew up, or `None` if it left the attractor.
    """

    run: int
    length: int
    blow_up: int | None = None


@dataclass(frozen=True)
class Runs:
    """Trajectories. Whatever lies past a run's length is padding, and may be NaN.

    Attributes:
        values: The indicator at every step from 0, `(runs, steps, *space)`.
        records: What was kept of every `stride`-th state from 0, each `(runs, snapshots, ...)`.
        stride: Steps between snapshots.
        lengths: How many steps of each run are good.
        final: The state after the last step, `(runs, *state shape)`.
        dt: The time between steps.
        cuts: The runs that were cut short.
        repeats: For each run that had a stretch repeated with shorter steps, when that began.
        time: That of the first state of every run.
        after: `final`, with all else that it takes to go on, if the runs were simulated.
        entries: What those of the state are, as far as that was looked into.
        weights: `(repeats, runs of each)`, if the runs start from the states that splitting found.
        rare: Such runs, if these hold too few events to learn from.
        unit: That of `dt`, if a record states it.
    """

    values: np.ndarray
    records: Mapping[str, np.ndarray]
    stride: int
    lengths: list[int]
    final: np.ndarray
    dt: float = 1.0
    cuts: tuple[Cut, ...] = ()
    repeats: tuple[float, ...] = ()
    time: float = 0.0
    after: Ensemble | None = None
    entries: Entries = field(default_factory=Entries)
    weights: np.ndarray | None = None
    rare: "Runs | None" = None
    unit: str = ""

    @property
    def eventful(self) -> "Runs":
        """The runs to learn of events from. Ordinary statistics come from these themselves."""
        return self if self.rare is None else replace(self.rare, entries=self.entries)

    @property
    def states(self) -> np.ndarray:
        """The snapshots, `(runs, snapshots, *state shape)`."""
        return self.records[STATE]

    @property
    def series(self) -> list[np.ndarray]:
        """The good part of each run's indicator, for the runs that have one."""
        return [run[:n] for run, n in zip(self.values, self.lengths, strict=True) if n]

    @property
    def ends(self) -> np.ndarray:
        """The final states of the runs that were not cut: fresh starts on the attractor."""
        return np.asarray(self.onward.state)

    @property
    def onward(self) -> Ensemble:
        """`ends`, with their times, and with noise that no other runs meet."""
        whole = np.array(self.lengths) == self.values.shape[1]
        if not whole.any():
            raise ValueError(f"Every run was cut, so none can be continued.{self.remedy}")
        return (starts_from(self.final) if self.after is None else self.after)[whole]

    @property
    def times(self) -> np.ndarray:
        """The time of each snapshot, `(runs, snapshots)`."""
        times = self._time_of(np.arange(-(-self.values.shape[1] // self.stride)))
        return np.broadcast_to(times, (len(self.values), len(times)))

    def _time_of(self, snapshots: np.ndarray) -> np.ndarray:
        return self.time + snapshots * self.stride * self.dt

    def restart(
        self, runs: np.ndarray, snapshots: np.ndarray, key: PRNGKeyArray | None
    ) -> Ensemble:
        """Starts at those snapshots, with their times and with new noise from `key`."""
        starts = starts_from(self.states[runs, snapshots], self._time_of(snapshots), key)
        return replace(starts, parameters=self._parameters(runs))

    @property
    def snapshots(self) -> Ensemble:
        """All of them, run after run, with their times and parameters."""
        runs, each = self.states.shape[:2]
        starts = starts_from(self.states.reshape(-1, *self.states.shape[2:]), self.times.ravel())
        return replace(starts, parameters=self._parameters(np.arange(runs).repeat(each)))

    def _parameters(self, runs: np.ndarray) -> PyTree:
        """Those that the plant drew for these runs, if it draws any."""
        return (
            None
            if self.after is None
            else jax.tree.map(lambda array: array[runs], self.after.parameters)
        )

    @property
    def remedy(self) -> str:
        """For an error that the cuts may have caused: why, and what to change."""
        if not self.cuts:
            return ""
        if (step := self.cuts[0].blow_up) is None:
            return " They leave the attractor; `cut_runs=False` keeps such runs whole."
        return (
            f" Run {self.cuts[0].run + 1} blew up by time {step * self.dt:g} after its burn-in. "
            "Unless the equations do that, take smaller steps: raise `substeps`."
        )

    def sample(self, most: int) -> np.ndarray:
        """At most so many of the good snapshots, evenly spaced."""
        runs, snapshots = self.usable().nonzero()
        some = slice(None, None, -(-len(runs) // most))
        return self.states[runs[some], snapshots[some]]

    def some_states(self) -> np.ndarray:
        """Enough snapshots for a mean and a deviation, in little memory."""
        return self.sample(max(min(_SAMPLES, _SAMPLE_BYTES // self.states[0, 0].nbytes), 64))

    @functools.cached_property
    def scales(self) -> Scales:
        """Of the good snapshots."""
        found = scales_of(self.some_states())
        deviation = np.where(self.entries.sizes, self.entries.sizes, found.deviation)
        return replace(found, deviation=deviation * ~self.entries.hidden)

    def above(self, threshold: float) -> np.ndarray:
        """Which good steps are in an event, anywhere in space, `(runs, steps)`."""
        peaks = self.values.reshape(*self.values.shape[:2], -1).max(axis=2)
        return (peaks > threshold) & (np.arange(peaks.shape[1]) < np.array(self.lengths)[:, None])

    def before_events(self, threshold: float, soonest: float, latest: float) -> np.ndarray:
        """The snapshots whose next event begins so many steps later, as rows of (run, index)."""
        above, times = self.above(threshold), np.arange(self.values.shape[1])
        following = np.minimum.accumulate(np.where(above, times, np.inf)[:, ::-1], axis=1)[:, ::-1]
        wait = (following - times)[:, :: self.stride]
        return np.argwhere((wait >= soonest) & (wait <= latest))

    def usable(self, ahead: int = 0) -> np.ndarray:
        """Which snapshots have `ahead` good steps after them, `(runs, snapshots)`."""
        steps = np.arange(0, self.values.shape[1], self.stride)
        return steps[None, :] + ahead < np.array(self.lengths)[:, None]

    @property
    def snapshot_values(self) -> np.ndarray:
        """A scalar indicator at each snapshot, and −∞ past a cut, where no peak may be found."""
        return np.where(self.usable(), self.values[:, :: self.stride], -np.inf)

    def view(self, name: str, function: Function | None) -> np.ndarray:
        """`function` of every snapshot: the record of that name, or else from the states."""
        if function is None or name in self.records:
            return self.records[name]
        flat = map_states(function, self.states.reshape(-1, *self.states.shape[2:]))
        return flat.reshape(*self.states.shape[:2], *flat.shape[1:])


@runtime_checkable
class RunSource(Protocol):
    """Makes the one split into training and test runs."""

    def training(self, work: Workspace, plan: Plan) -> Runs:
        """The runs that everything is fitted on."""
        ...

    def observe(
        self, work: Workspace, plan: Plan, training: Runs, features: Features
    ) -> tuple[Runs, Runs, Mapping[str, Function | None]]:
        """The training and the test runs, and the features with this source's baselines added.

        Both sets of runs can `view` each feature. One that is `None` is among their records.
        """
        ...

    def snapshots(self, training: Runs) -> np.ndarray:
        """The training states, `(snapshots, *state shape)`."""
        ...
