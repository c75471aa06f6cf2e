"""The shapes of the rogue-wave modes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import jax
import numpy as np
from scipy import optimize

from extremax import solvers
from extremax.pipeline.modes.balancing import Linear
from extremax.report.figures.modes import Space, mode_grid
from extremax.report.page import Picture

DISTANCE = "distance from the window"
# Modes are drawn this far to each side of their window.
_REACH = 24 * np.pi
_DRAWN_MODES, _LEAST_DRAWN = 80, 1e-5


@dataclass(frozen=True)
class Gaussian:
    """height·exp(−(η − centre)²/2width²)."""

    height: float
    centre: float
    width: float

    def __call__(self, offsets: np.ndarray) -> np.ndarray:
        return self.height * np.exp(-0.5 * ((offsets - self.centre) / self.width) ** 2)


def _near(sea: solvers.MNLS) -> np.ndarray:
    reach = min(round(_REACH / sea.grid[1]), (sea.points - 1) // 2)
    return np.arange(-reach, reach + 1)


def offsets(sea: solvers.MNLS) -> np.ndarray:
    """The distances from the window at which `envelopes` gives the modes."""
    return _near(sea) * sea.grid[1]


def envelopes(sea: solvers.MNLS, modes: np.ndarray | jax.Array) -> np.ndarray:
    """Modes `(modes, 2, points)` as complex functions about their window."""
    near = np.asarray(modes)[..., _near(sea)]
    return near[:, 0] + 1j * near[:, 1]


def leading_size(sea: solvers.MNLS, projection: Linear) -> np.ndarray:
    """|φ₁| over its peak."""
    size = np.abs(envelopes(sea, projection.phi)[0]).astype(float)
    return size / size.max()


def fit_gaussian(at: np.ndarray, size: np.ndarray) -> Gaussian:
    """The least-squares fit."""
    width = np.sum(size) * (at[1] - at[0]) / size.max() / np.sqrt(2 * np.pi)
    guess = [size.max(), at[size.argmax()], width]
    height, centre, width = optimize.least_squares(lambda p: Gaussian(*p)(at) - size, guess).x
    return Gaussian(float(height), float(centre), abs(float(width)))


def leading_gaussian(sea: solvers.MNLS, projection: Linear) -> Gaussian:
    """The fit to |φ₁|. Its width is the length scale."""
    return fit_gaussian(offsets(sea), leading_size(sea, projection))


def picture(
    sea: solvers.MNLS, families: Mapping[str, np.ndarray], lines: Sequence[str], caption: str
) -> Picture:
    """The first odd modes of each family `(modes, lines, offsets)`."""
    odd = {name: family[:8:2] for name, family in families.items()}
    space = Space([DISTANCE], offsets(sea)[[0, -1]].tolist(), channels=lines)
    note = "Only odd modes are drawn: by the phase symmetry of the waves, modes come in pairs."
    png = mode_grid(odd, space, {n: "1357"[: len(family)] for n, family in odd.items()})
    return Picture("Modes", f"{caption} {note}", png)


def spectrum(projection: Linear) -> np.ndarray:
    """The part of the remaining energy that is worth drawing."""
    remaining = np.asarray(projection.remaining_energy)[:_DRAWN_MODES]
    return remaining[remaining > _LEAST_DRAWN]


def modes_for(projection: Linear, share: float = 0.99) -> int | None:
    """How many modes hold a share of the energy; `None` if more than were found."""
    enough = np.flatnonzero(np.asarray(projection.energy) >= share)
    return int(enough[0]) + 1 if len(enough) else None


def modes_text(projection: Linear) -> str:
    """`modes_for` 99%, in words."""
    return str(modes_for(projection) or f"more than {len(projection.energy)}")
