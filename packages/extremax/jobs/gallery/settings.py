"""The gallery's flags."""

from dataclasses import dataclass
from typing import ClassVar

from extremax.jobs.settings import Changes, JobSettings


@dataclass(frozen=True, kw_only=True)
class Settings(JobSettings):
    """The analyses themselves get none."""

    presets: ClassVar[dict[str, Changes]] = {
        "smoke": {"systems": ("ikeda",), "laws": ("svm",)},
        "paper": {"precision": "float64"},
    }

    systems: tuple[str, ...] | None = None
    """Names of the systems to analyze, as the report's table gives them; by default all."""
    laws: tuple[str, ...] | None = None
    """Which of svm, ring, damping and policy to try; by default all."""
