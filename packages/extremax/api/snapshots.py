"""`extremax.analyze_snapshots`: from recorded states alone to a mechanism and a report."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import cast

import numpy as np
from jaxtyping import PRNGKeyArray

from extremax._checks import Integer, Scalar, checked, count
from extremax._types import ArrayInput
from extremax.api import reading
from extremax.api.dated import Names
from extremax.api.result import Analysis
from extremax.api.session import keep, session
from extremax.control import Controller
from extremax.pipeline import fingerprint
from extremax.pipeline.forecast.ensembles import DrivenEnsemble, LearnedEnsemble
from extremax.pipeline.forecast.fitting import COBRAS
from extremax.pipeline.gradients.driven import Driven
from extremax.pipeline.gradients.drivers import find_drivers, unnamed_drivers
from extremax.pipeline.gradients.source import Given, Samples
from extremax.pipeline.gradients.surrogate import Learned
from extremax.pipeline.gradients.training import Options, TrainingConfig
from extremax.pipeline.records import RecordedProblem
from extremax.pipeline.runs.record import Part, as_record, with_inputs
from extremax.pipeline.runs.recorded import Recorded, prepare
from extremax.readers.data import Data
from extremax.report import drivers, listed, probabilities, returns, snapshots, snapshots_verdict
from extremax.report.page import Report
from extremax.report.section import Section
from extremax.runtime.workspace import Workspace
from extremax.store import legacy
from extremax.store.files import PathLike

_NAMES = {"mean-square": "mean square", "mean_square": "mean square", "max": "maximum"}


@checked
def analyze_snapshots(
    trajectories: Data | ArrayInput,
    quantity: str | Callable[..., object] | ArrayInput = "mean-square",
    *,
    horizon: Integer | None = None,
    lead: Integer | None = None,
    rank: Integer | None = None,
    threshold: Scalar | None = None,
    below: bool = False,
    key: PRNGKeyArray,
    dt: Scalar | None = None,
    name: str | None = None,
    inputs: str | ArrayInput | None = None,
    gradients: ArrayInput | None = None,
    mask: ArrayInput | None = None,
    grid_axes: Sequence[int] | None = None,
    periodic: bool | Sequence[bool] | None = None,
    gradient_samples: Integer = 4000,
    classifier_samples: Integer = 20_000,
    recipe: Options | None = None,
    design: Options | None = None,
    loss_steps: Integer = 1,
    delays: Integer | None = None,
    out: PathLike | None = None,
    progress: bool | None = None,
) -> Analysis:
    """Explain and forecast the extreme events in recorded data, with no simulator.

    The last quarter of the data is held out for testing. A surrogate is fitted to the rest and
    gives the gradients, and a second shows whether the data fix the modes. A part of the result
    that the data cannot support is `None`, and `warnings` say why. The controller has been tried
    on the surrogate only.

    Args:
        trajectories: One array `(time, *state shape)`, or a list of them of any lengths, evenly
            sampled. A complex state becomes two channels: real, then imaginary. Or what
            `extremax.read` returned, with its time step, mask, cell areas and notes. A pandas or
            xarray object is read so too, if `quantity` or `inputs` name its series.
        quantity: `"mean-square"`, `"max"`, a function from a state to a number, or the recorded
            series, one for each trajectory. A series, or a function that JAX cannot
            differentiate, is fitted by a quadratic function of the state for the gradients. With
            data from `extremax.read`, also the name of a series.
        horizon: Snapshots of the future that the gradients see. By default, the lag at which
            the quantity's autocorrelation falls to 1/e.
        lead: Snapshots ahead to forecast. By default, `horizon`.
        rank: The number of coordinates. By default 2; with delays, as many as the forecast needs.
        threshold: The level of an event. By default, as in `analyze`.
        below: Events are values under the threshold, as in a drought or a crash.
        key: Fixes all randomness.
        dt: The time between snapshots. By default that which was read, or else 1.
        name: What the report calls the quantity.
        inputs: Series that drive the system, such as rain: their names, or an array
            `(time, inputs)` for each trajectory. They are never predicted or forced, and
            `result.drivers` says what each does.
        gradients: Samples `(samples, *state shape)` from an adjoint solver, as
            `cobras.sample_gradients` defines them. Nothing is trained then. If there is one for
            each snapshot, those of the test data are left out.
        mask: True where a cell of the state is valid.
        grid_axes: The axes of a state that are a uniform grid, at most three. By default, those
            of 8 or more cells along which neighbours are correlated.
        periodic: Whether those wrap round, for all or for each. By default, told from the data.
        gradient_samples: The budget of gradients.
        classifier_samples: The budget of training points for the SVM.
        recipe: Arguments of `surrogates.Recipe`, such as `{"updates": 10_000}`.
        design: Arguments of `surrogates.untrained`, such as `{"modes": 16}`.
        loss_steps: How many composed steps the training loss covers.
        delays: How many snapshots make a state; 1 for no delay coordinates. By default, up to four
            series get as many as help to forecast them, unless they are a whole state already.
        out: A run folder. It keeps every stage, the checkpoints, `results.json` and the report,
            and the same call resumes from it. One from another call is refused.
        progress: Show the stages as they run. By default, on a terminal and in a notebook.

    Example:
        The last series repeats the first, one step later. Without `gradients`, a surrogate is
        trained to give them.

        >>> rng = np.random.default_rng(0)
        >>> rain, wind = rng.normal(size=(2, 600))
        >>> snapshots = np.stack([rain, 5 * wind, np.roll(rain, 1)], axis=1)
        >>> result = extremax.analyze_snapshots(
        ...     snapshots, lambda x: x[2], horizon=1, rank=1, threshold=1.5,
        ...     gradients=rng.normal(size=(50, 1)) * [1, 0, 0], key=jax.random.key(0),
        ... )
        >>> print(result.verdict)
        Mechanism: The future of the quantity is most sensitive to state[0] (100%)...
    """
    read = reading.by_labels(trajectories, quantity, inputs)
    asked, series = reading.quantity_of(read, quantity) if read else (quantity, None)
    record = (
        reading.record_of(read, mask) if read else as_record(cast(ArrayInput, trajectories), mask)
    )
    if inputs is not None and not (read and read.input_names and read is not trajectories):
        record = with_inputs(record, cast(ArrayInput, inputs))
    data = prepare(
        record if dt is None or dt == (read and read.dt) else replace(record, unit=""),
        asked,
        dt=((read and read.dt) or 1.0) if dt is None else dt,
        horizon=horizon,
        lead=lead,
        rank=rank,
        threshold=threshold,
        below=below,
        grid_axes=grid_axes,
        periodic=periodic,
        gradient_samples=gradient_samples,
        classifier_samples=classifier_samples,
    )
    config = TrainingConfig(recipe or {}, design or {}, count("loss_steps", loss_steps))
    name = name or series
    request = make_request(data, asked, name, config, gradients, horizon is not None, delays)
    request = reading.with_notes(request, read) if read else request
    own = request.gradients.samples if isinstance(request.gradients, Given) else None
    settings = data.plan.recorded() | vars(config) | {"trajectories": data.record.snapshots}
    settings |= {"lengths": data.record.lengths, "mask": data.record.valid, "grid": data.grid}
    settings |= {"dt": data.dt, "name": request.name, "key": key}
    settings |= {"gradients": own and own.gradients}
    settings |= {} if delays is None else {"delays": request.delays}
    settings |= {} if record.inputs is None else {"inputs": record.inputs}
    with session("analyze_snapshots", settings, out, progress) as work:
        fingerprint.require_same_quantity(work, data.quantity.values)
        result = investigate(work, request, key)
        keep(work, result)
    labelled = bool(read and (read is not trajectories or read.input_names))
    channels, driving = (read.channel_names or (), read.input_names) if read else ((), ())
    return replace(result, _names=Names(series or "", channels, driving, labelled))


def make_request(
    data: Recorded,
    quantity: object,
    name: str | None,
    config: TrainingConfig,
    gradients: ArrayInput | None,
    horizon_given: bool,
    delays: Integer | None = None,
) -> RecordedProblem:
    """Settle where the gradients come from, and what to call the quantity."""
    config.recipe_for(data.grid)
    source, given = Learned(data, config), None
    copies = None if delays is None else count("delays", delays)
    inputs = 0 if data.record.inputs is None else data.record.inputs.shape[1]
    if inputs and gradients is not None:
        raise ValueError(
            "Given gradients do not hold the effect of inputs. Keep those series in the state, "
            "with their own entries in the gradients, or leave out the gradients."
        )
    if copies not in (None, 1) and not inputs and (gradients is not None or data.grid.axes):
        raise ValueError(
            "Delays are for a few series, with no axis of space and no given gradients."
        )
    if gradients is not None:
        copies = 1
        states = data.training_part.of(data.record.snapshots)
        source = Given(Samples(states, data.own_gradients(gradients)))
        given = len(np.ma.asarray(gradients))
    name = name or (_NAMES[quantity] if isinstance(quantity, str) else "quantity")
    if not inputs and (copies == 1 or not (copies or data.few_series)):
        data.require_rank()
    notes = tuple(snapshots.notes(data, horizon_given, given))
    names = tuple(f"input {index}" for index in range(inputs))
    return RecordedProblem(data, source, name, notes, delays=copies, input_names=names)


def investigate(work: Workspace, request: RecordedProblem, key: PRNGKeyArray) -> Analysis:
    """The pipeline, as far as the data go."""
    begun = legacy.begun(work)
    if isinstance(source := request.gradients, Learned):
        request = replace(request, gradients=replace(source, fields=begun.fields))
    request = (request if begun.delays else replace(request, delays=1)).embedded(work, key)
    calendar, result = request.solve(work, key, begun.sigmas)
    data, name, sign = request.data, request.name, request.data.plan.sign
    found, outcome, fitted = result.mechanism, result.whole_state, result.probabilities
    helps = outcome and outcome.search.best.runs_with_events < outcome.search.free.runs_with_events
    given, unit, source = data.given, data.record.unit, request.gradients
    whole = {"in the record": Part(0, given.record.lengths).stretches(given.quantity.values)}
    suspects = [snapshots_verdict.series_names(request)[i] for i in unnamed_drivers(data)]
    more, causes = Section(warnings=drivers.unnamed(suspects, request.input_names)), ()
    if isinstance(source, Driven):
        causes = find_drivers(source, found.threshold, list(request.input_names))
        more += drivers.section(source, causes, name)
    lines = snapshots_verdict.lines(request, found, outcome if helps else None, fitted)
    more += probabilities.season(calendar, name, sign, data.dt, unit)
    more += probabilities.section(fitted, unit) + listed.section(given, found.threshold, name)
    more += returns.section(whole, found.threshold, data.plan.lead, data.dt, name, sign, unit)

    def page() -> Report:
        from extremax.report import snapshots_page  # Only drawing needs matplotlib.

        return more.added_to(snapshots_page.page(request, found, outcome))

    ours, noise = found.forecasts.get(COBRAS), found.surrogate and found.surrogate.filter
    model, ensemble = found.surrogate and found.surrogate.trained.surrogate, None
    if isinstance(source, Driven) and (model := source.surrogate):
        ensemble = DrivenEnsemble(
            model, data.differentiable_quantity[0], given.record.valid.shape, sign
        )
    elif noise:
        ensemble = LearnedEnsemble(noise, data.differentiable_quantity[0], data.delays, sign)
    return Analysis(
        projection=found.balanced and found.projection,
        classifier=ours and ours.classifier,
        controller=cast(Controller, outcome.controller) if outcome and helps else None,
        surrogate=model,
        threshold=data.plan.sign * found.threshold,
        scores=ours and ours.scores,
        findings=(*snapshots.results(request, found, outcome), *more.findings),
        warnings=(*snapshots.doubts(request, found), *more.warnings),
        summary={**snapshots.figures(request, found, outcome), **more.figures},
        forecaster=fitted and fitted.forecaster,
        delays=data.delays,
        drivers=causes,
        _events=listed.events_of(given, found.threshold),
        _page=page,
        _verdict=(*(more.verdict or lines[:1]), *lines[1:]),
        _ensemble=ensemble,
    )
