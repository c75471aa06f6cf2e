"""From a state to the probability of an event, in a form that can be saved."""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from extremax._checks import finite_array
from extremax._module import Module
from extremax._types import ArrayInput, State
from extremax.events import Calibration
from extremax.solvers import Layout
from extremax.surrogates._decisions import ForecastPeak, SVMDecision
from extremax.surrogates._delays import Delays
from extremax.surrogates._past import ROWS, RecentPast
from extremax.surrogates._readout import StoredQuantity


class Forecaster(Module):
    """The probability that an event is under way or begins within the lead.

    An analysis makes one, and its run folder keeps it as `forecaster/`, which `extremax.load`
    opens. It is pure, and works under `jit` and `vmap`. For localized events it gives a probability
    at each point.

    Attributes:
        decision: A number for each state, which is larger where an event is likelier.
        calibration: From that number to the rate of events that followed it on validation data.
        threshold: The level of an event.
        lead: In steps.
        dt: The time between steps.
        delays: What a state is made of, if it holds earlier snapshots too.
        layout: How a tree, a complex state or the phase of a drive becomes one real array.
        below: Whether events are values under the threshold.
        quantity: Of a snapshot, if it is one that can be stored. In an event it gives 1.
        seen: The least and the greatest value in training of each entry of a small snapshot, and
            of each input.
        past: The forecaster on the recent past, if that did better than `decision`.
        informed: One that is also told the inputs over the lead.
        driven_shape: With inputs, the shape of a snapshot. Each row of a state is then a flat
            snapshot and its inputs.
    """

    decision: SVMDecision | ForecastPeak
    calibration: Calibration
    threshold: float = eqx.field(static=True)
    lead: int = eqx.field(static=True)
    dt: float = eqx.field(static=True)
    delays: Delays | None = None
    layout: Layout | None = None
    below: bool = eqx.field(static=True, default=False)
    quantity: StoredQuantity | None = None
    seen: Float[Array, "2 _"] | None = None
    past: RecentPast | None = None
    informed: RecentPast | None = None
    driven_shape: tuple[int, ...] | None = eqx.field(static=True, default=None)

    @property
    def snapshot_shape(self) -> tuple[int, ...]:
        """The shape of one snapshot."""
        return self.driven_shape or self.decision.state_shape[self.delays is not None :]

    @property
    def inputs(self) -> int:
        """How many series drive the record."""
        shape = self.driven_shape
        return self.decision.state_shape[-1] - math.prod(shape) if shape else 0

    def __call__(
        self, state: State, t: ArrayInput = 0.0, *, inputs: ArrayInput | None = None
    ) -> Float[Array, "..."]:
        """Return the probability for a state at time `t`, or for each of a batch.

        With delays, a history `(time, *snapshot shape)` up to the present will do for a state.
        A driven record needs a history, with its `inputs`.
        """
        if self.inputs or inputs is not None:
            return self.along(finite_array("state", state), inputs)[-1]
        x = self._with_channel(state if self.layout is None else self.layout.flatten(state, t))
        is_history = x.ndim == len(self.decision.state_shape)
        if self.delays is not None and is_history and len(x) != self.delays.copies:
            return self.along(x)[-1]
        found, axis = self.calibration(self.decision(x)), x.ndim - len(self.decision.state_shape)
        return self._certain(found, x if self.delays is None else jnp.take(x, -1, axis))

    def along(
        self,
        snapshots: ArrayInput,
        inputs: ArrayInput | None = None,
        *,
        future_inputs: ArrayInput | None = None,
    ) -> Float[Array, "times ..."]:
        """Return the probability at each snapshot of a run; with delays, from `delays.span` on.

        Args:
            snapshots: `(time, *snapshot shape)`, a step apart. Each forecast may use those before.
            inputs: `(time, inputs)`, for a driven record.
            future_inputs: `(time, lead, inputs)`: at each time, those of the next steps as far as
                they were known then, as from a forecast of rain.
        """
        snapshots, inputs = self._checked(snapshots, inputs)
        flat, span = snapshots.reshape(len(snapshots), -1), self.delays.span if self.delays else 0
        found, past = self.calibration(self.decision(self._states(snapshots, inputs))), self.past
        if future_inputs is not None:
            past, future_inputs = self.informed, jnp.asarray(finite_array("inputs", future_inputs))
            if past is None or future_inputs.shape != (len(flat), self.lead, self.inputs):
                raise ValueError(
                    f"future_inputs must have shape {(len(flat), self.lead, self.inputs)}, but has "
                    f"{future_inputs.shape}."
                    if past
                    else "This forecaster takes no future inputs."
                )
        if past is not None:
            own = [] if self.quantity is None else [jax.vmap(self.quantity)(snapshots)[:, None]]
            recent = past(flat, jnp.hstack([*own, inputs]), future_inputs)[span:]
            has_past = np.arange(span, len(flat)) >= (ROWS - 1) * (future_inputs is None)
            found = jnp.where(has_past, recent, found)
        return self._certain(found, snapshots[span:])

    def unseen(self, snapshots: ArrayInput, inputs: ArrayInput | None = None) -> Bool[Array, " _"]:
        """Return true where `along` extrapolates, as a snapshot lies beyond the training data."""
        snapshots, inputs = self._checked(snapshots, inputs)
        span, decision = self.delays.span if self.delays else 0, self.decision
        if self.seen is not None:
            rows = jnp.hstack([snapshots.reshape(len(snapshots), -1), inputs])[span:]
            return ((rows < self.seen[0]) | (rows > self.seen[1])).any(axis=1)
        if not isinstance(decision, SVMDecision):
            return jnp.zeros(len(snapshots) - span, bool)
        distance = decision.distance(decision.projection.encode(self._states(snapshots, inputs)))
        return distance.reshape(len(distance), -1).max(axis=1) > 1

    def _states(self, snapshots: Array, inputs: Array) -> Array:
        if self.inputs:
            snapshots = jnp.hstack([snapshots.reshape(len(snapshots), -1), inputs])
        return snapshots if self.delays is None else self.delays.embed(snapshots)

    def _checked(self, snapshots: ArrayInput, inputs: ArrayInput | None) -> tuple[Array, Array]:
        snapshots = jnp.asarray(self._with_channel(snapshots))
        if snapshots.shape[1:] != self.snapshot_shape:
            raise ValueError(
                f"snapshots must hold states of shape {self.snapshot_shape} along the first axis, "
                f"but have shape {snapshots.shape}."
            )
        return snapshots, as_inputs("inputs", inputs, self.inputs, len(snapshots), snapshots.dtype)

    def _certain(self, probability: Array, snapshots: Array | np.ndarray) -> Array:
        if self.quantity is None:
            return probability
        values = jax.vmap(self.quantity)(jnp.reshape(snapshots, (-1, *self.snapshot_shape)))
        under_way = values < self.threshold if self.below else values > self.threshold
        return jnp.where(under_way.reshape(probability.shape), 1, probability)

    def _with_channel(self, series: State) -> Float[Array | np.ndarray, "..."]:
        """A lone series may come without the axis of its one entry."""
        found = finite_array("state", series)
        lone = found.ndim == 1 and self.snapshot_shape == (1,)
        return found[:, None] if lone and (self.delays is not None or len(found) > 1) else found


def as_inputs(
    name: str, given: ArrayInput | None, count: int, times: int | None, dtype: np.dtype
) -> Float[Array, "times inputs"]:
    """So many series, at so many times if that is fixed."""
    if given is None and not (count and times):
        return jnp.zeros((times or 0, count), dtype)
    if given is None or not count:
        raise ValueError(
            f"The record is driven by {count} series. Give them too, as `{name}`."
            if count
            else f"The analysis had no inputs, so it takes no `{name}`."
        )
    found = jnp.asarray(finite_array(name, given), dtype)
    found = found[:, None] if found.ndim == 1 and count == 1 else found
    if found.shape[1:] != (count,) or times not in (None, len(found)):
        raise ValueError(
            f"{name} must have shape ({times or 'steps'}, {count}), but has {found.shape}."
        )
    return found
