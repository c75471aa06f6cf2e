"""Modes of a tree, a complex state or a driven system, under the names of their parts."""

import math
from dataclasses import replace

import numpy as np

from extremax.pipeline.forecast.mechanism import Mechanism
from extremax.report import pictures
from extremax.report.figures.modes import Space
from extremax.report.page import Picture
from extremax.report.setup_warnings import labels
from extremax.solvers import Layout

_MOST_BARS = 16
_MOST_PICTURES = 6


def parts(layout: Layout) -> dict[str, tuple[int, ...]]:
    """The name and the shape of each real part of a state, in the order of the flat array."""
    named, integers = {}, dict(layout.integers)
    each = zip(layout.names, labels(layout), layout.shapes, layout._part_counts, strict=True)
    for name, label, shape, count in each:
        prefixes = [f"part {k} of " for k in range(count)] if name in integers else ["Re ", "Im "]
        named |= {f"{prefix}{label or 'x'}": shape for prefix in (prefixes if count > 1 else [""])}
    return named


def channels(layout: Layout | None) -> str:
    """What the channels of a field are."""
    if layout is None or layout._is_identity or len(named := parts(layout)) == 1:
        return ""
    return f"From 0, the channels are {', '.join(named)}."


def modes(found: Mechanism, layout: Layout | None) -> list[Picture]:
    """A bar for each entry of the small parts and for each large part; then the large parts."""
    families = pictures.mode_families(found)
    if layout is None or layout._is_identity:
        return [pictures.modes(families)]
    flat = {family: array.reshape(len(array), -1) for family, array in families.items()}
    named, phases = parts(layout), 0 if layout.period is None else 2
    bars, large, start = {}, {}, 0
    for count, (name, shape) in enumerate(named.items(), 1):
        entries = np.arange(start, start := start + math.prod(shape)).reshape(shape)
        if len(bars) + entries.size + len(named) - count + phases <= _MOST_BARS or not shape:
            bars |= {f"{name}{list(at) or ''}": [entries[at]] for at in np.ndindex(shape)}
        else:
            bars[f"|{name}|"], large[name] = entries.ravel(), entries
    note = "A name between bars stands for the 2-norm of that part. " if large else ""
    if phases:
        bars |= {"cos phase": [start], "sin phase": [start + math.prod(layout.shape[1:])]}
        note += "The last two entries are the phase of the drive, which is seen but never forced."
    heights = {
        family: np.stack([_height(array[:, at]) for at in bars.values()], axis=1)
        for family, array in flat.items()
    }
    if len(bars) > _MOST_BARS:
        note += f" From 0, the entries are {', '.join(bars)}."
    drawn = [pictures.modes(heights, note, Space(entries=list(bars)))]
    for name, entries in list(large.items())[:_MOST_PICTURES]:
        part = {family: array[:, entries] for family, array in flat.items()}
        picture = pictures.modes(part, f"This is their part in {name}.")
        drawn.append(replace(picture, title=f"Modes: {name}"))
    return drawn


def _height(entries: np.ndarray) -> np.ndarray:
    return entries[:, 0] if entries.shape[1] == 1 else np.linalg.norm(entries, axis=1)
