"""Balance with every state shifted to one phase in x, beside the plain modes."""

import jax
import numpy as np

from extremax import cobras, events
from extremax.api.outputs import Outcome
from extremax.jobs import sections
from extremax.jobs.kolmogorov import shared_runs, waves
from extremax.jobs.kolmogorov.study_settings import SymmetrySettings
from extremax.pipeline.cost import Load
from extremax.pipeline.forecast.leads import LeadStudy
from extremax.pipeline.gradients.source import Samples
from extremax.pipeline.modes.balancing import Modes
from extremax.pipeline.modes.variants import reduce_samples
from extremax.pipeline.sweep import SweepCase
from extremax.report import claims, leads, pictures, summary, warnings
from extremax.report.numbers import share
from extremax.report.section import Section
from extremax.runtime.workspace import Computed, Workspace
from extremax.store import stages
from extremax.store.stages import Stage

PLAIN, REDUCED = "plain", "shift removed"
_MODES, _DRAWN_MODES = 8, 6
_UNCHANGED = 0.01
_ALIKE = 0.9
_ROWS = "All rows but the first have the shift removed."


def loads(s: SymmetrySettings) -> list[Load]:
    """What the job will take."""
    return [shared_runs.load(s, [s.horizon], fits=2 * len(s.ranks) * len(s.leads))]


def run(s: SymmetrySettings, work: Workspace) -> Outcome:
    """Compare the two sets of modes, and check that the reduced ones ignore any shift."""

    def case(name: str, stage: Stage, **changes: int) -> SweepCase:
        curves = {f"{name} {rank}": rank for rank in s.ranks}
        return shared_runs.case(s, stage, curves, shown_modes=max(_MODES, *s.ranks), **changes)

    cases = {
        PLAIN: case(PLAIN, stages.PLAIN_MODES, rank=2),
        REDUCED: case(REDUCED, stages.REDUCED_MODES, removed_shift=0),
    }
    study, swept = shared_runs.run(s, work, cases)
    plain, reduced = swept[PLAIN].modes, swept[REDUCED].modes
    moved = work.stage(
        stages.SHIFTED_MODES, lambda: _after_shifts(s, swept[PLAIN].samples, reduced)
    )
    z = {name: found.coordinates for name, found in swept.items()}
    curves = {f"rank {r}": {n: swept[n].curves[f"{n} {r}"] for n in swept} for r in s.ranks}
    flat = {f"{n}, {rank}": curve for rank, row in curves.items() for n, curve in row.items()}

    families = {
        "plain Ψ": plain.cobras.psi,
        "POD": reduced.pod.phi,
        "Φ": reduced.cobras.phi,
        "Ψ": reduced.cobras.psi,
    }
    families = {name: np.asarray(modes)[:_MODES] for name, modes in families.items()}
    dominant, bend = waves.dominant_waves(families), _bent_wave(families["Ψ"][1:3])
    correlation = _radius_correlation(study, z[PLAIN][1], z[REDUCED][1])
    judged = _judge(dominant, float(moved["change"]), correlation, bend)
    figures = {
        "modes": {PLAIN: summary.modes(plain), REDUCED: summary.modes(reduced)},
        "waves": dominant,
        "change_under_shifts": moved["change"],
        "radius_correlation": correlation,
        "bent_wave": bend,
    }
    spectra = {
        f"{method}, {name}": projection.remaining_energy[:30]
        for name, modes in ((REDUCED, reduced), (PLAIN, plain))
        for method, projection in (("CoBRAS", modes.cobras), ("POD", modes.pod))
    }
    return sections.outcome(
        f"The Kolmogorov modes with the shift in x removed, at Re = {s.reynolds:g}",
        sections.claims(judged),
        f"The first mode holds {share(float(reduced.cobras.energy[0]))} of the energy with the "
        f"shift removed. Without that, two hold {share(float(plain.cobras.energy[1]))}.",
        shared_runs.section(s, study, reduced.projection, z[REDUCED]),
        Section((), warnings.modes(reduced), figures),
        waves.modes_picture(
            {name: modes[:_DRAWN_MODES] for name, modes in families.items()}, _ROWS
        ),
        waves.table(dominant, _ROWS),
        pictures.remaining_energy(
            spectra,
            "POD with the shift removed is centred on a mean that already holds the (1,0) wave.",
        ),
        pictures.separation(
            {name: study.labelled(study.test, pair[1], s.lead) for name, pair in z.items()},
            f"The lead is {s.lead:g} time units. The angle round the ring on the left is only the "
            "position in x. With it removed, z₁ is the radius, and z₂ can hold something new.",
        ),
        leads.picture(curves, "The paper's SVM on CoBRAS coordinates, with and without the shift."),
        leads.forecasts(flat),
    )


def _after_shifts(s: SymmetrySettings, samples: Samples, reduced: Modes) -> Computed:
    """The largest relative change in a mode when every sample is first shifted at random."""
    count, points = samples.states.shape[:2]
    shifts = jax.random.uniform(shared_runs.named_key(s, "shifts"), (count,), maxval=points)
    states, gradients = (
        np.asarray(cobras.translate(fields, shifts, 0))
        for fields in (samples.states, samples.gradients)
    )
    moved, before = reduce_samples(Samples(states, gradients), 0), reduced.cobras
    after = cobras.balance(moved.states, moved.gradients, before.rank)
    changes = [
        np.linalg.norm(np.subtract(a, b), axis=(1, 2)) / np.linalg.norm(b, axis=(1, 2))
        for a, b in ((after.phi, before.phi), (after.psi, before.psi))
    ]
    return {"change": np.max(changes)}


def _radius_correlation(
    study: LeadStudy, plain: np.ndarray, reduced: np.ndarray
) -> events.Estimate:
    """Between |z₁| with the shift removed and the radius in the first two plain coordinates."""
    runs = zip(plain, reduced, study.test.usable(), strict=True)
    each = [
        np.corrcoef(np.hypot(*a[good, :2].T), np.abs(b[good, 0]))[0, 1]
        for a, b, good in runs
        if good.sum() > 2
    ]
    return events.mean_interval(np.array(each), key=study.key)


def _bent_wave(pair: np.ndarray) -> dict[str, float]:
    """The β of the waves sin(y + β sin(x + a) + b) that come closest to a pair of modes."""
    x, y = np.meshgrid(*[np.linspace(0, 2 * np.pi, len(pair[0]), False)] * 2, indexing="ij")

    def cosine(depth: float, phase: float) -> float:
        angle = y + depth * np.sin(x + phase)
        return float(cobras.principal_cosines(pair, np.stack([np.sin(angle), np.cos(angle)]))[-1])

    grid = [(0.1 * i, np.pi * j / 4) for i in range(21) for j in range(8)]
    depth, phase = max(grid, key=lambda point: cosine(*point))
    return {"depth": depth, "cosine": cosine(depth, phase), "straight_cosine": cosine(0.0, 0.0)}


def _judge(
    dominant: dict[str, list[waves.Wave]],
    change: float,
    correlation: events.Estimate,
    bend: dict[str, float],
) -> dict[str, claims.Claim]:
    before, after = dominant["plain Ψ"][:2], dominant["Ψ"][:2]
    return {
        "invariant": claims.always(
            "shifting every snapshot at random leaves the reduced modes unchanged",
            [change < _UNCHANGED],
            f"The largest relative change in a mode of Φ or Ψ is {change:.1e}.",
        ),
        "pair_becomes_one": claims.always(
            "the (1,0) pair becomes one mode",
            [[wave.wavenumber == (1, 0) for wave in before + after] == [True, True, True, False]],
            f"The first two modes of Ψ are {before[0]} and {before[1]}, and become {after[0]} "
            f"and {after[1]}.",
        ),
        "is_the_radius": claims.within(
            "its coordinate is the radius of the ring",
            "Their correlation in a test run",
            correlation,
            _ALIKE,
            form=".3f",
        ),
        "bent_wave": claims.always(
            "the second and third modes resemble sin(y + sin x)",
            [bend["cosine"] > _ALIKE],
            f"The closest waves sin(y + β sin x), at any phases, have β = {bend['depth']:.1f} and "
            f"a least cosine with them of {bend['cosine']:.2f} (criterion: above {_ALIKE}). With "
            f"β = 0 it is {bend['straight_cosine']:.2f}.",
        ),
    }
