"""Write docs/paper.md from finished runs: `bazel run //tools:claims -- runs`."""

import argparse
import os
import shlex
from collections.abc import Iterator, Sequence
from pathlib import Path

from extremax.jobs import cli
from extremax.jobs.settings import flag
from extremax.store.documents import plain
from extremax.store.results import RESULTS, read_results
from tools.comparisons import AGREES, Results, Row, at
from tools.paper_claims import SECTIONS, Section

NOT_RUN = "not run"

_PREAMBLE = """# The paper's claims, and ours

One row for each quantitative claim of the paper. `tools/bazelw run //tools:claims -- runs`
writes this page from the `results.json` in each folder under `runs`, and each table stands
under the command that made its figures.

Brackets hold 95% intervals from the scatter between runs. They do not cover the scatter from one
training set to another. A figure *agrees* if our interval holds the paper's value, or, where
the paper's is rough (≈), if ours is within a fifth of it. Otherwise ours is *higher* or
*lower*. A statement is *unsettled* if the interval, or the repeats, fall on both sides of its
criterion; in the Reynolds study, also if it fails on modes that have not converged. Where
the paper has only words, the row gives them and the bound that we took them to mean. These runs
are sized for a CPU; `--preset paper` has the paper's own grids and steps."""
# The flags that tell one system from another, in the jobs that have them.
_SYSTEM = ("network", "nodes", "edges", "reynolds")


def changed_flags(section: Section, results: Results) -> list[str] | None:
    """The flags to add to the section's command to get these results; `None` if it is another."""
    job, settings = cli.parse(shlex.split(section.command))
    wanted, found = plain(settings.recorded()), at(results, "settings", dict)
    if results["job"] != job.replace("-", "_") or found["preset"] == "smoke":
        return None
    changed = {
        name: found[name] for name in wanted if found.get(name, wanted[name]) != wanted[name]
    }
    if changed.keys() & _SYSTEM:
        return None
    return [word for name, value in changed.items() for word in _words(name, value)]


def _words(name: str, value: object) -> list[str]:
    if isinstance(value, bool):
        return [flag(name if value else f"no_{name}")]
    return [flag(name), *map(str, value if isinstance(value, list) else [value])]


def _cells(row: Row, results: Results | None) -> list[str]:
    if results is None:
        return [row.claim, row.paper, NOT_RUN, "", ""]
    try:
        ours, verdict = row.compare(results)
    except (KeyError, IndexError) as error:
        raise ValueError(
            f"The results of {results['job']} lack {error}, which the row {row.claim!r} needs. Run "
            "that job with its default lists of leads, ranks and so on, or mend the row."
        ) from error
    if verdict == AGREES:
        return [row.claim, row.paper, ours, verdict, ""]
    return [row.claim, row.paper, ours, f"**{verdict}**", row.why or "Unexplained."]


def _table(section: Section, runs: Sequence[Results]) -> Iterator[str]:
    matches = [(flags, run) for run in runs if (flags := changed_flags(section, run)) is not None]
    flags, results = min(matches, key=lambda match: len(match[0]), default=([], None))
    yield f"## {section.title}\n"
    yield f"`{' '.join(['extremax', section.command, *flags])}`\n"
    yield "| Claim | The paper | Ours | Verdict | Why they differ |"
    yield "| --- | --- | --- | --- | --- |"
    for row in section.rows:
        yield "| " + " | ".join(cell.replace("|", "\\|") for cell in _cells(row, results)) + " |"


def render(runs: Sequence[Results]) -> str:
    """The whole page. Of several runs of a command, the one with fewest other flags is used."""
    return "\n\n".join([_PREAMBLE, *("\n".join(_table(s, runs)) for s in SECTIONS)]) + "\n"


def main() -> None:
    """Read the folders, and write the page."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", type=Path, help="the folder that holds the run folders")
    folder = Path(os.environ.get("BUILD_WORKING_DIRECTORY", "."), parser.parse_args().runs)
    if not (files := sorted(folder.glob(f"*/{RESULTS}"))):
        parser.error(f"{folder} holds no finished run")
    try:
        text = render([read_results(file) for file in files])
    except ValueError as error:
        parser.error(str(error))
    page = Path(os.environ.get("BUILD_WORKSPACE_DIRECTORY", "."), "docs", "paper.md")
    page.write_text(text, encoding="utf-8")
    print(f"Wrote {page}")


if __name__ == "__main__":
    main()
