"""The pictures that only a network's report has."""

import numpy as np

from extremax.jobs.fhn.network import Network
from extremax.jobs.fhn.nodes import Ranking
from extremax.pipeline.control.replay import Example
from extremax.pipeline.forecast.fitting import COBRAS, POD
from extremax.pipeline.forecast.mechanism import Mechanism
from extremax.report import pictures
from extremax.report.figures.canvas import BLACK, BLUE, GREY, ORANGE, VERMILION
from extremax.report.figures.charts import Panel, chart
from extremax.report.figures.coordinates import clouds, path, plane
from extremax.report.figures.marks import Image, Level, Trace
from extremax.report.figures.modes import Space
from extremax.report.figures.runs import MOST_DOTS
from extremax.report.page import Picture

_PARTS = ("x part", "y part")
_MAP_POINTS, _LAYERS = 160, 10
_MOST_BYTES = 2**28


def modes(found: Mechanism, network: Network, ranking: Ranking) -> Picture:
    """The x and y parts of every family."""
    families, name = pictures.mode_families(found), network.names[ranking.critical]
    for family, vectors in families.items():
        heights = np.abs(vectors).max(axis=2, keepdims=True)
        families[family] = vectors / np.where(heights > 0, heights, 1)
    note = "The x and y parts are each scaled to their own peak."
    if side := network.side:
        fields = {n: f.reshape(-1, 2, side, side).swapaxes(2, 3) for n, f in families.items()}
        space = Space(("column of the lattice", "row"), channels=_PARTS)
        return pictures.modes(fields, f"{note} Red is positive and blue negative.", space)
    marks = [Level(ranking.critical + 1, f"node {name}", colour=GREY, vertical=True)]
    space = Space(["node, in order"], (1, len(network.names)), channels=_PARTS, marks=marks)
    return pictures.modes(families, note, space)


def phases(found: Mechanism, network: Network, ranking: Ranking) -> Picture:
    """Training snapshots in both projections, by the relative phase of the critical node."""
    runs = found.training
    run, time = np.nonzero(runs.usable())
    most = min(MOST_DOTS, _MOST_BYTES // runs.final[0].nbytes)
    taken = np.sort(np.random.default_rng(0).permutation(len(run))[:most])
    states = runs.states[run[taken], time[taken]]
    projections = {COBRAS: found.projection, POD: found.modes.pod_projection}
    z = {name: np.asarray(p.encode(states)) for name, p in projections.items()}
    (x, y), name = states[:, :, ranking.critical].T, network.names[ranking.critical]
    caption = (
        f"Training snapshots, coloured by whether x and y of node {name} "
        "have the same sign. Compare with the figure above to see in which phase the paths to an "
        "event leave the body of the attractor."
    )
    kinds = [("x and y of one sign", x * y > 0, VERMILION), ("of opposite signs", x * y <= 0, BLUE)]
    # In alternating layers, so that neither colour hides the other.
    layer = np.arange(len(x)) % _LAYERS
    kinds = [(n, mask & (layer == k), colour) for k in range(_LAYERS) for n, mask, colour in kinds]
    return Picture("Phase at the peak of Ψ₁", caption, clouds(z, kinds))


def decision_map(found: Mechanism, example: Example) -> Picture:
    """One event and the controller's answer to it, on the map of the decision if that is flat."""
    free, controlled = example.free.records["z"], example.controlled.records["z"]
    paths = [path(free, "free", "line", GREY), path(controlled, "controlled", "line", BLACK)]
    paths.append(path(free[:1], "start", "rings", ORANGE))
    top = [
        plane([*_decision(found, z), *paths], z, title)
        for title, z in (
            ("both runs", np.concatenate([free, controlled])),
            ("close up", controlled),
        )
    ]
    times = np.arange(1, len(free) + 1)
    energy = [
        Trace(times, example.free.values, colour=GREY),
        Trace(times, example.controlled.values, colour=BLACK),
        Level(found.threshold),
    ]
    effort = Panel([Trace(times, example.controlled.effort, colour=BLACK)], "time", "|u|")
    png = chart(top, [Panel(energy, "time", "energy"), effort])
    stopped = example.controlled.values.max() <= found.threshold
    where = (
        "The control acts where the decision is positive (red), beyond the dotted line. "
        if found.plan.rank == 2
        else "The decision has no map, since the rank is not 2. "
    )
    caption = (
        f"One start from the training runs, shortly before an event. {where}Here the controlled "
        f"run {'stays under' if stopped else 'still passes'} the threshold. The lower panels show "
        "the energy, and the size of the forcing."
    )
    return Picture("Decision and control", caption, png)


def _decision(found: Mechanism, z: np.ndarray) -> list[Image]:
    """Its map on the box around a path, if there are two coordinates."""
    if found.plan.rank != 2:
        return []
    margin = 0.15 * np.ptp(z, axis=0) + 1e-12
    x, y = np.linspace(z.min(axis=0) - margin, z.max(axis=0) + margin, _MAP_POINTS, dtype=z.dtype).T
    # The ends of the map are too dark to draw a path on.
    values = np.clip(found.classifier.decision(np.stack(np.meshgrid(x, y), axis=-1)), -3, 3)
    extent = [float(end) for end in (x[0], x[-1], y[0], y[-1])]
    return [Image(values, extent, "decision, clipped at ±3", limits=(-5, 5), zero_line=True)]
