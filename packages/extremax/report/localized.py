"""The pictures of events that are local in a periodic field."""

import numpy as np

from extremax.cobras import LocalProjection
from extremax.pipeline.forecast.fitting import COBRAS
from extremax.pipeline.forecast.mechanism import Mechanism
from extremax.report import pictures
from extremax.report.figures import fields
from extremax.report.page import Picture

_SHOWN_CHANNELS = 4
_SHOWN_SNAPSHOTS = 200


def mechanism(
    found: Mechanism, projection: LocalProjection, name: str, channels: str = ""
) -> list[Picture]:
    """The warnings of one event, and the modes."""
    axes, space = projection.spatial_axes, projection.space_shape
    families = {
        family: np.moveaxis(np.fft.fftshift(modes, axes), axes, range(-len(axes), 0)).reshape(
            len(modes), -1, *space
        )[:, :_SHOWN_CHANNELS]
        for family, modes in pictures.mode_families(found).items()
    }
    note = (
        "The modes are localized: each is drawn about the middle of the grid, and slides over it."
    )
    return [_warnings(found, name), pictures.modes(families, f"{note} {channels}")]


def _warnings(found: Mechanism, name: str) -> Picture:
    """The line along the first spatial axis through the highest point of the test runs."""
    test, dt = found.test, found.dt
    run = int(
        np.argmax(
            [v[:n].max(initial=-np.inf) for v, n in zip(test.values, test.lengths, strict=True)]
        )
    )
    values = test.values[run, : test.lengths[run]]
    time, _, *across = np.unravel_index(values.argmax(), values.shape)
    first = max(int(time) // test.stride - _SHOWN_SNAPSHOTS * 3 // 4, 0)
    last = min(first + _SHOWN_SNAPSHOTS, int(test.usable()[run].sum()))
    z = test.records[COBRAS][(run, slice(first, last), slice(None), *across)]
    line = values[(slice(first * test.stride, last * test.stride), slice(None), *across)]
    times = (first * test.stride + np.array([0, len(line)])) * dt
    extent = (0, line.shape[1], *times)
    level = found.classifier.warning_level(z)
    png = fields.warnings(line, level, found.threshold, extent, name, "grid point", found.plan.sign)
    caption = (
        "The largest event of the test runs, along the first spatial axis. A good forecast draws a "
        "blue streak below each red event, and few elsewhere."
    )
    return Picture("Warnings in space and time", caption, png)
