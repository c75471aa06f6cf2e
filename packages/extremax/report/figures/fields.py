"""A field along one axis of space, in time, over its warnings."""

import numpy as np
from matplotlib.colors import LinearSegmentedColormap

from extremax.report.figures.canvas import VERMILION, Values
from extremax.report.figures.charts import Panel, chart
from extremax.report.figures.marks import Extent, Image, Trace
from extremax.report.numbers import side

_BLUES = LinearSegmentedColormap.from_list("warnings", ["#B7D4EA", "#08306B"])


def warnings(
    values: Values,
    levels: Values,
    threshold: float,
    extent: Extent,
    name: str,
    position: str,
    sign: int = 1,
) -> bytes:
    """An indicator `(time, points)` above the warning levels, which may lie on a coarser grid."""
    time, place = np.nonzero(np.asarray(values) > threshold)
    left, right, start, end = extent
    across = left + (place + 0.5) * (right - left) / np.shape(values)[1]
    up = start + (time + 0.5) * (end - start) / len(values)
    events = Trace(across, up, f"{side(sign)} the threshold", "cloud", VERMILION)
    field = Image(sign * np.asarray(values), extent, name, "cividis", (None, None))
    # Every warning must stand out from the blank, so this map has no white.
    warned = np.where(np.asarray(levels) > 0, levels, np.nan)
    blues = Image(warned, extent, "warning level", _BLUES, (0, 1))
    rows = [Panel([field], position, "time")], [Panel([blues, events], position, "time")]
    return chart(*rows, height=2.7, share="xy")
