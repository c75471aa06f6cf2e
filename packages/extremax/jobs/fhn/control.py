"""Find the critical node, forecast synchronization, prevent it, and test the node causally."""

from dataclasses import replace
from types import SimpleNamespace
from typing import cast

import jax
import numpy as np

from extremax import control
from extremax.api.outputs import Outcome
from extremax.jobs import sections
from extremax.jobs.fhn import causal, network, nodes
from extremax.jobs.fhn import pictures as drawn
from extremax.jobs.fhn.settings import Settings
from extremax.pipeline import run as pipeline
from extremax.pipeline.control import replay, starts
from extremax.pipeline.control.candidates import SVMLaw
from extremax.pipeline.control.choice import MinEffort
from extremax.pipeline.control.spikes import SpikeCounts, count_spikes
from extremax.pipeline.control.stage import Control, Experiment
from extremax.pipeline.control.trials import FREE, Loop
from extremax.pipeline.cost import Load
from extremax.pipeline.forecast.mechanism import Mechanism
from extremax.pipeline.gradients.simulator import Simulator
from extremax.pipeline.runs.labels import count_events
from extremax.pipeline.runs.simulated import Simulated, random_starts
from extremax.report import (
    findings,
    harm,
    pictures,
    returns,
    summary,
    warnings,
)
from extremax.report.numbers import counted, share
from extremax.runtime.workspace import Workspace
from extremax.solvers._graph import MAX_NODES

LAW, RAISED = "SVM law", "SVM law at the chosen gain"
_RAISES = (1, 4, 16, 64)
_VALIDATION = (
    "From the states of the training runs that had been active for longest. Below the highest "
    "gain, the runs end soon after their first event, so their rows cover less time."
)
_EPISODE_GAP = 1000  # More than twice the spacing of spikes that follow one another.


def loads(settings: Settings) -> list[Load]:
    """What the job will take."""
    s, plan = settings.chosen, network.plan(settings)
    _require_consistent(s)
    runs, snapshots = s.runs + s.test_runs, s.runs * s.time // s.spacing
    samples = min(snapshots, s.gradient_samples)
    causal_time = (1 + s.random_sets) * len(s.causal_gains) * s.causal_time
    trials = 6 if _chooses_gain(settings) else 2
    closed = s.control_runs * (trials * max(s.control_time, s.hold) + causal_time)
    load = Load(
        network.build(settings).problem,
        runs,
        steps=runs * s.burn_in + s.runs * s.time + s.test_runs * s.test_time + closed,
        gradient_steps=2 * samples * plan.horizon,  # So long a horizon is computed twice.
        kept_states=(snapshots, samples, samples),
        dtype=np.dtype(s.precision),
        other_seconds=1e-5 * closed + 1e-3 * min(snapshots, s.classifier_samples),
    )
    return [load]


def _chooses_gain(settings: Settings) -> bool:
    """The small world has long irregular spells, which the paper's gain is too weak to end."""
    return settings.kind == "small-world" and settings.preset != "paper"


def _require_consistent(s: SimpleNamespace) -> None:
    if s.nodes > MAX_NODES:
        raise ValueError(f"--nodes must be at most {MAX_NODES:,}, but is {s.nodes:,}.")
    if not s.settling_time < s.causal_time <= s.control_time:
        raise ValueError(
            f"--causal-time ({s.causal_time}) must be longer than --settling-time "
            f"({s.settling_time}), and at most --control-time ({s.control_time})."
        )
    if s.control_runs > s.test_runs:
        raise ValueError(
            "Each closed-loop run continues a test run of its own, so --test-runs must be at "
            f"least --control-runs, which is {s.control_runs}."
        )
    if 2 * s.actuated_nodes > s.nodes:
        raise ValueError(f"--actuated-nodes must be at most half of the {s.nodes} nodes.")
    if s.rank > 2 * s.nodes:
        raise ValueError(f"--rank must be at most the size of a state, {2 * s.nodes}.")


def run(settings: Settings, work: Workspace) -> Outcome:
    """The whole method, then the causal test."""
    s, net = settings.chosen, network.build(settings)
    key, score_key, set_key = jax.random.split(jax.random.key(s.seed), 3)
    start_key, key = jax.random.split(key)
    states = random_starts(net.system, s.runs + s.test_runs, start_key, s.precision)
    loop = Loop(net.problem, s.control_time, score_key, s.hold, s.settling_time, s.lead)

    def experiment(found: Mechanism) -> Experiment:
        """The paper's law, with a gain that is a share of the mean norm of the training states."""
        energy = np.concatenate(found.training.series).astype(float)
        gain = s.gain * float(np.sqrt(energy * states[0].size).mean())
        paper, test = SVMLaw([gain], LAW), found.test.ends[: s.control_runs]
        if not _chooses_gain(settings):
            return Experiment(loop, [paper], test=test)
        raised, law = SVMLaw([gain * n for n in _RAISES], RAISED), paper.fit(work, found, loop).law
        hard = starts.unsettled(found.training, -(-s.control_runs // 2), s.settling_time)
        return Experiment(
            loop, [raised], hard, test, lambda _: {LAW: law(gain)}, objective=MinEffort()
        )

    source = Simulated(loop.problem, states[: s.runs], states[s.runs :])
    gradients = Simulator(loop.problem)
    result = pipeline.run(work, network.plan(settings), source, gradients, experiment, key)
    found, closed = result.mechanism, result.control

    ranking, law = nodes.rank_nodes(found.projection), cast(control.SVMGradient, closed.laws[LAW])
    error = network.step_error(net.system, found.training)
    tallies = {name: count_spikes(found, loop, trial) for name, trial in closed.trials.items()}
    example = replay.example(work, found, loop, law)
    sets = causal.draw_sets(ranking.order, s.actuated_nodes, s.random_sets, set_key)
    test = causal.compare_sets(work, found, closed, sets, s.causal_gains, s.causal_time)

    episodes = count_events(found.test.series, found.threshold, _EPISODE_GAP)
    cause = f"The sensitivity of the future energy peaks at node {net.names[ranking.critical]}."
    doubts = harm.warnings(closed) + warnings.mechanism(found)
    doubts += _warnings(s, closed.scores[FREE].runs) + warnings.solver(error, "Raise --substeps.")
    doubts += warnings.trials(
        closed.scores | {n: t.verdict for n, t in test.trials.items()}, closed.name
    )
    figures = summary.mechanism(found) | {
        "test_episodes": episodes,
        "step_error": error,
        "gain": float(law.gain),
        "chosen_gain": closed.search.gain if closed.searches else float(law.gain),
        "control": tallies,
        **summary.side_effects(closed),
    }
    headline = {
        "runs cut": f"{len(found.training.cuts + found.test.cuts)} of {s.runs + s.test_runs}",
        **{f"events, {name}": str(tally.events) for name, tally in tallies.items()},
        "control on": share(closed.scores[LAW].duty.value or 0.0),
    }
    usual = sections.control(found, closed, cause, validation=_VALIDATION)
    return sections.outcome(
        f"Synchronization of {net.title}",
        replace(usual, warnings=doubts, figures=figures, headline=headline),
        _raised_finding(closed, float(law.gain)) if closed.searches else None,
        _control_finding(closed, tallies, float(law.gain)),
        pictures.series(found, "energy"),
        drawn.modes(found, net, ranking),
        nodes.section(net, ranking),
        test.section(net.names),
        pictures.energy(found),
        pictures.coordinates(found),
        drawn.phases(found, net, ranking),
        sections.forecast(
            found,
            f"The test events fall into {counted(episodes, 'episode')} at least "
            f"{_EPISODE_GAP:,} time units apart.",
        ),
        drawn.decision_map(found, example) if example else None,
        f"{findings.event(found, 'energy')} {_locking_finding(found)}",
        f"{findings.modes(found)} The solver's relative error in one time unit is at "
        f"most {error:.0e} on the snapshots checked.",
        *net.notes,
        returns.of_control(closed, found.threshold),
    )


def _raised_finding(closed: Control, first: float) -> str:
    return (
        f"Validation runs chose {closed.search.gain / first:.0f} times the gain of --gain for the "
        f"saved controller. {findings.control(closed, RAISED)}"
    )


def _control_finding(closed: Control, tallies: dict[str, SpikeCounts], gain: float) -> str:
    law, free = tallies[LAW], tallies[FREE]
    locked = "".join(
        f" With {name}, {counted(t.locked_runs, 'run')} locked into periodic spiking; counting "
        f"each train of spikes once gives {counted(t.events, 'event')}."
        for name, t in (("no control", free), ("control", law))
        if t.locked_runs
    )
    return (
        f"{findings.control(closed, LAW)} That is over "
        f"{law.scored_time:,} time units, at a gain of {gain:.3g}.{locked}"
    )


def _locking_finding(found: Mechanism) -> str:
    training, test = found.training, found.test
    if not training.cuts + test.cuts:
        return "No training or test run locked into periodic spiking."
    return (
        f"{len(training.cuts)} of {len(training.lengths)} training runs and {len(test.cuts)} of "
        f"{len(test.lengths)} test runs were cut. A run counts as having left the attractor, and "
        "is cut, where it locks into periodic spiking of the whole network."
    )


def _warnings(s: SimpleNamespace, runs: int) -> list[str]:
    return [
        f"Only {runs} test runs were whole, so there are that many closed-loop runs, not "
        f"{s.control_runs}. Raise --test-runs."
    ] * (runs < s.control_runs)
