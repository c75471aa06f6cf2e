"""Balancing the samples, and asking whether there were enough of them."""

import contextlib
import functools
from collections.abc import Callable
from dataclasses import dataclass, replace

import equinox as eqx
import numpy as np

from extremax import cobras
from extremax.cobras import LocalProjection, Projection
from extremax.cobras._svd import RankError
from extremax.pipeline.gradients.source import Samples
from extremax.pipeline.modes import constants
from extremax.pipeline.runs.source import Runs
from extremax.pipeline.settings import Plan
from extremax.runtime.workspace import Computed, Workspace
from extremax.store import stages
from extremax.store.stages import Stage

Linear = Projection | LocalProjection

_DIAGNOSED_VALUES, _SMALL_STATE = 2**25, 128


@dataclass(frozen=True)
class Modes:
    """CoBRAS and POD modes, of the planned rank or more, and how far to trust the former.

    Attributes:
        cobras: The balanced projection, global or localized.
        pod: Its baseline.
        rank: How many of the modes the forecast and the control use.
        samples: How many gradients were balanced.
        dropped: How many more were left out.
        effective_samples: The effective sample size of the gradient covariance.
        split_cosine: The least principal cosine between Ψ from the two halves of the samples.
        bulk_cosine: That between the gradient covariance and the same without the largest samples.
    """

    cobras: Linear
    pod: Linear
    rank: int
    samples: int
    dropped: int
    effective_samples: float
    split_cosine: float
    bulk_cosine: float = 0.0

    @functools.cached_property
    def projection(self) -> Linear:
        """The CoBRAS coordinates in use."""
        return self.cobras.truncate(self.rank)

    @functools.cached_property
    def pod_projection(self) -> Linear:
        """As many POD coordinates."""
        return self.pod.truncate(self.rank)

    @property
    def converged(self) -> bool:
        """Whether the two halves of the samples give the same modes."""
        return self.split_cosine >= constants.CONVERGED_COSINE

    @property
    def enough_samples(self) -> bool:
        """Whether the effective sample size suits the rank, or the rest agree with the few."""
        enough = self.effective_samples >= constants.EFFECTIVE_SAMPLES_A_MODE * self.rank
        return enough or self.bulk_cosine >= constants.BULK_COSINE

    @property
    def residual(self) -> float:
        """The largest error estimate of the decomposition, over the modes in use."""
        modes = self.cobras.reference if isinstance(self.cobras, LocalProjection) else self.cobras
        return float(np.asarray(modes.residuals)[: self.rank].max())


def balance_samples(
    work: Workspace,
    stage: Stage,
    samples: Samples,
    rank: int,
    *,
    shown: int = 0,
    weights: np.ndarray | None = None,
    metric: np.ndarray | None = None,
    choose: Callable[[Linear], int] | None = None,
) -> Modes:
    """Fit CoBRAS and POD, with `shown` modes if that is more than `rank`, and diagnose the fit.

    A `metric` stands in for the `weights` in POD and the diagnostics. `choose` picks the rank.
    """
    metric = weights if metric is None else metric
    states, gradients, kept = samples.states, samples.gradients, max(rank, shown)
    balance, pod = cobras.balance, cobras.pod
    if (axes := samples.spatial_axes) is not None:
        space = [states.shape[axis] for axis in axes]
        window = min(max(min(space) // constants.POD_WINDOWS, 2 * kept), *space)
        balance = functools.partial(cobras.local_balance, spatial_axes=axes)
        pod = functools.partial(cobras.local_pod, spatial_axes=axes, window=window)

    def diagnose() -> Computed:
        try:
            cosines = cobras.split_half_cosines(states, gradients, rank, weights=metric)
            cosine = np.asarray(cosines)[-1]
        except ValueError:
            # The whole has been balanced, so one half alone holds fewer than `rank` modes.
            cosine = 0.0
        sized = gradients if metric is weights else _standardized(gradients, metric)
        return {
            "effective": cobras.effective_samples(sized),
            "cosine": cosine,
            "bulk": _bulk_cosine(sized, rank * samples.copies),
        }

    try:
        balanced = work.fitted(stage, lambda: balance(states, gradients, kept, weights=weights))
    except RankError as error:
        if kept == rank:
            raise
        raise RankError(
            f"{error} The job needs {kept} modes for its report. Check that the system has not "
            "settled on a steady state or a cycle."
        ) from error
    baseline = work.fitted(stages.POD_BESIDE.of(stage), lambda: pod(states, kept, weights=metric))
    if choose is not None:
        rank = int(work.stage(stages.RANK, lambda: {"rank": choose(balanced)})["rank"])
    found = work.stage(stages.DIAGNOSTICS.of(stage), diagnose)
    effective, cosine = float(found["effective"]) / samples.copies, float(found["cosine"])
    count = len(gradients) // samples.copies
    return Modes(
        balanced,
        baseline,
        rank,
        count,
        samples.dropped,
        effective,
        cosine,
        float(found.get("bulk", 0)),
    )


def _bulk_cosine(gradients: np.ndarray, modes: int) -> float:
    """Leave out the largest samples, until the rest are enough by themselves. For small states."""
    if gradients[0].size > _SMALL_STATE:
        return 0.0
    flat = np.asarray(gradients, float).reshape(len(gradients), -1)
    flat = flat[np.argsort(np.linalg.norm(flat, axis=1))] / (np.abs(flat).max() or 1)
    squares = np.sum(flat**2, axis=1)
    enough = np.cumsum(squares) ** 2 > constants.EFFECTIVE_SAMPLES_A_MODE * modes * np.cumsum(
        squares**2
    )
    bulk = flat[: np.flatnonzero(enough)[-1] + 1] if enough.any() else flat[:0]
    whole, part = flat.T @ flat, bulk.T @ bulk
    return float(np.sum(whole * part) / (np.linalg.norm(whole) * np.linalg.norm(part) or 1))


def _standardized(gradients: np.ndarray, metric: np.ndarray | None) -> np.ndarray:
    """Some of the entries of large gradients, or all of small ones, by standardized entries."""
    flat, weights = gradients.reshape(len(gradients), -1), np.ravel(np.asarray(metric))
    entries = np.flatnonzero(weights)[:: -(-flat.size // _DIAGNOSED_VALUES)]
    return flat[:, entries] / np.sqrt(weights[entries])


def find_modes(
    work: Workspace,
    plan: Plan,
    samples: Samples,
    training: Runs,
    choose: Callable[[Linear], int] | None = None,
    stage: Stage = stages.MODES,
) -> Modes:
    """The modes of a plan. It does without spare modes that the data lack."""
    if (carried := training.entries.carried).any():
        samples = replace(samples, gradients=samples.gradients * ~carried)
    metric = None
    if plan.standardize and plan.weights is None and samples.spatial_axes is None:
        inverse = training.scales.inverse
        metric = ((inverse / np.median(inverse[inverse > 0])) ** 2).astype(samples.states.dtype)
    options = {"weights": plan.weights, "metric": metric, "choose": choose}

    def balance(shown: int) -> Modes:
        found = balance_samples(work, stage, samples, plan.rank, shown=shown, **options)
        if not carried.any():
            return found
        return replace(
            found,
            cobras=eqx.tree_at(
                lambda p: p.phi, found.cobras, found.cobras.phi * ~np.asarray(carried)[None]
            ),
        )

    spares = [*range(plan.spare_modes, max(plan.rank, plan.shown_modes), -1)]
    for shown in [*spares, *[plan.shown_modes] * plan.partial]:
        with contextlib.suppress(RankError):
            return balance(shown=shown)
    return balance(shown=0 if plan.partial else plan.shown_modes)


def pod_alone(work: Workspace, plan: Plan, states: np.ndarray) -> Projection:
    """What can be had without gradients."""
    pod = functools.partial(cobras.pod, states, weights=plan.weights)
    try:
        return work.fitted(stages.POD, lambda: pod(max(plan.rank, plan.shown_modes)))
    except RankError:
        return work.fitted(stages.POD, lambda: pod(plan.rank))
