"""A user's snapshots as a source of runs: checked, split, and with the defaults settled."""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import equinox as eqx
import jax
import numpy as np

from extremax._checks import Integer, Scalar, count, positive
from extremax._types import ArrayInput
from extremax.pipeline.problem import Function, Negated
from extremax.pipeline.runs import constants
from extremax.pipeline.runs.grids import Grid, find_grid
from extremax.pipeline.runs.quantities import Measured, fit_readout, measure, storable
from extremax.pipeline.runs.record import Part, Record, as_states, in_pieces, memory, split
from extremax.pipeline.runs.source import STATE, Features, Runs
from extremax.pipeline.settings import Plan
from extremax.runtime.workspace import Workspace
from extremax.surrogates import Delays
from extremax.surrogates._readout import StoredQuantity

PRESENT = "its present value"
_SHOWN_MODES = 4


class _OfPresent(eqx.Module):
    """A function of a snapshot, as one of a state with delays."""

    function: Function

    def __call__(self, state: jax.Array) -> jax.Array:
        return self.function(state[-1])


class _OfRow(eqx.Module):
    """A function of a snapshot, as one of a flat row that ends with the inputs."""

    function: Function
    shape: tuple[int, ...] = eqx.field(static=True)

    def __call__(self, row: jax.Array) -> jax.Array:
        return self.function(row[: math.prod(self.shape)].reshape(self.shape))


@dataclass(frozen=True)
class Recorded:
    """The data and their split.

    Attributes:
        record: All the snapshots.
        quantity: Their quantity.
        dt: The time between snapshots.
        training_part: What everything is fitted on.
        test_part: What scores it.
        grid: The layout of a state.
        plan: The settings of the method, in snapshots.
        rank: The user's, if they gave one.
        delays: What a state is made of, if it holds earlier snapshots too.
        stored_quantity: The user's quantity of a snapshot, if a checkpoint can hold it.
        undelayed: These data as they were given, if they now have delays.
    """

    record: Record
    quantity: Measured
    dt: float
    training_part: Part
    test_part: Part
    grid: Grid
    plan: Plan
    rank: int | None = None
    delays: Delays | None = None
    stored_quantity: StoredQuantity | None = None
    undelayed: "Recorded | None" = None

    @property
    def given(self) -> "Recorded":
        """With no delays, and the inputs apart."""
        return self.undelayed or self

    @property
    def rows(self) -> np.ndarray:
        """Each given snapshot flat, and then its inputs."""
        record = self.given.record
        flat = record.snapshots.reshape(len(record.snapshots), -1)
        return flat if record.inputs is None else np.hstack([flat, record.inputs])

    @property
    def given_rows(self) -> np.ndarray:
        """For each state, the given snapshot that it ends with."""
        return np.flatnonzero(self.given.position >= (self.delays.span if self.delays else 0))

    @property
    def few_series(self) -> bool:
        """Whether a snapshot is so small that it may be only a part of the system's state."""
        return not self.grid.axes and self.record.valid.size <= constants.FEW_SERIES

    @property
    def position(self) -> np.ndarray:
        """For each snapshot, how many came before it in its trajectory."""
        return np.concatenate([np.arange(length) for length in self.record.lengths])

    @property
    def clock(self) -> np.ndarray:
        """When each snapshot was taken, in snapshots. Without times, that is its `position`."""
        return self.position if self.record.clock is None else self.record.clock

    def require_rank(self) -> None:
        """Refuse more coordinates than a state has."""
        if self.plan.rank > (varying := _varying(self.training_part.of(self.record.snapshots))):
            raise ValueError(
                f"rank is {self.plan.rank}, but only {varying} entries of the state ever change."
            )

    def delayed(self, delays: Delays) -> "Recorded":
        """The same split, in delay coordinates. Each trajectory loses its first snapshots."""
        record, kept = self.record, self.position >= delays.span
        function = self.quantity.function
        if record.inputs is not None:
            function = function and _OfRow(function, record.valid.shape)
            valid = np.append(record.valid, np.ones(record.inputs.shape[1], bool))
            record = replace(record, snapshots=self.rows, valid=valid, is_complex=False)

        def shortened(part: Part) -> Part:
            lengths = [int(run.sum()) for run in part.stretches(kept) if run.any()]
            if not lengths:
                raise ValueError(
                    f"The trajectories are too short for {delays.copies} delays. Ask for fewer."
                )
            return Part(int(kept[: part.first].sum()), lengths)

        states = record.snapshots[delays.rows(len(kept))[kept[delays.span :]]]
        training, test = shortened(self.training_part), shortened(self.test_part)
        lengths, shape = shortened(Part(0, record.lengths)).lengths, states.shape[1:]
        varying = _varying(training.of(states))
        # Delays unfold an attractor only in more dimensions than it has, so the rank is left open.
        plan = replace(
            self.plan,
            steps=max(training.lengths),
            rank=self.rank or min(constants.USUAL_RANK, varying),
            open_rank=self.rank is None,
            shown_modes=min(_SHOWN_MODES, varying),
            spare_modes=min(constants.MOST_MODES, varying),
            weights=None,
        )
        return replace(
            self,
            record=replace(
                record,
                snapshots=states,
                lengths=lengths,
                valid=np.broadcast_to(record.valid, shape),
                clock=self.clock[kept],
                times=None,
                inputs=None,
            ),
            quantity=Measured(self.quantity.values[kept], function and _OfPresent(function)),
            training_part=training,
            test_part=test,
            grid=Grid(shape, (), ()),
            plan=plan,
            delays=delays,
            undelayed=self,
        )

    def training(self, work: Workspace, plan: Plan) -> Runs:
        states = {STATE: self.record.snapshots} if plan.open_rank or plan.standardize else {}
        return self.training_part.runs(self.quantity.values, states, self.dt, self.record.unit)

    def observe(
        self, work: Workspace, plan: Plan, training: Runs, features: Features
    ) -> tuple[Runs, Runs, Mapping[str, None]]:
        values, snapshots = self.quantity.values, self.record.snapshots
        seen = {name: np.asarray(function(snapshots)) for name, function in features.items()}
        seen[PRESENT] = values.astype(snapshots.dtype)
        parts = (self.training_part, self.test_part)
        training, test = (part.runs(values, seen, self.dt, self.record.unit) for part in parts)
        return training, test, dict.fromkeys(seen)

    def snapshots(self, training: Runs) -> np.ndarray:
        return self.training_part.of(self.record.snapshots)

    @functools.cached_property
    def differentiable_quantity(self) -> tuple[Function, float | None]:
        """The quantity as a function of a state, and if that is a fit, the variance it explains."""
        if self.quantity.function is not None:
            return self.quantity.function, None
        part = self.training_part
        return fit_readout(part.of(self.record.snapshots), part.of(self.quantity.values))

    def own_gradients(self, given: ArrayInput) -> np.ndarray:
        """A user's samples, checked. If there is one for each snapshot, those of the training."""
        record = self.record
        gradients = as_states("gradients", given, np.iscomplexobj(np.ma.asarray(given)))
        if gradients.shape[1:] != record.valid.shape:
            raise ValueError(
                f"gradients must hold samples along their first axis, each shaped like a state, "
                f"{record.valid.shape}, but have shape {gradients.shape}."
            )
        gradients = np.where(record.valid, gradients, 0).astype(record.snapshots.dtype)
        if not np.isfinite(gradients).all():
            raise ValueError("gradients hold NaN or infinite values. Leave those samples out.")
        aligned = len(gradients) == len(record.snapshots)
        return self.training_part.of(gradients) if aligned else gradients


def _varying(states: np.ndarray) -> int:
    return int(np.count_nonzero(np.ptp(states, axis=0)))


def prepare(
    record: Record,
    quantity: object,
    *,
    dt: Scalar,
    horizon: Integer | None,
    lead: Integer | None,
    rank: Integer | None,
    threshold: Scalar | None,
    grid_axes: Sequence[int] | None,
    periodic: bool | Sequence[bool] | None,
    gradient_samples: Integer,
    classifier_samples: Integer,
    below: bool = False,
) -> Recorded:
    """The arguments are those of `analyze_snapshots`."""
    training, test = split(record.lengths)
    states = training.of(record.snapshots)
    if not (varying := _varying(states)):
        raise ValueError("The snapshots are all the same, so there is nothing to analyze.")
    rank = None if rank is None else count("rank", rank)
    measured = measure(
        quantity, record.snapshots, record.lengths, record.valid, record.is_complex, record.weights
    )
    stored = storable(measured.function, record.snapshots, measured.values)
    if below:
        measured = Measured(-measured.values, measured.function and Negated(measured.function))
    grid = find_grid(states, grid_axes, periodic)
    horizon = memory(training.stretches(measured.values)) if horizon is None else horizon
    plan = Plan(
        steps=max(training.lengths),
        horizon=count("horizon", horizon),
        lead=count("lead", horizon if lead is None else lead, minimum=0),
        rank=rank or min(constants.USUAL_RANK, varying),
        threshold=None if threshold is None else (-1 if below else 1) * float(threshold),
        gradient_samples=count("gradient_samples", gradient_samples),
        classifier_samples=count("classifier_samples", classifier_samples),
        shown_modes=min(_SHOWN_MODES, varying),
        weights=record.weights,
        partial=True,
        below=below,
    )
    test = in_pieces(test, max(plan.lead, plan.horizon))
    return Recorded(
        record, measured, positive("dt", dt), training, test, grid, plan, rank, None, stored
    )
