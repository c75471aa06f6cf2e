"""From a law on the whole state to a loop that runs from sensors."""

from dataclasses import dataclass, replace
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray

from extremax import control
from extremax.cobras import Projection
from extremax.control._advance import Ensemble
from extremax.control._input_laws import InputLaw
from extremax.pipeline.control.trials import Loop, Trial
from extremax.pipeline.forecast.mechanism import Mechanism
from extremax.pipeline.sampling import generator_of
from extremax.pipeline.sensors import constants, placement, records
from extremax.pipeline.sensors.records import Records, Sensors
from extremax.runtime.ensemble import map_members
from extremax.runtime.workspace import Workspace
from extremax.solvers import Layout
from extremax.store import stages

_CANDIDATES = "candidates"
_NUDGED = 256
Law = control.Controller | InputLaw


@dataclass(frozen=True)
class Survey:
    """Windows with every candidate read: free, and under a law that sees the whole state.

    Attributes:
        name: That of the law.
        found: The training runs and the modes.
        loop: How windows are run.
        sensors: What can be measured.
        law: As the actuators carry it out.
        free: The free windows, with noise.
        controlled: The others.
        clean: Some readings of both without noise, `(samples, candidates, ...)`.
        metric: What an error in the law's coordinates costs, as in `control.fit_estimator`.
        last: The controlled windows' trial, and its starts.
        key: Fixes all that is built on this.
    """

    name: str
    found: Mechanism
    loop: Loop
    sensors: Sensors
    law: Law
    free: Records
    controlled: Records
    clean: np.ndarray
    metric: np.ndarray
    last: tuple[Trial, Ensemble]
    key: PRNGKeyArray

    @property
    def both(self) -> Records:
        """All the windows."""
        return records.joined([self.free, self.controlled])

    def place(self, work: Workspace, count: int) -> np.ndarray:
        """The best sites for the forecast and the law together."""

        def compute() -> dict[str, np.ndarray]:
            data, span = self.both, records.span_of(self.found)
            generator = generator_of(self.key)
            features, rows = placement.histories(data.readings, data.weights, span, generator)
            targets = data.z[rows] @ self.metric
            if records.is_driven(self.loop):  # The phase is known without a sensor.
                waves = np.stack([np.cos(data.phases[rows]), np.sin(data.phases[rows])], axis=1)
                targets = targets - waves @ np.linalg.lstsq(waves, targets)[0]
            return {"sites": placement.greedy(features, targets, count)}

        return work.stage(stages.SITES.of(count, self.name), compute)["sites"]

    def fit(self, data: Records, *, network: bool = True) -> control.Estimator:
        """An estimator of the law's coordinates."""
        return control.fit_estimator(
            data.readings,
            data.z,
            key=self.key,
            rates=data.rates,
            phases=data.phases if records.is_driven(self.loop) else None,
            span=records.span_of(self.found),
            weights=data.weights,
            metric=self.metric,
            network=network,
        )

    def feedback(
        self, law: Law, estimator: control.Estimator, sites: np.ndarray
    ) -> control.OutputFeedback:
        """The loop as the user gets it."""
        problem = self.loop.problem
        layout = problem.layout
        if isinstance(law, InputLaw):
            own = control.InputFeedback(law, cast(Layout, layout))
        else:
            own = law if layout is None or layout._is_identity else control.Adapted(law, layout)
        return control.OutputFeedback(
            own,
            estimator,
            sites,
            dt=problem.system.dt,
            hold=self.loop.hold,
            coordinates=cast(Projection, self.found.projection),
            measure=self.sensors.own_measure,
        )

    def close(self, work: Workspace, sites: np.ndarray, rounds: int = 2) -> control.OutputFeedback:
        """Fit on these windows, and then again and again with those of the loop itself.

        Control changes what the sensors see, and so does each better estimate.
        """
        data, (trial, starts) = [self.free.at(sites), self.controlled.at(sites)], self.last

        def refit(index: int) -> control.OutputFeedback:
            stage = stages.ESTIMATOR.of(len(sites), self.name, index)
            estimator = work.fitted(stage, lambda: self.fit(records.joined(data)))
            return self.feedback(self.law, estimator, sites)

        loop = refit(0)
        data.pop()  # Its forcing is left out, which would teach that a forcing does nothing.
        for index in range(1, rounds + 1):
            fresh_key, noise = jax.random.split(jax.random.fold_in(self.key, index))
            fresh = records.window_starts(self.found, len(starts), fresh_key)
            starts = records.continued(trial, starts, fresh, noise)
            stage = stages.OWN_WINDOWS.of(len(sites), self.name, index)
            trial = self.loop.run(work, stage, self.sensors.simulated(loop), starts)
            data.append(records.records_of(trial, self.found.threshold))
            loop = refit(index)
        return loop


def survey(
    work: Workspace,
    found: Mechanism,
    loop: Loop,
    sensors: Sensors,
    name: str,
    law: Law,
    key: PRNGKeyArray,
) -> Survey:
    """Run the windows, from the training runs alone."""
    windows = records.recording(found, loop, cast(Projection, law.projection))
    if isinstance(law, InputLaw):
        windows = replace(windows, record_forcing={records.RATE: law.rate})
    reading_all = replace(windows, record={**windows.record, _CANDIDATES: sensors.measure})
    count, keys = records.window_count(found, windows.steps, sensors), jax.random.split(key, 5)
    trials, parts = [], []
    starts = [records.window_starts(found, count, key) for key in keys[:2]]
    both = {stages.FREE_WINDOWS.of(name): None, stages.WINDOWS.of(name): law}
    for (stage, controller), at, noise in zip(both.items(), starts, keys[2:4], strict=True):
        trials.append(trial := reading_all.run(work, stage, controller, at))
        noisy = sensors.with_noise(trial.records[_CANDIDATES], noise)
        parts.append(records.records_of(trial, found.threshold, noisy))
    clean = np.concatenate(
        [
            trial.records[_CANDIDATES][part.weights.any(axis=1), ::4].reshape(
                -1, *sensors.noise.shape
            )
            for trial, part in zip(trials, parts, strict=True)
        ]
    )
    z = np.concatenate([part.z[part.weights == 1] for part in parts])
    metric, last = _metric(found, law, z), (replace(trials[1], records={}), starts[1])
    return Survey(
        name, found, windows, sensors, law, parts[0], parts[1], clean, metric, last, keys[4]
    )


def to_modes(found: Mechanism, projection: Projection) -> tuple[np.ndarray, np.ndarray]:
    """The matrix and the offset that turn a law's coordinates into the forecaster's."""
    modes = cast(Projection, found.projection)
    offset = modes.encode(projection.decode(np.zeros(projection.rank, projection.phi.dtype)))
    return np.asarray(modes.restrict(projection.phi)), np.asarray(offset)


def _responses(
    z: jax.Array, law: Law, nudges: jax.Array | np.ndarray, inverse: jax.Array
) -> jax.Array:
    def forcing(z: jax.Array) -> jax.Array:
        state = law.projection.decode(z)
        if isinstance(law, InputLaw):
            return law.request(law.start(state), state)
        return (law(state) * inverse).ravel()

    return jnp.sum((jax.vmap(forcing)(z[None] + nudges) - forcing(z)[None]) ** 2, axis=1)


def _metric(found: Mechanism, law: Law, z: np.ndarray) -> np.ndarray:
    """Half for the forecaster's coordinates, and half for those that the law responds to.

    The response is to a finite nudge, since a law that switches has no useful derivative.
    """
    matrix = to_modes(found, cast(Projection, law.projection))[0]
    tiny = np.finfo(z.dtype).tiny ** 0.5
    forecast = matrix / np.maximum((z @ matrix).std(axis=0), tiny) / matrix.shape[1] ** 0.5
    sizes, inverse = z.std(axis=0), found.training.scales.inverse.astype(z.dtype)
    some = z[np.linspace(0, len(z) - 1, _NUDGED * (16 if inverse.size < 1024 else 1)).astype(int)]
    responses = map_members(_responses, some, law, np.diag(constants.NUDGE * sizes), inverse).mean(
        axis=0
    )
    shares = responses / max(responses.sum(), tiny)
    return np.concatenate([forecast, np.diag(shares**0.5 / np.maximum(sizes, tiny))], axis=1)
