"""The paper's forecasters over leads and ranks, and the best that the same parts allow."""

import functools
import itertools
from typing import cast

import equinox as eqx
import jax
import jax.numpy as jnp

from extremax import cobras, solvers
from extremax.api.outputs import Outcome
from extremax.jobs import sections
from extremax.jobs.kolmogorov import flow, shared_runs
from extremax.jobs.kolmogorov.flow import AMPLITUDE, FULL_STATE
from extremax.jobs.kolmogorov.forecast_claims import KERNEL, judge
from extremax.jobs.kolmogorov.study_settings import ForecastSettings
from extremax.pipeline.cost import Load
from extremax.pipeline.forecast.fitting import COBRAS, POD
from extremax.pipeline.forecast.search import Best, Search
from extremax.pipeline.modes.variants import Coordinates, Embedding, Variant
from extremax.report import claims, leads, warnings
from extremax.report.figures import estimates
from extremax.report.numbers import MEASURES, interval
from extremax.report.page import Picture, Table
from extremax.report.section import Section, join
from extremax.runtime.workspace import Workspace
from extremax.store import stages

PRESENT, BOTH, BEST = "present dissipation", "amplitude and dissipation", "best coordinates"


def _variants(s: ForecastSettings) -> list[Variant]:
    """Those of one horizon come together, as they share their gradients."""
    options = itertools.product(s.search_horizons, s.search_kernels, (False, True))
    return [Variant(*option) for option in dict.fromkeys(options)]


def loads(s: ForecastSettings) -> list[Load]:
    """What the job will take."""
    fits = (3 * len(s.ranks) + 3) * len(s.leads) + len(_variants(s)) * len(s.search_ranks)
    fits += (s.finalists + 2) * len(s.search_penalties) * len(s.search_gammas)
    horizons = sorted({s.horizon, *s.search_horizons})
    return [shared_runs.load(s, horizons, fits=fits, more_time=s.validation_runs * s.test_time)]


def run(s: ForecastSettings, work: Workspace) -> Outcome:
    """Compare on the test runs, search on the validation runs, and score the winner once."""
    system, ranks = flow.system(s), sorted({s.rank, *s.ranks})

    def at_ranks(name: str) -> dict[str, int]:
        return {f"{name} {rank}": rank for rank in ranks}

    cases = {
        h: shared_runs.horizon_case(s, h, at_ranks(COBRAS) if h == s.horizon else {}, ranks[-1])
        for h in sorted({s.horizon, *s.search_horizons})
    }
    study, swept = shared_runs.run(s, work, cases)
    coordinates = Coordinates(work, lambda h: swept[h].samples, s.most_modes, 0)
    main, kernel = swept[s.horizon], Variant(s.horizon, "rbf", False)
    projection = work.fitted(stages.MODES, lambda: main.modes.projection)
    pod = work.fitted(stages.POD, lambda: main.modes.pod.truncate(ranks[-1]))

    runs = {stages.TRAINING: study.training, stages.TEST: study.test}
    training, test = (coordinates.of(kernel, *each) for each in runs.items())
    found = main.curves | study.curves((training, test), at_ranks(KERNEL), s.leads)
    found |= study.curves(study.features(POD, pod.encode), at_ranks(POD), s.leads)
    methods = {rank: {n: found[f"{n} {rank}"] for n in (COBRAS, KERNEL, POD)} for rank in ranks}
    views = {FULL_STATE: flow.full_state, AMPLITUDE: system.amplitude, PRESENT: system.dissipation}
    baselines = {n: study.curve(n, study.features(n, f), s.leads) for n, f in views.items()}

    validation = shared_runs.ensemble(s, work, stages.VALIDATION, s.validation_runs, s.test_time)
    rivals = {AMPLITUDE: system.amplitude, BOTH: eqx.Partial(_both, system)}
    search = Search(study, validation, s.lead, s.search_penalties, s.search_gammas)
    chosen = {BEST: search.best_coordinates(coordinates, _variants(s), s.search_ranks, s.finalists)}
    chosen |= {name: search.best_baseline(name, function) for name, function in rivals.items()}
    best = chosen[BEST].attempts[0]
    variant = cast(Variant, best.features)
    balance = functools.partial(coordinates.embedding, variant)
    embedding = work.fitted(stages.BEST_MODES, lambda: _unwrapped(balance()).truncate(best.rank))

    judged = {"beats_amplitude": _judge_search(s, chosen)}
    judged |= judge(s, methods, baselines[FULL_STATE])
    curves = {f"{n}, rank {r}": c for r in ranks for n, c in methods[r].items()} | baselines
    groups = {f"rank {rank}": methods[rank] | baselines for rank in ranks}
    saved = {"best-embedding": embedding, "best-classifier": chosen[BEST].classifier}
    return sections.outcome(
        f"Forecasting Kolmogorov bursts at Re = {s.reynolds:g}",
        sections.claims(judged),
        shared_runs.section(s, study, projection, main.coordinates),
        leads.picture(groups, "The paper's SVM, with three baselines in every row."),
        Section(warnings=warnings.cuts("validation", validation), checkpoints=saved),
        _search_section(s, chosen),
        leads.forecasts(curves, list(MEASURES)),
    )


def _unwrapped(embedding: Embedding) -> Embedding:
    """The saved one takes states whose shift has been removed already, if it was."""
    return embedding.embedding if isinstance(embedding, cobras.ShiftInvariant) else embedding


def _both(system: solvers.Kolmogorov, state: jax.Array) -> jax.Array:
    return jnp.stack([system.amplitude(state), system.dissipation(state)])


def _judge_search(s: ForecastSettings, chosen: dict[str, Best]) -> claims.Claim:
    ours, theirs, both = (
        chosen[name].skill.scores.onset_average_precision for name in (BEST, AMPLITUDE, BOTH)
    )
    best = chosen[BEST].attempts[0]
    return claims.rising(
        f"the best coordinates foresee an onset at lead {s.lead:g} better than the {AMPLITUDE}",
        [theirs, ours],
        f"Of {len(chosen[BEST].attempts)} forecasters, the validation runs chose "
        f"{best.features}, rank {best.rank}, C = {best.C:g}, γ = {best.gamma:.3g}. "
        "Its onset average precision on the test runs is "
        f"{interval(ours)}, against {interval(theirs)} for the amplitude and {interval(both)} for "
        "the amplitude with the present dissipation, each with its own best C and γ.",
    )


def _search_section(s: ForecastSettings, chosen: dict[str, Best]) -> Section:
    precisions = {name: c.skill.scores.onset_average_precision for name, c in chosen.items()}
    picture = Picture(
        "The best forecaster",
        "Each forecaster was chosen on the validation runs, and is scored here on the test runs. "
        "Further right is better; bars are 95% intervals.",
        estimates.rows({f"onset average precision at lead {s.lead:g}": precisions}),
    )
    best_of_each = {a.features: a for a in reversed(chosen[BEST].attempts)}.values()
    table = Table(
        "The search",
        "The best attempt with each kind of coordinates; only the finalists had other C and γ "
        "tried. These scores chose the winner, so they flatter it.",
        ["coordinates", "rank", "C", "γ", "onset average precision in validation"],
        [
            [str(a.features), str(a.rank), f"{a.C:g}", f"{a.gamma:.3g}", f"{a.validation:.3f}"]
            for a in sorted(best_of_each, key=lambda a: -a.validation)
        ],
    )
    doubts = leads.classifier_warnings({name: {s.lead: c.skill} for name, c in chosen.items()})
    search = {name: {"attempts": c.attempts, "test": c.skill.scores} for name, c in chosen.items()}
    return join(picture, Section((), doubts, {"search": search}, [table]))
