"""What a finished run leaves in its folder, whether a job made it or a call in Python."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from extremax.api.baselines import better_forecaster
from extremax.pipeline.control.trials import AnyLaw
from extremax.pipeline.forecast.mechanism import Mechanism
from extremax.report.page import Report, trusted
from extremax.report.section import Section
from extremax.store.files import PathLike, write_atomically
from extremax.store.run_folder import RunFolder

REPORT = "report.html"


@dataclass(frozen=True)
class Outcome:
    """What a run hands back.

    Attributes:
        report: The page.
        results: Every number in it, for `results.json`.
        headline: A few short findings for the terminal.
        checkpoints: Fitted objects by name: `projection`, `classifier`, `controller`.
    """

    report: Report
    results: Mapping[str, object]
    headline: Mapping[str, str]
    checkpoints: Mapping[str, object] = field(default_factory=dict)

    def extended(self, section: Section) -> "Outcome":
        """With one more section, in the page and in the results."""
        results = {**self.results, **section.figures}
        return replace(self, report=section.added_to(self.report), results=results)


def checkpoints(found: Mechanism, controller: AnyLaw) -> dict[str, object]:
    """What every job with a controller saves."""
    better = better_forecaster(found)
    return (better.checkpoints if better else {}) | {
        "projection": found.projection,
        "classifier": found.classifier,
        "controller": controller,
    }


def write_report(path: PathLike, report: Report) -> Path:
    """A folder gets `report.html`."""
    path = Path(path)
    return write_atomically(path / REPORT if path.is_dir() else path, report.html())


def write_outputs(folder: RunFolder, outcome: Outcome, **more: object) -> Path:
    """Return the report's path. `results.json` comes last, so it marks a finished run."""
    for name, thing in outcome.checkpoints.items():
        folder.save(name, thing)
    report = outcome.report
    page = folder.write_text(REPORT, report.html())
    words = {"findings": list(report.findings), "warnings": list(report.warnings)}
    words["verdict"] = list(map(str, report.verdict))
    folder.write_results({**outcome.results, **words, "trusted": trusted(report.verdict), **more})
    return page
