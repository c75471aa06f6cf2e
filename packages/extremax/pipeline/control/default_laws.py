"""Which laws a user's system is given to try."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import cast

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from extremax import options
from extremax.control._advance import Ensemble
from extremax.pipeline.constants import WHOLE_STATE
from extremax.pipeline.control import constants
from extremax.pipeline.control.candidates import (
    ForecastDamping,
    LocalDamping,
    OwnLaw,
    RingLaw,
    SVMLaw,
    TunedRing,
)
from extremax.pipeline.control.choice import FirstHarmless, GainSearch, MinSideEffects
from extremax.pipeline.control.input_laws import (
    CONSTANT,
    ModeLaw,
    constants_of,
    joint_constant,
    trimmed_policy,
)
from extremax.pipeline.control.policy import POLICY, TrainedPolicy
from extremax.pipeline.control.stage import Candidate, Experiment, NoControlError
from extremax.pipeline.control.trials import FREE, Loop
from extremax.pipeline.forecast.mechanism import Mechanism
from extremax.pipeline.runs.source import Runs
from extremax.pipeline.runs.starts import branched, with_noise

LAWS = ("policy", "ring", "damping", "svm")
"""In order of the cost of a step, since a good law cuts short the trials of those after it."""
TAKEN = (
    FREE,
    POLICY,
    *(law.name for law in (SVMLaw, RingLaw, TunedRing, LocalDamping)),
)
"""The names that a user's law cannot have."""


@dataclass(frozen=True)
class Laws:
    """What a user wants tried.

    Attributes:
        names: Of the built-in laws.
        gains: Try only the SVM law, or for localized events damping, at these.
        ring: The settings of the ring law, if any were given.
        own: The user's laws.
    """

    names: tuple[str, ...]
    gains: Sequence[float] | None = None
    ring: options.Ring | None = None
    own: tuple[options.Law, ...] = ()


def law_names(
    laws: Sequence[str] | None, state_size: int, *, local: bool, own_input: bool = False
) -> tuple[str, ...]:
    """The built-in laws asked for, checked; by default all that apply."""
    usable, where = LAWS, ""
    if local:
        usable = (POLICY,) * (state_size <= WHOLE_STATE) + ("damping", "svm")
        where = " for localized events in a state of this size"
    if own_input:
        usable = (CONSTANT, *(name for name in usable if name == POLICY), *["svm"] * (not local))
        where = " for a system with its own input"
    if laws is None:
        return usable
    names = [name.lower().removesuffix(" law") for name in ([laws] if type(laws) is str else laws)]
    if not names or not set(names) <= set(usable):
        raise ValueError(f"laws must name some of {list(usable)}{where}, but is {laws!r}.")
    return tuple(name for name in usable if name in names)


def experiment(
    found: Mechanism, loop: Loop, laws: Laws, key: PRNGKeyArray, *, policy_last: bool = False
) -> Experiment:
    """With `gains`, one law at the least of them that leaves no event. Else the gentlest law.

    Where training a policy costs more than all else, or with `policy_last`, it is the last resort.
    """
    plan, local = found.plan, found.training.values.ndim > 2
    for runs in (found.training, found.test):
        if len(runs.cuts) == len(runs.lengths):
            raise NoControlError(f"Every run was cut, so none can be continued.{runs.remedy}")
    steps = loop.steps or plan.test_steps or plan.steps
    settle = min(2 * max(plan.lead, plan.horizon), steps // 4)
    loop = replace(loop, steps=steps, settle=settle, gap=plan.lead)
    usual = LocalDamping(laws.gains) if local else SVMLaw(laws.gains)
    if laws.gains is not None:
        return Experiment(loop, [usual], found.training.onward, found.test.onward, cautious=True)
    policy, asked = TrainedPolicy(key), laws.ring or options.Ring()
    if actuators := loop.problem.system._actuators:
        usual = ModeLaw()
        policy = replace(policy, effort_weight=constants.INPUT_WEIGHT, reaction=actuators.reaction)
    gains = cast(Sequence[float] | None, asked.gains)
    ring = RingLaw(gains, int(asked.capped), cap_share=float(asked.cap_share))
    kinds: dict[str, Candidate] = {
        "svm": ModeLaw() if actuators else SVMLaw(),
        "ring": ring,
        "damping": LocalDamping() if local else ForecastDamping(),
        POLICY: policy,
    }
    first: list[Candidate] = [*constants_of(actuators)] if actuators else []
    first += [OwnLaw(law.name, law) for law in laws.own]
    others = len(laws.names) + len(laws.own) > 1
    policy_last = others and not actuators and (policy_last or policy.costly(found, loop))
    left_out = {CONSTANT, *[POLICY] * policy_last}
    first += [kinds[name] for name in laws.names if name not in left_out]

    def fallback(searches: Mapping[str, GainSearch]) -> Candidate | None:
        if any(search.free.has_too_few_events for search in searches.values()):
            return None
        if asked.tuned and ring.name in searches and TunedRing.name not in searches:
            start = ring.at(found, searches[ring.name].gain)
            return TunedRing(start, policy.window(found), jax.random.fold_in(key, 3))
        if actuators and (joint := joint_constant(actuators, searches)):
            return joint
        feedback = [search for name, search in searches.items() if not is_plain(name)]
        if POLICY not in laws.names or any(search.settles_it for search in feedback):
            return None
        if actuators and (trimmed := trimmed_policy(policy, actuators, searches)):
            return trimmed
        most = constants.MOST_POLICIES // (1 + (found.training.final[0].size > WHOLE_STATE))
        if loop.problem.system._uncertainty or not any(search.grade.ideal for search in feedback):
            return next_policy(policy, searches, most)
        hardened = replace(policy, wrong_models=True, name=f"{POLICY} of wrong models")
        return next_policy(hardened, searches, most)

    def is_plain(name: str) -> bool:
        return actuators is not None and name.startswith(CONSTANT)

    validation, test = (
        _continued(runs, jax.random.fold_in(key, index))
        for index, runs in enumerate((found.training, found.test), 1)
    )
    shown = [usual.name, *(law.name for law in laws.own)]
    shown += [ring.name, TunedRing.name] if laws.ring else []
    objective = MinSideEffects() if loop.is_ample(len(validation)) else FirstHarmless()
    return Experiment(
        loop,
        first,
        validation,
        test,
        objective=objective,
        fallback=fallback,
        also_scored=shown,
        cautious=True,
        plain=is_plain,
    )


def next_policy(
    first: TrainedPolicy, searches: Mapping[str, GainSearch], most: int
) -> TrainedPolicy | None:
    """Search the weight of the effort, between one that leaves events and one that does harm.

    One that blows up every run has overshot in training, and is trained again more slowly.
    """
    policy, harsh, weak = first, 0.0, math.inf
    for _ in range(most):
        if policy.name not in searches:
            return policy
        if len((best := searches[policy.name].best).blow_ups) == best.runs:
            rate = policy.learning_rate / constants.SLOWER
            policy = replace(policy, learning_rate=rate, name=f"{policy.name} trained slower")
            first = replace(first, learning_rate=rate, name=f"{first.name} trained slower")
            continue
        grade, weight = searches[policy.name].grade, policy.effort_weight
        harsh, weak = (
            (weight, weak) if grade.removes_events and grade.side_effects else (harsh, weight)
        )
        factor = constants.WEIGHT_FACTOR
        weight = weak / factor if not harsh else min(harsh * factor, math.sqrt(harsh * weak))
        weight = float(f"{weight:.2g}")
        policy = replace(
            first, effort_weight=weight, name=f"{first.name} of effort weight {weight:g}"
        )
    return None


def _continued(runs: Runs, key: PRNGKeyArray) -> Ensemble:
    """The ends of the whole runs. Branches of them stand in for the runs that were cut."""
    onward, wanted = runs.onward, len(runs.lengths)
    if len(onward) in (1, wanted):
        return onward
    copies = -(-wanted // len(onward))
    states = branched(np.asarray(onward.state), copies, runs.entries.hidden)
    rows = np.argsort(np.arange(len(states)) % copies, kind="stable")[:wanted]
    branches = replace(onward[rows // copies], state=states[rows])
    return with_noise(branches, None if onward.noise is None else key)
