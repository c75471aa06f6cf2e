"""The few series that stand for a record's snapshots in a regression."""

import numpy as np
from scipy.sparse.linalg import svds

from extremax.pipeline.runs import constants
from extremax.pipeline.runs.recorded import Recorded

_SAMPLES = 1000


def reduction(data: Recorded) -> tuple[np.ndarray, np.ndarray] | None:
    """From a large flat snapshot to its leading POD coordinates, and back: each `(modes, size)`.

    The coordinates have unit variance. Entries that are not a grid may have any units, so each
    counts in its own deviations.
    """
    given = data.given
    if given.record.valid.size <= constants.MOST_SERIES:
        return None
    states = given.training_part.of(given.record.snapshots)
    states = states[:: -(-len(states) // _SAMPLES)].reshape(-1, states[0].size).astype(float)
    scale = (
        np.ones(states.shape[1]) if given.grid.axes else states.std(0) + (np.ptp(states, 0) == 0)
    )
    rank = min(constants.REDUCED_SERIES, len(states) - 1)
    _, sizes, modes = svds((states - states.mean(0)) / scale, rank, rng=0)  # pyright: ignore[reportGeneralTypeIssues]
    kept = sizes > 1e-5 * sizes.max()
    sizes, modes = sizes[kept, None] / len(states) ** 0.5, np.asarray(modes)[kept]
    return modes / sizes / scale, modes * sizes * scale
