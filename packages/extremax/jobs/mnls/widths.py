"""Balance the same seas for windows of several widths, and compare the modes."""

import math
from typing import Any

import jax

from extremax import cobras
from extremax.api.outputs import Outcome
from extremax.jobs.mnls import sea, shapes
from extremax.jobs.mnls.settings import WidthsSettings, label
from extremax.pipeline.cost import Load
from extremax.pipeline.gradients.localized import Localized
from extremax.pipeline.modes.balancing import Modes
from extremax.pipeline.runs.simulated import random_starts, simulate
from extremax.pipeline.sweep import SweepCase, sweep
from extremax.report import summary, warnings
from extremax.report.figures.modes import energy_picture
from extremax.report.figures.sea import moduli
from extremax.report.page import Picture, Report, Table
from extremax.runtime.workspace import Workspace
from extremax.store import stages

_USUAL_WIDTH = math.pi / 2


def loads(s: WidthsSettings) -> list[Load]:
    """What the job will take."""
    return [sea.load(s, s.runs, len(s.widths))]


def run(s: WidthsSettings, work: Workspace) -> Outcome:
    """Every width sees the same states and the same ξ, so the modes differ by the width alone."""
    start_key, key = jax.random.split(jax.random.key(s.seed))
    plan, problems = sea.plan(s), {label(w): sea.problem(s, w) for w in sorted(s.widths)}
    usual = label(min(s.widths, key=lambda width: abs(math.log(width / _USUAL_WIDTH))))
    starts = random_starts(sea.system(s), s.runs, start_key, s.precision)
    training = simulate(work, stages.TRAINING, problems[usual], starts, plan.steps, plan.stride)

    def case(width: str) -> SweepCase:
        source = Localized(problems[width], (-1,), stages.AT_WIDTH.of(stages.GRADIENTS, width))
        return SweepCase(plan, source, stages.AT_WIDTH.of(stages.MODES, width))

    swept = sweep(work, training, {width: case(width) for width in problems}, key)
    found = {width: each.modes for width, each in swept.items()}
    rows = {name: _measure(s, modes, found[usual]) for name, modes in found.items()}

    scales = [row["length_scale"] for row in rows.values()]
    counts = {name: shapes.modes_text(modes.cobras) for name, modes in found.items()}
    unlike = min(rows, key=lambda name: rows[name]["cosine"])
    said = [
        f"For windows from {label(min(s.widths))} to {label(max(s.widths))}, the length scale of "
        f"|φ₁| lies between {min(scales):.1f} and {max(scales):.1f}.",
        "The modes needed for 99% of the energy, by width: "
        + "; ".join(f"{count} at {name}" for name, count in counts.items())
        + ".",
        f"The span of the first {s.rank} Ψ modes differs most from that at {usual} for {unlike}, "
        f"where the least principal cosine is {rows[unlike]['cosine']:.3f}.",
    ]
    doubts = [
        *warnings.cuts("training", training),
        *sea.window_warnings(s),
        *warnings.by_case(
            {f"Width {name}": warnings.modes(modes) for name, modes in found.items()}
        ),
    ]
    title = "Rogue-wave modes and the width of the window"
    report = Report(title, said, doubts, _pictures(s, found), [_table(rows, counts, usual)])
    headline = {f"length scale at {name}": f"{r['length_scale']:.1f}" for name, r in rows.items()}
    results = {"compared_with": usual, "widths": rows}
    return Outcome(report, results, headline, {"projection": found[usual].projection})


def _measure(s: WidthsSettings, modes: Modes, usual: Modes) -> dict[str, Any]:
    system = sea.system(s)
    fit = shapes.fit_gaussian(shapes.offsets(system), shapes.leading_size(system, modes.cobras))
    cosines = cobras.principal_cosines(modes.projection.psi, usual.projection.psi)
    return summary.modes(modes) | {
        "length_scale": fit.width,
        "modes_for_99_percent": shapes.modes_for(modes.cobras),
        "cosine": float(cosines[-1]),
    }


def _pictures(s: WidthsSettings, found: dict[str, Modes]) -> list[Picture]:
    system = sea.system(s)
    families = {
        symbol: {
            name: shapes.envelopes(system, getattr(m.cobras, part)) for name, m in found.items()
        }
        for symbol, part in (("Φ", "phi"), ("Ψ", "psi"))
    }
    return [
        Picture(
            "Modes",
            "One line for each width of the window. Where the lines coincide, the shape belongs to "
            f"the waves and not to the window. {shapes.ODD_ONLY}",
            moduli(families, shapes.odd_numbers(s.rank), shapes.offsets(system)),
        ),
        energy_picture(
            {name: shapes.spectrum(m.cobras) for name, m in found.items()},
            "One curve for each width. The faster it falls, the fewer coordinates are needed.",
        ),
    ]


def _table(rows: dict[str, dict[str, Any]], counts: dict[str, str], usual: str) -> Table:
    header = ["width", "length scale", "modes for 99%", f"cosine with {usual}", "cosine of halves"]
    caption = (
        "The length scale is the width of a Gaussian fitted to |φ₁|. Each cosine is the least "
        "principal cosine between two spans of Ψ; that between the two halves of the samples shows "
        "how much sampling alone moves the modes."
    )
    cells = [
        [
            name,
            f"{r['length_scale']:.1f}",
            counts[name],
            f"{r['cosine']:.3f}",
            f"{r['split_cosine']:.3f}",
        ]
        for name, r in rows.items()
    ]
    return Table("Widths", caption, header, cells)
