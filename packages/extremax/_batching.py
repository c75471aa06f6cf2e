"""How many states to compute together."""

import jax

_CPU_VALUES = 2**14
_ACCELERATOR_VALUES = 2**20
_LARGEST = 256


def default_batch(values: int, *systems: object) -> int:
    """For states of this size: on a CPU, what fits a core's cache; elsewhere, what fills a card."""
    if jax.default_backend() == "cpu":
        if any(getattr(system, "_runs_alone", False) for system in systems):
            return 1
        return min(max(_CPU_VALUES // values, 1), _LARGEST)
    return max(_ACCELERATOR_VALUES // values, 1)
