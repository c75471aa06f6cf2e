"""The modes, forecasts and control of the Kolmogorov flow as its Reynolds number rises."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TypeVar

import jax
import numpy as np

from extremax import events
from extremax.api.outputs import Outcome
from extremax.jobs import sections
from extremax.jobs.kolmogorov import flow, loops, waves
from extremax.jobs.kolmogorov.grid_check import GridCheck, check_grid
from extremax.jobs.kolmogorov.loops import LAWS
from extremax.jobs.kolmogorov.study_settings import ReynoldsSettings
from extremax.pipeline.control.stage import Control
from extremax.pipeline.cost import Load
from extremax.pipeline.forecast.fitting import COBRAS, POD
from extremax.pipeline.forecast.leads import Curve, LeadStudy, scores_of
from extremax.pipeline.modes.balancing import Modes
from extremax.pipeline.runs.labels import count_events
from extremax.report import claims, findings, leads, pictures, tables, warnings
from extremax.report.numbers import interval
from extremax.report.page import Picture, Table
from extremax.report.section import Section, join
from extremax.runtime.workspace import Workspace

_Value = TypeVar("_Value")
_UNCONVERGED = "The CoBRAS modes have not converged, and more gradient samples may change this."


@dataclass(frozen=True)
class Case:
    """What was found at one Reynolds number. It holds no snapshots."""

    modes: Modes
    families: dict[str, np.ndarray]
    curves: dict[str, Curve]
    grid: GridCheck
    closed: Control
    events_per_1000: events.Estimate
    grid_row: list[str]
    outcome: Outcome


Cases = Mapping[str, Case]


def _case(settings: ReynoldsSettings, work: Workspace, reynolds: float) -> Case:
    """The pipeline, then forecasts over the leads and a check of the grid."""
    s, work = settings.at(reynolds), replace(work, prefix=f"Re {reynolds:g} ")
    key, score_key = jax.random.split(jax.random.key(s.seed))
    found, closed = loops.run(s, work, key, lambda found: loops.experiment(s, found, score_key))
    runs, threshold = (found.training, found.test), found.threshold

    study = LeadStudy(work, *runs, threshold, s.classifier_samples, score_key)
    views = {COBRAS: found.projection.encode, POD: found.modes.pod_projection.encode}
    views |= {flow.FULL_STATE: flow.full_state, flow.AMPLITUDE: flow.system(s).amplitude}
    curves = {n: study.curve(n, study.features(n, f), settings.leads) for n, f in views.items()}
    grid = check_grid(s, work, found.training, settings.check_states)

    series, families = found.training.series + found.test.series, pictures.mode_families(found)
    each = [1000 * count_events([q], threshold, found.plan.lead) / (len(q) * s.dt) for q in series]
    rate, dissipation = (
        events.mean_interval(np.array(each), key=score_key),
        loops.dissipation(found),
    )
    figures = {"dissipation": dissipation, "events_per_1000": rate, "grid": grid}
    outcome = sections.outcome(
        "",
        pictures.coordinates(found),
        sections.control(found, closed, waves.cause(found)),
        Section((), grid.warnings, figures | {"waves": waves.dominant_waves(families)}),
        leads.forecasts(curves, ()),
    )
    row = [f"{dissipation['mean']:.3f}", f"{threshold:.3f}", f"{grid.resolution}²"]
    row += [f"{grid.tail:.1e}", f"{grid.finer}²"]
    row += [f"{grid.dissipation_error:.1e}", f"{grid.gradient_error:.1e}"]
    return Case(found.modes, families, curves, grid, closed, rate, row, outcome)


def loads(s: ReynoldsSettings) -> list[Load]:
    """What each flow will take."""
    flows = [s.at(reynolds) for reynolds in sorted(set(s.reynolds))]
    flow.require_leads(flows[-1], s.leads, [s.horizon])
    return [flow.load(one, loops.loop_steps(one, len(LAWS))) for one in flows]


def run(s: ReynoldsSettings, work: Workspace) -> Outcome:
    """One case after another, then all of them side by side."""
    numbers = sorted(set(s.reynolds))
    cases = {f"Re {reynolds:g}": _case(s, work, reynolds) for reynolds in numbers}
    outcomes = {name: case.outcome for name, case in cases.items()}
    flows, saved = {}, dict(next(iter(outcomes.values())).checkpoints)
    for reynolds, each in zip(numbers, outcomes.values(), strict=True):
        flows[f"{reynolds:g}"] = each.results
        saved |= {f"{kind}-re{reynolds:g}": thing for kind, thing in each.checkpoints.items()}
    doubts = warnings.by_case({name: each.report.warnings for name, each in outcomes.items()})
    curves = {name: case.curves for name, case in cases.items()}
    trials = _flat({name: case.closed.scores for name, case in cases.items()})
    energy = {
        f"{method}, {name}": getattr(case.modes, method.lower()).remaining_energy[:30]
        for method in (COBRAS, POD)
        for name, case in cases.items()
    }
    return sections.outcome(
        "The Kolmogorov flow as its Reynolds number rises",
        sections.claims(_judge(cases)),
        *(f"{name}: {findings.control(case.closed, LAWS[COBRAS])}" for name, case in cases.items()),
        loops.law_finding(s.at(numbers[0])),
        *(
            waves.comparison_picture(family, {n: c.families[family] for n, c in cases.items()})
            for family in ("Ψ", "Φ", POD)
        ),
        leads.picture(curves, f"The paper's SVM on {s.rank} modes, and two baselines."),
        pictures.remaining_energy(energy),
        _grid_section(cases),
        tables.control(trials),
        *(leads.table(scores_of(_flat(curves)), m) for m in ("event_rate", leads.ONSET)),
        *(
            replace(picture, title=f"{name}: {picture.title.lower()}")
            for name, each in outcomes.items()
            for picture in each.report.pictures
        ),
        Section((), doubts, {"flows": flows}, checkpoints=saved),
    )


def _flat(groups: Mapping[str, Mapping[str, _Value]]) -> dict[str, _Value]:
    return {f"{group}, {n}": value for group, row in groups.items() for n, value in row.items()}


def _judge(cases: Cases) -> dict[str, claims.Claim]:
    leading = {name: waves.dominant_waves(case.families)["Ψ"][:2] for name, case in cases.items()}
    described = "; ".join(
        f"{name}: " + " and ".join(f"{wave.share:.0%} {wave}" for wave in pair)
        for name, pair in leading.items()
    )
    others = {name: any(w.wavenumber != (1, 0) for w in pair) for name, pair in leading.items()}
    same = claims.always(
        "the (1,0) wave leads at every Reynolds number",
        [not other for other in others.values()],
        f"The first two modes of Ψ are, at {described}.",
    )
    firm = any(others[name] and case.modes.converged for name, case in cases.items())
    judged = {"same_wave_leads": same if firm else claims.handicapped(same, _UNCONVERGED)}
    if len(cases) > 1:
        counts = [case.events_per_1000 for case in cases.values()]
        evidence = f"In 1,000 time units there are {', '.join(interval(n, '.1f') for n in counts)}."
        statement = "events grow more frequent with the Reynolds number"
        judged["more_events"] = claims.rising(statement, counts, evidence)
    for name, case in cases.items():
        pair = case.curves[COBRAS], case.curves[POD]
        claim = leads.gain(f"CoBRAS forecasts better than POD at {name}", [pair])
        if not case.modes.converged:
            claim = claims.handicapped(claim, _UNCONVERGED)
        judged[f"beats_pod_{name.removeprefix('Re ')}"] = claim
    return judged


def _grid_section(cases: Cases) -> Section:
    worst = max(case.grid.gradient_error for case in cases.values())
    spectra = {name: np.array(case.grid.spectrum) for name, case in cases.items()}
    header = ["flow", "mean dissipation", "threshold", "grid", "tail", "finer grid"]
    return join(
        f"From the peaks of the highest bursts, gradients differ by at most {worst:.1%} from "
        "those on grids half as fine again.",
        Picture(
            "What the grids resolve",
            "Each curve ends at the highest wavenumber that its grid keeps. A grid is fine enough "
            "if the curve has fallen by several decades there.",
            pictures.spectra(spectra, "wavenumber |k|", "share of the dissipation"),
        ),
        Table(
            "Grids",
            "The tail is the share of the dissipation in the top fifth of the kept wavenumbers. "
            "The errors are relative to the finer grid, over the horizon, and the worst from the "
            "peaks of the highest bursts.",
            [*header, "error in dissipation", "error in gradient"],
            [[name, *case.grid_row] for name, case in cases.items()],
        ),
    )
