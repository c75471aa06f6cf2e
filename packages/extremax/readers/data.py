"""What `extremax.read` returns."""

import dataclasses

import numpy as np
from jaxtyping import Bool, Float


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Data:
    """Evenly spaced snapshots, oldest first, with an account of every guess.

    Attributes:
        trajectories: One array `(time, *state)` for each run, or for each unbroken stretch of a
            run with gaps. Finite and real, with masked cells at zero. A state has at least one
            axis: real and imaginary parts if `is_complex`, then the channels if there are
            `channel_names`, then the array's own axes that are longer than one.
        dt: The time between snapshots in `time_unit`, or `None` if the data do not tell.
        notes: Sentences on what was read, and the flag that overrides each guess.
        mask: True where a cell of the state is valid, or `None` if all are.
        weights: The cells' areas, shaped like a state and with mean one, or `None` if equal.
        is_complex: Whether the first axis of a state holds real and imaginary parts.
        channel_names: The columns, series or joined fields that make up the state.
        units: The unit of each variable that states one.
        series: Every real and complete series beside or in the state, cut like `trajectories`.
        times: The snapshots' times, cut likewise: dates if the calendar is known, else numbers.
        time_unit: The unit of `dt`, or an empty string.
        sources: The file and run that each trajectory comes from.
        left_out: How many of the stored snapshots are in no trajectory.
        inputs: The series that drive the system, as one array `(time, input)` for each trajectory,
            or `None` if none were named. They are in `series`, and not in the state.
        input_names: The name of each column of `inputs`.
    """

    trajectories: list[Float[np.ndarray, "_ ..."]]
    dt: float | None = None
    notes: tuple[str, ...] = ()
    mask: Bool[np.ndarray, "..."] | None = None
    weights: Float[np.ndarray, "..."] | None = None
    is_complex: bool = False
    channel_names: tuple[str, ...] | None = None
    units: dict[str, str] = dataclasses.field(default_factory=dict)
    series: dict[str, list[np.ndarray]] = dataclasses.field(default_factory=dict)
    times: list[np.ndarray] | None = None
    time_unit: str = ""
    sources: tuple[str, ...] = ()
    left_out: int = 0
    inputs: list[Float[np.ndarray, "_ _"]] | None = None
    input_names: tuple[str, ...] = ()

    def __repr__(self) -> str:
        step = "unknown" if self.dt is None else f"{self.dt:.6g} {self.time_unit}".strip()
        head = (
            f"Data: {sum(map(len, self.trajectories)):,} snapshots of shape "
            f"{self.trajectories[0].shape[1:]}, trajectories {len(self.trajectories):,}, dt {step}"
        )
        return "\n  ".join([head, *self.notes])
