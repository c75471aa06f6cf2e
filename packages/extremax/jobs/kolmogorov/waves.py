"""The flow and its modes in terms of Fourier waves."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from extremax import solvers
from extremax.pipeline.forecast.mechanism import Mechanism
from extremax.pipeline.runs.grids import Grid
from extremax.pipeline.runs.source import Runs
from extremax.report import pictures, verdict
from extremax.report.figures.canvas import Values
from extremax.report.figures.charts import chart
from extremax.report.figures.marks import Trace
from extremax.report.figures.modes import Space, field, mode_grid
from extremax.report.page import Picture, Table

TORUS = Space(("x", "y"), (0.0, 2 * np.pi, 0.0, 2 * np.pi))
_RESOLVED_TAIL = 1e-3
_KEY = (
    "Red is positive and blue negative. A title gives the dominant wavenumber (kx,ky) and its "
    "share of the mode's squared norm."
)


@dataclass(frozen=True)
class Wave:
    """The wavenumber (|kx|, |ky|) that holds most of a mode's norm², and its share."""

    wavenumber: tuple[int, int]
    share: float

    def __str__(self) -> str:
        return f"({self.wavenumber[0]},{self.wavenumber[1]})"


def _torus(mode: Values) -> Grid:
    return Grid(np.shape(mode), (0, 1), (True, True))


def wave_shares(mode: Values) -> np.ndarray:
    """The share of a field's norm² at each (|kx|, |ky|)."""
    return _torus(mode).wave_shares(mode)


def dominant_wave(mode: Values) -> Wave:
    """The largest of `wave_shares`."""
    (kx, ky), share = _torus(mode).dominant_wave(mode)
    return Wave((kx, ky), share)


def dominant_waves(families: Mapping[str, Values]) -> dict[str, list[Wave]]:
    """Of every mode of every family."""
    return {name: [dominant_wave(mode) for mode in modes] for name, modes in families.items()}


def cause(found: Mechanism) -> str:
    """For the verdict."""
    modes = np.asarray(found.projection.psi)
    return verdict.sensitive_waves("dissipation", [dominant_wave(mode) for mode in modes])


def _titles(families: Mapping[str, Values]) -> dict[str, list[str]]:
    return {
        name: [f"{k}: {wave} {wave.share:.0%}" for k, wave in enumerate(waves, 1)]
        for name, waves in dominant_waves(families).items()
    }


def listed(waves: Sequence[Wave]) -> str:
    """Each with its share."""
    return ", ".join(f"{wave} ({wave.share:.0%})" for wave in waves)


def modes_picture(families: Mapping[str, Values], remark: str = "") -> Picture:
    """Rows of modes, each titled with its dominant wave."""
    return pictures.modes(families, f"{_KEY} {remark}", TORUS, _titles(families))


def comparison_picture(family: str, rows: Mapping[str, Values]) -> Picture:
    """One family of modes, with a row for each value of a setting."""
    caption = (
        f"Read down a column to see how a mode of {family} changes. Each has its own scale, and "
        f"its sign is a convention. {_KEY}"
    )
    return Picture(f"Modes of {family}", caption, mode_grid(rows, TORUS, _titles(rows)))


def side_by_side(fields: Mapping[str, Values], *marks: Trace) -> bytes:
    """Named fields on the torus, each on its own scale, under the same `marks`."""
    space = replace(TORUS, marks=marks)
    return chart([field(f, space, name) for name, f in fields.items()], height=3.4, share="xy")


def table(rows: Mapping[str, Sequence[Wave]], note: str) -> Table:
    """The dominant wave of each mode, for several families."""
    body = [[name, *(f"{w} {w.share:.0%}" for w in found)] for name, found in rows.items()]
    caption = f"The wavenumber that holds the largest share of each mode's squared norm. {note}"
    return Table("Dominant waves", caption, ["mode", *map(str, range(1, len(body[0])))], body)


def spectral_tail(flow: solvers.Kolmogorov, runs: Runs) -> float:
    """The mean share of the dissipation that lies in the top fifth of the kept wavenumbers."""
    return float(runs.view("spectral tail", flow.spectral_tail)[runs.usable()].mean())


def resolution_warnings(tail: float) -> list[str]:
    """Whether the grid is too coarse."""
    if tail <= _RESOLVED_TAIL:
        return []
    return [
        f"The grid is coarse: the top fifth of its wavenumbers holds {tail:.1e} of the "
        f"dissipation, where {_RESOLVED_TAIL:.0e} would be safe. Raise --resolution."
    ]
