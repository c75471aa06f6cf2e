"""What a job will take, before it starts."""

import math
import time
from dataclasses import dataclass

import jax
import numpy as np

from extremax.pipeline.problem import Problem
from extremax.pipeline.runs.stepping import skip
from extremax.runtime.room import spills

# The interpreter, the compiler and one chunk.
_BASE_BYTES = 1.2e9
_BASE_SECONDS = 20.0
# A state in flight has stages, transforms and a gradient's tape beside it.
COPIES_IN_FLIGHT = 200
# A backward step costs about as much again as the forward one, plus some recomputation.
_GRADIENT_STEPS = 2.0
_PROBE_SECONDS = 0.1


@dataclass(frozen=True)
class Load:
    """The work that a job asks of one system.

    Attributes:
        problem: Holds the system, which must know its state's shape.
        runs: The size of the largest ensemble.
        steps: Steps of a single state, over all runs.
        gradient_steps: Gradient samples times their horizon.
        kept_states: The sizes, in states, of the large arrays that are alive at once.
        dtype: The precision.
        other_seconds: Time on one core that is not spent in the system, such as training.
        other_bytes: Memory that such work needs.
    """

    problem: Problem
    runs: int
    steps: int
    gradient_steps: int
    kept_states: tuple[int, ...]
    dtype: np.dtype | str = "float32"
    other_seconds: float = 0.0
    other_bytes: float = 0.0

    @property
    def state_bytes(self) -> int:
        """The size of one state."""
        return math.prod(self.problem.system.state_shape or ()) * np.dtype(self.dtype).itemsize

    @property
    def disk(self) -> float:
        """Bytes of checkpoints, and of arrays too large for memory."""
        sizes = [states * self.state_bytes for states in self.kept_states]
        return float(sum(sizes) + sum(size for size in sizes if spills(size)))

    @property
    def memory(self) -> float:
        """Bytes at the peak."""
        sizes = [states * self.state_bytes for states in self.kept_states]
        in_flight = (4 * self.runs + COPIES_IN_FLIGHT * jax.local_device_count()) * self.state_bytes
        # Balancing holds a copy of its samples on the device, and each step records a few numbers.
        kept = 1.5 * sum(size for size in sizes if not spills(size)) + 16 * self.steps
        return _BASE_BYTES + in_flight + kept + self.other_bytes

    @property
    def device_memory(self) -> float:
        """Bytes at the peak on one card: its share of the runs, and the largest array of states."""
        runs = 4 * math.ceil(self.runs / jax.device_count()) + COPIES_IN_FLIGHT
        samples = max((n for n in self.kept_states if not spills(n * self.state_bytes)), default=0)
        return (runs + samples) * self.state_bytes + self.other_bytes / 2

    def seconds(self) -> float:
        """Wall time, from a moment's run of the system on this machine."""
        shape = self.problem.system.state_shape or ()
        # With all the runs, if they are not too many, the burn-in reuses this program.
        states = np.zeros((min(self.runs, 48 * jax.device_count()), *shape), self.dtype)

        def timed(steps: int) -> float:
            start = time.perf_counter()
            skip(self.problem, states, steps)
            return time.perf_counter() - start

        timed(1)
        # Hosts must agree on what they run together, so a cluster cannot adapt the probe.
        steps = 1 if jax.process_count() > 1 else min(math.ceil(_PROBE_SECONDS / timed(1)), 1000)
        each = timed(steps) / (steps * len(states))
        work = self.steps + _GRADIENT_STEPS * self.gradient_steps
        return _BASE_SECONDS + each * work + self.other_seconds / jax.device_count()
