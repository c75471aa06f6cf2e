"""The manual as a site. `.ci/run` runs this with pytest."""

import json
import os
import re
import subprocess
import sys
from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import unquote, urlsplit

import markdown
import pytest
import yaml

import extremax
from tools.manual import mathematics, notebooks

CHECKOUT = Path(__file__).absolute().parents[1]
DOCS = CHECKOUT / "docs"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.anchors, self.links, self.loads = {""}, [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        attributes = dict(attrs)
        self.anchors.add(attributes.get("id"))
        addresses = [attributes[name] for name in ("href", "src") if name in attributes]
        (self.links if tag == "a" else self.loads).extend(map(urlsplit, addresses))


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """mkdocs.yml is strict, so any warning fails the build."""
    folder = tmp_path_factory.mktemp("site").resolve()
    command = [sys.executable, "-m", "mkdocs", "build", "--site-dir", folder]
    subprocess.run(command, cwd=CHECKOUT, env=os.environ | {"NO_MKDOCS_2_WARNING": "1"}, check=True)
    return folder


@pytest.fixture(scope="module")
def pages(site):
    # A server gives 404.html for any address, so its links are absolute.
    return {path: Page(path) for path in site.rglob("*.html") if path.name != "404.html"}


def test_no_link_is_dead(pages):
    dead = []
    for path, page in pages.items():
        for link in page.links + page.loads:
            target = (path.parent / unquote(link.path)).resolve() if link.path else path
            has_anchor = target not in pages or unquote(link.fragment) in pages[target].anchors
            if not link.scheme and not (target.is_file() and has_anchor):
                dead.append((path.name, link.geturl()))
    assert dead == []


def test_nothing_is_loaded_from_the_web(site, pages):
    assert [link.geturl() for page in pages.values() for link in page.loads if link.netloc] == []
    for sheet in site.rglob("*.css"):
        assert not re.search(r"(url\(|@import )['\"]?(https?:)?//", sheet.read_text("utf-8"))


def test_every_public_name_is_in_the_reference(site, pages):
    expected = {"extremax.api.result.Analysis.report", "extremax.solvers.System.__call__"}
    for name in extremax.__all__:
        members = getattr(getattr(extremax, name), "__all__", None)
        if name == "fno":  # What it forwards is listed where it is defined.
            members = set(members) - set(extremax.surrogates.__all__)
        expected |= {f"extremax.{name}.{m}" for m in members} if members else {f"extremax.{name}"}
    reference = [page for path, page in pages.items() if path.parent == site / "api"]
    assert expected - {anchor for page in reference for anchor in page.anchors} == set()


def test_a_tutorials_notebook_holds_the_code_of_its_page(site):
    tutorials = [*DOCS.glob("tutorial*.md"), *DOCS.glob("tutorials/*.md")]
    assert tutorials
    for page in tutorials:
        book = json.loads((site / page.relative_to(DOCS)).with_suffix(".ipynb").read_text("utf-8"))
        cells = ["".join(cell["source"]) for cell in book["cells"] if cell["cell_type"] == "code"]
        assert cells == re.findall(r"```python\n(.*?)\n *```", page.read_text("utf-8"), re.DOTALL)


def test_a_notebook_carries_its_pictures_and_runs_no_shell_command(tmp_path):
    (tmp_path / "a.png").write_bytes(b"abc")
    (tmp_path / "page.md").write_text("![A](a.png)\n\n```sh\nls\n```\n")
    (cell,) = json.loads(notebooks.notebook(tmp_path / "page.md"))["cells"]
    assert "".join(cell["source"]) == "![A](attachment:a.png)\n\n```sh\nls\n```"
    assert cell["attachments"] == {"a.png": {"image/png": "YWJj"}}


def test_formulas_become_mathml_and_an_unknown_command_warns(caplog):
    def render(text):
        settings = {"pymdownx.arithmatex": {"generic": True}}
        page = markdown.markdown(text, extensions=list(settings), extension_configs=settings)
        return mathematics.on_page_content(page)

    page = render("If $a < b$:\n\n$$\n\\frac{a}{b}\n$$")
    assert re.findall(r'<math [^>]*display="(\w+)"', page) == ["inline", "block"]
    assert "<mfrac>" in page
    assert not caplog.text
    render(r"$\frca{a}{b}$")
    assert r"\frca" in caplog.text


def test_the_citation_names_this_version():
    citation = yaml.safe_load((CHECKOUT / "CITATION.cff").read_text(encoding="utf-8"))
    assert citation["version"] == extremax.__version__
