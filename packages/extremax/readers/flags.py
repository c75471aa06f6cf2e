"""The flags that settle what a file leaves open."""

import dataclasses
import math

import numpy as np

JOINS = ("steps", "runs", "channels")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Flags:
    """The keywords of `read`, which explains them. Lists are text with commas."""

    variable: str | None = None
    inputs: str | None = None
    time_axis: int | None = None
    run_axis: str | None = None
    time_variable: str | None = None
    join: str | None = None
    missing: str | None = None
    mask: str | None = None
    weights: str | None = None
    decimal: str | None = None
    day_first: bool = False
    month_first: bool = False
    sheet: str | None = None
    dt: float | None = None
    skip: int = 0

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"--decimal must be '.' or ',', but is {self.decimal!r}.")
        if len(self.joins) > 2 or not set(self.joins) <= set(JOINS):
            raise ValueError(
                "--join must be steps, runs or channels, or one for the files and one for the "
                f"groups in them, as in runs,steps; but it is {self.join!r}."
            )
        if self.day_first and self.month_first:
            raise ValueError("Pass --day-first or --month-first, but not both.")
        if self.skip < 0:
            raise ValueError(f"--skip must be zero or positive, but is {self.skip}.")
        if self.dt is not None and not (math.isfinite(self.dt) and self.dt > 0):
            raise ValueError(f"--dt must be finite and positive, but is {self.dt}.")

    @property
    def variables(self) -> list[str]:
        """The names that `variable` lists."""
        return _items(self.variable)

    @property
    def input_names(self) -> list[str]:
        """The names that `inputs` lists."""
        return _items(self.inputs)

    @property
    def joins(self) -> list[str]:
        """How files fit together, then the groups in them."""
        return _items(self.join)

    @property
    def guesses_markers(self) -> bool:
        """Whether values that neither the file nor the user declares may be taken as missing."""
        return "none" not in _items(self.missing)

    @property
    def missing_words(self) -> frozenset[str]:
        """The markers that are not numbers."""
        items = (item.rpartition("=")[2] for item in _items(self.missing))
        return frozenset(item for item in items if item != "none" and _number(item) is None)

    def markers(self) -> list[tuple[str, float]]:
        """Each marker that is a number, after the variable that it is limited to, if any."""
        pairs = (item.rpartition("=")[::2] for item in _items(self.missing))
        return [(name, number) for name, text in pairs if (number := _number(text)) is not None]


def as_text(value: object) -> str | None:
    """A number, a word or a sequence of them, as it would be typed."""
    if value is None or isinstance(value, str):
        return value
    return ",".join(map(str, value if isinstance(value, list | tuple | np.ndarray) else [value]))


def _items(text: str | None) -> list[str]:
    return [item.strip() for item in (text or "").split(",") if item.strip()]


def _number(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None
