"""Flags of `extremax analyze`, `inspect` and `forecast`."""

import hashlib
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar, Literal

import tyro

from extremax.jobs.settings import Changes
from extremax.jobs.training_settings import PAPER_NETWORK, TrainingSettings

if TYPE_CHECKING:
    import extremax.readers.flags


@dataclass(frozen=True, kw_only=True)
class Reading:
    """The files, and what they leave open. Each flag is a keyword of `extremax.read`."""

    files: tyro.conf.Positional[list[Path]] = field(default_factory=list)
    """Files, folders or patterns that hold evenly spaced snapshots."""
    variable: str | None = None
    """The array or column to read; join several with commas."""
    inputs: str | None = None
    """Series that drive the system, such as rain,air. They are left out of the state."""
    time_axis: int | None = None
    """The axis of time in the file, from 0; -1 is the last."""
    run_axis: str | None = None
    """The axis that holds separate runs, by number or by name, or none."""
    time_variable: str | None = None
    """The vector of times, or none to take the snapshots as evenly spaced."""
    join: str | None = None
    """What several files, or the groups of one, are: steps, runs or channels."""
    missing: str | None = None
    """Markers of missing values, as in --missing=-99,MM,depth=0; none guesses no marker."""
    mask: str | None = None
    """NAME=VALUE leaves out cells where that variable has that value; gaps, those ever missing."""
    weights: str | None = None
    """The variable that holds the cells' areas, or none; by default told from the file."""
    decimal: str | None = None
    """A table's decimal mark: . or ,"""
    day_first: bool = False
    """Dates such as 01/02/2024 have the day first."""
    month_first: bool = False
    """Dates such as 01/02/2024 have the month first."""
    sheet: str | None = None
    """The sheet of a workbook."""
    dt: float | None = None
    """Time between snapshots, in any unit; by default from the files, or else 1."""
    skip: int = 0
    """Snapshots to leave out at the start of each run, such as a transient."""

    def flags(self) -> "extremax.readers.flags.Flags":
        """As the readers take them."""
        from extremax.readers.flags import Flags  # `--help` need not wait for the readers.

        return Flags(**{flag.name: getattr(self, flag.name) for flag in fields(Flags)})


@dataclass(frozen=True, kw_only=True)
class InspectSettings(Reading):
    """The files, and how to read them."""

    out: Path | None = None
    """The folder for the picture, inspection.png; by default runs/inspect."""


@dataclass(frozen=True, kw_only=True)
class _Saved:
    run: tyro.conf.Positional[Path]
    """The folder of a finished analysis."""


@dataclass(frozen=True, kw_only=True)
class ForecastSettings(Reading, _Saved):
    """A saved run, and the files to apply it to. They are read with the run's flags, or these."""

    out: Path | None = None
    """The folder for forecast.csv and forecast.png; by default runs/forecast."""
    future_inputs: Path | None = None
    """A table of the inputs as they are known ahead, such as a forecast of rain."""
    overwrite: bool = False
    """Replace another forecast in that folder."""


@dataclass(frozen=True, kw_only=True)
class Settings(Reading, TrainingSettings):
    """The files, how to read them, and what to ask of them."""

    presets: ClassVar[dict[str, Changes]] = {
        "smoke": {"updates": 200, "gradient_samples": 256, "classifier_samples": 2000},
        "paper": PAPER_NETWORK,
    }
    may_be_zero: ClassVar[tuple[str, ...]] = ("lead", "weight_decay", "input_noise", "skip")
    may_be_negative: ClassVar[tuple[str, ...]] = ("threshold", "time_axis")

    quantity: str = "mean-square"
    """mean-square, max, the name of a series in the files, or FILE.py:FUNCTION of a state."""
    horizon: int | None = None
    """How far ahead the gradients look, in snapshots; by default the quantity's memory."""
    lead: int | None = None
    """How far ahead the forecast looks, in snapshots; by default the horizon."""
    rank: int | None = None
    """Number of coordinates; by default 2, or with delays as many as the forecast needs."""
    delays: int | None = None
    """Snapshots that make a state, or 1 for no delays; by default chosen, for a few series."""
    threshold: float | None = None
    """Level of an event, in the quantity's unit; by default beyond its ordinary swings."""
    below: bool = False
    """Events are values under the threshold, as in a drought or a crash."""
    grid_axes: str | None = None
    """Axes of a state that are space, such as 0,1, or none; by default told from the data."""
    periodic: tuple[Literal["yes", "no"], ...] | None = None
    """Whether space wraps round, once or for each axis; by default told from the data."""
    gradients: Path | None = None
    """A file of gradient samples from your own adjoint solver; nothing is trained then."""
    gradient_variable: str | None = None
    """The array to read from that file."""
    gradient_samples: int = 4000
    """Largest number of gradients to take from the surrogate."""
    classifier_samples: int = 20_000
    """Largest number of points to train an SVM on."""

    @property
    def quantity_file(self) -> Path | None:
        """The Python file that `--quantity` names, if it names one."""
        source = self.quantity.rpartition(":")[0]
        return Path(source).expanduser() if source.endswith(".py") else None

    def recorded(self) -> Changes:
        """A changed file must not resume a run, and a moved one may."""
        return super().recorded() | {
            "files": [_fingerprint(path) for path in self.files],
            "gradients": self.gradients and _fingerprint(self.gradients),
            "quantity": self.quantity
            if self.quantity_file is None
            else f"{self.quantity.rpartition(':')[2]} in {_fingerprint(self.quantity_file)}",
        }


def _fingerprint(path: Path) -> str:
    """Of a file, or of the names and contents of all that a folder or a pattern stands for."""
    from extremax.readers.sources import files_at

    path = path.expanduser()
    if path.is_file():
        return f"{path.name} (SHA-256 {_digest(path)})"
    listed = [
        f"{file.relative_to(item.parent)} {_digest(file)}"
        for item in files_at(path)
        for file in (sorted(item.rglob("*")) if item.is_dir() else [item])
        if not file.is_dir()
    ]
    return f"{path.name} (SHA-256 {hashlib.sha256(repr(listed).encode()).hexdigest()[:16]})"


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]
