"""Read users' files, and report what they can support."""

from dataclasses import replace

import jax
import jax.numpy as jnp

from extremax.api.outputs import Outcome
from extremax.api.snapshots import investigate
from extremax.jobs.snapshots.inputs import read_request
from extremax.jobs.snapshots.settings import Settings
from extremax.pipeline.cost import Load
from extremax.pipeline.gradients.surrogate import Learned, Persistence
from extremax.pipeline.problem import Problem
from extremax.pipeline.records import RecordedProblem
from extremax.report.numbers import interval, rates
from extremax.runtime.workspace import Workspace


def prepare(s: Settings) -> tuple[Settings, RecordedProblem]:
    """Read the files, once."""
    return s, read_request(s)


def loads(prepared: tuple[Settings, RecordedProblem]) -> list[Load]:
    """What the job will take."""
    data, source = prepared[1].data, prepared[1].gradients
    snapshots, dtype, seconds, size = len(data.record.snapshots), data.record.snapshots.dtype, 0, 0
    samples = min(sum(data.training_part.lengths), data.plan.gradient_samples)
    if isinstance(source, Learned) and source.trainable:
        seconds = source.config.seconds(data.grid, 2 * samples * data.plan.horizon)
        size = source.config.memory(data.grid, dtype)
    # The files, the record, and the copy that each device trains on.
    kept = (*[snapshots] * (2 + jax.local_device_count()), *[samples] * 4)
    problem = Problem(Persistence(shape=data.grid.shape, dt=data.dt), jnp.sum)
    return [Load(problem, 1, 0, 0, kept, dtype, seconds, size)]


def run(prepared: tuple[Settings, RecordedProblem], work: Workspace) -> Outcome:
    """The whole method, as far as the data go."""
    s, request = prepared
    for note in request.notes:
        work.listener.say(note)
    result = investigate(work, request, jax.random.key(s.seed))
    outcome, figures = result._outcome(), result.summary

    counts = (figures[part]["events"] for part in ("training", "test"))
    headline = {"events in training and test data": " and ".join(map(str, counts))}
    if checks := figures["surrogate"]:
        headline["surrogate's error over the baseline's"] = f"{checks['error_ratio']:.3f}"
        if checks["agreement"] is not None:
            headline["cosine between two surrogates"] = f"{checks['agreement'].cosines[-1]:.3f}"
    if waves := figures["waves"]:
        listed = (f"{wave['wavenumber']} {wave['share']:.0%}" for wave in waves)
        headline["leading waves of Ψ"] = ", ".join(listed)
    if result.scores is not None:
        headline |= rates(result.scores)
    if probability := figures["probability"]:
        skill = interval(probability["skill_over_best_baseline"])
        headline[f"Brier skill over {probability['best_baseline']}"] = skill
    headline["saved"] = ", ".join(outcome.checkpoints) or "the report only"
    return replace(outcome, headline=headline)
