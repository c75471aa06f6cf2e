"""The flags that every job has. Nothing here or in a job's `settings.py` imports JAX."""

import dataclasses
import math
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar, Literal, TypeVar

Preset = Literal["smoke", "default", "paper"]
Changes = dict[str, object]
"""Values of settings, by name."""

_LARGEST_COUNT = 2**31 - 1
_Settings = TypeVar("_Settings", bound="JobSettings")


def flag(name: str) -> str:
    """A setting as the user types it."""
    return "--" + name.replace("_", "-")


def whole_steps(name: str, time: float, dt: float) -> int:
    """A time in steps of `dt`, which must divide it."""
    steps = round(time / dt)
    if abs(steps * dt - time) > 1e-9 * abs(time):
        raise ValueError(f"{name} must be a multiple of the time step {dt:g}, but is {time:g}.")
    return steps


@dataclass(frozen=True, kw_only=True)
class JobSettings:
    """Each field is a flag. Numbers must be positive, unless listed as allowed not to be.

    A field that is repeated only for another default keeps the help of the first.
    """

    presets: ClassVar[dict[str, Changes]] = {}
    """What `smoke` and `paper` change from the defaults."""
    may_be_zero: ClassVar[tuple[str, ...]] = ()
    may_be_negative: ClassVar[tuple[str, ...]] = ()
    placement: ClassVar[tuple[str, ...]] = ("out", "devices", "coordinator", "processes", "process")
    """Where the job runs. The results do not depend on these, so a resumed run may change them."""

    preset: Preset = "default"
    """smoke proves the wiring; default suits two CPU cores; paper is sized for a GPU."""
    seed: int = 0
    """Fixes all randomness."""
    precision: Literal["float32", "float64"] = "float32"
    """Floating-point type of the states."""
    out: Path | None = None
    """The run folder; by default runs/<job>. The same command on it resumes."""
    devices: int | None = None
    """CPU devices in this process; by default one for each core."""
    coordinator: str | None = None
    """HOST:PORT of process 0, to run as several processes that share the run folder."""
    processes: int = 1
    """Number of processes, with --coordinator."""
    process: int = 0
    """Index of this process, from 0."""

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if value == ():
                raise ValueError(f"{flag(field.name)} needs at least one value.")
            for item in value if isinstance(value, tuple) else (value,):
                if isinstance(item, int | float) and not isinstance(item, bool):
                    self._check_number(field.name, item)

    def _check_number(self, name: str, value: float) -> None:
        if isinstance(value, int) and value > _LARGEST_COUNT:
            raise ValueError(f"{flag(name)} must be at most {_LARGEST_COUNT:,}, but is {value}.")
        if isinstance(value, float) and not math.isfinite(value):
            raise ValueError(f"{flag(name)} must be finite, but is {value}.")
        zero = name in ("seed", "process", *self.may_be_zero)
        if name not in self.may_be_negative and (value < 0 or (value == 0 and not zero)):
            kind = "zero or positive" if zero else "positive"
            raise ValueError(f"{flag(name)} must be {kind}, but is {value}.")

    @classmethod
    def of_preset(cls: type[_Settings], preset: Preset) -> _Settings:
        """With no other flag."""
        return dataclasses.replace(cls(preset=preset), **cls.presets.get(preset, {}))

    def recorded(self) -> Changes:
        """All that the results depend on. A job that reads files adds their checksums."""
        fields = (f.name for f in dataclasses.fields(self) if f.name not in self.placement)
        return {name: getattr(self, name) for name in fields}


@dataclass(frozen=True, kw_only=True)
class SteppedSettings(JobSettings):
    """Of a job whose times are multiples of its system's step."""

    dt: float

    def steps(self, name: str) -> int:
        """A setting that is a time, in steps of the system."""
        return whole_steps(flag(name), getattr(self, name), self.dt)


@dataclass(frozen=True, kw_only=True)
class DeviceCheckSettings:
    """The size of the check."""

    runs: int = 64
    """Flows in a batch; the small systems get a hundred times as many."""
    resolution: int = 64
    """Grid points a side."""
