"""The few steps of `analyze` that differ between global and localized events."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from extremax import control
from extremax.analysis import account
from extremax.analysis.ladder import default_gains
from extremax.analysis.modes import FindModes, global_modes
from extremax.analysis.pipeline import Mechanism
from extremax.analysis.problem import Problem
from extremax.report.page import Picture


@dataclass(frozen=True)
class Route:
    """How to find modes, which law to build on them, with which gains, and what to draw."""

    find_modes: FindModes
    law_name: str
    law: Callable[[Problem, Mechanism, float], control.Controller]
    gains: Callable[[Problem, Mechanism], Sequence[float]]
    pictures: Callable[[Problem, Mechanism], list[Picture]]


def _svm_law(_: Problem, found: Mechanism, gain: float) -> control.Controller:
    return control.SVMGradient(found.projection, found.classifier, gain)


def _gains(problem: Problem, found: Mechanism) -> list[float]:
    runs, snapshots = found.training.usable().nonzero()
    some = slice(None, None, -(-len(runs) // 1000))
    states = found.training.states[runs[some], snapshots[some]]
    return default_gains(states, max(found.plan.lead, 1) * problem.system.dt)


def _pictures(_: Problem, found: Mechanism) -> list[Picture]:
    return [account.modes_picture(account.mode_families(found)), account.coordinates_picture(found)]


GLOBAL = Route(global_modes, "SVM law", _svm_law, _gains, _pictures)
