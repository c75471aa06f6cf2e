"""All that the method found."""

from collections.abc import Iterator
from dataclasses import dataclass

from extremax.pipeline.control.stage import Control
from extremax.pipeline.forecast.mechanism import Mechanism
from extremax.pipeline.forecast.probability import Probabilities
from extremax.pipeline.parameters import Hold
from extremax.pipeline.sensors.stage import SensorControl


@dataclass(frozen=True)
class Result:
    """A part that was not asked for, or that the data cannot support, is `None`.

    `failure` says why the control stage, or that of the sensors, could not succeed.
    It unpacks as `mechanism, control`.
    """

    mechanism: Mechanism
    probabilities: Probabilities | None
    whole_state: Control | None
    sensed: SensorControl | None
    failure: str | None = None
    parameters: tuple[Hold, ...] = ()

    @property
    def control(self) -> Control:
        """The experiment that gave the controller, where there must be one."""
        if self.failure or self.whole_state is None:
            raise ValueError(self.failure or "No control was tried.")
        return self.sensed.outcome if self.sensed else self.whole_state

    def __iter__(self) -> Iterator[Mechanism | Control]:
        return iter((self.mechanism, self.control))
