"""Which input makes the events, and how long before; and which series only look like inputs."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from extremax.events import Estimate
from extremax.pipeline.gradients import constants
from extremax.pipeline.gradients.driven import Driven, adjoint
from extremax.pipeline.runs.constants import COMMONEST, MOST_SERIES
from extremax.pipeline.runs.recorded import Recorded
from extremax.surrogates import _members
from extremax.surrogates._past import ROWS
from extremax.surrogates._readout import Entry

_EVENT_ROWS = 256


@dataclass(frozen=True, eq=False)
class Driver:
    """What one input does to the quantity, in the events of the training data.

    Attributes:
        name: The input's.
        share: Of the events' height over the mean, which is due to its departures from its own
            mean. It is negative if those work against the events.
        response: The change of the quantity for a unit of the input 0, 1, … steps before.
        lag: The steps before at which that is strongest.
        raises: Whether high values of the input bring events on, and not low ones.
        confounded: The share of its variance that the other inputs explain.
        deviation: Its standard deviation.
    """

    name: str
    share: Estimate
    response: np.ndarray
    lag: int
    raises: bool
    confounded: float
    deviation: float


def find_drivers(source: Driven, threshold: float, names: list[str]) -> tuple[Driver, ...]:
    """The strongest first. The intervals are the jackknife's, over the surrogate's members."""
    data, model = source.data, source.surrogate
    if model is None or source.samples is None:
        return ()
    part, states = data.training_part, data.record.snapshots
    values, inputs = part.of(data.quantity.values), part.of(states[:, -1, -len(names) :])
    high = values >= min(threshold, np.quantile(values, COMMONEST))
    shortest = data.plan.horizon + model.copies
    typical = int(np.median(np.repeat(part.lengths, part.lengths)))

    def responses(steps: int) -> tuple[np.ndarray, np.ndarray]:
        """At some events, `(members, events, lags, inputs)`."""
        rows = np.flatnonzero(high & (part.of(data.position) >= steps))
        rows = rows[:: -(-len(rows) // _EVENT_ROWS) or 1]
        last = np.tile(np.eye(steps, dtype=states.dtype)[-1], (len(rows), 1))
        given = data.differentiable_quantity[0], states, rows - steps, last
        found = [adjoint(model.member(i), *given)[1] for i in range(_members.MEMBERS)]
        return rows, np.asarray(found, float)[:, :, ::-1]

    rows, found = responses(max(min(shortest + constants.LONGEST_RESPONSE, typical // 2), 1))
    early, late = np.array_split(np.nan_to_num(found, nan=np.inf) * inputs.std(0), [shortest], 2)
    if late.size and not np.abs(late).max() < np.abs(early).max():  # Chaos, whose response grows.
        rows, found = responses(shortest)
    if not len(rows):
        return ()
    departures = (inputs - inputs.mean(0))[rows[:, None] - np.arange(found.shape[2])]
    effects, height = (
        np.einsum("melj,elj->mj", found, departures),
        np.sum(values[rows] - values.mean()),
    )
    # To first order, the parts of a response that saturates add up to more than the whole.
    shares = effects / np.maximum(np.abs(effects).sum(axis=1, keepdims=True), height)
    count, response = len(shares), found.mean(axis=(0, 1))
    margins = special.stdtrit(count - 1, 0.975) * np.sqrt(count - 1) * shares.std(axis=0)
    drivers = []
    for j, (name, share, margin) in enumerate(zip(names, shares.mean(0), margins, strict=True)):
        lag = int(np.abs(response[:, j]).argmax())
        estimate = Estimate(
            float(share), max(float(share - margin), -1.0), min(float(share + margin), 1.0)
        )
        signed, raises = data.plan.sign * response[:, j], bool(response[lag, j] > 0)
        confounded = 1 - _error(np.delete(inputs, j, 1), inputs[:, j])
        drivers.append(
            Driver(name, estimate, signed, lag, raises, confounded, float(inputs[:, j].std()))
        )
    return tuple(sorted(drivers, key=lambda driver: -(driver.share.value or 0)))


def _error(x: np.ndarray, y: np.ndarray) -> float:
    """That of a linear forecast on held-out data, as a share of the variance."""
    x, y = ((z - (found := _members.moments(z))[0]) / found[1] for z in (x, y[:, None]))
    return _members.typical_error(_members.fit_linear(x, y)[1])


def unnamed_drivers(data: Recorded) -> list[int]:
    """The entries that tell the quantity's next value, while nothing tells theirs (Granger)."""
    given, part = data.given, data.given.training_part
    size = given.record.valid.size
    at = np.flatnonzero(part.of(given.position) >= ROWS)[-constants.MOST_TESTED :]
    if given.grid.axes or size > MOST_SERIES // 2 or len(at) < 10 * ROWS * size:
        return []
    rows, values = given.rows, given.quantity.values
    past, found = rows[at[:, None] - np.arange(1, ROWS + 1)], []
    every = past.reshape(len(at), -1)
    for j in range(size):
        own = _error(past[..., j], rows[at, j])
        outside = _error(every, rows[at, j]) > constants.UNTOLD * own > constants.LEAST_NEWS
        if outside and not np.allclose(np.abs(rows[at, j]), np.abs(values[at])):
            without = _error(np.delete(past, j, 2).reshape(len(at), -1), values[at])
            # Its present value counts only if it cannot be a part of the quantity itself.
            now = rows[at, j : j + isinstance(given.stored_quantity, Entry)]
            found += [j] * (_error(np.c_[every, now], values[at]) < constants.TELLING * without)
    return found
