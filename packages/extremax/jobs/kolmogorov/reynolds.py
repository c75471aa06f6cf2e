"""The modes, forecasts and control of the Kolmogorov flow as its Reynolds number rises."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, replace

import jax
import numpy as np

from extremax import events
from extremax.api.outputs import Outcome, checkpoints
from extremax.jobs.kolmogorov import flow, loops, waves
from extremax.jobs.kolmogorov.grid_check import GridCheck, check_grid
from extremax.jobs.kolmogorov.loops import LAWS
from extremax.jobs.kolmogorov.study_settings import ReynoldsSettings
from extremax.pipeline.control.stage import Control
from extremax.pipeline.cost import Load
from extremax.pipeline.forecast.fitting import COBRAS, POD
from extremax.pipeline.forecast.leads import ACCURACY, Curve, LeadStudy, mean_gain, scores_of
from extremax.pipeline.modes.balancing import Modes
from extremax.pipeline.runs.labels import count_events
from extremax.report import claims, findings, leads, pictures, summary, tables, verdict, warnings
from extremax.report.figures import studies
from extremax.report.figures.modes import energy_picture
from extremax.report.numbers import interval
from extremax.report.page import Picture, Report, Table
from extremax.runtime.workspace import Workspace

_UNCONVERGED = "The CoBRAS modes have not converged, and more gradient samples may change this."


@dataclass(frozen=True)
class Case:
    """What was found at one Reynolds number. It holds no snapshots."""

    modes: Modes
    families: dict[str, np.ndarray]
    curves: dict[str, Curve]
    grid: GridCheck
    closed: Control
    dissipation: dict[str, float]
    threshold: float
    events_per_1000: events.Estimate
    pictures: list[Picture]
    warnings: list[str]
    summary: dict[str, object]
    checkpoints: dict[str, object]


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
    rate, pooled = events.mean_interval(np.array(each), key=score_key), np.concatenate(series)
    dissipation = {"mean": float(pooled.mean()), "deviation": float(pooled.std())}
    figures = {"dissipation": dissipation, "events_per_1000": rate, "grid": grid}
    figures |= {"waves": waves.dominant_waves(families), "forecast": scores_of(curves)}
    doubts = warnings.of_all(found, closed) + grid.warnings
    return Case(
        *(found.modes, families, curves, grid, closed, dissipation, threshold, rate),
        [
            pictures.coordinates(found),
            pictures.control(closed, threshold, "dissipation")[0],
            pictures.attractor(closed, threshold, "dissipation"),
        ],
        doubts + leads.classifier_warnings(curves),
        summary.mechanism(found) | summary.control(closed) | figures,
        checkpoints(found, closed.controller),
    )


def loads(s: ReynoldsSettings) -> list[Load]:
    """What each flow will take."""
    flows = [s.at(reynolds) for reynolds in sorted(set(s.reynolds))]
    flow.require_leads(flows[-1], s.leads, [s.horizon])
    return [flow.load(one, loops.loop_steps(one, len(LAWS))) for one in flows]


def run(s: ReynoldsSettings, work: Workspace) -> Outcome:
    """One case after another, then all of them side by side."""
    numbers = sorted(set(s.reynolds))
    cases = {f"Re {reynolds:g}": _case(s, work, reynolds) for reynolds in numbers}
    judged = _judge(s, cases)
    worst = max(case.grid.gradient_error for case in cases.values())
    said = [
        *map(str, judged.values()),
        *(f"{name}: {findings.control(case.closed, LAWS[COBRAS])}" for name, case in cases.items()),
        loops.law_finding(s.at(numbers[0])),
        f"From the peaks of the highest bursts, gradients differ by at most {worst:.1%} from "
        "those on grids half as fine again.",
    ]
    verdicts = {
        f"{name}, {law}": score
        for name, case in cases.items()
        for law, score in case.closed.scores.items()
    }
    scores = {name: scores_of(case.curves) for name, case in cases.items()}
    flat = {f"{name}, {n}": curve for name, row in scores.items() for n, curve in row.items()}
    report = Report(
        "The Kolmogorov flow as its Reynolds number rises",
        said,
        warnings.by_case({name: case.warnings for name, case in cases.items()}),
        [
            *(
                waves.comparison_picture(family, {n: c.families[family] for n, c in cases.items()})
                for family in ("Ψ", "Φ", POD)
            ),
            studies.lead_picture(scores, f"The paper's SVM on {s.rank} modes, and two baselines."),
            *_spectra_pictures(cases),
            *(
                dataclasses.replace(picture, title=f"{name}: {picture.title.lower()}")
                for name, case in cases.items()
                for picture in case.pictures
            ),
        ],
        [
            _grid_table(cases),
            tables.control(verdicts),
            *(studies.lead_table(flat, m) for m in ("event_rate", "onset_average_precision")),
        ],
        verdict=verdict.of_claims(judged),
    )
    results = {
        "claims": judged,
        "flows": {
            f"{re:g}": case.summary for re, case in zip(numbers, cases.values(), strict=True)
        },
    }
    saved = dict(next(iter(cases.values())).checkpoints)
    for reynolds, case in zip(numbers, cases.values(), strict=True):
        saved |= {f"{kind}-re{reynolds:g}": thing for kind, thing in case.checkpoints.items()}
    return Outcome(report, results, claims.headline(judged), saved)


def _judge(s: ReynoldsSettings, cases: Cases) -> dict[str, claims.Claim]:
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
        judged["more_events"] = _judge_frequency(cases)
    short = claims.short(s.leads)
    for name, case in cases.items():
        claim = claims.within(
            f"CoBRAS forecasts better than POD at {name}",
            f"The difference in the mean of the event and nominal rates, {claims.over(short)},",
            mean_gain(ACCURACY, [(case.curves[COBRAS], case.curves[POD])], short),
            0,
        )
        if not case.modes.converged:
            claim = claims.handicapped(claim, _UNCONVERGED)
        judged[f"beats_pod_{name.removeprefix('Re ')}"] = claim
    return judged


def _judge_frequency(cases: Cases) -> claims.Claim:
    counts = [case.events_per_1000 for case in cases.values()]
    listed = ", ".join(interval(rate, ".1f") for rate in counts)
    statement = "events grow more frequent with the Reynolds number"
    return claims.rising(statement, counts, f"In 1,000 time units there are {listed}.")


def _spectra_pictures(cases: Cases) -> list[Picture]:
    energy = {
        f"{method}, {name}": getattr(case.modes, method.lower()).remaining_energy[:30]
        for method in (COBRAS, POD)
        for name, case in cases.items()
    }
    return [
        energy_picture(energy, "The lower a curve, the fewer coordinates that flow needs."),
        Picture(
            "What the grids resolve",
            "Each curve ends at the highest wavenumber that its grid keeps. A grid is fine enough "
            "if the curve has fallen by several decades there.",
            studies.spectra({name: np.array(case.grid.spectrum) for name, case in cases.items()}),
        ),
    ]


def _grid_table(cases: Cases) -> Table:
    rows = [
        [
            name,
            f"{case.dissipation['mean']:.3f}",
            f"{case.threshold:.3f}",
            f"{case.grid.resolution}²",
            f"{case.grid.tail:.1e}",
            f"{case.grid.finer}²",
            f"{case.grid.dissipation_error:.1e}",
            f"{case.grid.gradient_error:.1e}",
        ]
        for name, case in cases.items()
    ]
    header = ["flow", "mean dissipation", "threshold", "grid", "tail", "finer grid"]
    caption = (
        "The tail is the share of the dissipation in the top fifth of the kept wavenumbers. The "
        "errors are relative to the finer grid, over the horizon, and the worst from the peaks of "
        "the highest bursts."
    )
    return Table("Grids", caption, [*header, "error in dissipation", "error in gradient"], rows)
