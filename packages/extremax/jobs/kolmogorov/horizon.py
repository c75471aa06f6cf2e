"""Balance gradients over several horizons along the same runs."""

from collections.abc import Mapping, Sequence

import numpy as np

from extremax import cobras
from extremax.api.outputs import Outcome
from extremax.jobs.kolmogorov import shared_runs, waves
from extremax.jobs.kolmogorov import wave_order as order
from extremax.jobs.kolmogorov.study_settings import HorizonSettings
from extremax.jobs.kolmogorov.wave_order import FORCED, MODES
from extremax.pipeline.cost import Load
from extremax.pipeline.forecast.leads import ACCURACY, Curve, mean_gain, scores_of
from extremax.pipeline.gradients.source import Samples
from extremax.pipeline.modes.balancing import Modes
from extremax.report import claims, leads, summary, verdict, warnings
from extremax.report.figures import studies
from extremax.report.figures.modes import energy_picture
from extremax.report.page import Picture, Report
from extremax.runtime.workspace import Workspace
from extremax.store import stages
from extremax.store.stages import Stage

_DRAWN_MODES = 6
_PARTS = 4
_TRACKED = ((1, 0), FORCED, (0, 1))


def loads(s: HorizonSettings) -> list[Load]:
    """What the job will take."""
    horizons, time = sorted({s.horizon, *s.horizons}), s.seeds * s.seed_time
    steps = s.steps("seed_time")
    samples = min((steps - s.steps("horizon")) // s.steps("spacing"), s.seed_gradients)
    if samples < MODES:
        raise ValueError(f"Each seed needs {MODES} samples. Raise --seed-time or --seed-gradients.")
    fits = len(horizons) * len(s.leads)
    return [
        shared_runs.load(s, horizons, fits=fits, more_time=time, more_gradients=s.seeds * samples)
    ]


def run(s: HorizonSettings, work: Workspace) -> Outcome:
    """Modes and forecasts at each horizon, then the order of the waves over seeds."""
    cases = {
        h: shared_runs.case(
            s,
            shared_runs.over_horizon(stages.MODES, h),
            {f"horizon {h:g}": s.rank},
            horizon=round(h / s.dt),
            shown_modes=MODES,
        )
        for h in sorted({s.horizon, *s.horizons})
    }
    study, swept = shared_runs.run(s, work, cases)
    modes = {h: found.modes for h, found in swept.items()}
    parts = {h: _waves_of_parts(work, cases[h].stage, found.samples) for h, found in swept.items()}
    curves = {name: curve for found in swept.values() for name, curve in found.curves.items()}
    seeds = shared_runs.ensemble(s, work, stages.SINGLE_RUNS, s.seeds, s.seed_time)
    singles, main = order.repeats(s, work, seeds), modes[s.horizon]

    families = {f"horizon {h:g}": np.asarray(m.cobras.psi)[:MODES] for h, m in modes.items()}
    dominant = waves.dominant_waves(families | {"POD": np.asarray(main.pod.phi)[:MODES]})
    pooled = order.repeat_of(np.asarray(main.cobras.psi), np.asarray(main.cobras.singular_values))
    judged = _judge(s, dominant, parts, curves) | {"order": order.judge(s, singles, pooled)}
    scores = scores_of(curves)
    doubts = warnings.by_case(
        {f"Horizon {h:g}": warnings.modes(found) for h, found in modes.items()}
    )
    doubts += warnings.cuts("single", seeds)
    rows = dominant | {f"seed {i + 1}": repeat.waves for i, repeat in enumerate(singles)}
    caption = f"Of Ψ, and of POD. The seeds are single runs at horizon {s.horizon:g}."
    report = Report(
        f"The Kolmogorov modes at several horizons, at Re = {s.reynolds:g}",
        [*map(str, judged.values()), leads.finding(study, s.lead, "dissipation")],
        leads.run_warnings(study, s.lead) + doubts + leads.classifier_warnings(curves),
        [
            _shares_picture(families),
            _modes_picture(modes, "Ψ", "psi"),
            _modes_picture(modes, "Φ", "phi"),
            _energy_picture(modes),
            studies.lead_picture(
                {f"rank {s.rank}": scores}, "The paper's SVM on the coordinates of each horizon."
            ),
        ],
        [waves.table(rows, caption), studies.lead_table(scores, "onset_average_precision")],
        verdict=verdict.of_claims(judged),
    )
    results = leads.summary(study, s.lead) | {
        "claims": judged,
        "modes": {f"{horizon:g}": summary.modes(found) for horizon, found in modes.items()},
        "waves": dominant,
        "seeds": singles,
        "forecast": scores,
    }
    z = swept[s.horizon].coordinates[0][..., : s.rank]
    classifier = work.fitted(stages.SVM, lambda: study.fit(z, s.lead))
    checkpoints = {"projection": main.projection, "classifier": classifier}
    return Outcome(report, results, claims.headline(judged), checkpoints)


def _waves_of_parts(work: Workspace, stage: Stage, samples: Samples) -> list[list[waves.Wave]]:
    """The leading modes of each quarter of the samples, which come from different runs."""
    states, gradients = (np.array_split(a, _PARTS) for a in (samples.states, samples.gradients))
    chunks = work.chunks(
        stages.BY_QUARTER.of(stage),
        _PARTS,
        lambda i: {"psi": cobras.balance(states[i], gradients[i], _DRAWN_MODES).psi},
    )
    return [[waves.dominant_wave(mode) for mode in chunk["psi"]] for chunk in chunks]


def _judge(
    s: HorizonSettings,
    dominant: Mapping[str, Sequence[waves.Wave]],
    parts: Mapping[float, list[list[waves.Wave]]],
    curves: Mapping[str, Curve],
) -> dict[str, claims.Claim]:
    shortest, longest = min(parts), max(parts)
    first, last = dominant[f"horizon {shortest:g}"], dominant[f"horizon {longest:g}"]
    firsts = [found[0].wavenumber == FORCED for found in parts[shortest]]
    fades = [all(wave.wavenumber != FORCED for wave in found) for found in parts[longest]]
    early = claims.short(s.leads)
    pair = curves[f"horizon {longest:g}"], curves[f"horizon {shortest:g}"]
    return {
        "leads_when_short": claims.repeatedly(
            f"the (0,4) wave leads at horizon {shortest:g}",
            [first[0].wavenumber == FORCED, *firsts],
            f"The first mode of Ψ is {first[0].share:.0%} {first[0]}. It is (0,4) in {sum(firsts)} "
            f"of {_PARTS} quarters of the runs.",
        ),
        "fades_when_long": claims.repeatedly(
            f"the (0,4) wave has left the first {_DRAWN_MODES} modes by horizon {longest:g}",
            [all(wave.wavenumber != FORCED for wave in last[:_DRAWN_MODES]), *fades],
            f"They are {', '.join(map(str, last[:_DRAWN_MODES]))}. It is absent in {sum(fades)} "
            f"of {_PARTS} quarters of the runs.",
        ),
        "forecasts_alike": claims.within(
            f"{s.rank} modes forecast as well from horizon {shortest:g} as from {longest:g}",
            f"The gain of the longer in the mean of the event and nominal rates, "
            f"{claims.over(early)},",
            mean_gain(ACCURACY, [pair], early),
            -claims.TIE,
            claims.TIE,
        ),
    }


def _shares_picture(families: Mapping[str, np.ndarray]) -> Picture:
    shares = np.array([[waves.wave_shares(m) for m in psi[:8]] for psi in families.values()])
    grids = {f"({kx},{ky})": shares[..., kx, ky] for kx, ky in _TRACKED}
    caption = (
        "The share of each mode's squared norm that lies in three waves. Read down a panel to see "
        "where a wave goes as the gradients look further ahead."
    )
    return Picture("Where each wave lies", caption, studies.share_grids(grids, list(families)))


def _modes_picture(modes: Mapping[float, Modes], symbol: str, name: str) -> Picture:
    rows = {f"horizon {h:g}": getattr(m.cobras, name)[:_DRAWN_MODES] for h, m in modes.items()}
    return waves.comparison_picture(symbol, rows)


def _energy_picture(modes: Mapping[float, Modes]) -> Picture:
    curves = {f"horizon {h:g}": m.cobras.remaining_energy[:30] for h, m in modes.items()}
    return energy_picture(
        curves, "The lower a curve, the fewer CoBRAS coordinates that horizon needs."
    )
