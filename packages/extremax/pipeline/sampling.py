"""Random choices on the host."""

import numpy as np
from jaxtyping import PRNGKeyArray

from extremax.runtime.ensemble import key_data


def generator_of(key: PRNGKeyArray) -> np.random.Generator:
    """NumPy's, seeded by a key."""
    return np.random.default_rng(key_data(key, 1)[0])


def thin(total: int, budget: int, key: PRNGKeyArray) -> np.ndarray:
    """At most `budget` of `total` indices, in order: a random one from each of as many equal parts.

    Evenly spaced ones could keep step with an oscillation, and see one phase of it.
    """
    if total <= budget:
        return np.arange(total)
    edges = np.arange(budget + 1) * total // budget
    return generator_of(key).integers(edges[:-1], edges[1:])
