import shlex
from pathlib import Path

import pytest

from extremax.jobs import cli
from extremax.store.documents import plain
from extremax.store.results import write_results
from tools import claims, comparisons
from tools.paper_claims import SECTIONS


def widths(*flags, cosine=0.99):
    settings = plain(cli.parse(["mnls-widths", *flags])[1].recorded())
    rows = {"0.5π": {"cosine": 1.0}, "2π": {"cosine": cosine}, "4π": {"cosine": 0.5}}
    return {"job": "mnls_widths", "settings": settings, "widths": rows}


def section(page):
    return page[page.index("## Rogue waves: widths") :]


def test_without_results_every_row_says_so():
    page = claims.render([])
    assert page.count("| not run |") == sum(len(section.rows) for section in SECTIONS)


def test_a_disagreement_stays_in_the_table():
    assert "| 0.9900 | agrees |" in section(claims.render([widths()]))
    assert "| 0.8000 | **lower** |" in section(claims.render([widths(cosine=0.8)]))


def test_the_command_holds_every_flag_of_the_run():
    run = widths("--seed", "3", "--widths", "1.5", "2.5")
    command = section(claims.render([run])).split("`")[1]
    assert plain(cli.parse(shlex.split(command)[1:])[1].recorded()) == run["settings"]
    assert "`extremax mnls-widths`" in claims.render([run, widths()])


def test_smoke_runs_and_other_systems_are_not_used():
    other = {
        "job": "fhn_control",
        "settings": cli.parse(["fhn-control", "--nodes", "50"])[1].recorded(),
    }
    assert claims.render([widths("--preset", "smoke"), plain(other)]) == claims.render([])


def test_a_figure_that_has_moved_is_an_error():
    with pytest.raises(ValueError, match="mnls_widths lack '4π'"):
        claims.render([widths() | {"widths": {"2π": {"cosine": 1.0}}}])


@pytest.mark.parametrize(
    ("paper", "verdict"), [(0.5, "higher"), (0.62, "agrees"), (0.79, "agrees"), (0.9, "lower")]
)
def test_a_figure_agrees_if_our_interval_holds_it(paper, verdict):
    results = {"rates": [{"value": 0.7, "low": 0.6, "high": 0.8}]}
    row = comparisons.equal("Rate", paper, "rates/0", ".1f")
    assert row.compare(results) == ("0.7 (0.6–0.8)", verdict)


def test_control_proves_nothing_without_events_to_remove():
    calm = {"events": 0, "runs_with_events": 0, "runs": 4}
    row = comparisons.suppressed("It works", "law", "free")
    assert row.compare({"law": calm, "free": calm})[1] == "unsettled"
    assert row.compare({"law": calm, "free": calm | {"events": 3}})[1] == "agrees"
    assert row.compare({"law": calm | {"events": 1}, "free": calm})[1] == "differs"


def test_the_page_is_written_from_run_folders(tmp_path, monkeypatch):
    run = widths()
    for folder in ("docs", "runs/a"):
        (tmp_path / folder).mkdir(parents=True)
    write_results(tmp_path / "runs/a", run["job"], run["settings"], {"widths": run["widths"]})
    monkeypatch.setenv("BUILD_WORKING_DIRECTORY", str(tmp_path))
    monkeypatch.setenv("BUILD_WORKSPACE_DIRECTORY", str(tmp_path))
    monkeypatch.setattr("sys.argv", ["claims", "runs"])
    claims.main()
    assert (tmp_path / "docs/paper.md").read_text("utf-8") == claims.render([run])


def test_the_committed_page_has_every_row():
    page = (Path(__file__).parents[1] / "docs" / "paper.md").read_text("utf-8")
    rows = [row for section in SECTIONS for row in section.rows]
    assert [row.claim for row in rows if f"| {row.claim} | {row.paper} |" not in page] == []
