"""Forecasts from a record's recent past: ours, and the plain models that it must beat."""

import functools
from dataclasses import dataclass
from typing import cast

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from extremax.cobras import Projection
from extremax.pipeline.forecast import constants
from extremax.pipeline.forecast.mechanism import Mechanism
from extremax.pipeline.forecast.probability import INFORMED, PAST, Decision, Predictor
from extremax.pipeline.forecast.times import ForecastTimes
from extremax.pipeline.runs.record import Part
from extremax.pipeline.runs.recorded import Recorded
from extremax.pipeline.runs.series import reduction
from extremax.runtime.workspace import Computed, Workspace
from extremax.store import stages
from extremax.surrogates import _members, _past

LOGISTIC, TREES = "a logistic model", "boosted trees"


@dataclass(frozen=True)
class History:
    """The series of a record, at the moments of its forecasts."""

    data: Recorded
    found: Mechanism

    @functools.cached_property
    def filters(self) -> np.ndarray | None:
        """For a large snapshot: its POD modes, and those of CoBRAS."""
        if (reduced := reduction(self.data)) is None:
            return None
        filters, found = reduced[0], self.found
        if found.balanced and self.data.delays is None:
            ours = np.asarray(cast(Projection, found.projection).filters).reshape(
                found.modes.rank, -1
            )
            filters = np.vstack([filters, ours])
        return filters.astype(self.data.record.snapshots.dtype)

    def series(self, with_quantity: bool) -> np.ndarray:
        """In the order of `RecentPast`, at each given snapshot."""
        given, rows = self.data.given, self.data.rows
        state, inputs = np.hsplit(rows, [given.record.valid.size])
        own = [given.plan.sign * given.quantity.values.astype(rows.dtype)] * with_quantity
        return np.column_stack(
            [state if self.filters is None else state @ self.filters.T, *own, inputs]
        )

    def rows(self, moments: ForecastTimes) -> np.ndarray:
        """Among the given snapshots."""
        data = self.data
        part = data.training_part if moments.runs is self.found.training else data.test_part
        return data.given_rows[part.firsts[moments.run] + moments.snapshot]

    def features(self, kernel: np.ndarray, with_quantity: bool) -> np.ndarray:
        """No trajectory sees the one before it."""
        lengths, room = self.data.given.record.lengths, kernel.shape[1] - 1
        runs = Part(0, lengths).stretches(self.series(with_quantity))
        padded = np.concatenate([np.pad(run, ((room, 0), (0, 0)), "edge") for run in runs])
        own = np.concatenate([np.arange(-room, n) >= 0 for n in lengths])
        return np.asarray(_past.lagged(padded, kernel))[own]

    def predictor(self, work: Workspace, key: PRNGKeyArray, *, informed: bool = False) -> Predictor:
        """The network. If `informed`, it is told the inputs over the lead."""
        data, lead, dtype = self.data, self.found.plan.lead, self.data.record.snapshots.dtype
        lags = range(0, data.delays.span + 1, data.delays.spacing) if data.delays else ()
        kernel, ahead = _past.past_kernel(lags).astype(dtype), np.arange(1, lead + 1)
        parts = np.arange(lead) * min(lead, constants.COMING_PARTS) // lead
        coming = (parts == np.unique(parts)[:, None]).astype(dtype)
        features = self.features(kernel, data.stored_quantity is not None)

        def seen(moments: ForecastTimes) -> np.ndarray:
            rows, inputs = self.rows(moments), data.given.record.inputs
            if not informed or inputs is None:
                return features[rows]
            return np.hstack(
                [features[rows], _past.foreseen(inputs[rows[:, None] + ahead], coming)]
            )

        stage, kept = stages.PEAK_NETWORK.of(INFORMED if informed else PAST), []

        def network(moments: ForecastTimes) -> _past.PeakNetwork:
            if not kept:
                peaks = data.given.quantity.values[self.rows(moments)[:, None] + ahead].max(axis=1)
                given = seen(moments), peaks, moments.threshold, key
                kept.append(work.fitted(stage, lambda: _past.fit_peak_network(*given)))
            return kept[0]

        def validate(moments: ForecastTimes) -> np.ndarray:
            each = np.asarray(network(moments)(seen(moments)))
            return np.sum(each * _members.held_out(each.shape[1]), axis=0)

        def finish(moments: ForecastTimes, test: ForecastTimes) -> tuple[Decision, np.ndarray]:
            fitted, more = network(moments), jax.device_put(coming) if informed else None
            filters, weights = jax.device_put((self.filters, kernel))
            past = _past.RecentPast(filters, weights, fitted, None, more)
            return past, np.asarray(fitted(seen(test))).mean(axis=0)

        return Predictor(validate, finish, log_odds=True)

    def plain_models(
        self, work: Workspace, training: ForecastTimes, test: ForecastTimes
    ) -> dict[str, np.ndarray]:
        """Their probabilities at the test moments, from the last few rows."""

        def compute() -> Computed:
            # It takes a second to import.
            from sklearn.ensemble import HistGradientBoostingClassifier
            from sklearn.linear_model import LogisticRegression

            features = self.features(np.eye(_past.ROWS), with_quantity=True)
            mean, scale = _members.moments(features[self.rows(training)])
            x, asked = ((features[self.rows(at)] - mean) / scale for at in (training, test))
            labels = np.concatenate(training.labels(self.found.plan.lead))
            models = {
                LOGISTIC: LogisticRegression(solver="newton-cholesky"),
                TREES: HistGradientBoostingClassifier(**constants.TREES),
            }
            return {name: m.fit(x, labels).predict_proba(asked)[:, 1] for name, m in models.items()}

        return dict(work.stage(stages.PLAIN_MODELS, compute))
