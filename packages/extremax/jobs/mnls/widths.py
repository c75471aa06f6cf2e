"""Balance the same seas for windows of several widths, and compare the modes."""

import math

import jax
import numpy as np

from extremax import cobras, solvers
from extremax.api.outputs import Outcome
from extremax.jobs import sections
from extremax.jobs.mnls import sea, shapes
from extremax.jobs.mnls.settings import WidthsSettings, label
from extremax.pipeline.cost import Load
from extremax.pipeline.modes.balancing import Modes
from extremax.pipeline.runs.simulated import random_starts, simulate
from extremax.pipeline.sweep import SweepCase, sweep
from extremax.report import pictures, summary, warnings
from extremax.report.page import Table
from extremax.report.section import Section
from extremax.runtime.workspace import Workspace
from extremax.store import stages

_USUAL_WIDTH = math.pi / 2


def loads(s: WidthsSettings) -> list[Load]:
    """What the job will take."""
    return [sea.load(s, s.runs, len(s.widths))]


def run(s: WidthsSettings, work: Workspace) -> Outcome:
    """Every width sees the same states and the same ξ, so the modes differ by the width alone."""
    start_key, key = jax.random.split(jax.random.key(s.seed))
    plan, widths = sea.plan(s), {label(w): w for w in sorted(s.widths)}
    usual = label(min(s.widths, key=lambda width: abs(math.log(width / _USUAL_WIDTH))))
    starts = random_starts(sea.system(s), s.runs, start_key, s.precision)
    problem = sea.problem(s, widths[usual])
    training = simulate(work, stages.TRAINING, problem, starts, plan.steps, plan.stride)

    def case(width: str) -> SweepCase:
        source = sea.gradients(s, widths[width], stages.AT_WIDTH.of(stages.GRADIENTS, width))
        return SweepCase(plan, source, stages.AT_WIDTH.of(stages.MODES, width))

    swept = sweep(work, training, {width: case(width) for width in widths}, key)
    found = {width: each.modes for width, each in swept.items()}
    system = sea.system(s)
    scales = {name: shapes.leading_gaussian(system, m.cobras).width for name, m in found.items()}
    counts = {name: shapes.modes_text(modes.cobras) for name, modes in found.items()}
    cosines, figures, rows = {}, {}, []
    for name, modes in found.items():
        psi = modes.projection.psi, found[usual].projection.psi
        cosines[name] = float(cobras.principal_cosines(*psi)[-1])
        figures[name] = summary.modes(modes) | {
            "length_scale": scales[name],
            "modes_for_99_percent": shapes.modes_for(modes.cobras),
            "cosine": cosines[name],
        }
        cells = f"{cosines[name]:.3f}", f"{modes.split_cosine:.3f}"
        rows.append([name, f"{scales[name]:.1f}", counts[name], *cells])
    unlike = min(cosines, key=cosines.__getitem__)
    doubts = warnings.by_case({f"Width {name}": warnings.modes(m) for name, m in found.items()})
    return sections.outcome(
        "Rogue-wave modes and the width of the window",
        f"For windows from {label(min(s.widths))} to {label(max(s.widths))}, the length scale of "
        f"|φ₁| lies between {min(scales.values()):.1f} and {max(scales.values()):.1f}.",
        "The modes needed for 99% of the energy, by width: "
        f"{'; '.join(f'{count} at {name}' for name, count in counts.items())}.",
        f"The span of the first {s.rank} Ψ modes differs most from that at {usual} for {unlike}, "
        f"where the least principal cosine is {cosines[unlike]:.3f}.",
        shapes.picture(
            system,
            {"|Φ|": _moduli(system, found, "phi"), "|Ψ|": _moduli(system, found, "psi")},
            list(found),
            "One line for each width of the window. Where the lines coincide, the shape belongs to "
            "the waves and not to the window.",
        ),
        pictures.remaining_energy(
            {name: shapes.spectrum(m.cobras) for name, m in found.items()},
            "Each curve is one width.",
        ),
        Table(
            "Widths",
            "The length scale is the width of a Gaussian fitted to |φ₁|. Each cosine is the least "
            "principal cosine between two spans of Ψ; that between the two halves of the samples "
            "shows how much sampling alone moves the modes.",
            ["width", "length scale", "modes for 99%", f"cosine with {usual}", "cosine of halves"],
            rows,
        ),
        Section(
            warnings=warnings.cuts("training", training) + sea.window_warnings(s) + doubts,
            figures={"compared_with": usual, "widths": figures},
            headline={f"length scale at {name}": f"{scale:.1f}" for name, scale in scales.items()},
            checkpoints={"projection": found[usual].projection},
        ),
    )


def _moduli(system: solvers.MNLS, found: dict[str, Modes], family: str) -> np.ndarray:
    """`(modes, widths, offsets)`, each over its peak."""
    modes = [shapes.envelopes(system, getattr(m.projection, family)) for m in found.values()]
    sizes = np.abs(np.stack(modes, axis=1))
    return sizes / sizes.max(axis=2, keepdims=True)
