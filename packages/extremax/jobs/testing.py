"""Running a job inside a test's own process, which spares it JAX's start-up."""

import re
from pathlib import Path

from extremax.jobs import cli, runner
from extremax.store.results import read_results


def run_job(job: str, folder: Path, *flags: str) -> dict:
    """Run into `folder`, check that the report is whole and offline, and return the results."""
    job, settings = cli.parse([job, *flags, "--out", str(folder)])
    runner.run(job, settings, cli.study(job))
    page = re.sub(r'"data:image/png;base64,[^"]*"', "", (folder / "report.html").read_text("utf-8"))
    if found := re.search(r"\bnan\b|\bNone\b|https?://", page):
        raise AssertionError(f"The report holds {page[max(found.start() - 80, 0) : found.end()]!r}")
    return read_results(folder)
