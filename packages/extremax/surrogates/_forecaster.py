"""From a state to the probability of an event, in a form that can be saved."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from extremax._checks import finite_array
from extremax._module import Module
from extremax._types import ArrayInput, State
from extremax.cobras import LocalProjection, Projection
from extremax.cobras._projection import split_batch
from extremax.events import Calibration
from extremax.solvers import Layout, rollout
from extremax.surrogates._delays import Delays
from extremax.surrogates._readout import Readout
from extremax.surrogates._surrogate import Surrogate
from extremax.svm_jax import SVM

_BATCH = 512


class SVMDecision(Module):
    """The decision of a classifier on a state's coordinates."""

    projection: Projection | LocalProjection
    classifier: SVM

    @property
    def state_shape(self) -> tuple[int, ...]:
        """The shape of one state."""
        return self.projection.state_shape

    def __call__(self, state: ArrayInput) -> Float[Array, "..."]:
        """Return the decision for a state, or for each of a batch."""
        return self.classifier.decision(self.projection.encode(state))


class ForecastPeak(Module):
    """The highest value of the quantity from now to `lead` steps ahead, by a surrogate."""

    surrogate: Surrogate
    quantity: Readout
    lead: int = eqx.field(static=True)

    @property
    def state_shape(self) -> tuple[int, ...]:
        """The shape of one state."""
        return self.surrogate.offset.shape

    def __call__(self, state: ArrayInput) -> Float[Array, "..."]:
        """Return the peak for a state, or for each of a batch."""
        states, batch = split_batch("state", state, self.state_shape)
        return _peaks(self, states.reshape(-1, *self.state_shape)).reshape(batch)


@eqx.filter_jit
def _peaks(model: ForecastPeak, states: Float[Array, "batch *state"]) -> Float[Array, " batch"]:
    def peak(state: Array) -> Array:
        future = rollout(model.surrogate, state, max(model.lead, 1), model.quantity)
        return jnp.append(future[: model.lead], model.quantity(state)).max()

    return jax.lax.map(peak, states, batch_size=min(_BATCH, len(states)))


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
    """

    decision: SVMDecision | ForecastPeak
    calibration: Calibration
    threshold: float = eqx.field(static=True)
    lead: int = eqx.field(static=True)
    dt: float = eqx.field(static=True)
    delays: Delays | None = None
    layout: Layout | None = None
    below: bool = eqx.field(static=True, default=False)

    @property
    def snapshot_shape(self) -> tuple[int, ...]:
        """The shape of one snapshot."""
        return self.decision.state_shape[self.delays is not None :]

    def __call__(self, state: State, t: ArrayInput = 0.0) -> Float[Array, "..."]:
        """Return the probability for a state at time `t`, or for each of a batch.

        With delays, a history `(time, *snapshot shape)` up to the present will do for a state.
        """
        x = self._with_channel(state if self.layout is None else self.layout.flatten(state, t))
        is_history = x.ndim == len(self.decision.state_shape)
        if self.delays is not None and is_history and len(x) != self.delays.copies:
            x = self.delays.embed(x[-self.delays.span - 1 :])[0]
        return self.calibration(self.decision(x))

    def along(self, snapshots: ArrayInput) -> Float[Array, "times ..."]:
        """Return the probability at each snapshot of a run; with delays, from `delays.span` on."""
        snapshots = self._with_channel(snapshots)
        if snapshots.shape[1:] != self.snapshot_shape:
            raise ValueError(
                f"snapshots must hold states of shape {self.snapshot_shape} along the first axis, "
                f"but have shape {snapshots.shape}."
            )
        states = snapshots if self.delays is None else self.delays.embed(snapshots)
        return self.calibration(self.decision(states))

    def _with_channel(self, series: State) -> Float[Array | np.ndarray, "..."]:
        """A lone series may come without the axis of its one entry."""
        found = finite_array("state", series)
        lone = found.ndim == 1 and self.snapshot_shape == (1,)
        return found[:, None] if lone and (self.delays is not None or len(found) > 1) else found
