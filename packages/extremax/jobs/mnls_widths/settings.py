"""Flags of `extremax mnls-widths`."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

from extremax.jobs.mnls.settings import PAPER, SMOKE, SeaSettings


@dataclass(frozen=True, kw_only=True)
class Settings(SeaSettings):
    """The seas, and the windows to compare."""

    presets: ClassVar[dict[str, dict[str, Any]]] = {
        "smoke": SMOKE | {"widths": (math.pi / 2, 4 * math.pi)},
        "paper": PAPER,
    }

    runs: int = 96
    """Number of training seas."""
    gradient_samples: int = 2048
    """Number of gradients for each width, rounded up to a multiple of --windows."""
    widths: tuple[float, ...] = tuple(math.pi * 2.0**n for n in range(-2, 3))
    """Standard deviations of the window, in radians of the carrier wave."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if len({label(width) for width in self.widths}) < len(self.widths):
            raise ValueError("--widths must differ from each other in their first four digits.")


def label(width: float) -> str:
    """Such as `0.5π`."""
    return f"{width / math.pi:.4g}π"
