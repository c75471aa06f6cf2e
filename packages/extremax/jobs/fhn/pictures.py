"""The pictures that only a network's report has."""

import numpy as np

from extremax.jobs.fhn.network import Network
from extremax.jobs.fhn.nodes import Ranking
from extremax.pipeline.control.replay import Example
from extremax.pipeline.forecast.fitting import COBRAS, POD
from extremax.pipeline.forecast.mechanism import Mechanism
from extremax.report import pictures
from extremax.report.figures import network as figures
from extremax.report.page import Picture

_MOST_POINTS = 20_000
_MOST_BYTES = 2**28


def modes(found: Mechanism, network: Network, ranking: Ranking) -> Picture:
    """The x and y parts of every family."""
    families, name = pictures.mode_families(found), network.names[ranking.critical]
    if network.side:
        parts = {
            f"{part} of {family}": vectors[:, i].reshape(-1, network.side, network.side)
            for family, vectors in families.items()
            for i, part in enumerate("xy")
        }
        png, note = figures.lattice_modes(parts), "Red is positive and blue negative."
    else:
        png = figures.node_modes(families, ranking.critical)
        note = f"The dashed line marks node {name}."
    caption = (
        "Ψ shows where the future energy is most sensitive to the state, and Φ the patterns "
        "through which the control acts. POD shows only where the state varies most. The x and y "
        f"parts are each scaled to their own peak, and a mode's sign is a convention. {note}"
    )
    return Picture("Modes", caption, png)


def sensitivity(network: Network, ranking: Ranking) -> Picture:
    """The ranking, and what it has to do with b."""
    caption = (
        "Each node's share of the gradient covariance that the modes keep. Left: the leading "
        "nodes. Right: all nodes against their parameter b; one with a lower b fires more easily."
    )
    png = figures.sensitivity(ranking.shares, network.names, np.asarray(network.system.b))
    return Picture("Nodes ranked by sensitivity", caption, png)


def phases(found: Mechanism, network: Network, ranking: Ranking) -> Picture:
    """Training snapshots in both projections, by the relative phase of the critical node."""
    runs = found.training
    run, time = np.nonzero(runs.usable())
    most = min(_MOST_POINTS, _MOST_BYTES // runs.final[0].nbytes)
    taken = np.sort(np.random.default_rng(0).permutation(len(run))[:most])
    states = runs.states[run[taken], time[taken]]
    projections = {COBRAS: found.projection, POD: found.modes.pod_projection}
    clouds = {name: np.asarray(p.encode(states)) for name, p in projections.items()}
    (x, y), name = states[:, :, ranking.critical].T, network.names[ranking.critical]
    caption = (
        f"Training snapshots, coloured by whether x and y of node {name} "
        "have the same sign. Compare with the figure above to see in which phase the paths to an "
        "event leave the body of the attractor."
    )
    return Picture("Phase at the peak of Ψ₁", caption, figures.phases(clouds, x * y > 0))


def decision_map(found: Mechanism, example: Example) -> Picture:
    """One event and the controller's answer to it, on the map of the decision if that is flat."""
    paths = {"free": example.free, "controlled": example.controlled}
    stopped = example.controlled.values.max() <= found.threshold
    png = figures.intervention(
        {name: run.records["z"] for name, run in paths.items()},
        {name: run.values for name, run in paths.items()},
        example.controlled.effort,
        found.threshold,
        found.classifier.decision if found.plan.rank == 2 else None,
    )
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
