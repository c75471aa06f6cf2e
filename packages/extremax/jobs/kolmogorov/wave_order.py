"""Which of the (0,4) and (0,1) waves comes first, in single runs like the paper's."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import jax
import numpy as np

from extremax import cobras
from extremax.jobs.kolmogorov import flow, shared_runs, waves
from extremax.jobs.kolmogorov.study_settings import HorizonSettings
from extremax.pipeline.gradients.simulator import gradients_along
from extremax.pipeline.runs.source import STATE, Runs
from extremax.report import claims
from extremax.runtime.workspace import Workspace
from extremax.store import stages

MODES = 12
FORCED, LARGE = (0, 4), (0, 1)


@dataclass(frozen=True)
class Repeat:
    """The modes of one run: the dominant wave and the singular value of each."""

    waves: list[waves.Wave]
    singular_values: list[float]

    def place(self, wavenumber: tuple[int, int]) -> int | None:
        """The first mode, from 1, that the wave dominates."""
        found = [k + 1 for k, wave in enumerate(self.waves) if wave.wavenumber == wavenumber]
        return found[0] if found else None

    @property
    def forced_first(self) -> bool:
        """Whether (0,4) comes before (0,1), as in the paper."""
        return (self.place(FORCED) or MODES + 1) < (self.place(LARGE) or MODES + 1)


def repeat_of(psi: np.ndarray, singular_values: np.ndarray) -> Repeat:
    """From the modes of a projection."""
    found = [waves.dominant_wave(mode) for mode in np.asarray(psi)[:MODES]]
    return Repeat(found, np.asarray(singular_values)[:MODES].tolist())


def repeats(s: HorizonSettings, work: Workspace, runs: Runs) -> list[Repeat]:
    """Balance each of `seeds` independent runs with its own gradients."""
    keys, problem = jax.random.split(shared_runs.named_key(s, "repeats"), s.seeds), flow.problem(s)

    def compute(index: int) -> dict[str, jax.Array]:
        one = slice(index, index + 1)
        run = dataclasses.replace(
            runs,
            values=runs.values[one],
            records={STATE: runs.states[one]},
            lengths=runs.lengths[one],
        )
        horizon, budget = s.steps("horizon"), s.seed_gradients
        samples = gradients_along(
            Workspace(), stages.GRADIENTS, problem, run, horizon, budget, keys[index]
        )
        projection = cobras.balance(samples.states, samples.gradients, MODES)
        return {"psi": projection.psi, "singular_values": projection.singular_values}

    return [repeat_of(**chunk) for chunk in work.chunks(stages.SINGLE_RUN_MODES, s.seeds, compute)]


def judge(s: HorizonSettings, singles: Sequence[Repeat], pooled: Repeat) -> claims.Claim:
    """The paper has (0,4) in modes 3 and 4, and (0,1) in mode 5."""

    def places(wavenumber: tuple[int, int], found: Sequence[Repeat]) -> str:
        return ", ".join(str(repeat.place(wavenumber) or "none") for repeat in found)

    holds = [repeat.forced_first for repeat in singles]
    return claims.repeatedly(
        f"at horizon {s.horizon:g} the (0,4) wave comes before the (0,1) wave",
        holds,
        f"(0,4) comes first in {sum(holds) or 'none'} of {len(holds)} single runs of "
        f"{s.seed_time:,.0f} time units. "
        f"The first mode of (0,4) in each is number {places(FORCED, singles)}; of (0,1), "
        f"{places(LARGE, singles)}. On all training runs together they are "
        f"{places(FORCED, [pooled])} and {places(LARGE, [pooled])}.",
    )
