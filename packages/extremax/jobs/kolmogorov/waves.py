"""The flow and its modes in terms of Fourier waves."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from extremax import solvers
from extremax.pipeline.forecast.mechanism import Mechanism
from extremax.pipeline.runs.grids import Grid
from extremax.pipeline.runs.source import Runs
from extremax.report import pictures, verdict
from extremax.report.figures.canvas import Values
from extremax.report.figures.flow import TORUS, field_rows
from extremax.report.page import Picture, Table

_RESOLVED_TAIL = 1e-3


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
        name: [f"{wave} {wave.share:.0%}" for wave in waves]
        for name, waves in dominant_waves(families).items()
    }


def modes_picture(families: Mapping[str, Values], remark: str = "") -> Picture:
    """Rows of modes, each titled with its dominant wave."""
    titles = _titles(families)
    note = (
        "Red is positive and blue negative. A title gives the dominant wavenumber (kx,ky) and its "
        f"share of the mode's squared norm. {remark}"
    )
    return pictures.modes(families, note, titles=titles, axis_names=("x", "y"), extent=TORUS)


def comparison_picture(family: str, rows: Mapping[str, Values]) -> Picture:
    """One family of modes, with a row for each value of a setting."""
    caption = (
        f"Read down a column to see how a mode of {family} changes. Each has its own scale, and "
        "its sign is a convention. A title gives the dominant wavenumber (kx,ky) and its share of "
        "the mode's squared norm."
    )
    return Picture(f"Modes of {family}", caption, field_rows(rows, _titles(rows)))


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
