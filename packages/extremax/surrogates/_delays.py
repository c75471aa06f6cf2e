"""Delay coordinates: the recent past of a few series, in place of the state that they lack."""

import itertools
from collections.abc import Sequence

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from scipy.spatial import KDTree

from extremax._checks import Integer, checked, count, finite_array
from extremax._module import Module
from extremax._types import ArrayInput
from extremax.surrogates._windows import Trajectories, as_runs

_MOST_ENTRIES = 12
_COPIES = (2, 3, 4, 6, 8, 12)
_LIBRARY, _QUERIES, _NEIGHBOURS = 8000, 1200, 8
# Delays must cut the squared error to this share, and the fewest within `_NEAR` of the best win.
_WORTHWHILE, _NEAR = 0.85, 1.05
_FEWEST_SNAPSHOTS = 100


class Delays(Module):
    """A state made of the present snapshot and earlier ones, evenly spaced.

    Attributes:
        copies: How many snapshots a state holds. With 1 there are no delays.
        spacing: Steps between them.
    """

    copies: int = eqx.field(static=True, converter=lambda n: count("copies", n))
    spacing: int = eqx.field(static=True, converter=lambda n: count("spacing", n), default=1)

    @property
    def span(self) -> int:
        """How many snapshots must come before the first state."""
        return (self.copies - 1) * self.spacing

    def embed(self, history: ArrayInput) -> Float[Array, "states copies ..."]:
        """From (time, *shape) to (time − span, copies, *shape), oldest first."""
        history = finite_array("history", history)
        if not history.ndim or len(history) <= self.span:
            raise ValueError(
                f"A state of these delays needs {self.span + 1} snapshots along the first axis, "
                f"but history has shape {history.shape}."
            )
        return jnp.take(history, self.rows(len(history)), axis=0)

    def rows(self, length: int) -> Int[np.ndarray, "states copies"]:
        """The snapshots that each state is made of, in a run of that length: (states, copies)."""
        return np.arange(self.span, length)[:, None] - self.spacing * np.arange(self.copies)[::-1]


@checked
def choose_delays(
    trajectories: Trajectories, lead: Integer, *, copies: Integer | None = None
) -> Delays:
    """Return the delays with which nearest neighbours best forecast the series up to `lead` ahead.

    The neighbours come from the first three quarters of the data, and forecast the rest. Delays
    must cut the squared error by 15%, so a state that is already whole gets none.

    Args:
        trajectories: A list of arrays (time, series).
        lead: How far ahead the forecasts must reach, in steps.
        copies: How many snapshots a state must hold. Only their spacing is chosen then.

    Example:
        >>> series = np.sin(0.3 * np.arange(500))[:, None]
        >>> delays = surrogates.choose_delays([series], lead=5, copies=2)
        >>> delays.embed(series).shape[1:]
        (2, 1)
    """
    runs, lead = [run.reshape(len(run), -1) for run in as_runs(trajectories)], count("lead", lead)
    lengths = [len(run) for run in runs]
    room = int(np.median(np.repeat(lengths, lengths))) // 4
    spacings = [s for s in (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64) if s <= max(lead, 8)]
    given = None if copies is None else count("copies", copies)
    counts = [given] if given else [n for n in _COPIES if n * runs[0].shape[1] <= _MOST_ENTRIES]
    options = [
        Delays(n, spacing)
        for n, spacing in itertools.product(counts, spacings)
        if (n - 1) * spacing <= min(room, max(4 * lead, 48))
    ]
    errors = _errors(runs, [Delays(1), *options], lead) if options else None
    if errors is None or not (given or errors[1:].min() < _WORTHWHILE * errors[0]):
        return Delays(given or 1)
    near = np.flatnonzero(errors[1:] <= _NEAR * errors[1:].min())
    return options[min(near, key=lambda i: (options[i].copies, errors[1 + i]))]


def _errors(
    runs: Sequence[Float[np.ndarray, "_ series"]], options: Sequence[Delays], lead: int
) -> Float[np.ndarray, " options"] | None:
    """The mean squared error of each option, all at the same times. `None` if those are too few."""
    series, span = np.concatenate(runs).astype(float), max(option.span for option in options)
    series = (series - series.mean(0)) / np.where(series.std(0) > 0, series.std(0), 1)
    ends = np.cumsum([len(run) for run in runs])
    times = np.concatenate(
        [np.arange(end - len(run) + span, end - lead) for end, run in zip(ends, runs, strict=True)]
    )
    split = 3 * len(times) // 4
    known, asked = times[: max(split - lead, 0)], times[split:]
    if len(known) < _FEWEST_SNAPSHOTS:
        return None
    known, asked = known[:: -(-len(known) // _LIBRARY)], asked[:: -(-len(asked) // _QUERIES)]
    ahead = np.unique(np.linspace(1, lead, 5).round().astype(int))
    futures, truth = (series[at[:, None] + ahead] for at in (known, asked))

    def error(option: Delays) -> float:
        lags = option.spacing * np.arange(option.copies)
        library, queries = (
            series[at[:, None] - lags].reshape(len(at), -1) for at in (known, asked)
        )
        nearest = KDTree(library).query(queries, _NEIGHBOURS, eps=0.5)[1]
        return float(np.mean((futures[nearest].mean(1) - truth) ** 2))

    return np.array([error(option) for option in options])
