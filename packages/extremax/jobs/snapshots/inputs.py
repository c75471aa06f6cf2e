"""From the files and flags of `extremax analyze` to a checked request."""

import dataclasses
import runpy
from pathlib import Path

import numpy as np

from extremax.api.reading import quantity_of, record_of, with_notes
from extremax.api.snapshots import make_request
from extremax.jobs.snapshots.settings import Settings
from extremax.pipeline.gradients.training import TrainingConfig
from extremax.pipeline.records import RecordedProblem
from extremax.pipeline.runs.recorded import prepare
from extremax.readers import Data
from extremax.readers.flags import Flags
from extremax.readers.snapshots import read_sources
from extremax.store.documents import DamagedError
from extremax.store.results import read_results


def read_request(s: Settings) -> RecordedProblem:
    """Read everything, and refuse what cannot work."""
    if not s.files:
        raise ValueError("Name at least one file of snapshots: extremax analyze FILE...")
    read = read_sources(s.files, s.flags())
    _require_same_reading(s, read)
    record = record_of(read)
    quantity, name = _quantity(s, read)
    data = prepare(
        record,
        quantity,
        dt=read.dt or 1.0,
        horizon=s.horizon,
        lead=s.lead,
        rank=s.rank,
        threshold=s.threshold,
        below=s.below,
        grid_axes=_grid_axes(s.grid_axes),
        periodic=[word == "yes" for word in s.periodic] if s.periodic else None,
        gradient_samples=s.gradient_samples,
        classifier_samples=s.classifier_samples,
    )
    gradients, config = (
        s.gradients and _gradients(s, s.gradients, record.valid.shape),
        TrainingConfig(*s.training()),
    )
    request = make_request(data, quantity, name, config, gradients, s.horizon is not None, s.delays)
    return with_notes(request, read)


def _require_same_reading(s: Settings, data: Data) -> None:
    """A folder from before `--missing` existed may hold the stages of a file that was misread."""
    folder = (s.out or Path("runs/analyze")).expanduser()
    try:
        there = read_results(folder)
    except (FileNotFoundError, DamagedError):
        return
    if there.get("job") != "analyze" or "missing" in there["settings"]:
        return
    then = (
        there["training"]["snapshots"] + there["test"]["snapshots"],
        tuple(there["grid"]["shape"]),
    )
    now = (sum(map(len, data.trajectories)), data.trajectories[0].shape[1:])
    if then != now or data.weights is not None:
        raise ValueError(
            f"{folder} holds a run on {then[0]:,} snapshots of shape {then[1]}, with no weights. "
            f"These files now read as {now[0]:,} of shape "
            f"{now[1]}{', weighted by area' * (data.weights is not None)}. Choose another folder."
        )


def _quantity(s: Settings, data: Data) -> tuple[object, str | None]:
    """The quantity as `prepare` takes it, and its name."""
    if s.quantity_file is not None:
        name = s.quantity.rpartition(":")[2]
        function = runpy.run_path(str(s.quantity_file)).get(name)
        if not callable(function):
            raise ValueError(f"--quantity: {s.quantity_file} defines no function {name!r}.")
        return function, name
    return quantity_of(data, s.quantity)


def _grid_axes(text: str | None) -> list[int] | None:
    if text in (None, "none"):
        return None if text is None else []
    try:
        return [int(axis) for axis in str(text).split(",")]
    except ValueError:
        raise ValueError(f"--grid-axes must be like 0,1 or be none, but is {text!r}.") from None


def _gradients(s: Settings, path: Path, shape: tuple[int, ...]) -> np.ndarray:
    """The samples lie along the first or the last axis: whichever leaves the shape of a state."""
    flags = Flags(
        variable=s.gradient_variable,
        time_variable="none",
        decimal=s.decimal,
        missing="none",
        run_axis="none",
    )
    found, reasons = {}, []
    for axis in dict.fromkeys([0, -1] if s.time_axis is None else [s.time_axis, 0, -1]):
        try:
            data = read_sources([path], dataclasses.replace(flags, time_axis=axis))
        except ValueError as error:
            reasons.append(str(error).replace("--variable", "--gradient-variable"))
            continue
        if data.left_out:
            reasons.append(f"{data.left_out:,} samples in {path} have missing values.")
            continue
        samples = np.concatenate(data.trajectories)
        if samples.shape[1:] == shape:
            found[axis] = samples
        reasons.append(f"Along axis {axis} of {path}, they have shape {samples.shape[1:]}.")
    if not found:
        raise ValueError(f"--gradients must hold samples of a state's shape {shape}. {reasons[0]}")
    samples, *others = found.values()
    if s.time_axis not in found and any(not np.array_equal(samples, other) for other in others):
        raise ValueError(f"The samples in {path} could lie along either axis. Pass --time-axis.")
    return samples
