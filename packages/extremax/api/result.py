"""What `analyze` and `analyze_snapshots` return."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray

from extremax._checks import Integer, Scalar, count
from extremax._types import ArrayInput, State
from extremax.api import dated
from extremax.api.baselines import Baseline
from extremax.api.dated import Labelled, Names, Numbers, Table
from extremax.api.outputs import Outcome, write_report
from extremax.cobras import AdaptedProjection, LocalProjection, Projection
from extremax.control import Feedback, OutputFeedback
from extremax.events import Scores
from extremax.pipeline.control.margin import Robustness
from extremax.pipeline.control.side_effects import SideEffects
from extremax.pipeline.forecast.ensembles import DrivenEnsemble, EnsembleForecast
from extremax.pipeline.gradients.drivers import Driver
from extremax.pipeline.parameters import Hold
from extremax.readers.data import Data
from extremax.report.choices import Settings
from extremax.report.page import Line, Report, judged, trusted
from extremax.store.files import PathLike
from extremax.store.kinds import is_storable
from extremax.surrogates import Delays, DrivenSurrogate, Forecaster, Surrogate
from extremax.surrogates._forecaster import as_inputs
from extremax.svm_jax import SVM


@dataclass(frozen=True, kw_only=True)
class Analysis:
    """The mechanism, the forecaster and the controller, with the evidence for them.

    From snapshots alone, a part that the data cannot support is `None`, and `warnings` say why.
    In a notebook, it displays its report.

    Attributes:
        projection: The CoBRAS coordinates.
        classifier: The forecaster on them.
        controller: The recommended control law. Like the projection, it takes a state in the form
            of the initial states, and for a drive with a period the time too: `controller(x, t=t)`.
            For a plant's inputs it is a `control.InputFeedback`, with `start` and `step`.
            With `measure`, it is a `control.OutputFeedback`, which takes readings instead.
            If your `options.Law` is chosen, it is what that built. If no law is recommended, it
            gives zero; if none could be tried, it is `None`.
        threshold: The level above which a value is an event; with `below=True`, under which.
        scores: The forecaster's skill on held-out runs. With `measure`, from the readings alone.
        findings: What the `verdict` leaves out, in plain sentences.
        warnings: Reasons for doubt, each with what to change.
        summary: Every number in the report, by name.
        surrogate: The `surrogates.Surrogate`, if one was trained. Its channel axes come first.
            With inputs, a `surrogates.DrivenSurrogate`.
        forecaster: What `probability` calls, in a form that can be saved.
        delays: If a few series got delay coordinates, `delays.embed(snapshots)` makes the states
            that the projection and the surrogate take. With inputs, embed the rows
            `np.hstack([flat snapshots, inputs])`.
        drivers: What each input of a record does to the events, from the strongest down.
        settings: What `analyze` was given or chose, with `reasons`.
        side_effects: What the controller does beside removing events, on the held-out runs.
        robustness: That controller on wrong models and with delays, and the events left.
        parameters: The entries of `args`, from the one with the most hold on the events down.
        better_forecaster: The baseline that forecasts onsets better than `classifier`, if one does.
        variant: The forecaster with the kernel, or without the shift, that `balancing` asked for.
            If the state holds copies of the past, one that measures those too.
    """

    projection: Projection | LocalProjection | AdaptedProjection | None
    classifier: SVM | None
    controller: Feedback | OutputFeedback | Callable[..., State] | None
    threshold: float
    scores: Scores | None
    findings: tuple[str, ...]
    warnings: tuple[str, ...]
    summary: dict[str, Any] = field(repr=False)
    surrogate: Surrogate | DrivenSurrogate | None = field(default=None, repr=False)
    forecaster: Forecaster | None = field(default=None, repr=False)
    delays: Delays | None = None
    drivers: tuple[Driver, ...] = field(default=(), repr=False)
    settings: Settings | None = field(default=None, repr=False)
    side_effects: SideEffects | None = field(default=None, repr=False)
    robustness: Robustness | None = field(default=None, repr=False)
    parameters: tuple[Hold, ...] = field(default=(), repr=False)
    better_forecaster: Baseline | None = field(default=None, repr=False)
    variant: Baseline | None = field(default=None, repr=False)
    _page: Callable[[], Report] = field(repr=False)
    _verdict: tuple[Line, ...] = field(default=(), repr=False)
    _ensemble: EnsembleForecast | None = field(default=None, repr=False)
    _under_way: Callable[..., jax.Array] | None = field(default=None, repr=False)
    _events: dict[str, np.ndarray] | None = field(default=None, repr=False)
    _names: Names = field(default=Names(), repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "_verdict", judged(self._verdict, self.warnings))

    @property
    def trusted(self) -> dict[str, bool]:
        """Whether you may rely on the `"mechanism"`, the `"forecast"` and the `"control"`.

        Any warning that bears on one makes it false, and its line of the `verdict` says why.
        """
        return trusted(self._verdict)

    @property
    def verdict(self) -> str:
        """The three lines that open the report: the mechanism, the forecast and the control."""
        return "\n".join(map(str, self._verdict))

    @property
    def events(self) -> Table:
        """Of a record: the `start`, `peak_time`, `end` and `peak` of each event, by its dates."""
        import pandas

        if self._events is None:
            raise ValueError("Only the events of recorded data are listed.")
        return pandas.DataFrame(self._events)

    def probability(
        self, state: State, t: ArrayInput = 0.0, *, inputs: ArrayInput | None = None
    ) -> Numbers:
        """Return the calibrated probability that an event is under way or begins within the lead.

        It takes a state or a batch of them, and works under `jit` and `vmap`. With `delays`, a
        history `(time, *snapshot shape)` up to the present will do for a state. `t` is the time,
        for a drive with a period. A driven record needs a history, with its `inputs`.

        If the analysis named the series of a pandas or xarray object, or had named inputs, such an
        object gets the probabilities of `forecast`.

        Example:
            >>> logistic = solvers.Map(lambda x: 3.8 * x * (1 - x), dt=1.0)
            >>> snapshots = solvers.rollout(logistic, jnp.array([0.3]), 600)
            >>> result = extremax.analyze_snapshots(
            ...     snapshots, "max", threshold=0.93, lead=1, rank=1, key=jax.random.key(0)
            ... )
            >>> print(result.probability(jnp.array([[0.5], [0.8]])) > 0.5)
            [ True False]
        """
        if self._by_labels(state):
            return cast(jax.Array, self.forecast(state)["probability"])
        found = self._forecaster(state, t, inputs=inputs)
        return found if self._under_way is None else jnp.maximum(found, self._under_way(state, t))

    def forecast(
        self, data: Data | Labelled, *, future_inputs: Data | Labelled | ArrayInput | None = None
    ) -> Table:
        """Return the probability at each time of a new record, from all that came before it.

        Args:
            data: What `extremax.read` returned, or a pandas or xarray object with the same series.
            future_inputs: The inputs as they are known ahead, such as a forecast of rain. They are
                used at the times whose whole lead they cover. An array follows the last snapshot.

        Returns:
            By time: the `probability`; whether the data are `unseen`, beyond all that was trained
            on; and whether it is `informed` by future inputs. For xarray, a `Dataset`.
        """
        future = None if future_inputs is None else self._future(future_inputs)
        stretches = dated.forecast(self._names.read(data), self._forecaster, self._names, future)
        return cast(Table, dated.like(dated.as_table(stretches, data), data))

    @property
    def _forecaster(self) -> Forecaster:
        if self.forecaster is None:
            raise ValueError(
                "These data hold too few events to calibrate a probability on. Give longer runs, "
                "or lower the threshold. Events from splitting give only `classifier`'s decision."
            )
        return self.forecaster

    def _by_labels(self, given: object) -> bool:
        return isinstance(given, Data) or (self._names.labelled and isinstance(given, Labelled))

    def _future(self, given: Data | Labelled | ArrayInput) -> Data:
        names = self._names.inputs
        if isinstance(given, Data) or (names and isinstance(given, Labelled)):
            return Names(channels=names).read(given)
        inputs = np.asarray(
            as_inputs(
                "future_inputs",
                cast(ArrayInput, given),
                self._forecaster.inputs,
                None,
                np.dtype(np.float32),
            )
        )
        return Data([inputs], inputs=[inputs], input_names=tuple(names))

    def ensemble(
        self,
        history: State,
        steps: Integer,
        *,
        key: PRNGKeyArray,
        members: Integer = 64,
        t: Scalar = 0.0,
        inputs: ArrayInput | None = None,
        future_inputs: Data | ArrayInput | None = None,
    ) -> Numbers:
        """Filter a noisy history to a cloud of states, and return the quantity along their futures.

        The noise is estimated. The call is pure, and works under `jit` and `vmap`.

        Args:
            history: Snapshots `(time, *state shape)`, a step apart, up to the present. A few dozen
                suffice.
            steps: How far to forecast. The first value lies one step after the present.
            key: Draws the members.
            members: The size of the ensemble.
            t: The present time, for a driven system.
            inputs: `(time, inputs)` along the history, for a driven record.
            future_inputs: Those of the next steps, as far as they are known. Later ones are drawn
                from the training data.

        Returns:
            The quantity, of shape `(members, steps)`. A history that `probability` would read by
            its labels brings its own inputs, and gets a table with the future times.

        Example:
            With the `result` and `snapshots` of the example for `probability`:

            >>> futures = result.ensemble(snapshots[-30:], 5, key=jax.random.key(0))
            >>> risk = (futures.max(axis=1) > result.threshold).mean()
        """
        if self._ensemble is None:
            raise ValueError(
                "An ensemble needs a surrogate, and none was trained: either the gradients were "
                "given, or `warnings` say why."
            )
        sizes = count("steps", steps), count("members", members, minimum=2)
        read = self._names.read(history) if self._by_labels(history) else None
        data = read and dated.like_the_run(read, self._forecaster, self._names)
        states = data.trajectories[-1] if data else history
        if isinstance(self._ensemble, DrivenEnsemble):
            if self._by_labels(future_inputs):
                future_inputs = dated.following(
                    data, self._future(cast(Data, future_inputs)), self._names, sizes[0]
                )
            inputs = data.inputs[-1] if data and data.inputs else inputs
            found = self._ensemble(
                states, sizes[0], key, sizes[1], inputs, cast(ArrayInput, future_inputs)
            )
        elif inputs is None and future_inputs is None:
            found = self._ensemble(states, sizes[0], key, sizes[1], t)
        else:
            raise ValueError("The analysis had no inputs, so an ensemble takes none.")
        return (
            cast(jax.Array, dated.futures_table(np.asarray(found), data, history))
            if data
            else found
        )

    def report(self, path: PathLike) -> Path:
        """Write the report as one HTML file, and return its path. A folder gets `report.html`."""
        return write_report(path, self._report())

    def _narrowed(self) -> "Analysis":
        """For a JAX without float64, though the analysis ran in it."""

        def narrow(leaf: object) -> object:
            wide = isinstance(leaf, jax.Array | np.ndarray) and leaf.dtype in (float, complex)
            return jnp.asarray(np.asarray(leaf)) if wide else leaf

        def page() -> Report:
            with jax.enable_x64(True):
                return self._page()

        def baseline(old: Baseline | None) -> Baseline | None:
            if old is None:
                return None
            projection, classifier = jax.tree.map(narrow, (old.projection, old.classifier))
            return replace(old, projection=projection, classifier=classifier)

        names = ("projection", "classifier", "controller", "forecaster", "_ensemble")
        parts = jax.tree.map(narrow, {name: getattr(self, name) for name in names})
        others = {name: baseline(getattr(self, name)) for name in ("better_forecaster", "variant")}
        return replace(self, **parts, **others, _page=page)

    def _report(self) -> Report:
        return replace(self._page(), verdict=self._verdict)

    def _repr_html_(self) -> str:
        return self._report().frame()

    @property
    def _checkpoints(self) -> dict[str, object]:
        names = ("projection", "classifier", "controller", "surrogate", "forecaster", "delays")
        kept = {name: thing for name in names if (thing := getattr(self, name)) is not None}
        if not is_storable(self.controller):
            del kept["controller"]
        if variant := self.variant:
            kept |= {
                "variant_projection": variant.projection,
                "variant_classifier": variant.classifier,
            }
        return kept | (self.better_forecaster.checkpoints if self.better_forecaster else {})

    def _outcome(self) -> Outcome:
        return Outcome(self._report(), self.summary, {}, self._checkpoints)

    def __repr__(self) -> str:
        doubts = (f"Warning: {text}" for text in self.warnings)
        return "\n".join([*doubts, *map(str, self._verdict), *self.findings])
