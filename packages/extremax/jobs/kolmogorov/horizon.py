"""Balance gradients over several horizons along the same runs."""

from collections.abc import Mapping, Sequence

import numpy as np

from extremax import cobras
from extremax.api.outputs import Outcome
from extremax.jobs import sections
from extremax.jobs.kolmogorov import shared_runs, waves
from extremax.jobs.kolmogorov import wave_order as order
from extremax.jobs.kolmogorov.study_settings import HorizonSettings
from extremax.jobs.kolmogorov.wave_order import FORCED, MODES
from extremax.pipeline.cost import Load
from extremax.pipeline.forecast.leads import Curve
from extremax.pipeline.gradients.source import Samples
from extremax.report import claims, leads, pictures, summary, warnings
from extremax.report.figures.charts import Panel, Scale, chart
from extremax.report.figures.marks import Image, Note
from extremax.report.page import Picture
from extremax.report.section import Section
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
    horizons = sorted({s.horizon, *s.horizons})
    cases = {h: shared_runs.horizon_case(s, h, {f"horizon {h:g}": s.rank}, MODES) for h in horizons}
    study, swept = shared_runs.run(s, work, cases)
    modes = {f"horizon {h:g}": found.modes for h, found in swept.items()}
    parts = {h: _waves_of_parts(work, cases[h].stage, found.samples) for h, found in swept.items()}
    curves = {name: curve for found in swept.values() for name, curve in found.curves.items()}
    seeds = shared_runs.ensemble(s, work, stages.SINGLE_RUNS, s.seeds, s.seed_time)
    singles, main = order.repeats(s, work, seeds), swept[s.horizon].modes

    families = {name: np.asarray(m.cobras.psi)[:MODES] for name, m in modes.items()}
    dominant = waves.dominant_waves(families | {"POD": np.asarray(main.pod.phi)[:MODES]})
    pooled = order.repeat_of(np.asarray(main.cobras.psi), np.asarray(main.cobras.singular_values))
    judged = _judge(s, dominant, parts, curves) | {"order": order.judge(s, singles, pooled)}
    doubts = warnings.by_case({name.capitalize(): warnings.modes(m) for name, m in modes.items()})
    figures = {"modes": {f"{h:g}": summary.modes(each.modes) for h, each in swept.items()}}
    rows = dominant | {f"seed {i + 1}": repeat.waves for i, repeat in enumerate(singles)}
    return sections.outcome(
        f"The Kolmogorov modes at several horizons, at Re = {s.reynolds:g}",
        sections.claims(judged),
        shared_runs.section(s, study, main.projection, swept[s.horizon].coordinates),
        Section((), doubts, figures | {"waves": dominant}),
        Section((), warnings.cuts("single", seeds), {"seeds": singles}),
        _shares_picture(families),
        waves.comparison_picture("Ψ", {n: m.cobras.psi[:_DRAWN_MODES] for n, m in modes.items()}),
        waves.comparison_picture("Φ", {n: m.cobras.phi[:_DRAWN_MODES] for n, m in modes.items()}),
        pictures.remaining_energy(
            {name: m.cobras.remaining_energy[:30] for name, m in modes.items()}
        ),
        waves.table(rows, f"Of Ψ, and of POD. The seeds are single runs at horizon {s.horizon:g}."),
        leads.picture({f"rank {s.rank}": curves}, "The paper's SVM on each horizon's coordinates."),
        leads.forecasts(curves),
    )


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
        "forecasts_alike": leads.gain(
            f"{s.rank} modes forecast as well from horizon {shortest:g} as from {longest:g}",
            [pair],
            -leads.TIE,
            leads.TIE,
            called="The gain of the longer",
        ),
    }


def _shares_picture(families: Mapping[str, np.ndarray]) -> Picture:
    shares = np.array([[waves.wave_shares(m) for m in psi[:8]] for psi in families.values()])
    across = Scale("mode of Ψ", names=[str(k + 1) for k in range(shares.shape[1])])
    up, panels = Scale("", (len(families) - 0.5, -0.5), names=list(families)), []
    for kx, ky in _TRACKED:
        grid = shares[..., kx, ky]
        notes = [Note(j, i, f"{100 * share:.0f}") for (i, j), share in np.ndenumerate(grid)]
        # The dark end of the map is left out, so that black figures can be read on it.
        marks = [Image(grid, colours="Blues", limits=(0, 1.8)), *notes]
        panels.append(Panel(marks, across, up, f"wave ({kx},{ky}), % of the mode"))
    caption = (
        "The share of each mode's squared norm that lies in three waves. Read down a panel to see "
        "where a wave goes as the gradients look further ahead."
    )
    png = chart(panels, height=0.6 + 0.35 * len(families), share="y")
    return Picture("Where each wave lies", caption, png)
