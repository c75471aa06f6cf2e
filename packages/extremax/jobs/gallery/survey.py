"""Every published system through plain `analyze`, on one page. Failures stay on it."""

import zlib
from dataclasses import dataclass, replace
from typing import cast

import jax
import numpy as np

from extremax.api.outputs import Outcome
from extremax.api.result import Analysis
from extremax.api.systems import analyze
from extremax.jobs.gallery.plants import all_examples
from extremax.jobs.gallery.settings import Settings
from extremax.jobs.gallery.systems import Example
from extremax.pipeline.control.choice import remaining
from extremax.pipeline.control.constants import TWENTYFOLD
from extremax.pipeline.control.default_laws import law_names
from extremax.pipeline.control.input_laws import CONSTANT
from extremax.pipeline.control.trials import FREE, TrialScores
from extremax.pipeline.cost import Load
from extremax.report.numbers import interval, share
from extremax.report.page import Picture, Report, Table
from extremax.runtime.workspace import Workspace

_RUNS = 16
_PICTURES = ("With and without control", "Modes", "The attractor")
_TARGET = (
    "cuts the time above the threshold twentyfold, makes no larger event, takes under 5% effort "
    "or keeps to its input's bounds, keeps over half of the spread, "
    "and shifts no mean by a deviation"
)


@dataclass(frozen=True)
class _Entry:
    """A system's analysis, or the error that ended it."""

    example: Example
    result: Analysis | str

    @property
    def scores(self) -> tuple[TrialScores, TrialScores]:
        """On the fresh runs: free, and under the recommended law."""
        summary = cast(Analysis, self.result).summary
        return summary["control"][FREE], summary["control"][summary["law"] or FREE]

    @property
    def met(self) -> bool:
        """Whether the recommended law meets the target."""
        if isinstance(self.result, str) or (effects := self.result.side_effects) is None:
            return False
        free, held = self.scores
        lower = effects.peak is not None and effects.peak <= (effects.free_peak or np.inf)
        return remaining(held, free) <= TWENTYFOLD and lower and effects.harmless

    def figures(self) -> dict[str, object]:
        """For `results.json`."""
        if isinstance(self.result, str):
            return {"met": False, "error": self.result}
        result = self.result
        return {
            "met": self.met,
            "trusted": result.trusted,
            **result.summary,
            "warnings": result.warnings,
        }


def loads(s: Settings) -> list[Load]:
    """Each pilot run sets its own budget, so there is no estimate. The names are checked here."""
    law_names(s.laws, 1, local=False)
    if unknown := [name for name in s.systems or () if name not in all_examples()]:
        raise ValueError(f"--systems has no {unknown[0]}. Choose from {', '.join(all_examples())}.")
    return []


def _analyzed(example: Example, s: Settings, work: Workspace) -> _Entry:
    key = jax.random.fold_in(jax.random.key(s.seed), zlib.crc32(example.name.encode()))
    start_key, key = jax.random.split(key)
    starts = np.asarray(example.starts(start_key, _RUNS), s.precision)
    out = work.folder and work.folder.path / "systems" / example.name
    try:
        result = analyze(
            example.system, example.quantity, starts, key=key, laws=s.laws, out=out, progress=False
        )
    except ValueError as error:
        return _Entry(example, str(error))
    return _Entry(example, result)


def run(s: Settings, work: Workspace) -> Outcome:
    """Each system has a run folder of its own, with its whole report, under `systems/`."""
    names, entries = list(dict.fromkeys(s.systems or all_examples())), []
    for name in names:
        work.listener.advance(name, 0, 1)
        entries.append(_analyzed(all_examples()[name], s, work))
        work.listener.advance(name, 1, 1)
    met = sum(entry.met for entry in entries)
    doubts = [
        f"{e.example.title} misses the target. "
        + (e.result if isinstance(e.result, str) else " ".join(e.result.warnings[:1]))
        for e in entries
        if not e.met
    ]
    sources = [[e.example.name, e.example.title, e.example.source] for e in entries]
    report = Report(
        "A gallery of extreme events",
        [
            f"On {met} of {len(entries)} systems, the recommended controller {_TARGET}.",
            f"Each was given to `analyze` with {_RUNS} starts and no settings. Its whole report is "
            "in the folder systems/NAME.",
        ],
        doubts,
        [picture for entry in entries for picture in _pictures(entry)],
        [
            _control(entries),
            _forecasts(entries),
            Table(
                "Sources", "And how far each was checked.", ["name", "system", "source"], sources
            ),
        ],
    )
    results = {"met": met, "systems": {e.example.name: e.figures() for e in entries}}
    return Outcome(report, results, {e.example.name: _headline(e) for e in entries})


def _headline(entry: _Entry) -> str:
    if isinstance(entry.result, str):
        return "failed"
    free, held = entry.scores
    return f"{free.events} events to {held.events}" + ("" if entry.met else ", target missed")


def _pictures(entry: _Entry) -> list[Picture]:
    if isinstance(entry.result, str):
        return []
    drawn, example = {p.title: p for p in entry.result._page().pictures}, entry.example
    first, *others = (drawn[title] for title in _PICTURES if title in drawn)
    said = [f"An event is {example.event}.", *entry.result.findings[2:4], *entry.result.warnings]
    return [
        replace(first, title=example.title, caption=" ".join(said)),
        *(replace(p, title=f"{example.title}: {p.title.lower()}") for p in others),
    ]


def _control(entries: list[_Entry]) -> Table:
    header = ["system", "target", "law", "events", "time above", "effort", "spread kept", "shift"]
    header += ["best constant", "error borne", "delay borne"]
    rows = []
    for entry in entries:
        row = [entry.example.name, "met" if entry.met else "missed"]
        if not isinstance(entry.result, str) and (effects := entry.result.side_effects):
            free, held = entry.scores
            row += [
                entry.result.summary["law"] or "none",
                f"{free.events} to {held.events}",
                " to ".join(share(v.time_above.value or 0.0) for v in (free, held)),
                share(effects.effort),
                f"{effects.spread_kept:.2f}",
                f"{effects.shift:.2f}",
                _constant(entry.result.summary["control"]),
            ]
            if margins := entry.result.robustness:
                row += [f"{100 * margins.error:.3g}%", str(margins.delay)]
        rows.append(row + [""] * (len(header) - len(row)))
    return Table("Control", f"On fresh runs. The target is a law that {_TARGET}.", header, rows)


def _constant(scores: dict[str, TrialScores]) -> str:
    score = next((score for name, score in scores.items() if name.startswith(CONSTANT)), None)
    if score is None or score.side_effects is None:
        return ""
    return f"{share(score.side_effects.effort)} effort leaves {remaining(score, scores[FREE]):.1%}"


def _forecasts(entries: list[_Entry]) -> Table:
    rows = []
    for entry in entries:
        if not isinstance(result := entry.result, str) and (chosen := result.settings):
            onsets = (s.onset_average_precision for s in result.summary["forecast"].values())
            rows.append(
                [entry.example.name, str(chosen.rank), str(chosen.lead), *map(interval, onsets)]
            )
    header = ["system", "rank", "lead, in steps", "CoBRAS", "POD", "present value"]
    caption = "The average precision before an event begins, on test runs, with 95% intervals."
    return Table("Forecasts", caption, header, rows)
