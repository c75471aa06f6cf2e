"""The best forecaster that the parts allow, chosen on validation runs and scored once on others."""

import dataclasses
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from extremax import svm_jax
from extremax.analysis.simulation import Runs
from extremax.jobs.kflow_forecast.coordinates import Coordinates, Recipe
from extremax.jobs.kflow_forecast.settings import Settings
from extremax.jobs.kolmogorov.skill import Contest, Features, Skill


@dataclass(frozen=True)
class Attempt:
    """An SVM on the first `rank` features, and its onset average precision in validation."""

    features: Recipe | str
    rank: int
    C: float
    gamma: float
    validation: float

    def __str__(self) -> str:
        return f"{self.features}, rank {self.rank}, C = {self.C:g}, γ = {self.gamma:.3g}"


@dataclass(frozen=True)
class Choice:
    """The winner of a search, best first among its `attempts`, and how it does on the test runs."""

    attempts: list[Attempt]
    classifier: svm_jax.SVM
    skill: Skill


def recipes(s: Settings) -> list[Recipe]:
    """Those of one horizon come together, as they share their gradients."""
    options = itertools.product(s.search_horizons, s.search_kernels, (False, True))
    return [Recipe(*option) for option in dict.fromkeys(options)]


def fits(s: Settings) -> int:
    """About how many SVMs the searches take."""
    grid = len(s.search_penalties) * len(s.search_gammas)
    return len(recipes(s)) * len(s.search_ranks) + (s.finalists + 2) * grid


def best_coordinates(s: Settings, coordinates: Coordinates, validation: Runs) -> Choice:
    """Try every recipe and rank at the paper's C and γ, then the others on the finalists."""
    contest = coordinates.campaign.contest
    selection, seen, attempts = dataclasses.replace(contest, test=validation), {}, []
    for recipe in recipes(s):
        seen[recipe] = (
            coordinates.of(recipe, "training", contest.training),
            coordinates.of(recipe, "validation", validation),
        )
        options = [(rank, 1.0, 1 / rank) for rank in s.search_ranks]
        attempts += _try(s, selection, f"ranks of {recipe}", recipe, seen[recipe], options)
    for place, finalist in enumerate(_ranked(attempts)[: s.finalists]):
        recipe, options = finalist.features, _grid(s, finalist.rank)
        attempts += _try(s, selection, f"finalist {place + 1}", recipe, seen[recipe], options)

    winner: Any = _ranked(attempts)[0].features
    features = seen[winner][0], coordinates.of(winner, "test", contest.test)
    return _choose(s, contest, "best coordinates", attempts, features)


def best_baselines(
    s: Settings, contest: Contest, validation: Runs, baselines: Mapping[str, Any]
) -> dict[str, Choice]:
    """Give each baseline the same choice of C and γ."""
    selection, found = dataclasses.replace(contest, test=validation), {}
    for name, function in baselines.items():
        training, held, test = (
            np.atleast_3d(runs.view(name, function))
            for runs in (contest.training, validation, contest.test)
        )
        options = _grid(s, training.shape[-1])
        attempts = _try(s, selection, f"tuning {name}", name, (training, held), options)
        found[name] = _choose(s, contest, f"best on {name}", attempts, (training, test))
    return found


def _grid(s: Settings, rank: int) -> list[tuple[int, float, float]]:
    return [(rank, C, gamma / rank) for C in s.search_penalties for gamma in s.search_gammas]


def _ranked(attempts: Sequence[Attempt]) -> list[Attempt]:
    return sorted(dict.fromkeys(attempts), key=lambda attempt: -attempt.validation)


def _try(
    s: Settings,
    selection: Contest,
    stage: str,
    source: Recipe | str,
    features: Features,
    options: Sequence[tuple[int, float, float]],
) -> list[Attempt]:
    def compute(index: int) -> dict[str, float]:
        rank, C, gamma = options[index]
        classifier = selection.fit(features[0][..., :rank], s.lead, C=C, gamma=gamma)
        skill = selection.skill(classifier, features[1][..., :rank], s.lead)
        if (precision := skill.scores.onset_average_precision.value) is None:
            raise ValueError("No event begins in the validation runs. Raise --validation-runs.")
        return {"precision": precision}

    chunks = selection.work.chunks(stage, len(options), compute)
    return [
        Attempt(source, *option, float(chunk["precision"]))
        for option, chunk in zip(options, chunks, strict=True)
    ]


def _choose(
    s: Settings, contest: Contest, stage: str, attempts: Sequence[Attempt], features: Features
) -> Choice:
    best = _ranked(attempts)[0]
    training, test = (z[..., : best.rank] for z in features)
    classifier = contest.work.fitted(
        stage, lambda: contest.fit(training, s.lead, C=best.C, gamma=best.gamma)
    )
    return Choice(_ranked(attempts), classifier, contest.skill(classifier, test, s.lead))
