"""Do the top-ranked nodes matter? Force them alone, and then as many random ones."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import cast

import equinox as eqx
import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from extremax import control
from extremax.pipeline.control.spikes import SpikeCounts, count_spikes
from extremax.pipeline.control.stage import Control
from extremax.pipeline.control.trials import FREE
from extremax.pipeline.forecast.mechanism import Mechanism
from extremax.report import tables
from extremax.report.figures.canvas import GREY
from extremax.report.figures.charts import Panel, Scale, chart
from extremax.report.figures.marks import Level, Trace
from extremax.report.numbers import counted
from extremax.report.page import Picture, Table
from extremax.report.section import Section, join
from extremax.runtime.workspace import Workspace
from extremax.store import stages

TOP = "top-ranked"


@dataclass(frozen=True)
class CausalTest:
    """The top-ranked set of nodes first, then the random ones, each at every gain."""

    sets: dict[str, np.ndarray]
    gains: list[float]
    tallies: dict[str, list[SpikeCounts]]
    free: SpikeCounts

    @property
    def trials(self) -> dict[str, SpikeCounts]:
        """Every controlled trial by name."""
        return {
            f"{name} nodes, gain {gain:.3g}": tallies[at]
            for at, gain in enumerate(self.gains)
            for name, tallies in self.tallies.items()
        }

    def section(self, names: Sequence[str]) -> Section:
        """The comparison in words, in a picture and in numbers."""
        nodes = {label: [names[i] for i in members] for label, members in self.sets.items()}
        figures = {"nodes": nodes, "gains": self.gains, "tallies": self.tallies, "free": self.free}
        more = Section(figures={"causal": figures})
        return join(self._finding(), self._picture(), self._table(), more)

    def _finding(self) -> str:
        """At the least gain where the top-ranked nodes do their best."""
        at = int(np.argmin([tally.events for tally in self.tallies[TOP]]))
        top, *random = (tallies[at] for tallies in self.tallies.values())
        first, *others = (tallies[-1].events for tallies in self.tallies.values())
        highest = (
            f" At the highest gain, {self.gains[-1]:.3g}, the top-ranked nodes left {first:,} and "
            f"the random ones {_span(others, ',')}."
        )
        return (
            f"Forcing only the {counted(len(self.sets[TOP]), 'top-ranked node')} at gain "
            f"{self.gains[at]:.3g} left {counted(top.events, 'event')} in {top.scored_time:,} time "
            f"units, against {self.free.events:,} with no control, at a mean |u|² of "
            f"{_effort(top):.2g}. As many random nodes at the same gain "
            f"({counted(len(random), 'draw')}) left {_span([t.events for t in random], ',')}, at "
            f"{_span([_effort(t) for t in random], '.2g')}."
        ) + highest * (at < len(self.gains) - 1)

    def _picture(self) -> Picture:
        marks: list[Trace | Level] = [Level(self.free.events, FREE, "line", GREY)]
        for name, tallies in self.tallies.items():
            label = "top-ranked nodes" if name == TOP else "random nodes"
            efforts, events = np.transpose([(_effort(t), t.events) for t in tallies])
            marks.append(Trace(efforts, events, label, "joined"))
        acted = all(_effort(t) > 0 for tallies in self.tallies.values() for t in tallies)
        png = chart(
            [Panel(marks, Scale("mean squared effort", log=acted), Scale("events", (0, None)))]
        )
        caption = (
            "Each point is one set of nodes at one gain, from the same starts and on the same "
            "forecast; lower and further left is better. If the ranking is causal, the top-ranked "
            "nodes leave fewer events than random ones for the same effort."
        )
        return Picture("Forcing a few nodes", caption, png)

    def _table(self) -> Table:
        counts = {FREE: self.free} | self.trials
        more = {
            "events, each train once": [f"{each.events:,}" for each in counts.values()],
            "locked runs": [str(each.locked_runs) for each in counts.values()],
        }
        note = (
            f"Over {self.free.scored_time:,} time units. A train is a series of locked spikes. The "
            "gain is the norm of the forcing while it acts."
        )
        scores = {name: each.verdict for name, each in counts.items()}
        return tables.control(scores, "Forcing a few nodes", note=note, more=more)


def _effort(tally: SpikeCounts) -> float:
    return tally.verdict.mean_squared_effort.value or 0.0


def _span(values: Sequence[float], form: str) -> str:
    low, high = format(min(values), form), format(max(values), form)
    return low if low == high else f"{low} to {high}"


def draw_sets(order: np.ndarray, size: int, draws: int, key: PRNGKeyArray) -> dict[str, np.ndarray]:
    """The first `size` nodes of a ranking, and sets of as many drawn from the rest."""
    keys = enumerate(jax.random.split(key, draws), start=1)
    return {TOP: order[:size]} | {
        f"random {i}": np.asarray(jax.random.choice(k, order[size:], (size,), replace=False))
        for i, k in keys
    }


def through_nodes(law: control.SVMGradient, nodes: np.ndarray, scale: float) -> control.SVMGradient:
    """The same forecast and `scale` times the gain, spent on `nodes` alone.

    With Ψ on those nodes in place of Φ, the law pushes along −Ψ∇d there. That is the steepest
    descent of the decision that they allow, so every set of nodes is used as well as it can be.
    """
    psi = law.projection.psi
    reach = psi * np.isin(np.arange(psi.shape[-1]), nodes)
    return eqx.tree_at(lambda c: (c.projection.phi, c.gain), law, (reach, scale * law.gain))


def compare_sets(
    work: Workspace,
    found: Mechanism,
    closed: Control,
    sets: dict[str, np.ndarray],
    scales: Sequence[float],
    steps: int,
) -> CausalTest:
    """Try each set at each multiple of the law's gain, from the starts of the closed loop."""
    loop = replace(closed.experiment.loop, steps=steps)
    law = cast(control.SVMGradient, closed.laws["SVM law"])
    scales, fresh = sorted(set(scales)), cast(np.ndarray, closed.experiment.test)

    def attempt(name: str, scale: float) -> SpikeCounts:
        stage = stages.TRIAL.of(f"{name} at {scale:g}")
        through = through_nodes(law, sets[name], scale)
        return count_spikes(found, loop, loop.run(work, stage, through, fresh))

    counts = {name: [attempt(name, scale) for scale in scales] for name in sets}
    free = count_spikes(found, loop, closed.trials[FREE])
    return CausalTest(sets, [scale * float(law.gain) for scale in scales], counts, free)
