"""What the modes say about single nodes."""

from dataclasses import dataclass

import numpy as np

from extremax.jobs.fhn.network import Network
from extremax.pipeline.modes.balancing import Linear
from extremax.report.figures.charts import Panel, Scale, chart
from extremax.report.figures.marks import Trace
from extremax.report.numbers import share
from extremax.report.page import Picture, Table
from extremax.report.section import Section, join

_LISTED = 15


@dataclass(frozen=True)
class Ranking:
    """The nodes by how much the future energy depends on them.

    Attributes:
        shares: Each node's part of the trace of ΨΣΨᵀ, the gradient covariance that the modes keep.
        peaks: The index of the node where each part of each Ψ is largest, `(rank, 2)`.
    """

    shares: np.ndarray
    peaks: np.ndarray

    @property
    def order(self) -> np.ndarray:
        """Node indices, the most sensitive first."""
        return np.argsort(-self.shares, kind="stable")

    @property
    def critical(self) -> int:
        """The index of the peak of the y part of Ψ₁."""
        return int(self.peaks[0, 1])


def rank_nodes(projection: Linear) -> Ranking:
    """Rank the nodes by the modes in use."""
    psi = np.asarray(projection.psi, float)
    weights = np.asarray(projection.singular_values, float)[: len(psi)]
    sensitivity = np.einsum("k,kvn->n", weights, psi**2)
    return Ranking(sensitivity / sensitivity.sum(), np.abs(psi).argmax(axis=2))


def section(network: Network, ranking: Ranking) -> Section:
    """Where Ψ peaks, how much that node stands out, and what that has to do with b."""
    names, shares, order = network.names, ranking.shares, ranking.order
    peaks = [{"x": names[x], "y": names[y]} for x, y in ranking.peaks]
    second = "".join(
        f" Both parts of Ψ₂ peak at node {at['x']}."
        if at["x"] == at["y"]
        else f" The x and y parts of Ψ₂ peak at nodes {at['x']} and {at['y']}."
        for at in peaks[1:2]
    )
    critical, peak = names[ranking.critical], shares[ranking.critical]
    half = int(np.searchsorted(np.cumsum(shares[order]), 0.5)) + 1
    figures = {"critical": critical, "peaks": peaks, "ranking": [names[node] for node in order]}

    b, graph, top = np.asarray(network.system.b), network.system.graph, order[:_LISTED]
    degree = np.full(len(b), len(b) - 1) if graph is None else graph.degree
    bars, up = (
        Trace(range(len(top)), 100 * shares[top], style="bars"),
        "share of the sensitivity, %",
    )
    left = Panel([bars], Scale("node", names=[names[i][:24] for i in top]), up)
    right = Panel([Trace(b, 100 * shares, style="dots" if len(b) < 2000 else "cloud")], "b", up)
    return join(
        f"The y part of Ψ₁ peaks at node {critical}, which holds {share(peak)} of the "
        f"sensitivity, {peak * len(names):.1f} times the mean.{second} It takes {half:,} of the "
        f"{len(names):,} nodes to make up half of the sensitivity.",
        Picture(
            "Nodes ranked by sensitivity",
            "Each node's share of the gradient covariance that the modes keep. Left: the leading "
            "nodes. Right: all nodes against their b; one with a lower b fires more easily.",
            chart([left, right]),
        ),
        Table(
            "Most sensitive nodes",
            "A node with a lower b is more easily excited. results.json ranks every node.",
            ["node", "sensitivity", "b", "degree"],
            [[names[i], f"{shares[i]:.2%}", f"{b[i]:.5f}", f"{float(degree[i]):g}"] for i in top],
        ),
        Section(
            figures={"nodes": figures | {"shares": shares[order]}},
            headline={"peak of Ψ": f"node {critical}"},
        ),
    )
