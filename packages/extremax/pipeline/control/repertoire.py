"""Which laws a user's system is given to try."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from extremax.pipeline.control.candidates import ForecastDamping, LocalDamping, RingLaw, SVMLaw
from extremax.pipeline.control.choice import GainSearch, Gentleness, Merit, merit
from extremax.pipeline.control.policy import POLICY, WHOLE_STATE, TrainedPolicy
from extremax.pipeline.control.stage import Candidate, Experiment
from extremax.pipeline.control.trials import Loop
from extremax.pipeline.result import Mechanism
from extremax.pipeline.runs.source import Runs
from extremax.pipeline.runs.starts import Starts, branched, starts_from

LAWS = ("policy", "ring", "damping", "svm")
"""In order of the cost of a step, since a good law cuts short the trials of those after it."""
GENTLER, FIRMER = "gentler policy", "firmer policy"


def law_names(laws: Sequence[str] | None, state_size: int, *, local: bool) -> tuple[str, ...]:
    """The laws asked for, checked; by default all that apply."""
    usable = tuple(
        name
        for name in LAWS
        if not local or name in ("svm", "damping") or (name == POLICY and state_size <= WHOLE_STATE)
    )
    if laws is None:
        return usable
    names = [name.lower().removesuffix(" law") for name in ([laws] if type(laws) is str else laws)]
    if not names or not set(names) <= set(usable):
        where = " for localized events in a state of this size" if usable != LAWS else ""
        raise ValueError(f"laws must name some of {list(usable)}{where}, but is {laws!r}.")
    return tuple(name for name in usable if name in names)


def experiment(
    found: Mechanism,
    loop: Loop,
    laws: Sequence[str],
    gains: Sequence[float] | None,
    key: PRNGKeyArray,
) -> Experiment:
    """With `gains`, one law at the least of them that leaves no event. Else the gentlest of `laws`.

    Where training a policy costs more than all else, it is the last resort.
    """
    local = found.training.values.ndim > 2
    usual = LocalDamping(gains) if local else SVMLaw(gains)
    if gains is not None:
        return Experiment(loop, [usual], found.training.onward, found.test.onward)
    policy = TrainedPolicy(key)
    costly = policy.costly(found, loop)
    kinds: dict[str, Candidate] = {
        "svm": SVMLaw(),
        "ring": RingLaw(),
        "damping": LocalDamping() if local else ForecastDamping(),
        POLICY: policy,
    }
    first = [kinds[name] for name in laws if not (name == POLICY and costly and len(laws) > 1)]

    def reserve(searches: Mapping[str, GainSearch]) -> Candidate | None:
        merits = {name: merit(search.best, search.free) for name, search in searches.items()}
        if POLICY not in laws or Merit.HARMLESS in merits.values():
            return None
        if not next(iter(searches.values())).free.events:
            return None
        if POLICY not in searches:
            return policy
        gentler = replace(policy, margin=0.1, price=400.0, name=GENTLER)
        firmer = replace(policy, margin=0.3, price=15.0, leads=5, name=FIRMER)
        order = [gentler, firmer] if merits[POLICY] == Merit.HARMFUL else [firmer, gentler]
        return next((c for c in order[: 1 if costly else 2] if c.name not in searches), None)

    validation, test = (
        _continued(runs, jax.random.fold_in(key, index))
        for index, runs in enumerate((found.training, found.test), 1)
    )
    return Experiment(
        loop, first, validation, test, rule=Gentleness(), reserve=reserve, also_scored=[usual.name]
    )


def _continued(runs: Runs, key: PRNGKeyArray) -> Starts:
    """The ends of the whole runs. Branches of them stand in for the runs that were cut."""
    onward, wanted = runs.onward, len(runs.lengths)
    if len(onward) in (1, wanted):
        return onward
    copies = -(-wanted // len(onward))
    states = branched(np.asarray(onward.state), copies)
    rows = np.argsort(np.arange(len(states)) % copies, kind="stable")[:wanted]
    return starts_from(states[rows], float(onward.t[0]), None if onward.noise is None else key)
