"""Every block of Python in the manual runs, and every link leads somewhere."""

import re
import sys
import textwrap
import types
from pathlib import Path

import jax
import pytest

DOCS = Path(__file__).parent
PAGES = [*DOCS.parent.glob("README.md"), *sorted(DOCS.rglob("*.md"))]
SLOW = {"ode.md", "plant.md", "plants.md", "rare.md", "rare-events.md", "external.md", "file.md"}
SLOW |= {"own-data.md", "sensors.md"}
BLOCK = re.compile(r"^( *)```python[^\n]*\n(.*?)^\1```", re.MULTILINE | re.DOTALL)


def blocks(page):
    """The code of each block, padded so that a traceback gives the page's own line numbers."""
    text = page.read_text(encoding="utf-8")
    return [
        "\n" * text.count("\n", 0, match.start(2)) + textwrap.dedent(match[2])
        for match in BLOCK.finditer(text)
        if not match[2].startswith("import torch")  # ci/torch_check.py installs that, and runs it.
    ]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.name in SLOW))
        for page in filter(blocks, PAGES)
    ],
)
def test_the_blocks_of_a_page_run_in_order(page, tmp_path, monkeypatch):
    code = [compile(block, str(page.absolute()), "exec") for block in blocks(page)]
    script = types.ModuleType("__main__")
    monkeypatch.setitem(sys.modules, "__main__", script)
    monkeypatch.chdir(tmp_path)
    # The pages' calls choose their own sizes. Here they get smaller budgets, for CI's sake.
    monkeypatch.setattr("extremax.pipeline.constants.WANTED_EVENTS", 40)
    monkeypatch.setattr("extremax.pipeline.control.constants.TRAINING_STEPS", 1)
    try:
        for block in code:
            exec(block, vars(script))
    finally:
        jax.config.update("jax_enable_x64", False)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    # Links may lead to any file of the checkout, of which Bazel's copy has only some.
    page = page.resolve()
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    broken = []
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", prose):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (
            anchor and path[-3:] in ("", ".md") and anchor not in anchors(target)
        ):
            broken.append(link)
    assert broken == []
