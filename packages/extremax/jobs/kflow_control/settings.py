"""Flags of `extremax kflow-control`."""

from dataclasses import dataclass
from typing import Any, ClassVar

from extremax.jobs.kolmogorov.settings import PAPER, PAPER_LOOP, SMOKE, SMOKE_LOOP, LoopSettings


@dataclass(frozen=True, kw_only=True)
class Settings(LoopSettings):
    """The flow, its samples, its forecaster and the closed loop."""

    presets: ClassVar[dict[str, dict[str, Any]]] = {
        "smoke": SMOKE | SMOKE_LOOP,
        "paper": PAPER | PAPER_LOOP,
    }
